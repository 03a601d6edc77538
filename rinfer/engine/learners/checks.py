"""Choose the tables and the trees on which the fast path is compared with R's own functions."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from rinfer.common.arrays import Floats, Integers
from rinfer.engine.learners.base import Sample
from rinfer.engine.trees import CompactTrees
from rinfer.table import Classes, Feature, Response, Table
from rinfer.table.weights import Weights

# The tables are small because every process checks them.
_N_ROWS = 60
_FEATURES = (
    Feature("smooth", "number"),
    Feature("tied", "number"),
    Feature("factor", "factor", tuple(range(7))),
    Feature("ordered", "ordered", tuple(range(11))),
)

# R predicts at this many rows of each kind in a small part of the time of a fit.
_ROWS_OF_A_KIND = 100


def check_cases(
    with_missing: bool, for_classes: bool, is_weighted: bool = False
) -> Iterator[tuple[Table, Sample]]:
    """Yield test tables: all numeric, with factor levels that a subsample lacks, and with NaNs."""
    row = np.arange(_N_ROWS)
    x = np.column_stack([np.sin(row * 1.7), row % 4, row * 3 % 7 + 1, row * 5 % 11 + 1])
    y = 3 * x[:, 0] + x[:, 1] + x[:, 2] * 5 % 7 + x[:, 3] / 2 + np.cos(row * 2.3)
    with_nans = np.where(np.sin(np.arange(x.size) ** 2).reshape(x.shape) > 0.85, np.nan, x)
    with_nans[3] = np.nan
    rows, seeds = np.array([row[0::3], row[1::3]]), np.array([1, 2])
    response = Response("y")
    if for_classes:
        y, response = np.digitize(y, [7, 9, 12]) * 1.0, Classes("y", (*"abcd",), (2, 0, 3, 1))
        # The subsamples hold all four classes, the middle two, and just one.
        kept = [row[0::3], np.flatnonzero(np.isin(y, [1, 2])), np.flatnonzero(y == 3)]
        rows, seeds = np.array([np.resize(each, 20) for each in kept]), np.array([1, 2, 3])
    # So uneven that the heavier child is often the one with fewer rows.
    weights = Weights(1 + (row * 7 % 13) ** 3 / 70) if is_weighted else None
    cases = [(x, 2), (x, 4), (with_nans, 4)] if with_missing else [(x, 2), (x, 4)]
    index = pd.RangeIndex(_N_ROWS)
    for values, n_features in cases:
        table = Table(values, y, row, _FEATURES, response, True, index, weights=weights)
        yield table, Sample(rows, y[rows], seeds, np.arange(n_features))


def trees_to_compare(trees: CompactTrees, count: int) -> list[int]:
    """From each section of the batch, choose the last tree with the most splits on levels.

    Those splits have the most bookkeeping, and few trees have one if the level is rare. An error
    in joining trees carries over to later ones.
    """
    n_splits = trees.count_splits_on_levels()
    stretches = np.array_split(np.arange(trees.n_trees), min(count, trees.n_trees))
    return [int(each[::-1][n_splits[each[::-1]].argmax()]) for each in stretches]


def rows_to_compare_at(table: Table, tree: Sample) -> Floats:
    """Return the tree's own rows, which reach its leaves, and others that reach its surrogates.

    The others are spread over the table, or hold rare levels.
    """
    kinds = (tree.rows[tree.rows >= 0], np.arange(len(table.y)))
    spread = [rows[:: -(-len(rows) // _ROWS_OF_A_KIND)] for rows in kinds]
    rows = np.unique(np.concatenate([*spread, _rows_of_rare_levels(table, tree.columns)]))
    # Fill the features that the tree does not use with 1, since a missing value there would call
    # for surrogates that the tree was not given.
    points = np.ones((len(rows), len(table.features)))
    points[:, tree.columns] = table.x[np.ix_(rows, tree.columns)]
    return points


def _rows_of_rare_levels(table: Table, columns: Integers) -> Integers:
    rows, counts = [np.empty(0, dtype=int)], [np.empty(0, dtype=int)]
    for column in columns:
        if table.features[column].levels:
            _, first, count = np.unique(table.x[:, column], return_index=True, return_counts=True)
            rows.append(first)
            counts.append(count)
    return np.concatenate(rows)[np.concatenate(counts).argsort(kind="stable")[:_ROWS_OF_A_KIND]]
