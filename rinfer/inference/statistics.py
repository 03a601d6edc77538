"""The two tests that a vector of mean differences is zero, given its covariance."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from rinfer.arrays import Floats
from rinfer.inference.weighted_chi2 import weighted_chi2_sf

# Eigenvalues below this share of the largest are rounding error.
_RANK_TOLERANCE = 1e-10


class Outcome(NamedTuple):
    statistic: float
    df: int
    pvalue: float


NO_EVIDENCE = Outcome(0.0, 0, 1.0)


def mahalanobis_test(difference: Floats, covariance: Floats) -> Outcome:
    """The paper's ``mu' Sigma^-1 mu`` against chi-squared, within the span of Sigma."""
    # Standardised, so that the rank does not depend on the points' scales.
    scale = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    kept = values > _RANK_TOLERANCE * values[-1]
    statistic = float((((difference / scale) @ vectors[:, kept]) ** 2 / values[kept]).sum())
    rank = int(kept.sum())
    return Outcome(statistic, rank, float(stats.chi2.sf(statistic, rank)))


def squared_length_test(difference: Floats, covariance: Floats) -> Outcome:
    """``mu' mu`` against the sum of chi-squares weighted by the eigenvalues of Sigma."""
    values = np.linalg.eigvalsh(covariance)
    weights = values[values > _RANK_TOLERANCE * values[-1]]
    statistic = float(difference @ difference)
    return Outcome(statistic, len(weights), weighted_chi2_sf(statistic, weights))


def holm(pvalues: Floats) -> Floats:
    """Holm's step-down adjustment, which bounds the chance of any false rejection."""
    order = np.argsort(pvalues, kind="stable")
    adjusted = np.empty_like(pvalues)
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(pvalues), 0, -1))
    return np.minimum(adjusted, 1)
