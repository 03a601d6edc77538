"""The jackknife's sums when the inclusion probabilities are observed, not set by design."""

from dataclasses import replace

import numpy as np

from rinfer.common.arrays import Floats, Integers
from rinfer.engine.sampling import Design
from rinfer.variance.base import Tally
from rinfer.variance.influence import InfluenceSums
from rinfer.variance.parts import VarianceParts

# The effect of removing a row is too noisy to use if fewer trees than this lack the row.
_FEWEST_TREES_WITHOUT, _LEAST_SHARE_WITHOUT = 20, 0.05
# If such rows make up a larger share of the draws than this, the variance is far too small without
# them.
_MOST_HIDDEN = 0.05


class CountedSums(InfluenceSums):
    """Sums whose bias correction uses the observed variance of the counts, as in ranger.

    Unless copies are counted, every count is capped at 1. Dividing a unit's total by the share of
    trees that lack it then gives the change in the mean when only those trees are kept. Units share
    one such share, unless they were drawn unequally.
    """

    def __init__(self, design: Design, n_trees: int, tally: Tally, counts_copies: bool) -> None:
        super().__init__(design, n_trees, tally, counts_copies)
        self._counts_copies = counts_copies
        if design.with_replacement and not counts_copies:
            # The variance of a normal term's square is two thirds of its mean fourth power. Other
            # estimators take all of it for a margin, but this one is already conservative.
            self._share_of_fourth_powers = 2 / 3
        self._counts, self._squared_counts = np.zeros(design.n_units), 0.0
        self._draws = np.zeros(design.n_units)

    def add_subsamples(self, units: Integers, values: Floats) -> None:
        super().add_subsamples(units, values)
        # Each tree's units are in order, so a count is the length of a run.
        is_first = np.ones(units.shape, dtype=bool)
        np.not_equal(units[:, 1:], units[:, :-1], out=is_first[:, 1:])
        starts = np.flatnonzero(is_first)
        counts = np.diff(starts, append=units.size) if self._counts_copies else np.ones(len(starts))
        self._counts += np.bincount(units.ravel()[starts], counts, len(self._counts))
        self._squared_counts += float((counts**2).sum())
        if self._design.is_unequal:
            self._draws += np.bincount(units.ravel(), minlength=len(self._draws))

    def parts(self) -> VarianceParts:
        m = self.trees.count
        is_hidden = m - self._counts < min(_FEWEST_TREES_WITHOUT, _LEAST_SHARE_WITHOUT * m)
        if (
            self._design.is_unequal
            and (share := self._draws @ is_hidden / self._draws.sum()) > _MOST_HIDDEN
        ):
            raise ValueError(
                f"{is_hidden.sum():,} rows make up {share:.0%} of the draws, and are in nearly "
                f"all {m:,} trees. Their influence cannot be estimated, so the forest can only "
                "predict. To balance classes and still have intervals, draw fewer rows from each "
                "class (sampsize, or ranger's sample.fraction), with replacement."
            )
        # The infinitesimal jackknife is offered to match other programs, so it stays as it is.
        return replace(super().parts(), is_widened=not self._counts_copies)

    @property
    def _scale(self) -> float:
        if self._counts_copies:
            return 1.0
        n, m = self._design.n_units, self.trees.count
        # If no unit is ever out of bag, every total is 0.
        out_of_bag = 1 if self._design.is_unequal else max(n * m - self._counts.sum(), 1) / (n * m)
        return (n - 1) / n / out_of_bag**2

    @property
    def _factors(self) -> Floats | None:
        if self._counts_copies or not self._design.is_unequal:
            return None
        m = self.trees.count
        return m / np.where(self._counts < m, m - self._counts, np.inf)

    @property
    def _variance_of_counts(self) -> float:
        if (each := self._variance_of_each) is not None:
            return float(each.sum())
        m = self.trees.count
        return float(self._squared_counts / m - ((self._counts / m) ** 2).sum())

    @property
    def _n_noisy_units(self) -> int:
        if (each := self._variance_of_each) is None or not each.any():
            return self._design.n_units
        return round(each.sum() ** 2 / (each**2).sum())

    @property
    def _variance_of_each(self) -> Floats | None:
        if (factors := self._factors) is None:
            return None
        in_bag = self._counts / self.trees.count
        return in_bag * (1 - in_bag) * factors**2
