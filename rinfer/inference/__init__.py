"""Run each kind of inference on a fitted model, with one file for each kind.

Here "the paper" is Mentch and Hooker (2016). There are n rows and m trees, each grown on k rows. A
unit is a group if the data have groups, and otherwise a row.
"""

from rinfer.inference.averages import average
from rinfer.inference.conformal import predict_interval
from rinfer.inference.curves import make_grid, partial_dependence
from rinfer.inference.each_tree import subsamples, tree_predictions, tree_seeds
from rinfer.inference.estimate import estimate
from rinfer.inference.feature_test import run_feature_test
from rinfer.inference.fitting import choose_size, with_stages
from rinfer.inference.given_subsamples import grow
from rinfer.inference.importance import importance
from rinfer.inference.interaction import run_interaction_test, run_interaction_tests
from rinfer.inference.joint import estimate_jointly
from rinfer.inference.model import Model
from rinfer.inference.out_of_bag import cutoff_of, out_of_bag
from rinfer.inference.permutation import permutation_importance
from rinfer.inference.prediction import predict
from rinfer.inference.several_tests import run_battery, run_each_feature
from rinfer.inference.slopes import slopes
from rinfer.results import Estimate, FeatureTest, FeatureTests, RunInfo, ValueTest

__all__ = [
    "Estimate",
    "FeatureTest",
    "FeatureTests",
    "Model",
    "RunInfo",
    "ValueTest",
    "average",
    "choose_size",
    "cutoff_of",
    "estimate",
    "estimate_jointly",
    "grow",
    "importance",
    "make_grid",
    "out_of_bag",
    "partial_dependence",
    "permutation_importance",
    "predict",
    "predict_interval",
    "run_battery",
    "run_each_feature",
    "run_feature_test",
    "run_interaction_test",
    "run_interaction_tests",
    "slopes",
    "subsamples",
    "tree_predictions",
    "tree_seeds",
    "with_stages",
]
