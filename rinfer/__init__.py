"""Confidence intervals and feature tests for ensembles of R's rpart and randomForest trees."""

from rinfer import datasets
from rinfer.ensemble import Ensemble
from rinfer.errors import MemoryLimitError, RError, RinferWarning, RSetupError, WorkerError
from rinfer.growing import grow
from rinfer.inference import Estimate, FeatureTest, FeatureTests, RunInfo, ValueTest
from rinfer.learners import RandomForest, Rpart
from rinfer.replication import Replication, list_studies, replicate
from rinfer.table import typical_points
from rinfer.variance import Crossed, External, Internal, Jackknife
from rinfer.version import __version__

__all__ = [
    "Crossed",
    "Ensemble",
    "Estimate",
    "External",
    "FeatureTest",
    "FeatureTests",
    "Internal",
    "Jackknife",
    "MemoryLimitError",
    "RError",
    "RSetupError",
    "RandomForest",
    "Replication",
    "RinferWarning",
    "Rpart",
    "RunInfo",
    "ValueTest",
    "WorkerError",
    "__version__",
    "datasets",
    "grow",
    "list_studies",
    "replicate",
    "typical_points",
]
