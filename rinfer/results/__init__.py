"""The result objects, which print and plot but grow no trees."""

from rinfer.results.classes_out_of_bag import ClassesOutOfBag
from rinfer.results.estimate import Estimate, ValueTest
from rinfer.results.feature_test import FeatureTest
from rinfer.results.feature_tests import FeatureTests
from rinfer.results.importance import Importance
from rinfer.results.interaction import InteractionTest, InteractionTests
from rinfer.results.new_observations import PredictionIntervals
from rinfer.results.out_of_bag import OutOfBag
from rinfer.results.printed import Performance, PermutationImportance
from rinfer.results.report import RunInfo
from rinfer.results.slopes import Slopes

__all__ = [
    "ClassesOutOfBag",
    "Estimate",
    "FeatureTest",
    "FeatureTests",
    "Importance",
    "InteractionTest",
    "InteractionTests",
    "OutOfBag",
    "Performance",
    "PermutationImportance",
    "PredictionIntervals",
    "RunInfo",
    "Slopes",
    "ValueTest",
]
