"""Partial dependence curves and averages, with their one-step correction."""
