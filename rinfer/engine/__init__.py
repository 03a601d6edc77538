"""Grow trees in R and walk them: everything between a table and the trees' predictions."""
