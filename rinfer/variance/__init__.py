"""Variance methods. Each has a sampling plan, running sums and a formula; none uses R."""

from rinfer.variance.base import ENSEMBLE, Moments, Sums, VarianceMethod
from rinfer.variance.crossed import Crossed
from rinfer.variance.external import External
from rinfer.variance.internal import Internal
from rinfer.variance.jackknife import Jackknife
from rinfer.variance.running import RunningMoments

__all__ = [
    "ENSEMBLE",
    "Crossed",
    "External",
    "Internal",
    "Jackknife",
    "Moments",
    "RunningMoments",
    "Sums",
    "VarianceMethod",
]
