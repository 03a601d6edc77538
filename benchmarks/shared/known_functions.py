"""Simulated problems whose true function is known. Features lie between 0 and 1."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from rinfer import datasets

Generator = np.random.Generator
N_INTERIOR, N_EDGE = 60, 20


class Problem(NamedTuple):
    n_features: int
    truth: Callable[[np.ndarray], np.ndarray]
    #: A response with the given mean, at the given features.
    observe: Callable[[np.ndarray, np.ndarray, Generator], np.ndarray]
    correlation: float = 0
    #: Whether the second and third features are seen as factors, and a tenth of cells are missing.
    is_rough: bool = False

    def draw(self, n: int, generator: Generator) -> tuple[pd.DataFrame, np.ndarray]:
        own, shared = generator.normal(size=(n, self.n_features)), generator.normal(size=(n, 1))
        x = stats.norm.cdf(np.sqrt(1 - self.correlation) * own + np.sqrt(self.correlation) * shared)
        X, y = self._as_seen(x), self.observe(self.truth(x), x, generator)
        return X.mask(generator.random(X.shape) < 0.1) if self.is_rough else X, y

    def points(self) -> tuple[pd.DataFrame, np.ndarray]:
        """Interior points, then points with the first feature at an edge; and the truth there."""
        x = np.random.default_rng(0).uniform(0.15, 0.85, (N_INTERIOR + N_EDGE, self.n_features))
        x[N_INTERIOR:, 0] = np.resize([0.02, 0.98], N_EDGE)
        return self._as_seen(x), self.truth(x)

    def _as_seen(self, x: np.ndarray) -> pd.DataFrame:
        X = pd.DataFrame(x).add_prefix("x")
        if self.is_rough:
            X["x1"] = pd.Categorical(_level(x[:, 1], 6), range(6))
            X["x2"] = pd.Categorical(_level(x[:, 2], 3), range(3))
        return X


def _level(x: np.ndarray, count: int) -> np.ndarray:
    return (count * x).astype(int)


def _normal(spread: float) -> Callable[[np.ndarray, np.ndarray, Generator], np.ndarray]:
    return lambda mean, x, generator: generator.normal(mean, spread)


def _coin(mean: np.ndarray, x: np.ndarray, generator: Generator) -> np.ndarray:
    return generator.random(len(mean)) < mean


def _with_factors(x: np.ndarray) -> np.ndarray:
    effects = np.array([0, 2, -1, 1, 0, -2])[_level(x[:, 1], 6)]
    return effects + 3 * x[:, 0] * (1 + (_level(x[:, 2], 3) == 1) / 2) + 2 * x[:, 3]


#: The settings of Ensemble.debiased were chosen on these.
FOR_CHOOSING = {
    "smooth": Problem(5, datasets.mars, _normal(np.sqrt(10))),
    "stepped": Problem(
        5, lambda x: 2 * (x[:, 0] > 0.5) + 1.5 * (x[:, 1] > 0.3) * (x[:, 2] < 0.6), _normal(1)
    ),
    "weak": Problem(5, lambda x: 0.8 * x[:, 0] - 0.5 * x[:, 1], _normal(1)),
    "skewed": Problem(
        4,
        lambda x: np.exp(1.5 * x[:, 0]) + 3 * x[:, 1] * x[:, 2],
        lambda mean, x, generator: mean + 1.5 * (generator.exponential(size=len(mean)) - 1),
    ),
    "0/1": Problem(
        5, lambda x: special.expit(4 * x[:, 0] + 3 * x[:, 1] - 2 * x[:, 2] - 2.5), _coin
    ),
    "factors": Problem(5, _with_factors, _normal(1.5), is_rough=True),
}

#: These played no part in the choice.
FOR_MEASURING = {
    "waves": Problem(
        6,
        lambda x: 2 * np.sin(2 * np.pi * x[:, 0]) + 4 * np.abs(x[:, 1] - 0.4) + 2 * x[:, 2],
        lambda mean, x, generator: generator.normal(mean, 0.5 + 2 * x[:, 3]),
        correlation=0.4,
    ),
    "counts": Problem(
        8,
        lambda x: np.exp(0.3 + 1.5 * x[:, 0] + x[:, 1] * x[:, 2] - 0.7 * x[:, 3]),
        lambda mean, x, generator: generator.poisson(mean),
    ),
    "0/1 hill": Problem(
        4, lambda x: stats.norm.cdf(0.3 - 7 * (x[:, 0] - 0.55) ** 2 + 1.4 * (x[:, 1] - 0.5)), _coin
    ),
}
