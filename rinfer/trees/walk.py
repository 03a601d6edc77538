"""Predict from compact trees, a level at a time for many pairs of a tree and a point.

numpy pays for each array that it reads, so a node is packed into one integer:

    first child | 2^rank_bits - the number of points below the cut | column to read

Adding the point's rank to the middle field carries into the child exactly when the value is not
below the cut. Only whole numbers are compared, so the leaves are exactly R's.
"""

import numpy as np

from rinfer.common.arrays import Booleans, Floats, Integers
from rinfer.trees.compact import LEAF, UNDECIDED, CompactTrees
from rinfer.trees.points import UNRANKED, PointMatrix
from rinfer.trees.repeats import copies_to_walk

# These sizes keep the working arrays in the processor's cache.
_PAIRS_AT_ONCE, _POINTS_AT_ONCE = 49_152, 8192


def walk(trees: CompactTrees, points: PointMatrix, which: slice = slice(None)) -> Floats:
    """The predictions of ``which`` of the trees, of shape (trees, points)."""
    assert trees.detours is not None or not points.has_gaps
    roots = np.arange(trees.n_trees)[which]
    walker = _Walker(trees, points)
    if points.n_copies > 1 and (wanted := copies_to_walk(trees, points, roots)) is not None:
        return _walk_copies(walker, trees, points, roots, wanted)
    predictions = np.empty((len(roots), len(points)))
    n_blocks = -(-len(points) // _POINTS_AT_ONCE)
    for block in np.array_split(np.arange(len(points)), n_blocks):
        columns = slice(block[0], block[-1] + 1)
        step = min(_PAIRS_AT_ONCE // len(block), len(roots))
        starts = np.tile(block * points.packed_ranks.shape[1], step)
        for first in range(0, len(roots), step):
            nodes = walker.from_roots(roots[first : first + step], columns).reshape(-1)
            leaves = walker.descend(nodes, starts[: len(nodes)])
            found = trees.number.take(leaves, mode="clip")
            predictions[first : first + step, columns] = found.reshape(-1, len(block))
    return predictions


def _walk_copies(
    walker: "_Walker", trees: CompactTrees, points: PointMatrix, roots: Integers, wanted: Booleans
) -> Floats:
    n_rows, width = len(points) // points.n_copies, points.packed_ranks.shape[1]
    which, copies = np.nonzero(wanted)
    found, step = np.empty((len(which), n_rows)), max(_PAIRS_AT_ONCE // n_rows, 1)
    for first in range(0, len(which), step):
        some = slice(first, first + step)
        starts = (copies[some, None] * n_rows + np.arange(n_rows)).reshape(-1) * width
        leaves = walker.descend(np.repeat(roots[which[some]], n_rows), starts)
        found[some] = trees.number.take(leaves, mode="clip").reshape(-1, n_rows)
    return found.take(np.cumsum(wanted) - 1, axis=0).reshape(len(roots), -1)


class _Walker:
    def __init__(self, trees: CompactTrees, points: PointMatrix) -> None:
        self._trees, self._points = trees, points
        self._ranks = points.packed_ranks.reshape(-1)
        self._column_mask = (1 << points.column_bits) - 1
        self._child_shift = points.column_bits + points.rank_bits
        assert self._child_shift + len(trees.child).bit_length() < 62
        self._packed = self._pack()

    def from_roots(self, roots: Integers, block: slice) -> Integers:
        """The first step, which all points take from the same node, unless one is stuck there."""
        packed = self._packed[roots]
        nodes = self._points.packed_ranks[block].T[packed & self._column_mask]
        nodes += packed[:, None]
        nodes >>= self._child_shift
        return nodes if self._trees.detours is None else np.where(nodes < 0, roots[:, None], nodes)

    def descend(self, nodes: Integers, starts: Integers) -> Integers:
        """The leaf of each pair. ``starts`` says where its point's row of ranks begins."""
        leaves, unfinished = nodes, None
        while True:
            # Clipping is quicker than checking the bounds, and no index is out of them.
            packed = self._packed.take(nodes, mode="clip")
            columns = packed & self._column_mask
            n_moving = np.count_nonzero(columns)
            if 3 * n_moving < len(nodes):
                if unfinished is None:
                    leaves = nodes
                else:
                    leaves[unfinished] = nodes
                if not n_moving:
                    return leaves
                moving = np.flatnonzero(columns != 0)
                unfinished = moving if unfinished is None else unfinished.take(moving)
                nodes, starts = nodes.take(moving), starts.take(moving)
                packed, columns = packed.take(moving), columns.take(moving)
            columns += starts
            packed += self._ranks.take(columns, mode="clip")
            packed >>= self._child_shift
            if self._trees.detours is not None and len(stuck := np.flatnonzero(packed < 0)):
                packed[stuck] = self._detour(nodes.take(stuck), starts.take(stuck))
            nodes = packed

    def _detour(self, nodes: Integers, starts: Integers) -> Integers:
        """One step from the values themselves, for missing ones, levels and flipped splits."""
        trees, detours = self._trees, self._trees.detours
        assert detours is not None
        rows = starts // self._points.packed_ranks.shape[1]
        values, numbers = self._points.values[rows, trees.feature.take(nodes)], trees.number[nodes]
        is_missing = np.isnan(values)
        sides = (values >= numbers).view(np.int8)
        by_level = np.flatnonzero(detours.is_by_level.take(nodes) & ~is_missing)
        places = numbers.take(by_level) + values.take(by_level) - 1
        sides[by_level] = detours.sides.take(places.astype(np.intp))
        return np.where(
            is_missing | (sides == UNDECIDED),
            detours.otherwise.take(nodes),
            trees.child.take(nodes) + (sides ^ detours.is_flipped.take(nodes)),
        )

    def _pack(self) -> Integers:
        trees, points = self._trees, self._points
        packed = trees.child.astype(np.int64) << self._child_shift
        inner = np.flatnonzero(trees.feature != LEAF)
        features = trees.feature[inner].astype(np.min_scalar_type(len(points.in_order)))
        inner = inner[features.argsort(kind="stable")]
        counts = np.bincount(features)
        ends = np.cumsum(counts)
        for feature in np.flatnonzero(counts):
            nodes = inner[ends[feature] - counts[feature] : ends[feature]]
            below = points.in_order[feature].searchsorted(trees.number[nodes])
            packed[nodes] += (((1 << points.rank_bits) - below) << points.column_bits) + feature + 1
        if trees.detours is not None:
            packed[trees.detours.is_flipped | trees.detours.is_by_level] += UNRANKED
        return packed
