"""Fit by least squares a linear spline or level means for each feature, and any further terms."""

import functools
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import optimize, sparse

from rinfer.adjustment.fixed_effects import FixedEffects
from rinfer.adjustment.terms import (
    MOST_LEVELS,
    MainEffect,
    Term,
    projected,
    span_of,
    standardised_columns,
)
from rinfer.common import memory
from rinfer.common.arrays import Floats
from rinfer.table import Table

#: A numeric feature gets at most four knots, and fewer if the fit would otherwise have under ten
#: rows or groups for each column.
MOST_KNOTS, _UNITS_PER_COLUMN = 4, 10
# The memory check allows for about this many copies of the design matrix at once.
_MATRIX_COPIES = 4
#: Four copies of a design matrix of this many 8-byte cells fill the default memory limit, 1 GB.
MOST_CELLS = 31_000_000
# With more levels per row than this, too few degrees of freedom remain to estimate anything else.
_MOST_LEVELS_PER_ROW = 0.9
# Selected terms run from 0 to 1, so this ridge penalty counts rows.
_PENALTY = 1.0


class AdditiveFit:
    """An additive least-squares fit on some features, which is the first step of a nuisance fit.

    If its columns outnumber half of the rows, it becomes a ridge fit with that many effective
    parameters.
    """

    def __init__(
        self,
        table: Table,
        columns: list[int],
        most_knots: int = MOST_KNOTS,
        selected: Sequence[Term] = (),
    ) -> None:
        n = len(table.y)
        self.table, self.columns, self.selected = table, columns, tuple(selected)
        self._most_knots = most_knots
        self._terms = {
            j: MainEffect.of(table, j, min(_count_knots(table, j), most_knots)) for j in columns
        }
        large = _large_factors(table, self._terms)
        self._terms = {j: terms for j, terms in self._terms.items() if j not in large}
        self.fixed_effects, self.is_shrunk = FixedEffects(table, large), False
        while self.fixed_effects.n_parameters > _MOST_LEVELS_PER_ROW * n:
            large.remove(self.fixed_effects.columns[0])
            self.fixed_effects, self.is_shrunk = FixedEffects(table, large), True

        width = sum(terms.width for terms in self._terms.values())
        request = f"A linear fit of {width:,} columns on {n:,} rows"
        memory.require_room(_MATRIX_COPIES * n * width, request, "Fit fewer rows or features")
        scaled, self._means, self._lengths = standardised_columns(self.terms_at(table.x))
        vectors, values, rotation = span_of(
            table.weighted(self.fixed_effects.residuals(scaled), 0.5)
            if large or table.weights
            else scaled
        )
        #: The fit may use at most half of the degrees of freedom that the fixed effects leave.
        self.most_parameters = (n + 1 - self.fixed_effects.n_parameters) / 2
        shrinking = np.ones(len(values))
        if len(values) > self.most_parameters:
            self.is_shrunk = True
            shrinking = np.sqrt(_ridge_shares(values**2, self.most_parameters))
        vectors *= shrinking
        #: ``root @ root.T`` is the hat matrix of the terms, adjusted for the fixed effects. It is
        #: for rows that are scaled by the roots of their weights.
        self.root, self._to_root = vectors, rotation * shrinking / values

    @functools.cached_property
    def n_parameters(self) -> float:
        return self.fixed_effects.n_parameters + float((self.root**2).sum())

    @property
    def room(self) -> float:
        """How many more columns it may take."""
        return self.most_parameters - self.root.shape[1]

    def terms_at(self, points: Floats) -> Floats:
        blocks = (terms.at(points[:, j]) for j, terms in self._terms.items())
        return np.hstack([*blocks, self.selected_at(points)])

    def selected_at(self, points: Floats) -> Floats:
        """A kind of missing value that the table lacks gets the mean of its terms."""
        blocks, is_new = [np.empty((len(points), 0))], np.isnan(points) & ~self.table.has_missing
        for term in self.selected:
            blocks.append(term.at(points))
            if (rows := is_new[:, term.columns].any(axis=1)).any():
                blocks[-1][rows] = term.at(self.table.x).mean(axis=0)
        return np.hstack(blocks)

    def with_terms(self, selected: Sequence[Term]) -> "AdditiveFit":
        return (
            AdditiveFit(self.table, self.columns, self._most_knots, selected) if selected else self
        )

    def without(self, columns: list[int]) -> "AdditiveFit":
        others = [j for j in self.columns if j not in columns]
        return AdditiveFit(self.table, others, self._most_knots, self.selected)

    def residuals(self, values: Floats) -> Floats:
        within_levels = self.fixed_effects.residuals(values)
        return within_levels - projected(self.table, self.root, within_levels)

    @functools.cached_property
    def row_leverage(self) -> Floats:
        return (self.root**2).sum(axis=1) + self.fixed_effects.root.power(2).sum(axis=1)

    def leverage_along(self, weights: Floats) -> Floats:
        """Return each row's or group's leverage in the direction of its own ``weights``."""
        table, rows = self.table, np.arange(len(weights))
        weights = table.weighted(weights, 0.5)
        by_unit = sparse.csr_array((weights, (table.units, rows)))
        taken = ((by_unit @ self.root) ** 2).sum(axis=1)
        taken += (by_unit @ self.fixed_effects.root).power(2).sum(axis=1)
        squares = table.by_unit(weights**2)
        return taken / np.where(squares > 0, squares, 1)

    def weights_for_new(self, points: Floats, of_points: Floats) -> Floats:
        """As ``weights_for``, with a ridge penalty on the selected terms.

        A new point can lie in a cell of a product that has almost no rows, where least squares
        would extrapolate wildly.
        """
        if not self.selected:
            return self.weights_for(points, of_points)
        weights = self._main_effects.weights_for(points, of_points)
        terms = self.selected_at(self.table.x)
        left = self._main_effects.residuals(terms)
        lacking = np.average(self.selected_at(points), axis=0, weights=of_points) - weights @ terms
        gram = left.T @ self.table.weighted(left) + _PENALTY * np.eye(len(lacking))
        return weights + self.table.weighted(left) @ np.linalg.solve(gram, lacking)

    @functools.cached_property
    def _main_effects(self) -> "AdditiveFit":
        return AdditiveFit(self.table, self.columns, self._most_knots)

    def weights_for(self, points: Floats, of_points: Floats) -> Floats:
        """Return row weights w such that ``w @ y`` is the points' weighted mean of y's fit."""
        table, weights = self.table, self.fixed_effects.weights_for(points, of_points)
        lacking = np.zeros(len(self._means))
        for first in range(0, len(points), len(weights)):
            block = slice(first, first + len(weights))
            terms = np.nan_to_num(self.terms_at(points[block]) - self._means)
            lacking += (terms * of_points[block, None]).sum(axis=0) / of_points.sum()
        if self.fixed_effects.columns or table.weights:
            lacking -= weights @ (self.terms_at(table.x) - self._means)
        return weights + table.weighted(self.root @ (lacking / self._lengths @ self._to_root), 0.5)


def _large_factors(table: Table, all_terms: dict[int, MainEffect]) -> list[int]:
    """Choose the factors to absorb as fixed effects.

    First those with too many levels, then the largest others until the design matrix fits in
    memory.
    """
    factors = [j for j in all_terms if table.features[j].levels]
    sizes = {j: pd.Series(table.x[:, j]).nunique() for j in factors}
    width, large = sum(terms.width for terms in all_terms.values()), []
    for j in sorted(factors, key=lambda j: -sizes[j]):
        if sizes[j] > MOST_LEVELS or width * len(table.y) > MOST_CELLS:
            large.append(j)
            width -= all_terms[j].width
    return large


def _count_knots(table: Table, column: int) -> int:
    """Return as many knots as the rows allow, or the groups for a group-level feature."""
    n_units = table.count_units_of(column)
    return max(n_units // (_UNITS_PER_COLUMN * len(table.features)) - 1, 0)


def _ridge_shares(squares: Floats, df: float) -> Floats:
    def excess(log_penalty: float) -> float:
        return float((squares / (squares + np.exp(log_penalty))).sum() - df)

    return squares / (squares + np.exp(optimize.brentq(excess, -80, 80)))
