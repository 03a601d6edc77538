"""Compute the infinitesimal jackknife for subsampling, with its Monte Carlo bias removed.

The estimator is that of Wager, Hastie and Efron (2014), with Wager and Athey's (2018) factor for
subsamples. We take its positive part and add the finite ensemble's own variance, where the former's
code calibrates by empirical Bayes. Our trees are not honest, so Wager and Athey's theorem about the
true function does not apply.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from rinfer.common.arrays import Booleans, Floats, Integers
from rinfer.sampling import ENSEMBLE, Batch, Design
from rinfer.variance.base import Moments, Tally, VarianceMethod
from rinfer.variance.parts import (
    ADVISED_ERROR,
    TOLERATED_ERROR,
    VarianceParts,
    monte_carlo_error,
    tolerable_bias,
)
from rinfer.variance.row_totals import RowTotals
from rinfer.variance.running import RunningMoments, diagonal, positive_part

# The variance due to the data is at most k/n * zeta_k, and roughly this share of that for deep
# trees. Only the advice on a number of trees depends on it.
_USUAL_SHARE_OF_BOUND = 0.1


@dataclass(frozen=True)
class InfluenceMoments(Moments):
    enough_trees: Floats
    #: The variance of the variance estimate that comes from resting on few rows or groups.
    variance_of_variance_from_units: Floats

    def trees_needed(self) -> Floats:
        return self.enough_trees

    def variance_of_variance(self, rests_on_few: bool) -> Floats:
        # At worst the whole variance comes from one unit.
        most = diagonal(self.variance) ** 2 if rests_on_few else 0
        return np.minimum(self.variance_of_variance_from_units, most)


class InfluenceMethod(VarianceMethod):
    """A method that subtracts the Monte Carlo noise, and so needs enough trees to estimate it."""

    counts_groups = True
    #: The argument that a warning says to raise when the variance is too noisy.
    size_argument: ClassVar[str]

    def interval_warnings(self, design: Design, moments: Moments, measured: Booleans) -> list[str]:
        needed = moments.trees_needed()[measured]
        where = f" at {np.count_nonzero(needed):,} of {len(measured):,} points"
        return self._too_few_trees(design, needed.max(initial=0), where)

    def test_warnings(self, design: Design, all_moments: Sequence[Moments]) -> list[str]:
        return self._too_few_trees(design, max(each.trees_needed()[0] for each in all_moments))

    def _too_few_trees(self, design: Design, needed: float, where: str = "") -> list[str]:
        if not needed:
            return []
        return [
            f"{self.plan(design)[ENSEMBLE].n_trees:,} trees are too few for the variance to be "
            f"trusted{where}. About {rounded_up(needed):,} would do: "
            f"raise {self.size_argument}."
        ]


def rounded_up(n_trees: float) -> int:
    """Round up to two significant digits."""
    step = 10 ** max(math.floor(math.log10(n_trees)) - 1, 0)
    return math.ceil(n_trees / step) * step


class InfluenceSums:
    """The sums of the infinitesimal jackknife.

    A row's or group's influence is the total of the centred values of the trees that hold it.
    """

    #: The share of the influences' fourth powers that is taken as the variance of the variance.
    _share_of_fourth_powers = 1.0

    def __init__(
        self, design: Design, n_trees: int, tally: Tally, counts_copies: bool = True
    ) -> None:
        self.trees = RunningMoments(tally.n_values, tally.joint)
        self._design = design
        self._joint = tally.joint
        self._totals = RowTotals(design, n_trees, tally, counts_copies)

    def add(self, batch: Batch, values: Floats) -> None:
        self.add_subsamples(batch.units, values)

    def add_subsamples(self, units: Integers, values: Floats) -> None:
        self._totals.add(units, self.trees.add(values))

    def moments(self) -> InfluenceMoments:
        design, m = self._design, self.trees.count
        zeta_k = self.trees.covariance
        pieces = self._totals.summarise(self.trees.shifted_mean, self._powers)
        squares, fourth_powers = (np.concatenate(each) for each in zip(*pieces, strict=True))
        scale, bias = self._scale, self._bias
        from_data = positive_part(squares / (m * (m - 1)) * scale - bias)
        fourth_powers *= self._share_of_fourth_powers
        return InfluenceMoments(
            mean=self.trees.mean,
            variance=from_data + zeta_k / m,
            zeta_1=from_data * design.n / design.k**2,
            zeta_k=zeta_k,
            spread=self.trees.spread,
            enough_trees=self._trees_needed(from_data, zeta_k, bias),
            variance_of_variance_from_units=fourth_powers * (scale / (m * (m - 1))) ** 2,
        )

    def parts(self) -> VarianceParts:
        design, m, zeta_k = self._design, self.trees.count, self.trees.covariance
        (totals,) = self._totals.summarise(self.trees.shifted_mean, lambda rows: np.vstack([*rows]))
        influence = totals * math.sqrt(self._scale / (m * (m - 1)))
        from_data = influence.T @ influence - self._bias
        return VarianceParts(
            from_data=from_data,
            from_seeds=np.zeros_like(from_data),
            from_trees=zeta_k / m,
            zeta_1=from_data * design.n / design.k**2,
            zeta_k=zeta_k,
            spread=self.trees.spread,
            noise_removed=self._bias,
            n_units=design.n_units,
            influence=influence,
            share_of_fourth_powers=self._share_of_fourth_powers,
        )

    @property
    def _scale(self) -> float:
        # Wager and Athey's factor for sampling without replacement.
        n, k = self._design.n_units, self._design.units_in_a_tree
        return (n - 1) / n * (n / (n - k)) ** 2

    @property
    def _bias(self) -> Floats:
        n, k = self._design.n_units, self._design.units_in_a_tree
        return k * (1 - k / n) * self.trees.covariance / self.trees.count * self._scale

    def _powers(self, blocks: Iterator[Floats]) -> tuple[Floats, Floats]:
        """Sum over the rows the totals' squares (or products), and their fourth powers."""
        squares = fourth_powers = np.zeros(1)
        for totals in blocks:
            # Store by columns, so that a column's sum does not depend on the other columns.
            powers = np.square(totals, order="F")
            squares = squares + (totals.T @ totals if self._joint else powers.sum(axis=0))
            fourth_powers = fourth_powers + np.square(powers, out=powers).sum(axis=0)
        return squares, fourth_powers

    def _trees_needed(self, from_data: Floats, zeta_k: Floats, bias: Floats) -> Floats:
        """Return about how many trees would steady the variance, or 0 where it is steady enough."""
        design, m = self._design, self.trees.count
        n = design.n_units
        bias_bias, bias_signal, signal, single = bias * bias, bias * from_data, from_data, zeta_k
        if self._joint:
            # A test depends on the trace, whose noise has the same form with matrix products.
            bias_bias, bias_signal = np.array(bias_bias.sum()), np.array(bias_signal.sum())
            signal, single = np.trace(signal), np.trace(single)
        error = monte_carlo_error(bias_bias, bias_signal, n)
        too_noisy = error > TOLERATED_ERROR * (signal + single / m)
        # An estimate within three Monte Carlo errors of 0 says little about its own size, so the
        # usual share of the bound replaces it, up to two errors above it.
        usual = np.minimum(_USUAL_SHARE_OF_BOUND * design.k / design.n * single, signal + 2 * error)
        guess = np.where(signal > 3 * error, signal, usual)
        tolerable = tolerable_bias(guess, n)
        factor = np.sqrt(bias_bias) / np.where(too_noisy, tolerable, 1.0)
        needed = np.where(too_noisy, m * np.maximum(factor, 2), 0.0)
        if math.sqrt(2 / (m - 1)) > TOLERATED_ERROR:
            # Even the variance of single trees is unsteady: its relative error is sqrt(2/(m-1)).
            needed = np.maximum(needed, 1 + 2 / ADVISED_ERROR**2)
        return np.broadcast_to(needed, self.trees.spread.shape)
