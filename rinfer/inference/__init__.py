"""Intervals and tests from an ensemble's moments, and the objects that report them."""

from rinfer.inference.estimate import Estimate, ValueTest, estimate
from rinfer.inference.feature_test import FeatureTest, run_feature_test
from rinfer.inference.report import RunInfo
from rinfer.inference.several_tests import FeatureTests, run_battery, run_each_feature

__all__ = [
    "Estimate",
    "FeatureTest",
    "FeatureTests",
    "RunInfo",
    "ValueTest",
    "estimate",
    "run_battery",
    "run_each_feature",
    "run_feature_test",
]
