"""Compute the infinitesimal jackknife for subsampling, with its Monte Carlo bias removed.

The estimator is that of Wager, Hastie and Efron (2014), with Wager and Athey's (2018) factor for
subsamples. We take its positive part and add the finite ensemble's own variance, whereas Wager,
Hastie and Efron's code calibrates by empirical Bayes. Our trees are not honest, so Wager and
Athey's theorem about the true function does not apply.
"""

import math
from collections.abc import Iterator

import numpy as np

from rinfer.common.arrays import Floats, Integers
from rinfer.engine.sampling import Batch, Design
from rinfer.variance import advice
from rinfer.variance.base import Moments, Tally, VarianceMethod
from rinfer.variance.parts import VarianceParts
from rinfer.variance.row_totals import RowTotals
from rinfer.variance.running import RunningMoments, diagonal, positive_part


class InfluenceMethod(VarianceMethod):
    """A method that subtracts the Monte Carlo noise, and so needs enough trees to estimate it."""

    counts_groups = True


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

    def moments(self) -> Moments:
        design, m, zeta_k = self._design, self.trees.count, self.trees.covariance
        from_data = positive_part(self._sums_of_powers()[0] - self._bias(zeta_k))
        return Moments(
            mean=self.trees.mean,
            variance=from_data + zeta_k / m,
            zeta_1=from_data * design.n / design.k**2,
            zeta_k=zeta_k,
            spread=self.trees.spread,
            multiple_of_trees_needed=self._multiple_needed_for_trace(from_data),
        )

    def parts(self) -> VarianceParts:
        design, m, zeta_k = self._design, self.trees.count, self.trees.covariance
        influence = fourth_powers = None
        if self._joint:
            (totals,) = self._totals.summarise(
                self.trees.shifted_mean, lambda v: np.vstack([*v]), self._factors
            )
            influence = totals * math.sqrt(self._scale / (m * (m - 1)))
            squares = influence.T @ influence
        else:
            squares, fourth_powers = self._sums_of_powers()
        from_data = squares - (bias := self._bias(zeta_k))
        return VarianceParts(
            from_data=from_data,
            from_seeds=np.zeros_like(from_data),
            from_trees=zeta_k / m,
            zeta_1=from_data * design.n / design.k**2,
            zeta_k=zeta_k,
            spread=self.trees.spread,
            noise_removed=bias,
            n_units=self._n_noisy_units,
            influence=influence,
            fourth_powers=fourth_powers,
            share_of_fourth_powers=self._share_of_fourth_powers,
            n_draws=m,
            usual_signal_to_noise=self._usual_signal_to_noise,
            is_widened=True,
        )

    @property
    def _scale(self) -> float:
        # Wager and Athey's factor for sampling without replacement.
        n, k = self._design.n_units, self._design.units_in_a_tree
        return (n - 1) / n * (n / (n - k)) ** 2

    @property
    def _factors(self) -> Floats | None:
        """Each unit's own multiplier, if ``_scale`` alone does not apply to them all."""
        return None

    @property
    def _n_noisy_units(self) -> int:
        """The effective number of units, for the Monte Carlo error of the variance."""
        return self._design.n_units

    @property
    def _variance_of_counts(self) -> float:
        """The variance of each unit's count in a tree, summed over the units."""
        n, k = self._design.n_units, self._design.units_in_a_tree
        return k * (1 - k / n)

    def _bias(self, zeta_k: Floats) -> Floats:
        return self._variance_of_counts * zeta_k / self.trees.count * self._scale

    @property
    def _usual_signal_to_noise(self) -> float:
        noise = self._variance_of_counts / self.trees.count * self._scale
        return noise and advice.USUAL_SHARE_OF_BOUND * self._design.k / self._design.n / noise

    def _sums_of_powers(self) -> tuple[Floats, Floats]:
        """Sum over the units the influences' squares (or products), and their fourth powers."""
        m = self.trees.count
        pieces = self._totals.summarise(self.trees.shifted_mean, self._powers, self._factors)
        squares, fourth_powers = (np.concatenate(each) for each in zip(*pieces, strict=True))
        factor = self._scale / (m * (m - 1))
        return squares / (m * (m - 1)) * self._scale, fourth_powers * factor**2

    def _powers(self, blocks: Iterator[Floats]) -> tuple[Floats, Floats]:
        squares = fourth_powers = np.zeros(1)
        for totals in blocks:
            # Store by columns, so that a column's sum does not depend on the other columns.
            powers = np.square(totals, order="F")
            squares = squares + (totals.T @ totals if self._joint else powers.sum(axis=0))
            fourth_powers = fourth_powers + np.square(powers, out=powers).sum(axis=0)
        return squares, fourth_powers

    def _multiple_needed_for_trace(self, from_data: Floats) -> float:
        """Judge the trees by the trace of the covariance, on which a test depends."""
        bias, n, m = self._bias(self.trees.covariance), self._n_noisy_units, self.trees.count
        signal, single, noise = (
            diagonal(v).sum() for v in (from_data, self.trees.covariance, bias)
        )
        error = advice.monte_carlo_error((bias * bias).sum(), (bias * from_data).sum(), n)
        asymptote = advice.likely_signal(signal, error, self._usual_signal_to_noise * noise)
        size = np.sqrt((bias * bias).sum())
        return float(advice.multiple_needed(size, error, signal + single / m, asymptote, n, m))
