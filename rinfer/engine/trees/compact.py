"""A batch of trees as a few flat arrays, built and checked in one way for every learner."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rinfer.common.arrays import Booleans, Floats, Integers
from rinfer.errors import UnexpectedOutput

#: A split sends a level left or right, or leaves it undecided if no row at the node had that level.
LEFT, UNDECIDED, RIGHT = -1, 0, 1

#: A split sends a point on to a later split of its tree, counted from the tree's first; or else
#: to the leaf ``~number``, which is negative. A surrogate is one more split.
SPLIT = np.dtype(
    [
        # Values below the cut go left. A split on levels stores its offset into `sides` here.
        ("cut", np.float64),
        ("feature", np.int32),
        # The factor's number of levels for a split on levels, and else 0.
        ("n_levels", np.int32),
        ("left", np.int32),
        ("right", np.int32),
        # A missing value or an undecided level goes here.
        ("otherwise", np.int32),
        ("is_surrogate", np.bool_),
    ],
    align=True,
)


class CompactTrees(NamedTuple):
    """Each tree's splits, and its table of values with a row for each leaf.

    A leaf is numbered as its node is in R, since a point with missing values can stop at any node.
    """

    #: Where each tree starts in ``splits`` and ``values``, and where the last one ends.
    split_starts: Integers
    value_starts: Integers
    splits: np.ndarray
    #: LEFT, RIGHT or UNDECIDED for each level of each split on levels.
    sides: Integers
    #: One column, or one for each class.
    values: Floats

    @property
    def n_trees(self) -> int:
        return len(self.split_starts) - 1

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self)

    def writeable(self) -> "CompactTrees":
        """Copy any read-only arrays, as from a cluster, since numba treats them as another type."""
        return CompactTrees._make([each if each.flags.writeable else each.copy() for each in self])

    def count_unsplit(self) -> int:
        return int(np.count_nonzero(np.diff(self.split_starts) == 0))

    def count_splits_on_levels(self) -> Integers:
        so_far = np.cumsum(self.splits["n_levels"] > 0)
        return np.diff(np.append(0, so_far)[self.split_starts])

    @staticmethod
    def join(pieces: Sequence["CompactTrees"]) -> "CompactTrees":
        split_starts, value_starts, splits, sides, values = zip(*pieces, strict=True)
        # Join them as bytes, since numpy would copy records field by field.
        joined = np.concatenate([each.view(np.uint8) for each in splits]).view(SPLIT)
        sides_before = np.cumsum([0, *map(len, sides[:-1])]).repeat([*map(len, splits)])
        joined["cut"] += np.where(joined["n_levels"] > 0, sides_before, 0)
        starts = (_join_starts(split_starts), _join_starts(value_starts))
        return CompactTrees(*starts, joined, np.concatenate(sides), np.concatenate(values))


def _join_starts(pieces: Sequence[Integers]) -> Integers:
    return np.cumsum(np.concatenate([[0], *map(np.diff, pieces)]))


class Nodes(NamedTuple):
    """The nodes of all trees are numbered together, and each comes before its children."""

    #: Where each tree starts, and where the last one ends.
    starts: Integers
    #: A row for each node.
    values: Floats


class Splits(NamedTuple):
    """Splits come in the order of the nodes, with each node's own split before its surrogates."""

    node: Integers
    feature: Integers
    #: ``cut`` and ``n_levels`` are as in ``SPLIT``.
    cut: Floats
    n_levels: Integers
    #: Values below the cut go to the node ``left``, and the others to the node ``right``.
    left: Integers
    right: Integers
    #: Where a point goes if none of a node's splits decides it. May be the node itself.
    last_resort: Integers


def assemble(nodes: Nodes, found: Splits, sides: Integers) -> CompactTrees:
    is_surrogate: Booleans = np.diff(found.node, prepend=-1) == 0
    split_starts = found.node.searchsorted(nodes.starts)
    counts = np.diff(split_starts)
    within_tree = np.arange(len(found.node)) - split_starts[:-1].repeat(counts)
    as_leaf = ~(np.arange(len(nodes.values)) - nodes.starts[:-1].repeat(np.diff(nodes.starts)))
    place = as_leaf.copy()
    place[found.node[~is_surrogate]] = within_tree[~is_surrogate]

    ends = nodes.starts[1:].repeat(counts)
    for child in (found.left, found.right):
        if ((child <= found.node) | (child >= ends)).any():
            raise UnexpectedOutput("a node's child is not a later node of its tree")

    splits = np.zeros(len(found.node), dtype=SPLIT)
    splits["cut"], splits["feature"], splits["n_levels"] = found.cut, found.feature, found.n_levels
    splits["left"], splits["right"] = place[found.left], place[found.right]
    stops = found.last_resort == found.node
    last_resort = np.where(stops, as_leaf[found.node], place[found.last_resort])
    splits["otherwise"] = np.where(np.roll(is_surrogate, -1), within_tree + 1, last_resort)
    splits["is_surrogate"] = is_surrogate
    starts = (split_starts.astype(np.int64), nodes.starts.astype(np.int64))
    return CompactTrees(*starts, splits, sides.astype(np.int8), np.ascontiguousarray(nodes.values))
