"""A least-squares fit that is a sum over the features: broken lines, and a mean for each level."""

import numpy as np
from scipy import linalg, optimize

from rinfer.common import memory
from rinfer.common.arrays import Floats
from rinfer.residuals.unit_free import standardised
from rinfer.table import Table

_MOST_KNOTS, _UNITS_PER_COLUMN, _MOST_LEVELS = 4, 10, 200
# Singular values below this share of the largest come from rounding the features.
_RANK_TOLERANCE = 1e-6
_MATRIX_COPIES = 4


class AdditiveFit:
    """If its columns outnumber half of the rows, it is a ridge fit of that many parameters."""

    def __init__(self, table: Table, columns: list[int]) -> None:
        n = len(table.y)
        blocks = [terms_of(table, j, _count_knots(table, j)) for j in columns]
        width = sum(block.shape[1] for block in blocks)
        request = f"A linear fit of {width:,} columns on {n:,} rows"
        memory.require_room(_MATRIX_COPIES * n * width, request, "Fit fewer rows or features")
        vectors, values = span_of(np.hstack([np.empty((n, 0)), *blocks]))
        self.is_shrunk = len(values) > n / 2
        if self.is_shrunk:
            vectors = vectors * np.sqrt(_ridge_shares(values**2, n / 2))
        #: Times its own transpose, this is the hat matrix.
        self.root = np.column_stack([np.full(n, n**-0.5), vectors])

    def residuals(self, values: Floats) -> Floats:
        centred = values - values.mean(axis=0)
        return centred - self.root @ (self.root.T @ centred)


def terms_of(table: Table, column: int, n_knots: int) -> Floats:
    """A feature's columns in the fit. A missing value has one of its own."""
    values = table.x[:, column]
    is_missing = np.isnan(values)
    distinct, counts = np.unique(values[~is_missing], return_counts=True)
    if table.features[column].kind != "number" or len(distinct) <= n_knots + 2:
        terms = values[:, None] == distinct[np.argsort(-counts, kind="stable")[1:_MOST_LEVELS]]
    else:
        values = standardised(values)[0]
        shares = np.arange(n_knots + 1) / (n_knots + 1)
        knots = np.unique(np.quantile(values[~is_missing], shares, method="lower"))
        terms = np.nan_to_num(np.maximum(values[:, None] - knots, 0))
    return np.column_stack([terms, is_missing] if is_missing.any() else [terms]).astype(float)


def span_of(terms: Floats) -> tuple[Floats, Floats]:
    """Orthonormal columns that span the centred terms, and their singular values."""
    varying = terms[:, np.ptp(terms, axis=0) > 0]
    if not varying.shape[1]:
        return varying, np.empty(0)
    varying -= varying.mean(axis=0)
    varying /= np.linalg.norm(varying, axis=0)
    vectors, values, _ = linalg.svd(varying, full_matrices=False, lapack_driver="gesvd")
    kept = values > _RANK_TOLERANCE * values[0]
    return vectors[:, kept], values[kept]


def _count_knots(table: Table, column: int) -> int:
    """As many as the rows can afford; or the groups, for a feature of the group."""
    is_of_group = table.groups is not None and table.groups.is_constant(table.x[:, column])
    n_units = len(table.groups or ()) if is_of_group else len(table.y)
    affordable = n_units // (_UNITS_PER_COLUMN * len(table.features)) - 1
    return min(max(affordable, 0), _MOST_KNOTS)


def _ridge_shares(squares: Floats, df: float) -> Floats:
    def excess(log_penalty: float) -> float:
        return float((squares / (squares + np.exp(log_penalty))).sum() - df)

    return squares / (squares + np.exp(optimize.brentq(excess, -80, 80)))
