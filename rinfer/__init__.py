"""Confidence intervals and tests for ensembles of R's rpart and randomForest trees."""

import importlib
import importlib.util
from typing import TYPE_CHECKING, Any

from rinfer.common.loading import collector_paused
from rinfer.errors import MemoryLimitError, RError, RinferWarning, RSetupError, WorkerError
from rinfer.version import __version__

if TYPE_CHECKING:
    from rinfer import datasets
    from rinfer.classifier import EnsembleClassifier
    from rinfer.ensemble import Ensemble
    from rinfer.importing import fit_in_r, from_r
    from rinfer.inference import grow
    from rinfer.learners import RandomForest, Rpart
    from rinfer.replication import Replication, list_studies, replicate
    from rinfer.results import (
        ClassesOutOfBag,
        Estimate,
        FeatureTest,
        FeatureTests,
        Importance,
        InteractionTest,
        InteractionTests,
        OutOfBag,
        Performance,
        PermutationImportance,
        PredictionIntervals,
        RunInfo,
        Slopes,
        ValueTest,
    )
    from rinfer.table import typical_points
    from rinfer.variance import Bootstrap, Crossed, External, Internal, Jackknife

__all__ = [
    "Bootstrap",
    "ClassesOutOfBag",
    "Crossed",
    "Ensemble",
    "EnsembleClassifier",
    "Estimate",
    "External",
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
    "ValueTest",
    "WorkerError",
    "__version__",
    "datasets",
    "fit_in_r",
    "from_r",
    "grow",
    "list_studies",
    "replicate",
    "typical_points",
]

# Where the public names live, in the order that data flow through them. They load on first use:
# pandas and scikit-learn take seconds to import, and ``rinfer --help`` should not wait for them.
_HOMES = (
    "table",
    "learners",
    "variance",
    "results",
    "inference",
    "ensemble",
    "classifier",
    "importing",
    "replication",
)


@collector_paused()
def __getattr__(name: str) -> Any:
    if name.isalpha() and importlib.util.find_spec(f"rinfer.{name}"):
        return importlib.import_module(f"rinfer.{name}")
    for home in _HOMES if name in __all__ else ():
        if hasattr(module := importlib.import_module(f"rinfer.{home}"), name):
            globals()[name] = getattr(module, name)
            return globals()[name]
    raise AttributeError(f"module 'rinfer' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
