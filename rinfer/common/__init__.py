"""Small shared utilities that do not depend on trees or statistics."""
