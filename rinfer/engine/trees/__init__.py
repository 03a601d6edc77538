"""Grown trees in a compact form, and a compiled walk to their leaves."""

from rinfer.engine.trees.compact import CompactTrees, Nodes, Splits, assemble
from rinfer.engine.trees.points import PointMatrix
from rinfer.engine.trees.walk import walk

__all__ = ["CompactTrees", "Nodes", "PointMatrix", "Splits", "assemble", "walk"]
