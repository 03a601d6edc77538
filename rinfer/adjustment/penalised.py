"""Build the penalised part of a correction's basis, which lets effects differ between rows.

An additive basis weights each row's effect by how much the feature varies among rows like it. With
these columns, the weights also balance the features that the effect may change with.
"""

from typing import NamedTuple

import numpy as np

from rinfer.adjustment.additive import MOST_CELLS, AdditiveFit
from rinfer.adjustment.modifiers import Coding, Modifiers, RidgeFit
from rinfer.adjustment.surfaces import Surfaces
from rinfer.adjustment.terms import products
from rinfer.common.arrays import Booleans, Floats, Integers
from rinfer.table import Table

#: The ridge penalty, in rows. With less, a rare level's standard error can triple; with more, a
#: confounder that changes the effect biases its mean.
PENALTY = 10.0
# Scaling a column up lightens its penalty. Surfaces get next to none, since a test chose them. So
# does a subgroup's constant, or a confounder that acts only there would bias its effect.
_OF_SQUARE, _OF_SURFACES, _OF_CONSTANT = 0.7, 6.0, 4.0
# Bounds on the time, and on the memory for very long tables.
_MOST_MODIFIERS, _MOST_COLUMNS, _MOST_CELLS = 60, 600, MOST_CELLS // 3
# A value is extrapolation if, for this share of the rows asked about, like rows come near it under
# a tenth as often as rows in general.
_FAR_SHARE, _SELDOM = 1 / 3, 0.1
# The rows near a number are the nearest fifth. Like rows must be so many that ten would be near by
# chance, or chance alone would often leave none.
_NEAR_SHARE, _EXPECTED_NEAR = 0.2, 10


class Factors(NamedTuple):
    """The penalised columns at some rows: the surfaces, then each line times each modifier."""

    surfaces: Floats
    lines: Floats
    modifiers: Floats

    def columns(self) -> Floats:
        return np.hstack([self.surfaces, products(self.lines, self.modifiers)])


class PenalisedBasis:
    def __init__(
        self,
        table: Table,
        columns: list[int],
        others: AdditiveFit,
        n_subgroups: int,
        asked: list[Floats],
    ) -> None:
        """``asked`` has each set of rows or points that is averaged over."""
        self._table, self._n_subgroups = table, n_subgroups
        self._codings = {j: Coding.of(table, j) for j in columns}
        n, most = len(table.y), min(_MOST_COLUMNS, _MOST_CELLS // len(table.y))
        straight = self._straight(table.x)
        unexplained = others.residuals(straight)
        spread = (unexplained**2).sum(axis=1, keepdims=True)
        target = np.hstack([straight, spread - spread.mean()])
        rest = [j for j in range(len(table.features)) if j not in columns]
        self._modifiers = Modifiers(table, rest, target, asked, min(_MOST_MODIFIERS, most))
        self._surfaces = Surfaces(table, self._modifiers.relations, others, unexplained, most // 3)

        modifiers, surfaces = self._of_others(table.x)
        self._fit = RidgeFit.of(predictors := np.hstack([modifiers, surfaces]), straight)
        # The feature's own fit is the modifier along which an additive basis is least balanced.
        fitted = self._fit.at(predictors)
        squares, directions = np.linalg.eigh(fitted.T @ fitted / n)
        self._to_index = (directions / np.sqrt(np.maximum(squares, 1e-9)))[:, -1:]
        n_lines = self.lines(table.x[:1], np.zeros(1, int)).shape[1]
        self._n_modifiers = (most - surfaces.shape[1]) // max(n_lines, 1)

    def at(self, x: Floats, subgroups: Integers) -> Factors:
        modifiers, surfaces = self._of_others(x)
        if modifiers.size:
            index = np.clip(self._fit.at(np.hstack([modifiers, surfaces])) @ self._to_index, -3, 3)
            modifiers = np.hstack([index, (index**2 - 1) / 2, modifiers])[:, : self._n_modifiers]
            modifiers /= np.sqrt(self._modifiers.n_features + 1)
        return Factors(surfaces, self.lines(x, subgroups), modifiers)

    def lines(self, x: Floats, subgroups: Integers) -> Floats:
        """Return the varied features' columns, and again within each subgroup with its constant."""
        blocks = [np.empty((len(x), 0))]
        for j, coding in self._codings.items():
            blocks.append(coding.at(x[:, j]) * (1 if coding.scale is None else [1, _OF_SQUARE]))
        if self._n_subgroups > 1:
            within = np.column_stack([np.full(len(x), _OF_CONSTANT), *blocks])
            blocks.append(products(np.eye(self._n_subgroups)[subgroups], within))
        return np.hstack(blocks)

    def is_extrapolation(self, points: Floats, asked: Floats) -> Booleans:
        """Flag the points whose varied values the rows ``asked`` about seldom come near."""
        table, flags, first = self._table, np.zeros(len(points), dtype=bool), 0
        fits = [self._fit.at(np.hstack(self._of_others(x))) for x in (asked, table.x)]
        for j, coding in self._codings.items():
            values, own = table.x[:, j], coding.straight(points[:, j])
            at_asked, at_rows, left_out = (
                each[:, first : first + own.shape[1]] for each in (*fits, self._fit.left_out)
            )
            first += own.shape[1]
            for value, place in zip(*np.unique(points[:, j], return_index=True), strict=True):
                if np.isnan(value) or (coding.scale is None and value not in coding.levels):
                    continue
                distances = np.nan_to_num(np.abs(values / 2 - value / 2), nan=np.inf)
                reach = np.quantile(distances, _NEAR_SHARE, method="lower")
                is_near = distances <= (0 if coding.scale is None else reach)

                def remoteness(fit: Floats, at: Floats = own[place]) -> Floats:
                    return ((fit - at) ** 2).sum(axis=1) if at.size == 1 else -fit[:, at.argmax()]

                cut = np.quantile(remoteness(at_asked), 1 - _FAR_SHARE, method="lower")
                fewest = _EXPECTED_NEAR / is_near.mean() * len(values) / table.count_units_of(j)
                count = max(np.count_nonzero(remoteness(at_rows) >= cut - 1e-9), round(fewest))
                like_rows = np.argsort(-remoteness(left_out), kind="stable")[:count]
                if is_near[like_rows].mean() < _SELDOM * is_near.mean():
                    flags |= points[:, j] == value
        return flags

    def _straight(self, x: Floats) -> Floats:
        blocks = (coding.straight(x[:, j]) for j, coding in self._codings.items())
        return np.hstack([np.empty((len(x), 0)), *blocks])

    def _of_others(self, x: Floats) -> tuple[Floats, Floats]:
        return self._modifiers.at(x), _OF_SURFACES * self._surfaces.at(x)
