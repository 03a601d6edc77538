"""What only a joint estimate can give: a band for all its values at once, and their variances."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import stats

from rinfer.common.arrays import Booleans, Floats
from rinfer.variance.parts import VarianceParts, degrees_of_freedom

_DRAWS, _DRAWS_AT_ONCE = 40_000, 2000
# A variance below this share of those that it was mapped from is their rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Joint:
    parts: VarianceParts
    #: Where the values have no variance that could be measured.
    agree: Booleans
    #: What the variance is multiplied by, for stages.
    factor: float
    n_groups: int | None

    def mapped(self, weights: Floats) -> "Joint":
        parts = self.parts.mapped(weights * ~self.agree)
        largest = (np.abs(weights) @ np.sqrt(self.variance)) ** 2
        return replace(self, parts=parts, agree=parts.variance <= _ROUNDING * largest)

    @property
    def variance(self) -> Floats:
        return np.where(self.agree, 0, self.parts.variance)

    def columns(self) -> dict[str, Any]:
        """The fields of an Estimate that have an entry for each value."""
        parts, variance = self.parts, self.variance
        zeta_1, zeta_k = (
            np.where(self.agree, 0, self.factor * np.maximum(np.diag(each), 0))
            for each in (parts.zeta_1, parts.zeta_k)
        )
        share = None
        if parts.noise_left is not None:
            share = np.diag(parts.noise_left) / np.where(self.agree, np.inf, variance)
        return {
            "std_error": np.sqrt(self.factor * variance),
            "zeta_1": zeta_1,
            "zeta_k": zeta_k,
            "trees_agree": self.agree,
            "monte_carlo_share": None if share is None else np.clip(share, 0, 1),
            "df": degrees_of_freedom(variance, parts.doubt, self.n_groups),
        }

    def cautions(self) -> list[str]:
        count = len(self.agree)
        found = []
        if self.agree.any():
            found.append(
                f"All trees agree on {self.agree.sum():,} of {count:,} values (see trees_agree). "
                "The zero width there means that the uncertainty could not be measured, not that "
                "there is none."
            )
        if n_noisy := np.count_nonzero(self.parts.excess_error[~self.agree]):
            found.append(
                f"The trees are too few for the variance to be trusted for {n_noisy:,} of "
                f"{count:,} values. Use at least {self.parts.times_the_trees_needed:.0f} times as "
                "many."
            )
        return found

    def tail_for_all(self, confidence_level: float) -> float:
        """The one-sided tail that each interval may leave, for all to hold at once.

        It comes from the quantile of the largest |Z|, over draws that are the same every time.
        """
        used = np.flatnonzero(~self.agree)
        alone = (1 - confidence_level) / 2
        if len(used) < 2:
            return alone
        # Sidak's bound, which also serves where the draws are too few for the level.
        if_independent = -np.expm1(np.log(confidence_level) / len(used)) / 2
        if (1 - confidence_level) * _DRAWS < 20:
            return float(if_independent)
        values, vectors = np.linalg.eigh(self.parts.correlation[np.ix_(used, used)])
        root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        # RandomState, whose numbers numpy promises never to change.
        generator = np.random.RandomState(0)
        largest = [
            np.abs(generator.standard_normal((_DRAWS_AT_ONCE, len(used))) @ root).max(axis=1)
            for _ in range(_DRAWS // _DRAWS_AT_ONCE)
        ]
        tail = stats.norm.sf(np.quantile(largest, confidence_level))
        return float(np.clip(tail, if_independent, alone))
