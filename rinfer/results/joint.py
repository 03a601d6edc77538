"""Derive simultaneous bands and the variances of contrasts from a joint estimate's covariance."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import stats

from rinfer.common.arrays import Booleans, Floats
from rinfer.results.uncertainty import trees_agree, variance_columns
from rinfer.variance.parts import VarianceParts

# With 40,000 draws, the level of a 95% band has a Monte Carlo standard error of about 0.001. They
# are made in batches to limit memory.
_DRAWS, _DRAWS_AT_ONCE = 40_000, 2000
# A contrast's variance counts as 0 if it is below this share of the largest that its terms allow,
# which is a few thousand times the rounding error of a double.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Joint:
    parts: VarianceParts
    #: The values whose variance could not be measured, as when all trees agree.
    agree: Booleans
    #: The variance is multiplied by this factor, which allows for the number of stages.
    factor: float
    n_groups: int | None

    def mapped(self, weights: Floats) -> "Joint":
        parts = self.parts.mapped(weights * ~self.agree)
        largest = (np.abs(weights) @ np.sqrt(self.variance)) ** 2
        return replace(self, parts=parts, agree=parts.variance <= _ROUNDING * largest)

    @property
    def variance(self) -> Floats:
        return np.where(self.agree, 0, self.parts.variance)

    @property
    def lacks_trees(self) -> Booleans:
        return (self.parts.excess_error > 0) & ~self.agree

    def columns(self) -> dict[str, Any]:
        """Return the fields of an Estimate that have an entry for each value."""
        parts = self.parts
        return variance_columns(
            variance=parts.variance,
            zeta_1=np.diag(parts.zeta_1),
            zeta_k=np.diag(parts.zeta_k),
            noise=None if parts.noise_left is None else np.diag(parts.noise_left),
            variance_of_variance=parts.variance_of_variance,
            agree=self.agree,
            factor=self.factor,
            n_groups=self.n_groups,
        )

    def warnings(self, scale: str = "identity") -> list[str]:
        count = len(self.agree)
        found = []
        if self.agree.any():
            found.append(trees_agree(f"on {self.agree.sum():,} of {count:,} values", scale))
        if n_noisy := np.count_nonzero(self.lacks_trees):
            found.append(
                f"The trees are too few for the variance to be trusted for {n_noisy:,} of "
                f"{count:,} values. Use at least {self.parts.times_the_trees_needed:.0f} times as "
                "many."
            )
        return found

    def tail_for_all(self, confidence_level: float) -> float:
        """Return the tail probability on each side that makes all the intervals hold at once.

        The probability comes from the quantile of the largest |Z|, over draws that are the same
        every time.
        """
        used = np.flatnonzero(~self.agree)
        alone = (1 - confidence_level) / 2
        if len(used) < 2:
            return alone
        # Sidak's correction is a conservative bound. It is used alone if fewer than 20 draws would
        # fall beyond the quantile, which we judge too few to estimate it.
        if_independent = -np.expm1(np.log(confidence_level) / len(used)) / 2
        if (1 - confidence_level) * _DRAWS < 20:
            return float(if_independent)
        values, vectors = np.linalg.eigh(self.parts.correlation[np.ix_(used, used)])
        root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        # Use RandomState, because numpy promises never to change its stream of numbers.
        generator = np.random.RandomState(0)
        largest = [
            np.abs(generator.standard_normal((_DRAWS_AT_ONCE, len(used))) @ root).max(axis=1)
            for _ in range(_DRAWS // _DRAWS_AT_ONCE)
        ]
        tail = stats.norm.sf(np.quantile(largest, confidence_level))
        return float(np.clip(tail, if_independent, alone))
