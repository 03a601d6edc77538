"""Sampling weights: how many units of the population each row stands for."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rinfer.common.arrays import Booleans, Floats, Integers
from rinfer.diagnostics import VarianceWarning, warn
from rinfer.table import columns
from rinfer.table.frames import refuse_unless_in_memory, unmasked

# rpart gets this many bits of each weight, as in single precision. That hides the rounding error of
# a change of scale, which would otherwise decide its tied splits.
_BITS_FOR_TREES = 24
# Beyond this ratio a light row is lost in the rounding of sums of squares.
_WIDEST_RATIO = 1e9
# The rows that hold most of the squared weight give most of a mean's variance. The warning is given
# if they have this many times the weight of the rest, and either are this few or reduce the
# effective sample size to this fraction.
_TIMES_THE_REST, _FEW_ROWS, _LEAST_SHARE = 5, 5, 0.1


@dataclass(frozen=True, eq=False)
class Weights:
    """Positive weights. Only their relative sizes matter."""

    #: Divided by the smallest weight among the fitted rows.
    relative: Floats

    @classmethod
    def learn(cls, values: Floats, positions: Integers) -> "Weights | None":
        """Take the weights of the rows at ``positions``. Return None if they are all equal."""
        values = values[positions]
        if values.max() / _WIDEST_RATIO > values.min():
            raise ValueError(
                f"sample_weight ranges from {values.min():.3g} to {values.max():.3g}, too wide a "
                "range to sum accurately. Set the negligible ones to 0, or trim the largest."
            )
        weights = cls(values / values.min())
        if not np.ptp(weights.for_trees):
            return None
        if warning := weights._about_huge_ones(positions):
            warn(warning, VarianceWarning)
        return weights

    @functools.cached_property
    def values(self) -> Floats:
        """The weights, scaled to a mean of 1 so that they sum to the number of rows."""
        return self.relative / self.relative.mean()

    @functools.cached_property
    def for_trees(self) -> Floats:
        fractions, exponents = np.frexp(self.relative)
        return np.ldexp(np.round(np.ldexp(fractions, _BITS_FOR_TREES)), exponents - _BITS_FOR_TREES)

    def take(self, rows: Integers) -> "Weights":
        return Weights(self.relative[rows])

    def _about_huge_ones(self, positions: Integers) -> str | None:
        ordered, n_effective = np.sort(self.values)[::-1], effective_size(self.values)
        count = int(np.searchsorted(np.cumsum(ordered**2), (ordered**2).sum() / 2)) + 1
        are_few = count <= _FEW_ROWS or n_effective < _LEAST_SHARE * len(ordered)
        if not are_few or ordered[count - 1] < _TIMES_THE_REST * ordered[count:].mean():
            return None
        share, place = ordered[:count].sum() / len(ordered), positions[self.values.argmax()]
        return (
            f"A few weights are huge, so intervals may be too narrow. The largest {count:,}, led "
            f"by the one at position {place}, hold {share:.0%} of the total, and the "
            f"{len(ordered):,} rows have an effective sample size of {n_effective:,.1f}. The "
            "degrees of freedom are reduced to match, but that may not be enough. Check those "
            "weights, or trim them."
        )


def effective_size(weights: Floats) -> float:
    """Return Kish's effective sample size."""
    return float(weights.sum() ** 2 / (weights**2).sum())


def weighted_quantile(values: Floats, weights: Floats, levels: Floats | float) -> Floats:
    """Return the smallest values whose cumulative share of the weight reaches ``levels``."""
    order = values.argsort(kind="stable")
    so_far = np.cumsum(weights[order])
    places = so_far.searchsorted(np.multiply(levels, so_far[-1] * (1 - 1e-12)))
    return values[order][np.minimum(places, len(values) - 1)]


def as_weight_column(weights: Any, is_needed: Booleans) -> Floats:
    """Read a weight for each row. Only those that are needed must be valid."""
    refuse_unless_in_memory(weights, "sample_weight")
    if isinstance(weights, str):
        raise TypeError(f"sample_weight needs a number for each row, such as data[{weights!r}].")
    if hasattr(weights, "to_pandas"):
        weights = weights.to_pandas()
    if not isinstance(weights, pd.Series | pd.DataFrame | pd.api.extensions.ExtensionArray):
        weights = np.asarray(unmasked(weights))
    if weights.ndim == 2 and weights.shape[1] == 1:
        weights = pd.DataFrame(weights).iloc[:, 0]
    if weights.shape != is_needed.shape:
        raise ValueError(
            f"X has {len(is_needed):,} rows, but sample_weight has shape {weights.shape}; give one "
            "column, with a weight for each row."
        )
    values = _as_numbers(columns.plain(pd.Series(weights)))
    refuse_impossible(values, is_needed, "sample_weight", "at position {}".format)
    if not values[is_needed].any():
        raise ValueError("sample_weight is zero in every row; give some rows a weight above 0.")
    return values


def refuse_impossible(
    values: Floats, is_needed: Booleans, name: str, place: Callable[[int], str]
) -> None:
    """Refuse missing, infinite or negative weights. ``place`` describes a row for the message."""
    faults = {
        "missing": (np.isnan(values), "Give such rows a weight of 0 to leave them out"),
        "infinite": (np.isinf(values), "Check for an inclusion probability of 0"),
        "negative": (values < 0, "If that is a code for a missing weight, make it 0"),
    }
    for cause, (is_bad, fix) in faults.items():
        if len(bad := np.flatnonzero(is_bad & is_needed)):
            raise ValueError(
                f"{name} is {cause} in {len(bad):,} row(s), first {place(bad[0])}. A "
                f"weight says how many units of the population a row stands for. {fix}."
            )


def _as_numbers(column: pd.Series) -> Floats:
    try:
        if column.dtype.kind in "mMc" or any(isinstance(each, str) for each in column.unique()):
            raise TypeError
        return np.array(column.astype(object).where(column.notna(), np.nan), dtype=float)
    except (TypeError, ValueError):
        raise TypeError(
            "sample_weight must be numbers. Convert it with pandas.to_numeric, and fix any value "
            "that is not a number."
        ) from None
