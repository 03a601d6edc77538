"""What the user gets back: objects that print and plot, and grow no tree."""

from rinfer.results.estimate import Estimate, ValueTest
from rinfer.results.feature_test import FeatureTest
from rinfer.results.feature_tests import FeatureTests
from rinfer.results.new_observations import PredictionIntervals
from rinfer.results.out_of_bag import OutOfBag
from rinfer.results.report import RunInfo

__all__ = [
    "Estimate",
    "FeatureTest",
    "FeatureTests",
    "OutOfBag",
    "PredictionIntervals",
    "RunInfo",
    "ValueTest",
]
