"""Build a feature's columns in an additive fit: piecewise-linear terms, or level indicators."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from rinfer.common.arrays import Floats
from rinfer.table import Table

#: Beyond this many levels, a dense column for each would take too much time and memory.
MOST_LEVELS = 200
# Singular values below this share of the largest come from rounding features to single precision.
RANK_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Terms:
    """One feature's terms, from either ``knots`` or ``levels``. Missing values get a column."""

    knots: Floats
    #: The commonest level comes first. It is the reference, and has no column.
    levels: Floats
    is_number: bool
    has_gaps: bool
    half_range: float

    @classmethod
    def of(cls, table: Table, column: int, n_knots: int) -> "Terms":
        values = table.x[:, column]
        present = values[~np.isnan(values)]
        distinct, counts = np.unique(present, return_counts=True)
        facts = (table.features[column].kind == "number", len(present) < len(values))
        if not facts[0] or len(distinct) <= n_knots + 2:
            levels = distinct[np.argsort(-counts, kind="stable")[:MOST_LEVELS]]
            return cls(np.empty(0), levels, *facts, 1.0)
        knots = np.quantile(present, np.arange(n_knots + 1) / (n_knots + 1), method="lower")
        return cls(np.unique(knots), np.empty(0), *facts, float(np.ptp(distinct / 2)))

    @property
    def width(self) -> int:
        return len(self.knots) + len(self.levels[1:]) + self.has_gaps

    def at(self, values: Floats) -> Floats:
        """Return a row of terms for each value. A missing value gives NaN if the table had none."""
        is_missing, in_order = np.isnan(values), np.sort(self.levels)
        if len(self.knots):
            # Halve the values first, so that no difference overflows.
            terms = np.maximum(values[:, None] / 2 - self.knots / 2, 0) / self.half_range
        elif self.is_number and len(self.levels) > 1:
            lines = [np.interp(values, in_order, in_order == each) for each in self.levels[1:]]
            terms = np.transpose(lines)
        else:
            terms = (values[:, None] == self.levels[1:]).astype(float)
        terms[is_missing] = 0 if self.has_gaps else np.nan
        return np.column_stack([terms, is_missing]) if self.has_gaps else terms


def products(first: Floats, second: Floats) -> Floats:
    """Multiply each column of ``first`` by each of ``second``, which varies fastest."""
    width = first.shape[1] * second.shape[1]
    return (first[:, :, None] * second[:, None, :]).reshape(len(first), width)


def standardised_columns(terms: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the columns at mean 0 and length 1 (0 if constant), and their means and lengths."""
    means = terms.mean(axis=0)
    centred = (terms - means) * (np.ptp(terms, axis=0) > 0)
    lengths = np.linalg.norm(centred, axis=0)
    lengths[lengths == 0] = np.inf
    centred /= lengths
    return centred, means, lengths


def span_of(columns: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the SVD of columns of length at most 1, without directions that are only rounding."""
    if not columns.shape[1]:
        return columns, np.empty(0), np.empty((0, 0))
    left, values, right = linalg.svd(columns, full_matrices=False, lapack_driver="gesvd")
    kept = values > RANK_TOLERANCE * max(values[0], 1)
    return left[:, kept], values[kept], right[kept].T


def weighted_span(table: Table, columns: Floats) -> Floats:
    """Return a basis of the centred columns that is orthonormal under the rows' weights."""
    scaled = standardised_columns(columns)[0]
    return table.weighted(span_of(table.weighted(scaled - table.mean(scaled), 0.5))[0], -0.5)


def projected(table: Table, root: Floats, values: Floats) -> Floats:
    """Return the weighted least-squares fit, given a root of its symmetric hat matrix."""
    return table.weighted(root @ (root.T @ table.weighted(values, 0.5)), -0.5)
