"""Build compact trees from a learner's nodes and splits, and check them so the walk need not."""

from typing import NamedTuple

import numpy as np

from rinfer.common.arrays import Booleans, Floats, Integers
from rinfer.errors import UnexpectedOutput
from rinfer.trees.compact import SPLIT, CompactTrees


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
