"""Sums of products of two residuals, with their variance."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from rinfer.common.arrays import Floats
from rinfer.residuals.adjuster import Adjuster
from rinfer.table import Table
from rinfer.variance.difference_tests import squared_length_test

_MOST_LEVERAGE = 0.9


@dataclass(frozen=True, eq=False)
class Scores:
    """``total`` is ``weights' residuals``. ``influence`` has each row's or group's part in it."""

    total: Floats
    influence: Floats
    #: The variance of each total if all rows, and all groups, were equally noisy.
    pooled: Floats

    @classmethod
    def of(cls, adjuster: Adjuster, weights: Floats, residuals: Floats) -> "Scores":
        table, root = adjuster.table, adjuster.additive.root
        weights = weights.reshape(len(residuals), -1)
        # A unit's residuals are too small by its leverage, taken along its weights.
        seen = [(table.by_unit(each[:, None] * root) ** 2).sum(axis=1) for each in weights.T]
        squares = table.by_unit(weights**2)
        leverage = np.transpose(seen) / np.where(squares > 0, squares, 1)
        terms = table.by_unit(weights * residuals[:, None])
        influence = terms / (1 - np.minimum(leverage, _MOST_LEVERAGE))
        noise = residuals @ residuals / (len(residuals) - (root**2).sum())
        own = min(_variance_within_groups(table, residuals), noise)
        pooled = own * squares.sum(axis=0) + (noise - own) * (table.by_unit(weights) ** 2).sum(0)
        return cls(terms.sum(axis=0), influence, pooled)

    @property
    def variance(self) -> Floats:
        """Never below the pooled one: the few rows of a level can agree by chance."""
        return np.maximum((self.influence**2).sum(axis=0), self.pooled)

    def pvalue_against_any(self) -> float:
        covariance = self.influence.T @ self.influence
        if not (trace := np.trace(covariance)):
            return 1.0
        covariance *= max(self.pooled.sum() / trace, 1)
        return squared_length_test(self.total, covariance).pvalue

    @property
    def statistic(self) -> float:
        """Of a single total."""
        return float(self.total[0] / np.sqrt(self.variance[0])) if self.variance[0] else 0.0

    def pvalue_against_positive(self) -> float:
        return float(stats.norm.sf(self.statistic)) if self.variance[0] else 1.0


def _variance_within_groups(table: Table, residuals: Floats) -> float:
    if (groups := table.groups) is None or len(groups) == len(residuals):
        return np.inf
    within = residuals - (groups.totals(residuals) / groups.sizes)[groups.codes]
    return float(within @ within / (len(residuals) - len(groups)))
