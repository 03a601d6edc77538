"""The base class of Ensemble and EnsembleClassifier. It delegates all computation."""

from rinfer.estimator.each_tree import EachTreeMethods
from rinfer.estimator.feature_tests import FeatureTestMethods
from rinfer.estimator.performance import PerformanceMethods
from rinfer.estimator.predictions import PredictionMethods


class EnsembleBase(PredictionMethods, PerformanceMethods, FeatureTestMethods, EachTreeMethods):
    """The methods that both estimators share.

    A classifier's results have a row for each point and class.
    """
