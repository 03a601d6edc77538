"""Which copies of the same rows a tree cannot tell apart, so that it need walk only one."""

import numpy as np

from rinfer.common.arrays import Booleans, Integers
from rinfer.trees.compact import LEAF, CompactTrees
from rinfer.trees.points import PointMatrix


def copies_to_walk(trees: CompactTrees, points: PointMatrix, roots: Integers) -> Booleans | None:
    """For each root and copy, whether any split sends it another way than the copy before.

    It is None where finding out would cost more than it could save.
    """
    firsts = points.values[:: len(points) // points.n_copies]
    place = _place_among(trees, roots)
    nodes = np.flatnonzero(np.isin(trees.feature, points.varied) & (place[trees.child] >= 0))
    if len(nodes) * points.n_copies > len(roots) * len(points):
        return None
    values, numbers = firsts.T[trees.feature[nodes]], trees.number[nodes, None]
    sides = (values >= numbers).view(np.int8)
    if (detours := trees.detours) is not None:
        by_level = detours.is_by_level[nodes]
        sides[by_level] = detours.sides[(numbers + values - 1)[by_level].astype(np.intp)]
    differs = np.zeros((len(roots), points.n_copies), dtype=bool)
    differs[:, 0] = True
    which, before = np.nonzero(np.diff(sides, axis=1))
    differs[place[trees.child[nodes[which]]], before + 1] = True
    return differs


def _place_among(trees: CompactTrees, roots: Integers) -> Integers:
    """For each node, the place of its root, or -1. A surrogate has that of its children."""
    place = np.full(len(trees.child), -1)
    place[roots], level = np.arange(len(roots)), roots
    while len(level := level[trees.feature[level] != LEAF]):
        first = trees.child[level]
        place[first] = place[first + 1] = place[level]
        level = np.concatenate([first, first + 1])
    return place
