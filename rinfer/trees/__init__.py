"""Grown trees in a compact form, and a compiled walk to their leaves."""

from rinfer.trees.assembly import Nodes, Splits, assemble
from rinfer.trees.compact import CompactTrees
from rinfer.trees.points import PointMatrix
from rinfer.trees.walk import walk

__all__ = ["CompactTrees", "Nodes", "PointMatrix", "Splits", "assemble", "walk"]
