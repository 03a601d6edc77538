"""Conditional importance, and Breiman's permutation importance."""
