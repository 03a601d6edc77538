"""Adjustment of p-values for their number."""

import numpy as np

from rinfer.common.arrays import Floats


def holm(pvalues: Floats) -> Floats:
    """Holm's step-down adjustment, which bounds the chance of any false rejection."""
    order = np.argsort(pvalues, kind="stable")
    adjusted = np.empty_like(pvalues)
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(pvalues), 0, -1))
    return np.minimum(adjusted, 1)
