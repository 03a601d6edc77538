"""Use a ranger forest's leaves to find the order of a factor's levels, or the column at fault."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rinfer.common.arrays import Integers
from rinfer.errors import listed
from rinfer.importing import verifying
from rinfer.importing.description import Description
from rinfer.importing.verifying import Misfit
from rinfer.learners import SavedForest
from rinfer.learners.forest_nodes import ForestNodes
from rinfer.table import Table
from rinfer.trees import PointMatrix

# Each order that is tried walks about this many trees times rows, within these limits on the trees.
_WORK, _FEWEST_TREES, _MOST_TREES = 20_000, 3, 20
_MOST_LEVELS, _MOST_PASSES = 12, 4
# A column is blamed only if chance would have spoiled this many leaves that do not depend on it.
_LEAST_EVIDENCE = 8


def verified(found: Description, table: Table, saved: SavedForest) -> Table:
    """Return the table with its levels in R's order, or refuse it and name any column at fault."""
    is_ranger = found.package == "ranger"
    if is_ranger:
        table = _in_rs_order(found, table, saved)
    try:
        verifying.verify(table, saved, found)
    except ValueError as error:
        if is_ranger and (culprits := _at_fault(found, table, saved)):
            raise ValueError(_about(found, table, culprits)) from None
        if is_ranger and (unknown := _of_unknown_order(found, table)):
            names = listed(table.names[j] for j in unknown)
            raise ValueError(
                f"{error} R did not keep the order of the levels of {names}."
            ) from None
        raise
    return table


def _about(found: Description, table: Table, culprits: list[int]) -> str:
    fix = "Give each row the value that R had, in the same unit and with all of its digits."
    if set(culprits) & set(_of_unknown_order(found, table)):
        fix += (
            " R did not keep the order of its levels, so give it as an ordered categorical with "
            "all of R's levels, even unused ones, in R's order."
        )
    return (
        "X is not the data that the forest was grown on: its column "
        f"{listed(table.names[j] for j in culprits)} does not have the values that the forest "
        f"split. {fix} Give a date as days since 1970. The table that R saved with saveRDS keeps "
        "digits and levels."
    )


def _of_unknown_order(found: Description, table: Table) -> list[int]:
    features = enumerate(table.features)
    return [j for j, feature in features if len(feature.levels) > 1 and not found.levels[j]]


def _in_rs_order(found: Description, table: Table, saved: SavedForest) -> Table:
    """Move one level at a time to where it spoils the fewest leaves.

    An order is taken only if it spoils none, and every move from it would spoil some.
    """
    unknown = _of_unknown_order(found, table)
    unknown = [j for j in unknown if len(table.features[j].levels) <= _MOST_LEVELS]
    count = min(max(_WORK // len(table.y), _FEWEST_TREES), _MOST_TREES)
    few = replace(saved, nodes=saved.nodes.of_trees(0, count))

    def n_wrong(other: Table) -> int:
        return int(Misfit(other, few, found).wrong_leaves.sum())

    if not unknown or not (fewest := n_wrong(table)):
        return table
    best, levels = table, [(j, level) for j in unknown for level in table.features[j].levels]
    for _ in range(_MOST_PASSES):
        before = fewest
        for j, level in levels:
            for other in _with_level_moved(best, j, level) if fewest else ():
                if (wrong := n_wrong(other)) < fewest:
                    best, fewest = other, wrong
        if fewest in (0, before):
            break
    moved = [(j, level) for j, level in levels if best.features[j] != table.features[j]]
    rivals = (other for j, level in moved for other in _with_level_moved(best, j, level))
    return best if not fewest and all(map(n_wrong, rivals)) else table


def _with_level_moved(table: Table, place: int, level: object) -> Iterator[Table]:
    feature = table.features[place]
    others = [each for each in feature.levels if each != level]
    for position in range(len(feature.levels)):
        levels = (*others[:position], level, *others[position:])
        if levels != feature.levels:
            codes = np.array([np.nan, *(levels.index(each) + 1 for each in feature.levels)])
            x, features = table.x.copy(), list(table.features)
            x[:, place] = codes[np.nan_to_num(x[:, place]).astype(int)]
            features[place] = replace(feature, levels=levels)
            yield replace(table, x=x, features=tuple(features))


def _at_fault(found: Description, table: Table, saved: SavedForest) -> list[int]:
    """A wrong column spoils only those leaves that have it on their path from the root."""
    misfit, points, width = Misfit(table, saved, found), PointMatrix(table.x), len(table.features)
    if misfit.miscut:
        return misfit.miscut
    below, wrong_below, n_leaves, n_wrong = np.zeros(width), np.zeros(width), 0, 0
    for tree in range(min(saved.n_trees, 3 * _MOST_TREES)):
        nodes = saved.nodes.of_trees(tree, tree + 1)
        is_wrong = misfit._is_wrong(tree, points)
        leaves, features = _paths(nodes, saved.feature_of_each_column(table), width)
        below += np.bincount(features, minlength=width)
        wrong_below += np.bincount(features, is_wrong[leaves], width)
        n_leaves, n_wrong = n_leaves + int((nodes.left_child == 0).sum()), n_wrong + is_wrong.sum()
    expected_elsewhere = (n_leaves - below) * wrong_below / np.maximum(below, 1)
    is_blamed = (wrong_below == n_wrong) & (expected_elsewhere >= _LEAST_EVIDENCE)
    return np.flatnonzero(is_blamed).tolist()


def _paths(nodes: ForestNodes, columns: Integers, width: int) -> tuple[Integers, Integers]:
    """Return the distinct pairs of one tree's leaf and a feature that is split above it."""
    child = nodes.left_child
    parent, inner = np.zeros(len(child), int), np.flatnonzero(child > 0)
    parent[child[inner] - 1] = parent[child[inner]] = inner
    leaves = above = np.flatnonzero(child == 0)
    pairs = [np.zeros(0, int)]
    while (is_below_root := above > 0).any():
        leaves, above = leaves[is_below_root], parent[above[is_below_root]]
        pairs.append(leaves * width + columns[nodes.split_feature[above] - 1])
    return np.divmod(np.unique(np.concatenate(pairs)), width)
