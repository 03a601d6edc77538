"""Convert the output of one call of randomForest's compiled routine to compact trees."""

import numpy as np

from rinfer.common.arrays import Integers
from rinfer.learners.forest_nodes import ForestNodes, compact_nodes
from rinfer.learners.output_checks import RawTrees, require_length
from rinfer.table import Table
from rinfer.trees import CompactTrees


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
