"""Standardise a table so that it is the same to the last bit in any units of measurement.

The last bits matter because they decide between tied splits.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rinfer.adjustment.additive import AdditiveFit
from rinfer.common.arrays import Floats
from rinfer.table import Table

# A standardised response is rounded to multiples of 2^-24, about single precision. That is coarse
# enough to hide the rounding error of a change of units.
_GRID = 2.0**24
# That grid would distort an additive fit's residuals if they are below this share of y's standard
# deviation, about 1,700 of its steps.
_SMALL_RESIDUAL_SHARE = 1e-4


class Standardised(NamedTuple):
    """A standardised table, with the size of each of its units in the user's units."""

    table: Table
    feature_scales: Floats
    response_scale: float

    @classmethod
    def of(cls, table: Table, is_rounded: bool = True) -> "Standardised":
        x, scales = table.x.copy(), np.ones(len(table.features))
        for j, feature in enumerate(table.features):
            if feature.kind == "number":
                values, scales[j] = standardised(x[:, j])
                # Round to relative precision, so that an outlier cannot merge the other values.
                x[:, j] = values.astype(np.float32) if is_rounded else values
        y, scale = (table.y, 1.0) if table.response.classes else standardised(table.y)
        return cls(replace(table, x=x, y=on_grid(y) if is_rounded else y), scales, scale)

    @classmethod
    def for_residuals(cls, table: Table) -> "Standardised":
        """Standardise the table, but do not round it if a huge effect would hide the small ones."""
        if table.response.classes:
            return cls.of(table)
        exact = cls.of(table, is_rounded=False)
        complete = np.flatnonzero(~np.isnan(table.x).any(axis=1))
        rows = exact.table.subset(complete) if 2 * len(complete) > len(table.y) else exact.table
        residuals = AdditiveFit(rows, list(range(len(table.features)))).residuals(rows.y)
        return exact if residuals.std() < _SMALL_RESIDUAL_SHARE else cls.of(table)

    def in_units_of(self, other: "Standardised") -> "Standardised":
        scales = self.feature_scales / other.feature_scales
        return Standardised(self.table, scales, self.response_scale / other.response_scale)

    @classmethod
    def as_given(cls, table: Table) -> "Standardised":
        return cls(table, np.ones(len(table.features)), 1.0)


def standardised(values: Floats) -> tuple[Floats, float]:
    """Return the values centred on a median and scaled, and their standard deviation (1 if 0)."""
    present = values[~np.isnan(values)]
    if not len(present) or present.min() == present.max():
        return values * 0, 1.0
    # Halve and shrink the values first, so that nothing overflows.
    centred = values / 2 - np.quantile(present, 0.5, method="lower") / 2
    largest = float(np.nanmax(np.abs(centred)))
    spread = float(np.nanstd(centred / largest))
    return centred / largest / spread, 2 * spread * largest


def responses_of(table: Table) -> Floats:
    """Return y as a column, or the indicator of each class. Two classes need only one."""
    if not table.response.classes:
        return table.y[:, None]
    return table.observed[:, int(table.response.width == 2) :]


def on_grid(values: Floats) -> Floats:
    """Round values of size about 1 to the grid."""
    return np.round(values * _GRID) / _GRID
