"""The paper's variance, from groups of trees that share a fixed row."""

import numpy as np

from rinfer.arrays import Floats
from rinfer.sampling import Design, FixedPointDraws
from rinfer.settings import check_count
from rinfer.variance.base import Moments, VarianceMethod
from rinfer.variance.running import RunningMoments, column_sums, diagonal, scatter


class FixedPointMethod(VarianceMethod):
    follows_paper = True
    size_argument = "n_mc"
    n_fixed: int
    n_mc: int

    def numbers_per_point(self, design: Design) -> int:
        return 4 * self.n_fixed

    def _group_draws(self, design: Design) -> FixedPointDraws:
        n_fixed, n_mc = check_count("n_fixed", self.n_fixed, 2), check_count("n_mc", self.n_mc, 2)
        return FixedPointDraws(design, n_fixed * n_mc, group_size=n_mc)


class GroupSums:
    """Algorithm 3: the total of each fixed-point group, and the moments of all their trees."""

    def __init__(self, n_fixed: int, n_mc: int, n_points: int, joint: bool) -> None:
        self.trees = RunningMoments(n_points, joint)
        self._totals = np.zeros((n_fixed, n_points))
        self._n_mc = n_mc
        self._joint = joint

    def add(self, start: int, values: Floats) -> None:
        shifted, n_mc = self.trees.add(values), self._n_mc
        for group in range(start // n_mc, (start + len(values) - 1) // n_mc + 1):
            members = shifted[max(group * n_mc - start, 0) : (group + 1) * n_mc - start]
            self._totals[group] += column_sums(members)

    def moments(self, design: Design, ensemble: RunningMoments, singles: RunningMoments) -> Moments:
        """Theorem 1(ii): ``k^2/n * zeta_1 + zeta_k/m``, with zeta_k from ``singles``."""
        n_fixed, n_mc = len(self._totals), self._n_mc
        between = scatter(self._totals / n_mc, self._joint)
        within = diagonal(self.trees.scatter - n_mc * between) / (n_fixed * (n_mc - 1))
        zeta_1, zeta_k = between / (n_fixed - 1), singles.covariance
        weight = design.k**2 / design.n
        return Moments(
            mean=ensemble.mean,
            variance=weight * zeta_1 + zeta_k / ensemble.count,
            zeta_1=zeta_1,
            zeta_k=zeta_k,
            spread=np.maximum(self.trees.spread, singles.spread),
            # A group's mean carries the noise of its n_mc trees, and zeta_1 counts it as signal.
            inflation=weight * np.maximum(within, 0) / n_mc,
        )
