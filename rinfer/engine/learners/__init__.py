"""Learners, which grow a tree or fit another model on each subsample."""

from typing import Any

from sklearn.base import clone, is_classifier

from rinfer.engine.learners.base import GrownTrees, Learner, Runtime, Sample, Trees
from rinfer.engine.learners.forest_call import ForestCall
from rinfer.engine.learners.random_forest import RandomForest
from rinfer.engine.learners.random_forest_call import RandomForestCall
from rinfer.engine.learners.ranger_call import RangerCall
from rinfer.engine.learners.regressor import Regressor
from rinfer.engine.learners.rlearner import RLearner
from rinfer.engine.learners.rpart import Rpart
from rinfer.engine.learners.rpart_call import RpartCall
from rinfer.engine.learners.saved_forest import SavedForest

__all__ = [
    "ForestCall",
    "GrownTrees",
    "Learner",
    "RLearner",
    "RandomForest",
    "RandomForestCall",
    "RangerCall",
    "Rpart",
    "RpartCall",
    "Runtime",
    "Sample",
    "SavedForest",
    "Trees",
    "as_learner",
]


def as_learner(learner: Any, for_classes: bool = False) -> Learner:
    """Return a private copy of the user's learner that follows the ``Learner`` protocol."""
    if isinstance(learner, type):
        raise TypeError(f"learner must be an instance: write {learner.__name__}().")
    if isinstance(learner, RLearner):
        return clone(learner).for_classes() if for_classes else clone(learner)
    needed = ("fit", "predict_proba" if for_classes else "predict", "get_params")
    is_of_classes = hasattr(learner, "__sklearn_tags__") and is_classifier(learner)
    if not all(hasattr(learner, name) for name in needed) or (is_of_classes and not for_classes):
        other = "classifier with predict_proba" if for_classes else "regressor"
        aside = "" if for_classes else " A regressor also works for a response of two labels."
        raise TypeError(
            f"learner must be Rpart(), RandomForest() or a scikit-learn {other}; got {learner!r}."
            + aside
        )
    return Regressor(clone(learner))
