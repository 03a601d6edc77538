"""Turn variances into the fields of an Estimate, whether or not the covariances are known."""

from typing import Any

import numpy as np

from rinfer.common.arrays import Booleans, Floats
from rinfer.variance.parts import degrees_of_freedom


def variance_columns(
    *,
    variance: Floats,
    zeta_1: Floats,
    zeta_k: Floats,
    noise: Floats | None,
    variance_of_variance: Floats,
    agree: Booleans,
    factor: float,
    n_groups: int | None,
) -> dict[str, Any]:
    """Return the fields of an Estimate that have an entry for each value.

    ``noise`` is the Monte Carlo noise that the variance method did not subtract. ``factor``
    multiplies the variance, to allow for the number of stages.
    """
    variance, zeta_1, zeta_k = (
        np.where(agree, 0.0, np.maximum(each, 0)) for each in (variance, zeta_1, zeta_k)
    )
    # Under External, the trees can differ while the means of all fixed-point groups are equal.
    agree = agree | (variance == 0)
    share = None if noise is None else np.clip(noise / np.where(agree, np.inf, variance), 0, 1)
    return {
        "std_error": np.sqrt(factor * variance),
        "zeta_1": factor * zeta_1,
        "zeta_k": factor * zeta_k,
        "trees_agree": agree,
        "monte_carlo_share": share,
        "df": degrees_of_freedom(variance, variance_of_variance, n_groups),
    }


def trees_agree(where: str, scale: str) -> str:
    # Wilson's interval has some width even then.
    what = "standard error" if scale == "score" else "width"
    return (
        f"All trees agree {where} (see trees_agree). The zero {what} there means that the "
        "uncertainty could not be measured, not that there is none."
    )
