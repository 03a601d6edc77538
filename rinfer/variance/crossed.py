"""The crossed design of the paper's Appendix B."""

import numpy as np

from rinfer.arrays import Floats, Integers
from rinfer.sampling import CrossedDraws, Design, Draws
from rinfer.settings import check_count
from rinfer.variance.base import ENSEMBLE, Moments, Sums, VarianceMethod
from rinfer.variance.jackknife import Jackknife, JackknifeSums
from rinfer.variance.running import RunningMoments, diagonal, positive_part, scatter


class Crossed(VarianceMethod):
    """The paper's Appendix B: a tree for every subsample with every seed.

    The paper gives this design no variance. Here it is the jackknife's, on each subsample's mean
    over the seeds, which counts the data and the subsamples; plus the variance between seeds.
    It is meant for randomised learners: under ``Rpart`` every seed grows the same tree.

    Parameters
    ----------
    n_subsamples : int, default 1000
    n_seeds : int, default 20

    Examples
    --------
    >>> Crossed(n_subsamples=2000)
    Crossed(n_subsamples=2000, n_seeds=20)
    """

    follows_paper = False
    size_argument = "n_subsamples"
    _always_shown = ("n_subsamples", "n_seeds")

    def __init__(self, n_subsamples: int = 1000, n_seeds: int = 20) -> None:
        self.n_subsamples = n_subsamples
        self.n_seeds = n_seeds

    def plan(self, design: Design) -> dict[str, Draws]:
        n_subsamples = check_count("n_subsamples", self.n_subsamples, 2)
        n_seeds = check_count("n_seeds", self.n_seeds, 2)
        return {ENSEMBLE: CrossedDraws(design, n_subsamples * n_seeds, n_seeds=n_seeds)}

    def sums(self, design: Design, n_points: int, joint: bool) -> Sums:
        return _CrossedSums(design, self.n_seeds, n_points, joint)

    def numbers_per_point(self, design: Design) -> int:
        return Jackknife().numbers_per_point(design) + 4 * self.n_seeds


class _CrossedSums:
    """A two-way analysis of variance of the trees, by subsample and by seed."""

    def __init__(self, design: Design, n_seeds: int, n_points: int, joint: bool) -> None:
        self._joint = joint
        self._trees = RunningMoments(n_points, joint)
        self._subsamples = JackknifeSums(design, n_points, joint)
        self._seed_totals = np.zeros((n_seeds, n_points))

    def add(self, part: str, start: int, rows: Integers, values: Floats) -> None:
        n_seeds, n_points = self._seed_totals.shape
        grid = self._trees.add(values).reshape(-1, n_seeds, n_points)
        # Python's sum adds in order, where numpy's order depends on the number of points.
        self._seed_totals += sum(grid)
        means = np.divide(sum(grid.swapaxes(0, 1)), n_seeds)
        self._subsamples.add(part, start // n_seeds, rows[::n_seeds], means)

    def moments(self) -> Moments:
        by_subsample = self._subsamples.moments()
        n_subsamples, n_seeds = self._subsamples.trees.count, len(self._seed_totals)
        between_seeds = scatter(self._seed_totals / n_subsamples, self._joint)
        residual = (
            self._trees.scatter
            - n_seeds * self._subsamples.trees.scatter
            - n_subsamples * between_seeds
        ) / ((n_subsamples - 1) * (n_seeds - 1))
        # The residual's share is in the seeds' means and in the subsamples' means: count it once.
        of_seed_means = between_seeds / (n_seeds - 1) / n_seeds
        from_seeds = positive_part(of_seed_means - residual / self._trees.count)
        assert by_subsample.trees_needed is not None
        return Moments(
            mean=self._trees.mean,
            variance=by_subsample.variance + from_seeds,
            zeta_1=by_subsample.zeta_1,
            zeta_k=self._trees.covariance,
            spread=self._trees.spread,
            trees_needed=by_subsample.trees_needed * n_seeds,
            doubt_from_rows=by_subsample.doubt_from_rows,
            doubt_from_seeds=2 * diagonal(from_seeds) ** 2 / (n_seeds - 1),
        )
