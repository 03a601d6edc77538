"""Estimate the variance of an incomplete U-statistic from sets of trees that share a fixed row.

An ensemble on m of all possible subsamples is an incomplete U-statistic, with variance k^2/n *
zeta_1 + zeta_k/m (Mentch and Hooker 2016). We follow that paper, with the readings in
docs/replication.md, and also report how much of the estimate is Monte Carlo noise. A group in this
file is a set of trees, not of rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rinfer.common.arrays import Floats
from rinfer.common.settings import check_count
from rinfer.diagnostics import VarianceWarning, warn
from rinfer.engine.sampling import Design, FixedPointDraws, Shuffle, TableShuffle
from rinfer.variance.base import Moments, Tally, VarianceMethod
from rinfer.variance.difference_tests import MAHALANOBIS
from rinfer.variance.parts import VarianceParts
from rinfer.variance.running import RunningMoments, column_sums, diagonal, scatter


@dataclass(frozen=True)
class FixedPointMoments(Moments):
    noise: Floats

    def monte_carlo_noise(self) -> Floats:
        return self.noise


class FixedPointMethod(VarianceMethod):
    """A method that uses the paper's normal interval, single permutation and chi-squared test."""

    probability_scale = "identity"
    difference_test = MAHALANOBIS
    replay_scripts = ("fixed_point",)
    n_fixed: int
    n_mc: int

    def numbers_per_point(self, design: Design) -> int:
        return 4 * self.n_fixed

    def shuffle(self, design: Design) -> Shuffle:
        return TableShuffle(design)

    def warn_of_tests(self, design: Design, all_moments: Sequence[Moments]) -> None:
        n_points = len(all_moments[0].mean)
        # The estimate of zeta_1 has rank below n_fixed, so the level fails as the points near that
        # number.
        if 2 * n_points > self.n_fixed:
            warn(
                f"The number of points, {n_points:,}, is near or above n_fixed={self.n_fixed}, "
                "where this test does not hold its level. Use fewer points, an n_fixed of at least "
                f"{2 * n_points:,}, or Jackknife.",
                VarianceWarning,
            )

    def _group_draws(self, design: Design) -> FixedPointDraws:
        n_fixed, n_mc = check_count("n_fixed", self.n_fixed, 2), check_count("n_mc", self.n_mc, 2)
        return FixedPointDraws(design, n_fixed * n_mc, group_size=n_mc)


class GroupSums:
    """The sums of Algorithm 3: each fixed-point group's total, and the moments of all its trees."""

    def __init__(self, n_fixed: int, n_mc: int, tally: Tally) -> None:
        self.trees = RunningMoments(tally.n_values, tally.joint)
        self._totals = np.zeros((n_fixed, tally.n_values))
        self._n_mc = n_mc
        self._joint = tally.joint

    def add(self, start: int, values: Floats) -> None:
        shifted, n_mc = self.trees.add(values), self._n_mc
        for group in range(start // n_mc, (start + len(values) - 1) // n_mc + 1):
            members = shifted[max(group * n_mc - start, 0) : (group + 1) * n_mc - start]
            self._totals[group] += column_sums(members)

    def moments(self, design: Design, ensemble: RunningMoments, singles: RunningMoments) -> Moments:
        """Apply Theorem 1(ii), ``k^2/n * zeta_1 + zeta_k/m``, with zeta_k from ``singles``."""
        n_fixed, n_mc = len(self._totals), self._n_mc
        between = scatter(self._totals / n_mc, self._joint)

        zeta_1, zeta_k = between / (n_fixed - 1), singles.covariance
        weight = design.k**2 / design.n
        return FixedPointMoments(
            mean=ensemble.mean,
            variance=weight * zeta_1 + zeta_k / ensemble.count,
            zeta_1=zeta_1,
            zeta_k=zeta_k,
            spread=np.maximum(self.trees.spread, singles.spread),
            noise=np.maximum(diagonal(self._noise(design, between)), 0),
        )

    def parts(
        self, design: Design, ensemble: RunningMoments, singles: RunningMoments
    ) -> VarianceParts:
        found = self.moments(design, ensemble, singles)
        nothing = np.zeros_like(found.variance)
        noise = self._noise(design, found.zeta_1 * (len(self._totals) - 1))
        return VarianceParts(
            found.variance, nothing, nothing, found.zeta_1, found.zeta_k, found.spread, noise
        )

    def _noise(self, design: Design, between: Floats) -> Floats:
        """Return the Monte Carlo noise of the group means, which zeta_1 counts as signal."""
        n_fixed, n_mc = len(self._totals), self._n_mc
        within = (self.trees.scatter - n_mc * between) / (n_fixed * (n_mc - 1))
        return design.k**2 / design.n * within / n_mc
