"""Test that a vector of mean differences is zero, given its covariance.

The Mahalanobis test is that of Mentch and Hooker (2016). The test of the squared length is our
addition, for a covariance estimate that is too noisy to invert.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats

from rinfer.common.arrays import Floats
from rinfer.variance.weighted_chi2 import weighted_chi2_sf

# Eigenvalues below this share of the largest count as rounding error.
_RANK_TOLERANCE = 1e-10


class Outcome(NamedTuple):
    statistic: float
    df: int
    pvalue: float


class DifferenceTest(NamedTuple):
    apply: Callable[[Floats, Floats], Outcome]
    description: str
    #: The file of ``r_scripts/replay`` that runs the same test in R.
    replay_script: str


NO_EVIDENCE = Outcome(0.0, 0, 1.0)


def mahalanobis_test(difference: Floats, covariance: Floats) -> Outcome:
    """Refer the paper's ``mu' Sigma^-1 mu`` to chi-squared, within the span of Sigma."""
    # Standardise first, so that the rank does not depend on the points' scales.
    scale = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    kept = values > _RANK_TOLERANCE * values[-1]
    statistic = float((((difference / scale) @ vectors[:, kept]) ** 2 / values[kept]).sum())
    rank = int(kept.sum())
    return Outcome(statistic, rank, float(stats.chi2.sf(statistic, rank)))


def squared_length_test(difference: Floats, covariance: Floats) -> Outcome:
    """Refer ``mu' mu`` to a sum of chi-squares weighted by the eigenvalues of Sigma."""
    values = np.linalg.eigvalsh(covariance)
    weights = values[values > _RANK_TOLERANCE * values[-1]]
    statistic = float(difference @ difference)
    return Outcome(statistic, len(weights), weighted_chi2_sf(statistic, weights))


MAHALANOBIS = DifferenceTest(mahalanobis_test, "mu' Sigma^-1 mu against chi-squared", "mahalanobis")
SQUARED_LENGTH = DifferenceTest(
    squared_length_test, "mu' mu against a weighted sum of chi-squares", "squared_length"
)
