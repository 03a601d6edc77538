"""Grown trees in a compact form, and the walk that predicts from them. It needs only numpy."""

from rinfer.trees.compact import CompactTrees, Splits, assemble
from rinfer.trees.points import PointMatrix
from rinfer.trees.walk import walk

__all__ = ["CompactTrees", "PointMatrix", "Splits", "assemble", "walk"]
