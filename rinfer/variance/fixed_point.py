"""Estimate the variance of an incomplete U-statistic from sets of trees that share a fixed row.

An ensemble on m of all possible subsamples is an incomplete U-statistic, with variance k^2/n *
zeta_1 + zeta_k/m (Mentch and Hooker 2016). We follow that paper, with the interpretations in
docs/replication.md, and also report how much of the estimate is Monte Carlo noise. A group in this
file is a set of trees, not of rows.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from rinfer.common.arrays import Floats
from rinfer.common.settings import check_count
from rinfer.diagnostics import VarianceWarning, warn
from rinfer.engine.sampling import ENSEMBLE, Batch, Design, FixedPointDraws, Shuffle, TableShuffle
from rinfer.variance.base import Moments, Sums, Tally, VarianceMethod
from rinfer.variance.difference_tests import MAHALANOBIS
from rinfer.variance.parts import VarianceParts
from rinfer.variance.running import RunningMoments, column_sums, diagonal, scatter

#: The parts of External's plan besides the ensemble.
ZETA_1, ZETA_K = "zeta_1", "zeta_k"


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
        # The estimate of zeta_1 has rank below n_fixed, so the level fails as the number of points
        # approaches n_fixed.
        if 2 * n_points > self.n_fixed:
            warn(
                f"This test does not hold its level at {n_points:,} points with "
                f"n_fixed={self.n_fixed}. The number of points must be well below n_fixed. Use "
                f"fewer points, an n_fixed of at least {2 * n_points:,}, or Jackknife.",
                VarianceWarning,
            )

    def _group_draws(self, design: Design) -> FixedPointDraws:
        n_fixed, n_mc = check_count("n_fixed", self.n_fixed, 2), check_count("n_mc", self.n_mc, 2)
        return FixedPointDraws(design, n_fixed * n_mc, group_size=n_mc)


class GroupSums(Sums):
    """The sums of Algorithm 3: each fixed-point group's total, and the moments of all its trees.

    ``apart`` holds the sums of any parts of the plan that are not fixed-point groups. Without them,
    the groups' trees also give the prediction and zeta_k, as in Algorithm 5.
    """

    def __init__(
        self,
        design: Design,
        n_fixed: int,
        n_mc: int,
        tally: Tally,
        apart: Mapping[str, RunningMoments],
    ) -> None:
        self._trees, self._apart = RunningMoments(tally.n_values, tally.joint), apart
        self._totals = np.zeros((n_fixed, tally.n_values))
        self._n_mc, self._joint = n_mc, tally.joint
        self._weight = design.k**2 / design.n

    def add(self, batch: Batch, values: Floats) -> None:
        if batch.part in self._apart:
            self._apart[batch.part].add(values)
            return
        shifted, start, n_mc = self._trees.add(values), batch.start, self._n_mc
        for group in range(start // n_mc, (start + len(values) - 1) // n_mc + 1):
            members = shifted[max(group * n_mc - start, 0) : (group + 1) * n_mc - start]
            self._totals[group] += column_sums(members)

    def moments(self) -> Moments:
        """Apply Theorem 1(ii), ``k^2/n * zeta_1 + zeta_k/m``."""
        ensemble, singles = (self._apart.get(part, self._trees) for part in (ENSEMBLE, ZETA_K))
        between = scatter(self._totals / self._n_mc, self._joint)
        zeta_1, zeta_k = between / (len(self._totals) - 1), singles.covariance
        return Moments(
            mean=ensemble.mean,
            variance=self._weight * zeta_1 + zeta_k / ensemble.count,
            zeta_1=zeta_1,
            zeta_k=zeta_k,
            spread=np.maximum(self._trees.spread, singles.spread),
            monte_carlo_noise=np.maximum(diagonal(self._noise(between)), 0),
        )

    def parts(self) -> VarianceParts:
        parts = super().parts()
        return replace(parts, noise_left=self._noise(parts.zeta_1 * (len(self._totals) - 1)))

    def _noise(self, between: Floats) -> Floats:
        """Return the Monte Carlo noise of the group means, which zeta_1 counts as signal."""
        n_fixed, n_mc = len(self._totals), self._n_mc
        within = (self._trees.scatter - n_mc * between) / (n_fixed * (n_mc - 1))
        return self._weight * within / n_mc
