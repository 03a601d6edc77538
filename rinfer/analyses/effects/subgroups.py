"""Assign each point to a subgroup, from any key that pandas' ``groupby`` takes."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from rinfer.adjustment.rows import FEWEST_UNITS
from rinfer.common.arrays import Integers
from rinfer.diagnostics import DataWarning, VarianceWarning, warn
from rinfer.errors import listed, suggest
from rinfer.table import Points, Table
from rinfer.table.frames import warn_if_reordered


def subgroup_keys(table: Table, at: Points, by: Any, given: Any) -> pd.DataFrame:
    """Return a column of labels for each key in ``by``. ``given`` is the points as passed."""
    index = table.index if at.are_training_rows else at.frame.index
    rows = table.positions if at.are_training_rows else np.arange(len(index))
    columns = {name: index.get_level_values(name)[rows] for name in index.names if name is not None}
    if isinstance(given, pd.DataFrame | Mapping):
        columns |= dict(given.items())
    columns |= dict(at.frame.items())

    keys: dict[Hashable, Any] = {}
    for place, key in enumerate(_each_key(by, columns, len(index)), 1):
        if isinstance(key, pd.Grouper):
            name, labels = _of_grouper(key, columns, index[rows])
        elif _is_name(key):
            name, labels = key, _column(key, columns)
        else:
            key = _of_used_rows(table, key) if at.are_training_rows else key
            name, labels = getattr(key, "name", None), _labels_of_rows(key, index).iloc[rows]
            _warn_of_pairing(key, index)
        name = "by" if name is None or (isinstance(name, str) and not name) else name
        keys[f"{name} ({place})" if name in keys else name] = pd.Series(labels).array
    return pd.DataFrame(keys)


def subgroups(keys: pd.DataFrame) -> tuple[Integers, pd.Index]:
    """Return each point's subgroup, and the labels in order. A missing label is a subgroup too."""
    grouped = keys.groupby(list(keys), observed=True, dropna=False)
    return grouped.ngroup().to_numpy(), grouped.size().index


def codes_of_each(keys: pd.DataFrame | None) -> list[Integers]:
    columns = [] if keys is None else [column for _, column in keys.items()]
    return [pd.factorize(column, use_na_sentinel=False)[0] for column in columns]


def features_among(keys: pd.DataFrame, at: Points) -> list[int]:
    """Return the columns of the features that match a key in both name and values."""
    return [
        column
        for column, (name, values) in enumerate(at.frame.items())
        if name in keys and np.array_equal(values.factorize()[0], keys[name].factorize()[0])
    ]


def warn_of_small_subgroups(table: Table, codes: Integers, index: pd.Index) -> None:
    is_small = pd.Series(table.units).groupby(codes).nunique().to_numpy() < FEWEST_UNITS
    if is_small.any():
        warn(
            f"The subgroup {listed(index[is_small].tolist())} has under {FEWEST_UNITS} "
            f"{'rows' if table.groups is None else 'groups'}. That is too few to show how its "
            "features vary, so its interval may be too narrow. Merge it with another.",
            VarianceWarning,
        )


def _of_used_rows(table: Table, key: Any) -> Any:
    """Take labels for just the rows that the fit used, if their order is not in doubt."""
    is_plain = isinstance(key, np.ndarray | list | pd.Categorical) and getattr(key, "ndim", 1) == 1
    is_in_order = (np.diff(table.positions) > 0).all()
    if is_plain and is_in_order and len(key) == len(table.y) < len(table.index):
        key = pd.Series(key, pd.Index(table.positions, name="row"))
    return table.in_rows_of_x(key)


def _is_name(key: Any) -> bool:
    return isinstance(key, tuple) or pd.api.types.is_scalar(key)


def _each_key(by: Any, columns: dict[Hashable, Any], n_rows: int) -> list[Any]:
    if isinstance(by, pd.DataFrame):
        return [column for _, column in by.items()]
    if not isinstance(by, list):
        return [by]
    if not all(map(_is_name, by)):
        return by
    # A list of 0s and 1s also names an array's columns, but no one would name a column twice.
    are_names = all(name in columns for name in by) and len(set(by)) == len(by)
    are_labels = len(by) == n_rows or len(by) > len(columns)
    return [by] if not by or (are_labels and not are_names) else list(dict.fromkeys(by))


def _column(name: Hashable, columns: dict[Hashable, Any]) -> Any:
    if name not in columns:
        raise ValueError(
            f"There is no column {name!r} to average by. {suggest(name, columns)} "
            "For something that is not a feature, pass a label for each row."
        )
    return columns[name]


def _labels_of_rows(key: Any, index: pd.Index) -> pd.Series:
    if callable(key):
        return pd.Series([key(label) for label in index])
    if isinstance(key, Mapping):
        if not any(label in key for label in index):
            raise ValueError("by maps none of the rows' index labels; key it by those.")
        return pd.Series([key.get(label) for label in index])
    if hasattr(key, "to_pandas"):
        key = key.to_pandas()
    if isinstance(key, pd.Series) and len(key) != len(index) and _covers(key.index, index):
        return key.reindex(index)
    if isinstance(key, set) or not hasattr(key, "__len__") or getattr(key, "ndim", 1) != 1:
        raise TypeError("by must name columns, or hold one label for each row, in their order.")
    if len(key) != len(index):
        raise ValueError(
            f"by must name columns, or have a label for each of the {len(index):,} rows; "
            f"got {len(key):,}."
        )
    return pd.Series(key.to_flat_index() if isinstance(key, pd.Index) else key)


def _warn_of_pairing(key: Any, index: pd.Index) -> None:
    """Warn where a Series may be paired with other rows than the user means."""
    if not isinstance(key, pd.Series) or len(key) == len(index):
        warn_if_reordered(index, key, "by")
    elif index.equals(pd.RangeIndex(len(index))):
        warn(
            f"by has {len(key):,} labels for {len(index):,} rows, and those of index 0 to "
            f"{len(index) - 1} are used. If the rows were renumbered, pass just their labels.",
            DataWarning,
        )


def _covers(own: pd.Index, index: pd.Index) -> bool:
    return own.is_unique and own.nlevels == index.nlevels and bool(index.isin(own).all())


def _of_grouper(
    grouper: pd.Grouper, columns: dict[Hashable, Any], index: pd.Index
) -> tuple[Hashable, pd.Series]:
    frame = pd.DataFrame({"position": np.arange(len(index))}, index)
    if grouper.key is not None:
        frame = frame.rename(columns={"position": (grouper.key, "position")})
        frame[grouper.key] = pd.Series(_column(grouper.key, columns)).array
    grouped, labels = frame.groupby(grouper, observed=True), [None] * len(index)
    for label, part in grouped:
        for position in part.iloc[:, 0]:
            labels[position] = label
    found = grouped.size().index
    return found.name, pd.Series(labels, dtype=found.dtype)
