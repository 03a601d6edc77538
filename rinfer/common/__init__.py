"""Small shared tools that know nothing of trees or statistics."""
