"""Each value's variance as an Estimate reports it, whether or not the covariances are known."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rinfer.common.arrays import Booleans, Floats
from rinfer.variance.parts import degrees_of_freedom


@dataclass(frozen=True)
class Uncertainty:
    """Arrays with an entry for each value."""

    variance: Floats
    zeta_1: Floats
    zeta_k: Floats
    #: Monte Carlo noise that was left in the variance, by a method that leaves it.
    noise: Floats | None
    #: The variance of the variance.
    doubt: Floats
    #: Where no variance could be measured.
    agree: Booleans

    def columns(self, factor: float, n_groups: int | None) -> dict[str, Any]:
        """Fields of an Estimate. ``factor`` multiplies the variance, for stages."""
        variance, zeta_1, zeta_k = (
            np.where(self.agree, 0.0, np.maximum(each, 0))
            for each in (self.variance, self.zeta_1, self.zeta_k)
        )
        share = None
        if self.noise is not None:
            share = np.clip(self.noise / np.where(self.agree, np.inf, variance), 0, 1)
        return {
            "std_error": np.sqrt(factor * variance),
            "zeta_1": factor * zeta_1,
            "zeta_k": factor * zeta_k,
            "trees_agree": self.agree,
            "monte_carlo_share": share,
            "df": degrees_of_freedom(variance, self.doubt, n_groups),
        }


def trees_agree(where: str) -> str:
    return (
        f"All trees agree {where} (see trees_agree). The zero width there means that the "
        "uncertainty could not be measured, not that there is none."
    )
