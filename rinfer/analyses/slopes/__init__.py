"""The slope of each feature in a partially linear model."""
