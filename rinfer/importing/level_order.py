"""Use a ranger forest's trees to find the order of a factor's levels, where R did not keep it."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import optimize

from rinfer.engine.learners import SavedForest
from rinfer.engine.trees import PointMatrix, walk
from rinfer.importing.description import Description
from rinfer.importing.verifying import Misfit
from rinfer.table import Table

# These bound the time. Most wrong orders already contradict a leaf of the first few trees.
_MOST_LEVELS, _FIRST_TREES, _MOST_TREES, _MOST_PREDICTIONS = 20, 5, 200, 2_000_000


def in_rs_order(found: Description, table: Table, saved: SavedForest) -> Table:
    """Estimate the order of levels. Accept it if it fits every leaf and no similar order does."""
    if found.package != "ranger":
        return table
    split = saved.nodes.split_feature[saved.nodes.left_child > 0] - 1
    used = saved.feature_of_each_column(table)[np.unique(split)]
    unknown = [
        j for j in np.unique(used).tolist() if table.features[j].levels and not found.levels[j]
    ]
    first = replace(saved, nodes=saved.nodes.of_trees(0, _FIRST_TREES))

    def fits(other: Table) -> bool:
        return not any(Misfit(other, each, found).wrong_leaves.any() for each in (first, saved))

    if not unknown or any(len(table.features[j].levels) > _MOST_LEVELS for j in unknown):
        return table
    if fits(table):
        return table
    # Each column's estimate is sharper once the others are right, hence the second round.
    best = table
    for j in unknown * 2:
        best = _in_order_of_best_fit(best, j, saved)
    similar = (
        _with_levels(best, j, order) for j in unknown for order in _near(best.features[j].levels)
    )
    return best if fits(best) and not any(map(fits, similar)) else table


def _in_order_of_best_fit(table: Table, place: int, saved: SavedForest) -> Table:
    """Trees fit their own rows, so a level's rows have the least error at its true rank."""
    n_trees = min(max(_MOST_PREDICTIONS // table.observed.size, _FIRST_TREES), _MOST_TREES)
    levels, trees = table.features[place].levels, saved.compact(table, 0, n_trees)
    codes, errors = np.nan_to_num(table.x[:, place]).astype(int), []
    for rank in range(1, len(levels) + 1):
        x = table.x.copy()
        x[:, place] = rank
        each = walk(trees, PointMatrix(x, table.response.width))
        squares = ((each - table.observed.ravel()) ** 2).sum(axis=0).reshape(len(x), -1)
        errors.append(np.bincount(codes, squares.sum(axis=1), len(levels) + 1)[1:])
    order = optimize.linear_sum_assignment(errors)[1]
    return _with_levels(table, place, tuple(levels[each] for each in order))


def _near(levels: tuple[Any, ...]) -> list[tuple[Any, ...]]:
    """Return the orders with a run of levels reversed, or with one level moved."""
    orders = []
    for start, stop in itertools.combinations(range(len(levels) + 1), 2):
        if len(run := levels[start:stop]) > 1:
            for other in (run[::-1], run[1:] + run[:1], run[-1:] + run[:-1]):
                orders.append(levels[:start] + other + levels[stop:])
    return list(dict.fromkeys(orders))


def _with_levels(table: Table, place: int, levels: tuple[Any, ...]) -> Table:
    x, features = table.x.copy(), list(table.features)
    codes = np.array([np.nan, *(levels.index(each) + 1 for each in features[place].levels)])
    x[:, place] = codes[np.nan_to_num(x[:, place]).astype(int)]
    features[place] = replace(features[place], levels=levels)
    return replace(table, x=x, features=tuple(features))
