"""Estimate a variance for the crossed design in Appendix B of Mentch and Hooker (2016).

They give no variance estimator for that design, so this one is our addition.
"""

from dataclasses import replace

import numpy as np

from rinfer.common.arrays import Floats
from rinfer.common.settings import check_count
from rinfer.engine.sampling import ENSEMBLE, Batch, CrossedDraws, Design, Plan
from rinfer.variance.base import Moments, Sums, Tally
from rinfer.variance.influence import InfluenceMethod, InfluenceSums
from rinfer.variance.parts import VarianceParts
from rinfer.variance.row_totals import numbers_per_point
from rinfer.variance.running import RunningMoments, positive_part, scatter


class Crossed(InfluenceMethod):
    """Grow a tree for every subsample with every seed, as in Mentch and Hooker's Appendix B.

    Mentch and Hooker (2016) give no variance estimator for this design. Ours is the infinitesimal
    jackknife (Wager, Hastie and Efron 2014) of each subsample's mean over the seeds, which accounts
    for the data and the subsampling, plus the variance between seeds. It is meant for randomised
    learners: under ``Rpart`` every seed grows the same tree.

    Parameters
    ----------
    n_subsamples : int, default 1000
    n_seeds : int, default 20

    Examples
    --------
    >>> Crossed(n_subsamples=2000)
    Crossed(n_subsamples=2000, n_seeds=20)
    """

    replay_scripts = ("jackknife", "crossed")
    size_argument = "n_subsamples"
    option = "crossed"
    _always_shown = ("n_subsamples", "n_seeds")

    def __init__(self, n_subsamples: int = 1000, n_seeds: int = 20) -> None:
        self.n_subsamples = n_subsamples
        self.n_seeds = n_seeds

    def plan(self, design: Design) -> Plan:
        n_subsamples = check_count("n_subsamples", self.n_subsamples, 2)
        n_seeds = check_count("n_seeds", self.n_seeds, 2)
        return {ENSEMBLE: CrossedDraws(design, n_subsamples * n_seeds, n_seeds=n_seeds)}

    def sums(self, design: Design, tally: Tally) -> Sums:
        return _CrossedSums(design, self.n_subsamples, self.n_seeds, tally)

    def numbers_per_point(self, design: Design) -> int:
        return numbers_per_point(design, self.n_subsamples) + 4 * self.n_seeds


class _CrossedSums:
    """The sums for a two-way analysis of variance of the trees, by subsample and by seed."""

    def __init__(self, design: Design, n_subsamples: int, n_seeds: int, tally: Tally) -> None:
        self._joint = tally.joint
        self._trees = RunningMoments(tally.n_values, tally.joint)
        self._subsamples = InfluenceSums(design, n_subsamples, tally)
        self._seed_totals = np.zeros((n_seeds, tally.n_values))

    def add(self, batch: Batch, values: Floats) -> None:
        n_seeds, n_points = self._seed_totals.shape
        grid = self._trees.add(values).reshape(-1, n_seeds, n_points)
        # Python's sum adds in order, where numpy's order depends on the number of points.
        self._seed_totals += sum(grid)
        means = np.divide(sum(grid.swapaxes(0, 1)), n_seeds)
        self._subsamples.add_subsamples(batch.units[::n_seeds].copy(), means)

    def moments(self) -> Moments:
        by_subsample = self._subsamples.moments()
        return replace(
            by_subsample,
            mean=self._trees.mean,
            variance=by_subsample.variance + positive_part(self._from_seeds()),
            zeta_k=self._trees.covariance,
            spread=self._trees.spread,
        )

    def parts(self) -> VarianceParts:
        return replace(
            self._subsamples.parts(),
            from_seeds=self._from_seeds(),
            zeta_k=self._trees.covariance,
            spread=self._trees.spread,
            n_seeds=len(self._seed_totals),
        )

    def _from_seeds(self) -> Floats:
        n_subsamples, n_seeds = self._subsamples.trees.count, len(self._seed_totals)
        between_seeds = scatter(self._seed_totals / n_subsamples, self._joint)
        residual = (
            self._trees.scatter
            - n_seeds * self._subsamples.trees.scatter
            - n_subsamples * between_seeds
        ) / ((n_subsamples - 1) * (n_seeds - 1))
        # The residual variance is in both the seeds' and the subsamples' means, so count it once.
        of_seed_means = between_seeds / (n_seeds - 1) / n_seeds
        return of_seed_means - residual / self._trees.count
