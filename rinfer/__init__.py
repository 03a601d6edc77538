"""Confidence intervals and tests for ensembles of R's rpart and randomForest trees."""

import importlib
import importlib.util
from typing import TYPE_CHECKING, Any

from rinfer import aliases
from rinfer.common.loading import collector_paused
from rinfer.diagnostics import (
    BiasWarning,
    DataWarning,
    Diagnostic,
    ExtrapolationWarning,
    RinferWarning,
    TooFewTreesWarning,
    UsageWarning,
    VarianceWarning,
)
from rinfer.errors import MemoryLimitError, RError, RSetupError, WorkerError
from rinfer.version import __version__

if TYPE_CHECKING:
    from rinfer import datasets
    from rinfer.analyses.feature_tests.result import FeatureTest, FeatureTests
    from rinfer.analyses.importance.conditional_result import Importance
    from rinfer.analyses.importance.permutation_result import PermutationImportance
    from rinfer.analyses.interactions.result import InteractionTest, InteractionTests
    from rinfer.analyses.performance.out_of_bag_result import ClassesOutOfBag, OutOfBag
    from rinfer.analyses.performance.result import Performance
    from rinfer.analyses.pooling.rubin import pool
    from rinfer.analyses.predictions.conformal_result import PredictionIntervals
    from rinfer.analyses.slopes.result import Slopes
    from rinfer.analyses.splits.result import Splits
    from rinfer.classifier import EnsembleClassifier
    from rinfer.engine.learners import RandomForest, Rpart
    from rinfer.ensemble import Ensemble
    from rinfer.importing import fit_in_r, from_r
    from rinfer.model.given_subsamples import grow
    from rinfer.replication import Replication, list_studies, replicate
    from rinfer.results.estimate import Estimate, ValueTest
    from rinfer.results.report import RunInfo
    from rinfer.table import typical_points
    from rinfer.tree import Tree, TreeClassifier
    from rinfer.variance import Bootstrap, Crossed, External, Internal, Jackknife

__all__ = [
    "BiasWarning",
    "Bootstrap",
    "ClassesOutOfBag",
    "Crossed",
    "DataWarning",
    "Diagnostic",
    "Ensemble",
    "EnsembleClassifier",
    "Estimate",
    "External",
    "ExtrapolationWarning",
    "FeatureTest",
    "FeatureTests",
    "Importance",
    "InteractionTest",
    "InteractionTests",
    "Internal",
    "Jackknife",
    "MemoryLimitError",
    "OutOfBag",
    "Performance",
    "PermutationImportance",
    "PredictionIntervals",
    "RError",
    "RSetupError",
    "RandomForest",
    "Replication",
    "RinferWarning",
    "Rpart",
    "RunInfo",
    "Slopes",
    "Splits",
    "TooFewTreesWarning",
    "Tree",
    "TreeClassifier",
    "UsageWarning",
    "ValueTest",
    "VarianceWarning",
    "WorkerError",
    "__version__",
    "datasets",
    "fit_in_r",
    "from_r",
    "grow",
    "list_studies",
    "pool",
    "replicate",
    "typical_points",
]

# The public names load on first use: pandas and scikit-learn take seconds to import, and
# ``rinfer --help`` should not wait for them.
_HOMES = {
    "table": "typical_points",
    "engine.learners": "RandomForest Rpart",
    "variance": "Bootstrap Crossed External Internal Jackknife",
    "results.report": "RunInfo",
    "results.estimate": "Estimate ValueTest",
    "model.given_subsamples": "grow",
    "analyses.predictions.conformal_result": "PredictionIntervals",
    "analyses.slopes.result": "Slopes",
    "analyses.importance.conditional_result": "Importance",
    "analyses.importance.permutation_result": "PermutationImportance",
    "analyses.interactions.result": "InteractionTest InteractionTests",
    "analyses.performance.result": "Performance",
    "analyses.performance.out_of_bag_result": "ClassesOutOfBag OutOfBag",
    "analyses.feature_tests.result": "FeatureTest FeatureTests",
    "analyses.pooling.rubin": "pool",
    "ensemble": "Ensemble",
    "classifier": "EnsembleClassifier",
    "analyses.splits.result": "Splits",
    "tree": "Tree TreeClassifier",
    "importing": "fit_in_r from_r",
    "replication": "Replication list_studies replicate",
}

aliases.install()


@collector_paused()
def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names.split():
            globals()[name] = getattr(importlib.import_module(f"rinfer.{home}"), name)
            return globals()[name]
    if name.isalpha() and importlib.util.find_spec(f"rinfer.{name}"):
        return importlib.import_module(f"rinfer.{name}")
    raise AttributeError(f"module 'rinfer' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
