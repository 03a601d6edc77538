"""The infinitesimal jackknife for subsampling, with its Monte Carlo bias removed."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from rinfer.arrays import Floats, Integers
from rinfer.sampling import Design, Draws, UniformDraws
from rinfer.settings import check_count
from rinfer.variance.base import ENSEMBLE, Moments, Sums, VarianceMethod
from rinfer.variance.running import RunningMoments, column_sums, positive_part, products

# The sums have a row for each row of the data; working in blocks avoids copies of that size.
_BLOCK_ROWS = 1024
# Monte Carlo error of the variance, as a share of it. At 0.3 a 95% interval covers about 0.935.
_TOLERATED_ERROR, _ADVISED_ERROR = 0.3, 0.2
# The data's variance is at most k/n * zeta_k. This share of that is usual for deep trees.
_USUAL_SHARE_OF_BOUND = 0.1


class Jackknife(VarianceMethod):
    """Uniform subsamples with the bias-corrected infinitesimal jackknife. Best for new work.

    Its intervals are near their stated level and its tests have power, where the paper's
    methods overstate the variance. The estimator is that of Wager, Hastie and Efron (2014).

    Parameters
    ----------
    n_trees : int, default 10_000
        Trees in the ensemble. A warning says when more are needed, and about how many.

    Examples
    --------
    >>> Jackknife()
    Jackknife(n_trees=10000)
    """

    follows_paper = False
    size_argument = "n_trees"
    _always_shown = ("n_trees",)

    def __init__(self, n_trees: int = 10_000) -> None:
        self.n_trees = n_trees

    def plan(self, design: Design) -> dict[str, Draws]:
        return {ENSEMBLE: UniformDraws(design, check_count("n_trees", self.n_trees, 2))}

    def sums(self, design: Design, n_points: int, joint: bool) -> Sums:
        return JackknifeSums(design, n_points, joint)

    def numbers_per_point(self, design: Design) -> int:
        return design.n + 4 * _BLOCK_ROWS


class JackknifeSums:
    """For each row of the data, the total of the predictions of the trees that hold it."""

    def __init__(self, design: Design, n_points: int, joint: bool) -> None:
        self.trees = RunningMoments(n_points, joint)
        self._design = design
        self._joint = joint
        self._totals = np.zeros((design.n, n_points))
        self._counts = np.zeros(design.n)

    def add(self, part: str, start: int, rows: Integers, values: Floats) -> None:
        shifted = self.trees.add(values)
        n_trees, k = rows.shape
        holds = sparse.csc_array(
            (np.ones(rows.size), rows.ravel(), np.arange(n_trees + 1) * k),
            shape=(self._design.n, n_trees),
        ).tocsr()
        counts = np.diff(holds.indptr)
        held = np.flatnonzero(counts)
        self._counts[held] += counts[held]
        for first in range(0, len(held), _BLOCK_ROWS):
            block = held[first : first + _BLOCK_ROWS]
            self._totals[block] += holds[block] @ shifted

    def moments(self) -> Moments:
        n, k, m = self._design.n, self._design.k, self.trees.count
        zeta_k = self.trees.covariance
        squares, fourth_powers = np.zeros_like(zeta_k), np.zeros_like(self.trees.spread)
        for totals in self._centred_totals():
            squares += products(totals, self._joint)
            fourth_powers += column_sums(np.square(totals * totals))
        scale = (n - 1) / n * (n / (n - k)) ** 2
        bias = k * (1 - k / n) * zeta_k / m * scale
        from_data = positive_part(squares / (m * (m - 1)) * scale - bias)
        return Moments(
            mean=self.trees.mean,
            variance=from_data + zeta_k / m,
            zeta_1=from_data * n / k**2,
            zeta_k=zeta_k,
            spread=self.trees.spread,
            trees_needed=self._trees_needed(from_data, zeta_k, bias),
            doubt_from_rows=fourth_powers * (scale / (m * (m - 1))) ** 2,
        )

    def _centred_totals(self) -> Iterator[Floats]:
        for first in range(0, self._design.n, _BLOCK_ROWS):
            block = slice(first, first + _BLOCK_ROWS)
            yield self._totals[block] - np.outer(self._counts[block], self.trees.shifted_mean)

    def _trees_needed(self, from_data: Floats, zeta_k: Floats, bias: Floats) -> Floats:
        """Where the variance is too noisy, about how many trees would steady it; else 0.

        Each row's total is signal plus noise, and the noise makes up ``bias``. So the sum of
        their squares has a Monte Carlo variance of (2 bias^2 + 4 bias signal) / n.
        """
        n, k, m = self._design.n, self._design.k, self.trees.count
        bias_bias, bias_signal, signal, single = bias * bias, bias * from_data, from_data, zeta_k
        if self._joint:
            # A test depends on the trace, whose noise has the same form with matrix products.
            bias_bias, bias_signal = np.array(bias_bias.sum()), np.array(bias_signal.sum())
            signal, single = np.trace(signal), np.trace(single)
        error = np.sqrt((2 * bias_bias + 4 * np.abs(bias_signal)) / n)
        too_noisy = error > _TOLERATED_ERROR * (signal + single / m)
        # A signal lost in the noise says little about its own size.
        usual = np.minimum(_USUAL_SHARE_OF_BOUND * k / n * single, signal + 2 * error)
        guess = np.where(signal > 3 * error, signal, usual)
        # Solves (2 b^2 + 4 b guess) / n = (advised * guess)^2 for the tolerable bias b.
        tolerable = guess * (np.sqrt(1 + n * _ADVISED_ERROR**2 / 2) - 1)
        factor = np.sqrt(bias_bias) / np.where(too_noisy, tolerable, 1.0)
        needed = np.where(too_noisy, m * np.maximum(factor, 2), 0.0)
        if math.sqrt(2 / (m - 1)) > _TOLERATED_ERROR:
            # Even the variance of single trees is unsteady.
            needed = np.maximum(needed, 1 + 2 / _ADVISED_ERROR**2)
        return np.broadcast_to(needed, self.trees.spread.shape)
