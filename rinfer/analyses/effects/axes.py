"""Choose the values at which a curve is estimated."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rinfer.common.arrays import Floats
from rinfer.diagnostics import ExtrapolationWarning, warn_once_for_all
from rinfer.errors import listed
from rinfer.table import Table
from rinfer.table.columns import unseen_levels
from rinfer.table.levels import empty_levels

# A numeric feature's default grid has 20 values, or 10 if two features are varied. It runs from the
# 5th to the 95th percentile, since data are sparse beyond.
_GRID_SIZES, _TAIL = {1: 20, 2: 10}, 0.05
# The grid is widened if it spans under this share of the rows that are not at the commonest value.
_LEAST_REACHED = 0.5


def axes_of(table: Table, columns: list[int], values: Any) -> list[Floats]:
    return [
        default_axis(table, column, _GRID_SIZES[len(columns)])
        if wanted is None
        else _given_axis(table, column, wanted)
        for column, wanted in zip(columns, _values_of_each(table, columns, values), strict=True)
    ]


def about_the_grid(table: Table, columns: list[int], values: Any) -> dict[str, str]:
    """Return a fact for the summary if any default axis leaves out the feature's tails."""
    said = []
    for column, wanted in zip(columns, _values_of_each(table, columns, values), strict=True):
        if wanted is None:
            present = present_values(table, column)
            ends = default_axis(table, column, _GRID_SIZES[len(columns)])[[0, -1]]
            if ends[0] > present.min() or ends[1] < present.max():
                usual = np.quantile(present, [_TAIL, 1 - _TAIL])
                is_usual = np.array_equal(ends, usual) or np.array_equal(ends, usual.round())
                rows = "" if is_usual else ", widened to those of its less common values"
                said.append(f"{table.names[column]} from its 5th to its 95th percentile{rows}")
    return {"Grid": "; ".join(said)} if said else {}


def _values_of_each(table: Table, columns: list[int], values: Any) -> list[Any]:
    names = [table.names[column] for column in columns]
    if isinstance(values, Mapping):
        if unknown := [name for name in values if name not in names]:
            raise ValueError(
                f"values names {listed(unknown)}, but the curve is of {listed(names)}."
            )
        return [values.get(name) for name in names]
    if values is None or len(columns) == 1:
        return [values] * len(columns)
    pair = list(values) if np.iterable(values) else []
    if len(pair) != 2 or any(each is not None and np.isscalar(each) for each in pair):
        raise ValueError(
            f"For two features, values is a pair of lists or a dict, like {{{names[0]!r}: [...]}}."
        )
    return pair


def present_values(table: Table, column: int) -> Floats:
    values = table.x[:, column]
    if np.isnan(values).all():
        raise ValueError(
            f"Column {table.names[column]!r} is missing in every row, so has no curve."
        )
    return values[~np.isnan(values)]


def default_axis(table: Table, column: int, size: int = _GRID_SIZES[1]) -> Floats:
    present = present_values(table, column)
    distinct, counts = np.unique(present, return_counts=True)
    if table.features[column].kind != "number" or len(distinct) <= size:
        return distinct
    low, high = np.quantile(present, [_TAIL, 1 - _TAIL])
    if low == high:
        low, high = distinct[[0, -1]]
    # If one value holds nearly all rows, such as a 0, those percentiles miss most of the others.
    others = present[present != distinct[counts.argmax()]]
    if np.mean((low <= others) & (others <= high)) < _LEAST_REACHED:
        ends = np.quantile(others, [_TAIL, 1 - _TAIL])
        low, high = min(low, ends[0]), max(high, ends[1])
    axis = np.linspace(low, high, size)
    return np.unique(axis.round()) if table.features[column].time_unit else axis


def _given_axis(table: Table, column: int, wanted: Any) -> Floats:
    feature, present = table.features[column], present_values(table, column)
    listing = list(wanted) if np.iterable(wanted) and not isinstance(wanted, str) else [wanted]
    axis = feature.encode(pd.Series(listing, dtype=object), "values")
    if not len(axis) or np.isnan(axis).any():
        raise ValueError(f"values must give {feature.name!r} at least one value, and none missing.")
    if empty := empty_levels(feature, axis, present):
        seen = tuple(feature.decode(np.unique(present)))
        raise unseen_levels(f"Column {feature.name!r} of values", empty, seen)
    return axis


def warn_of_values_outside(
    table: Table, columns: list[int], axes: list[Floats], is_corrected: bool
) -> None:
    facts = []
    for column, axis in zip(columns, axes, strict=True):
        feature, present = table.features[column], present_values(table, column)
        if n_outside := np.count_nonzero((axis < present.min()) | (axis > present.max())):
            ends = feature.decode(np.array([present.min(), present.max()]))
            low, high = (f"{v:.6g}" if isinstance(v, float) else v for v in ends)
            facts.append(
                f"the data for {feature.name!r} run from {low} to {high}, and "
                f"{n_outside:,} of the requested values {'is' if n_outside == 1 else 'are'} outside"
            )
    advice = (
        "These values require extrapolation, for which the correction continues in a straight line."
        if is_corrected
        else "Trees are constant there, and the intervals do not widen for the lack of data."
    )
    warn_once_for_all(facts, advice, ExtrapolationWarning)
