"""Confidence intervals for predictions, and prediction intervals for new observations."""
