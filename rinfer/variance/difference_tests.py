"""Test that a vector of mean differences is zero, given its covariance.

The Mahalanobis test is that of Mentch and Hooker (2016). The test of the squared length is our
addition, for a covariance estimate that is too noisy to invert.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import integrate, optimize, stats

from rinfer.common.arrays import Floats

# Eigenvalues below this share of the largest count as rounding error.
_RANK_TOLERANCE = 1e-10

# The path leaves the saddle point at 67.5 degrees. That is midway between 45, past which the
# integrand falls away from the saddle point, and 90, short of which exp(-s x) damps it.
_RAY = np.exp(1j * np.pi * 3 / 8)
# The exponential of anything below this underflows to 0 in double precision.
_SMALLEST_LOG = -746.0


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


def weighted_chi2_sf(x: float, weights: Floats) -> float:
    """Return P(sum of weights[j] * Z_j^2 > x), for positive weights, to about 9 significant digits.

    It inverts the moment generating function M: the tail is the integral of M(s) exp(-s x) / s
    along any path that crosses the real axis between the pole at 0 and M's first singularity.
    Crossing at the saddle point leaves nothing to cancel, so tiny tails keep their precision. Below
    the mean the path crosses left of 0 instead, which gives the lower tail.
    """
    x, weights = x / weights.max(), weights / weights.max()
    # The lower tail is at most about sqrt(x), which is then lost in rounding beside 1.
    if x < 1e-40:
        return 1.0
    # Return 0 if Chernoff's bound at s = 1/4 puts the tail below the smallest float.
    if -0.5 * np.log1p(-0.5 * weights).sum() - x / 4 < _SMALLEST_LOG:
        return 0.0

    def log_integrand(s: complex) -> complex:
        return -0.5 * np.log(1 - 2 * weights * s).sum() - s * x

    def slope(s: float) -> float:
        return float((weights / (1 - 2 * weights * s)).sum() - x - 1 / s)

    is_upper = x >= weights.sum()
    bracket = (1e-12, 0.5 - 1e-12) if is_upper else (-(len(weights) + 2) / x, -0.5 / x)
    saddle = optimize.brentq(slope, *bracket)
    width = (2 * ((weights / (1 - 2 * weights * saddle)) ** 2).sum() + saddle**-2) ** -0.5
    peak = log_integrand(saddle).real

    def along_ray(distance: float) -> float:
        s = saddle + distance * width * _RAY
        return float((np.exp(log_integrand(s) - peak) * _RAY * width / s).imag)

    area = integrate.quad(along_ray, 0, np.inf, epsabs=0, epsrel=1e-10, limit=200)[0]
    tail = float(np.exp(peak) * area / np.pi)
    return tail if is_upper else 1 + tail
