"""Tests of interaction between pairs of features."""
