"""How stable the splits of a single tree are."""
