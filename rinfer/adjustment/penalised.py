"""Build the penalised part of a correction's basis, which lets effects differ between rows.

An additive basis weights each row's effect by how much the feature varies among rows like it. With
these columns, the weights also balance the features that the effect may change with.
"""

from typing import NamedTuple

import numpy as np

from rinfer.adjustment.additive import MOST_CELLS, AdditiveFit
from rinfer.adjustment.modifiers import Coding, Modifiers, RidgeFit
from rinfer.adjustment.terms import products
from rinfer.common.arrays import Floats, Integers
from rinfer.table import Table

#: The ridge penalty, in rows. With less, a rare level's standard error can triple; with more, a
#: confounder that changes the effect biases its mean.
PENALTY = 10.0
# Scaling a column up lightens its penalty. A subgroup's constant gets next to none, or a confounder
# that acts only there would bias its effect.
_OF_SQUARE, _OF_CONSTANT = 0.7, 4.0
# Bounds on the time, and on the memory for very long tables.
_MOST_MODIFIERS, _MOST_COLUMNS, _MOST_CELLS = 60, 600, MOST_CELLS // 3


class Factors(NamedTuple):
    """The penalised columns at some rows: each line times each modifier."""

    lines: Floats
    modifiers: Floats

    def columns(self) -> Floats:
        return products(self.lines, self.modifiers)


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
        self._n_subgroups = n_subgroups
        self._codings = {j: Coding.of(table, j) for j in columns}
        n, most = len(table.y), min(_MOST_COLUMNS, _MOST_CELLS // len(table.y))
        straight = self._straight(table.x)
        unexplained = others.residuals(straight)
        spread = (unexplained**2).sum(axis=1, keepdims=True)
        target = np.hstack([straight, spread - spread.mean()])
        rest = [j for j in range(len(table.features)) if j not in columns]
        self._modifiers = Modifiers(table, rest, target, asked, min(_MOST_MODIFIERS, most))
        self._selected_at = others.selected_at
        self._fit = RidgeFit.of(predictors := self._predictors(table.x), straight)
        # The feature's own fit is the modifier along which an additive basis is least balanced.
        fitted = self._fit.at(predictors)
        squares, directions = np.linalg.eigh(fitted.T @ fitted / n)
        self._to_index = (directions / np.sqrt(np.maximum(squares, 1e-9)))[:, -1:]
        n_lines = self.lines(table.x[:1], np.zeros(1, int)).shape[1]
        self._n_modifiers = most // max(n_lines, 1)

    def at(self, x: Floats, subgroups: Integers) -> Factors:
        modifiers = self._modifiers.at(x)
        if modifiers.size:
            index = np.clip(self._fit.at(self._predictors(x)) @ self._to_index, -3, 3)
            modifiers = np.hstack([index, (index**2 - 1) / 2, modifiers])[:, : self._n_modifiers]
            modifiers /= np.sqrt(self._modifiers.n_features + 1)
        return Factors(self.lines(x, subgroups), modifiers)

    def lines(self, x: Floats, subgroups: Integers) -> Floats:
        """Return the varied features' columns, and again within each subgroup with its constant."""
        blocks = [np.empty((len(x), 0))]
        for j, coding in self._codings.items():
            blocks.append(coding.at(x[:, j]) * (1 if coding.scale is None else [1, _OF_SQUARE]))
        if self._n_subgroups > 1:
            within = np.column_stack([np.full(len(x), _OF_CONSTANT), *blocks])
            blocks.append(products(np.eye(self._n_subgroups)[subgroups], within))
        return np.hstack(blocks)

    def _straight(self, x: Floats) -> Floats:
        blocks = (coding.straight(x[:, j]) for j, coding in self._codings.items())
        return np.hstack([np.empty((len(x), 0)), *blocks])

    def _predictors(self, x: Floats) -> Floats:
        return np.hstack([self._modifiers.at(x), self._selected_at(x)])
