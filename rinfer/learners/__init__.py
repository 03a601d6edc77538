"""What grows on each subsample."""

from typing import Any

from sklearn.base import clone, is_classifier

from rinfer.learners.base import GrownTrees, Learner, Runtime, Sample, Trees
from rinfer.learners.random_forest import RandomForest
from rinfer.learners.regressor import Regressor
from rinfer.learners.rlearner import RLearner
from rinfer.learners.rpart import Rpart

__all__ = [
    "GrownTrees",
    "Learner",
    "RLearner",
    "RandomForest",
    "Rpart",
    "Runtime",
    "Sample",
    "Trees",
    "as_learner",
]


def as_learner(learner: Any) -> Learner:
    """A private copy of the user's learner, behind the one protocol."""
    if isinstance(learner, type):
        raise TypeError(f"learner must be an instance: write {learner.__name__}().")
    if isinstance(learner, RLearner):
        return clone(learner)
    is_estimator = all(hasattr(learner, name) for name in ("fit", "predict", "get_params"))
    if not is_estimator or (hasattr(learner, "__sklearn_tags__") and is_classifier(learner)):
        raise TypeError(
            f"learner must be Rpart(), RandomForest() or a scikit-learn regressor; got {learner!r}."
            " A regressor also serves for a response of two labels."
        )
    return Regressor(clone(learner))
