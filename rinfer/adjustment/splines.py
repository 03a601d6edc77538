"""Build the basis in which a curve's varied features are corrected.

The basis is cardinal: each column is 1 at one knot or level, and 0 at the others.
"""

import functools
from collections.abc import Callable

import numpy as np
from scipy import interpolate

from rinfer.adjustment.terms import MOST_LEVELS, products
from rinfer.common.arrays import Floats
from rinfer.table import Table

Basis = Callable[[Floats], Floats]
# This share of the rows at each end is ignored in spacing the knots, so that outliers do not
# stretch the spacing.
_OUTLIERS = 0.02


def tensor_basis(table: Table, columns: list[int], points: Floats) -> Basis:
    """Return the tensor product of the features' bases, as a function of whole rows.

    With no features it is the constant 1.
    """
    bases = {j: basis_of(table, j, points[:, j], len(columns)) for j in columns}

    def at(x: Floats) -> Floats:
        blocks = (basis(x[:, j]) for j, basis in bases.items())
        return functools.reduce(products, blocks, np.ones((len(x), 1)))

    return at


def basis_of(table: Table, column: int, asked: Floats, n_varied: int = 1) -> Basis:
    """Return a natural cubic spline basis, or level indicators. Missing is a level of its own."""
    values = table.x[:, column]
    present = values[~np.isnan(values)]
    is_number = table.features[column].kind == "number" and len(np.unique(present)) > 1
    if is_number:
        # Bias and variance balance at this rate. One more piece favours coverage over width.
        n_pieces = round(table.count_units_of(column) ** (1 / (4 + n_varied))) + 1
        of_present = _spline(_knots(present, n_pieces))
    else:
        of_present = _indicators(present, asked[~np.isnan(asked)])

    def at(x: Floats) -> Floats:
        is_missing = np.isnan(x)
        terms = np.where(is_missing[:, None], 0, of_present(np.nan_to_num(x)))
        if table.has_missing[column]:
            return np.column_stack([terms, is_missing])
        if is_missing.any():
            terms[is_missing] = of_present(present).mean(axis=0)
        return terms

    return at


def _knots(values: Floats, n_pieces: int) -> Floats:
    """Space the knots evenly in the mean of rank and value, so a long tail gets several pieces."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) <= n_pieces + 1:
        return distinct
    # A value that many rows share counts for no more than one piece.
    weights = np.minimum(counts, max((len(values) - counts.max()) / n_pieces, 1))
    ranks = np.cumsum(weights) / weights.sum()
    low, high = distinct[ranks.searchsorted([_OUTLIERS, 1 - _OUTLIERS])] / 2
    position = (ranks + np.clip((distinct / 2 - low) / (high - low or 1), 0, 1)) / 2
    # Aim just short of each step, so that rounding does not decide which value reaches it.
    places = position.searchsorted(np.arange(1, n_pieces) / n_pieces - 1e-9)
    return distinct[np.unique([0, *places, len(distinct) - 1])]


def _spline(knots: Floats) -> Basis:
    def position(x: Floats) -> Floats:
        # Halve the values first, so that no difference overflows.
        return (x / 2 - knots[0] / 2) / (knots[-1] / 2 - knots[0] / 2)

    places = np.unique(position(knots))
    spline = interpolate.CubicSpline(places, np.eye(len(places)), bc_type="natural")

    def at(x: Floats) -> Floats:
        # A natural spline is linear beyond its outer knots.
        nearest = np.clip(position(x), 0, 1)
        return spline(nearest) + (position(x) - nearest)[:, None] * spline(nearest, 1)

    return at


def _indicators(values: Floats, asked: Floats) -> Basis:
    """Return level indicators. Of very many levels, the rarer share a column unless asked about."""
    distinct, counts = np.unique(values, return_counts=True)
    levels = np.union1d(distinct[np.argsort(-counts, kind="stable")[:MOST_LEVELS]], asked)
    has_rest = not np.isin(distinct, levels).all()

    def at(x: Floats) -> Floats:
        terms = x[:, None] == levels
        return (np.column_stack([terms, ~terms.any(axis=1)]) if has_rest else terms).astype(float)

    return at
