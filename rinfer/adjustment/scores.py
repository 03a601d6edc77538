"""Compute sums of products of two residuals, with their sandwich variance and tests.

Such a sum is the generalised covariance measure (Shah and Peters 2020), and is also the score of
the partially linear model. Its variance is of type HC3 (MacKinnon and White 1985), except that the
leverage is the additive fit's alone and is capped, and the homoskedastic variance is a floor.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, stats

from rinfer.adjustment.additive import AdditiveFit
from rinfer.common.arrays import Floats
from rinfer.table import Table
from rinfer.variance.difference_tests import squared_length_test

#: A unit that the fit follows more closely has a residual that is mostly rounding. The cap lets 1 /
#: (1 - leverage) reach at most 10.
MOST_LEVERAGE = 0.9


@dataclass(frozen=True, eq=False)
class Scores:
    """The sums ``total = weights' residuals``, with each unit's contribution in ``influence``.

    Each row's product also carries its sampling weight.
    """

    total: Floats
    influence: Floats
    #: The totals' covariance if all rows, and all groups, were equally noisy.
    pooled: Floats

    @classmethod
    def of(cls, additive: AdditiveFit, weights: Floats, residuals: Floats) -> "Scores":
        table = additive.table
        weights = weights.reshape(len(residuals), -1)
        # The fit shrinks a unit's residuals by its leverage, which is taken along its weights.
        leverage = np.transpose([additive.leverage_along(each) for each in weights.T])
        weights = table.weighted(weights)
        terms = table.by_unit(weights * residuals[:, None])
        influence = terms / (1 - np.minimum(leverage, MOST_LEVERAGE))
        pooled = pooled_covariance(table, weights, residuals, additive.n_parameters)
        return cls(terms.sum(axis=0), influence, pooled)

    @classmethod
    def of_each(cls, additive: AdditiveFit, weights: Floats, residuals: Floats) -> "Scores":
        """Join the scores for each column of ``residuals``, such as for each class."""
        each = [cls.of(additive, weights, column) for column in residuals.T]
        total, influence = (
            np.hstack([getattr(v, name) for v in each]) for name in ("total", "influence")
        )
        return cls(total, influence, linalg.block_diag(*(v.pooled for v in each)))

    @classmethod
    def of_all(cls, additive: AdditiveFit, weights: Floats, residuals: Floats) -> "Scores":
        """Return the single total over matching columns of ``weights`` and ``residuals``."""
        each = [cls.of(additive, *pair) for pair in zip(weights.T, residuals.T, strict=True)]
        return cls(*(np.sum([getattr(v, name) for v in each], axis=0) for name in vars(each[0])))

    @property
    def variance(self) -> Floats:
        """The larger of sandwich and pooled variance, as few rows can agree by chance."""
        return np.maximum((self.influence**2).sum(axis=0), np.diag(self.pooled))

    def pvalue_against_any(self) -> float:
        covariance = self._covariance_for_tests()
        return squared_length_test(self.total, covariance).pvalue if covariance.any() else 1.0

    def lower_limit_of_length(self, tail: float) -> float:
        """Return a lower confidence limit for the length of the vector of expected totals.

        It is above 0 if ``pvalue_against_any`` is below ``tail``.
        """
        covariance, length = self._covariance_for_tests(), float(np.linalg.norm(self.total))
        if self.pvalue_against_any() >= tail:
            return 0.0
        scale = np.sqrt(np.trace(covariance))

        def excess(radius: float) -> float:
            return squared_length_test(np.array([radius * scale]), covariance).pvalue - tail

        # The totals lie within this radius of their expectation, with probability 1 - tail.
        return length - scale * optimize.brentq(excess, 0, length / scale, rtol=1e-10)

    @property
    def statistic(self) -> float:
        """The z statistic, for scores that have a single total."""
        return float(self.total[0] / np.sqrt(self.variance[0])) if self.variance[0] else 0.0

    def pvalue_against_positive(self) -> float:
        return float(stats.norm.sf(self.statistic)) if self.variance[0] else 1.0

    def lower_limit_of_total(self, tail: float) -> float:
        """Return a lower limit for one expected total, above 0 if its one-sided p-value < tail."""
        return float((self.statistic - stats.norm.isf(tail)) * np.sqrt(self.variance[0]))

    def _covariance_for_tests(self) -> Floats:
        covariance = self.influence.T @ self.influence
        trace = np.trace(covariance)
        return covariance * max(np.trace(self.pooled) / trace, 1) if trace else covariance


def pooled_covariance(
    table: Table, weights: Floats, residuals: Floats, n_parameters: float
) -> Floats:
    """Return the covariance of ``weights' residuals`` if rows and groups were equally noisy."""
    noise = _sum_of_squares(table, residuals) / max(len(residuals) - n_parameters, 1)
    own = np.minimum(_variance_within_groups(table, residuals), noise)
    by_unit = table.by_unit(weights)
    return own * weights.T @ weights + (noise - own) * by_unit.T @ by_unit


def _variance_within_groups(table: Table, residuals: Floats) -> float:
    if (groups := table.groups) is None or len(groups) == len(residuals):
        return np.inf
    within = residuals - (groups.totals(residuals) / groups.sizes)[groups.codes]
    return _sum_of_squares(table, within) / (len(residuals) - len(groups))


def _sum_of_squares(table: Table, residuals: Floats) -> float:
    """Count each row as a weighted mean's variance does, which is by its squared weight."""
    weighted = table.weighted(residuals)
    return float(weighted @ weighted / np.mean(table.row_weights**2))
