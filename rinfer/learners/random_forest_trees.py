"""Convert the output of one call of randomForest's compiled routine to compact trees."""

from typing import NamedTuple

import numpy as np

from rinfer.common.arrays import Floats, Integers
from rinfer.learners.output_checks import RawTrees, require_length
from rinfer.table import Table
from rinfer.trees import CompactTrees, Nodes, Splits, assemble
from rinfer.trees.compact import LEFT, RIGHT


class ForestNodes(NamedTuple):
    """Nodes come tree by tree, numbered from 1 in each. A right child follows the left."""

    n_nodes: Integers
    #: 0 for a leaf.
    left_child: Integers
    value: Floats
    split_feature: Integers
    split_cut: Floats


def compact_random_forest(
    raw: RawTrees, n_trees: int, table: Table, columns: Integers
) -> CompactTrees:
    sizes, room = raw["n_nodes"], len(raw["left_child"]) // n_trees
    for name in ("n_nodes", "centre"):
        require_length(name, raw[name], n_trees)
    names = ("left_child", "node_mean", "split_feature", "split_cut")
    for name in names:
        require_length(name, raw[name], n_trees * room)
    is_used = (np.arange(room) < sizes[:, None]).ravel()
    child, mean, variable, cut = (raw[name][is_used] for name in names)
    require_length("the list of nodes", child, sizes.sum())
    nodes = ForestNodes(sizes, child, mean + raw["centre"].repeat(sizes), variable, cut)
    return compact_nodes(nodes, table, columns)


def compact_nodes(nodes: ForestNodes, table: Table, columns: Integers) -> CompactTrees:
    sizes, child, mean, variable, cut = nodes
    starts, node = np.append(0, np.cumsum(sizes)), np.flatnonzero(child > 0)
    left = starts[:-1].repeat(sizes)[node] + child[node] - 1
    feature, cut = columns[variable[node] - 1], cut[node]
    levels_of = [len(each.levels) if each.kind == "factor" else 0 for each in table.features]
    # A factor of one level counts as a number.
    n_levels = np.array([count if count > 1 else 0 for count in levels_of])[feature]
    first_side, is_by_level = np.cumsum(n_levels) - n_levels, n_levels > 0
    # A cut on levels is a whole number, with a bit set for each level that goes left.
    bits = cut[is_by_level].astype(np.int64).repeat(n_levels[is_by_level])
    goes_left = bits >> (np.arange(len(bits)) - first_side.repeat(n_levels)) & 1
    # A value that equals the cut goes left.
    cut = np.where(is_by_level, first_side, np.nextafter(cut, np.inf))

    # Every level has a side and no value is missing, so the last resort is never taken.
    splits = Splits(node, feature, cut, n_levels, left, left + 1, left)
    # For classes, a node holds the code of its vote, which becomes a probability of 1.
    values = table.response.observed(mean).reshape(len(mean), -1)
    return assemble(Nodes(starts, values), splits, np.where(goes_left, LEFT, RIGHT))
