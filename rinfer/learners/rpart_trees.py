"""From what rpart's compiled routine returns to compact trees."""

import numpy as np

from rinfer.common.arrays import Booleans, Integers
from rinfer.learners.rlearner import RawTrees
from rinfer.table import Table
from rinfer.trees import CompactTrees, Splits, assemble
from rinfer.trees.compact import UNDECIDED

_FOLLOW_THE_MAJORITY = 2


def compact_rpart(
    raw: RawTrees, table: Table, columns: Integers, with_detours: bool, usesurrogate: int
) -> CompactTrees:
    """Nodes come tree by tree, each before its children. Node j's are numbered 2j and 2j + 1."""
    number, n_primary = raw["node_number"].astype(np.int64), raw["n_primary"]
    is_root, inner = number == 1, np.flatnonzero(n_primary)
    keys = (np.cumsum(is_root) << 32) + number
    order = keys.argsort()
    left, right = inner + 1, order[keys[order].searchsorted(keys[inner] + number[inner] + 1)]

    last_resort = inner if with_detours else None
    if with_detours and usesurrogate == _FOLLOW_THE_MAJORITY:
        surplus = raw["node_size"][left] - raw["node_size"][right]
        last_resort = np.select([surplus > 0, surplus < 0], [left, right], inner)

    # With no competing splits asked for, each node has one primary split.
    splits = _splits(raw, np.repeat(inner, 1 + raw["n_surrogates"][inner]), table, columns)
    return assemble(np.flatnonzero(is_root), left, right, raw["node_mean"], splits, last_resort)


def _splits(raw: RawTrees, node: Integers, table: Table, columns: Integers) -> Splits:
    feature = columns[raw["split_feature"] - 1]
    # -1 if low values go left, 1 if they go right, and else a factor's number of levels.
    kind, cut = raw["split_kind"], raw["split_cut"]
    is_ordered = np.array([each.kind == "ordered" for each in table.features])[feature]
    # An ordered level that equals the cut goes with those below, where a number goes above.
    number = np.where(is_ordered, np.floor(cut) + 1, cut)
    is_by_level = kind > 1
    n_levels = kind[is_by_level]
    number[is_by_level] = np.cumsum(n_levels) - n_levels
    sides = _sides(raw["level_sides"], n_levels)
    return Splits(node, feature, number, kind == 1, is_by_level, sides)


def _sides(directions: Integers, n_levels: Integers) -> Integers:
    """rpart gives a row for each split on levels, padded to the most that any factor has."""
    if not len(n_levels):
        return directions
    rows = directions.reshape(len(n_levels), -1)
    is_level: Booleans = np.arange(rows.shape[1]) < n_levels[:, None]
    return np.array([0, UNDECIDED, 1], dtype=np.int8)[rows[is_level] + 1]
