"""Build the columns along which a varied feature's effect may change, and fit it from them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from rinfer.common.arrays import Floats
from rinfer.table import Table

# Numbers are winsorised at this share, and their squares at this many standard deviations, so that
# no outlier takes a column to itself.
_TAIL, _FARTHEST = 0.01, 2.5
# Rarer levels have too few rows to show an effect of their own.
_MOST_LEVELS = 30


@dataclass(frozen=True, eq=False)
class Coding:
    """One feature as centred columns: a number and its square, or an indicator for each level.

    A missing value is 0 in all of them.
    """

    levels: Floats
    shares: Floats
    #: A number's ends, mean and standard deviation. All are halved, so that nothing overflows.
    scale: tuple[float, float, float, float] | None

    @classmethod
    def of(cls, table: Table, column: int) -> "Coding":
        values = table.x[:, column]
        present = values[~np.isnan(values)]
        distinct, counts = np.unique(present, return_counts=True)
        if table.features[column].kind != "number" or len(distinct) <= 2:
            commonest = np.argsort(-counts, kind="stable")[: _MOST_LEVELS * (len(distinct) > 1)]
            return cls(distinct[commonest], counts[commonest] / max(len(present), 1), None)
        tails = np.cumsum(counts).searchsorted([_TAIL * len(present), (1 - _TAIL) * len(present)])
        low, high = distinct[tails if tails[0] < tails[1] else [0, -1]] / 2
        position = (np.clip(present / 2, low, high) - low) / (high - low)
        return cls(np.empty(0), np.empty(0), (low, high, position.mean(), position.std()))

    def at(self, values: Floats) -> Floats:
        if self.scale is not None:
            low, high, mean, spread = self.scale
            z = ((np.clip(values / 2, low, high) - low) / (high - low) - mean) / spread
            columns = np.column_stack([z, (np.minimum(np.abs(z), _FARTHEST) ** 2 - 1) / 2])
        else:
            columns = np.sqrt(2) * ((values[:, None] == self.levels) - self.shares)
            if len(self.levels) == 2:
                # Two even levels then make one standardised column, also where they are numbers.
                ends = np.argsort(self.levels)
                second = np.interp(values / 2, self.levels[ends] / 2, ends)
                columns = 2 * (second - self.shares[1])[:, None]
        columns[np.isnan(values)] = 0
        return columns

    def straight(self, values: Floats) -> Floats:
        """Return the columns without a number's square."""
        return self.at(values)[:, : None if self.scale is None else 1]


class Modifiers:
    """The columns of some features, those first that are least balanced by chance.

    Those are related to ``target``, or have another mean in the sets of points ``asked`` about.
    """

    def __init__(
        self, table: Table, columns: list[int], target: Floats, asked: list[Floats], most: int
    ) -> None:
        target = target / np.maximum(np.linalg.norm(target, axis=0), 1)
        codings, scored = {j: Coding.of(table, j) for j in columns}, []
        for j, coding in codings.items():
            own = coding.at(table.x[:, j])
            scores = ((target.T @ own) ** 2).sum(axis=0) / len(own)
            for points in (each for each in asked if each is not table.x):
                shift = coding.at(points[:, j]).mean(axis=0) - own.mean(axis=0)
                scores += shift**2 / len(asked)
            scored += [(-score, j, place) for place, score in enumerate(scores.round(12))]
        self._chosen = [(j, place) for _, j, place in sorted(scored)[:most]]
        self._codings = {j: codings[j] for j, _ in self._chosen}

    @property
    def n_features(self) -> int:
        return len(self._codings)

    def at(self, x: Floats) -> Floats:
        coded = {j: coding.at(x[:, j]) for j, coding in self._codings.items()}
        columns = np.empty((len(x), len(self._chosen)), order="F")
        for column, (j, place) in zip(columns.T, self._chosen, strict=True):
            column[:] = coded[j][:, place]
        return columns


class RidgeFit(NamedTuple):
    """Least squares, with a penalty of one row that keeps any columns solvable."""

    means: Floats
    coefficients: Floats

    @classmethod
    def of(cls, columns: Floats, target: Floats) -> "RidgeFit":
        means = columns.mean(axis=0)
        centred, target = columns - means, target - target.mean(axis=0)
        inverse = linalg.inv(centred.T @ centred + np.eye(len(means))) if len(means) else means
        solver = centred @ inverse.reshape(len(means), len(means))
        return cls(means, solver.T @ target)

    def at(self, columns: Floats) -> Floats:
        return (columns - self.means) @ self.coefficients
