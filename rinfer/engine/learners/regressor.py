"""Use any scikit-learn regressor as a learner, or any classifier if the response is classes."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import sklearn
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from rinfer.common.arrays import Floats, Integers
from rinfer.engine.learners.base import Learner, RegrownTrees, Runtime, Sample, Trees
from rinfer.table import Feature, Table


@dataclass(frozen=True)
class Regressor(Learner):
    """Fit a clone to each subsample, with every ``random_state`` in it set to the tree's seed.

    The clone gets a float matrix, in which an unordered factor is a 0/1 column for each level.
    """

    estimator: Any

    def __repr__(self) -> str:
        return name_of(self.estimator)

    @property
    def identity(self) -> str:
        # Use the parameters themselves, because scikit-learn shortens a long repr.
        return repr((type(self.estimator), self.estimator.get_params()))

    def check(self, table: Table) -> None:
        if table.weights is not None:
            weight_arguments(self.estimator)

    def start(self, for_classes: bool = False, is_weighted: bool = False) -> Runtime:
        return Runtime((("scikit-learn", sklearn.__version__),))

    def grow(self, table: Table, sample: Sample, for_missing: bool, n_checked: int = 0) -> Trees:
        return RegrownTrees(sample, functools.partial(self._fit_and_predict, table))

    def _fit_and_predict(self, table: Table, sample: Sample, points: Floats) -> Floats:
        features = [table.features[column] for column in sample.columns]
        at = with_indicators(points[:, sample.columns], features)
        seeded = [
            name for name in self.estimator.get_params() if name.split("__")[-1] == "random_state"
        ]
        predictions = np.empty((len(sample.rows), len(points) * table.response.width))
        weights = None
        if table.weights is not None:
            # A mean of 1 keeps the meaning of a penalty.
            weights = table.weights.for_trees / table.weights.for_trees.mean()
        for tree in range(len(sample.seeds)):
            (x,) = sample[tree : tree + 1].features(table)
            model = sklearn.clone(self.estimator)
            model.set_params(**dict.fromkeys(seeded, int(sample.seeds[tree]) % 2**32))
            is_row = sample.rows[tree] >= 0
            x, y = with_indicators(x[is_row], features), sample.responses[tree][is_row]
            own = None if weights is None else weights[sample.rows[tree][is_row]]
            if n_classes := len(table.response.classes):
                found = _probabilities(model, x, y.astype(int), own, at, n_classes)
            else:
                found = fit_with_weights(model, x, y, own).predict(at)
            predictions[tree] = np.ravel(found)
        if not np.isfinite(predictions).all():
            raise ValueError(
                f"{self!r} predicted NaN or infinity from a subsample. "
                "Use larger subsamples, or another learner."
            )
        return predictions


def name_of(estimator: Any) -> str:
    """Name an estimator on one line. A pipeline is named by its steps, and not by its long repr."""
    if steps := getattr(estimator, "steps", None):
        *earlier, last = (name_of(step) for _, step in steps if step not in (None, "passthrough"))
        return f"{last} after {' and '.join(earlier)}" if earlier else last
    text = " ".join(repr(estimator).split())
    parts = estimator.get_params().values() if hasattr(estimator, "get_params") else ()
    if not any(hasattr(part, "steps") for part in parts):
        return text
    inner = getattr(estimator, "estimator", getattr(estimator, "regressor", None))
    return type(estimator).__name__ + ("" if inner is None else f" of {name_of(inner)}")


def fit_with_weights(estimator: Any, x: Any, y: Any, weights: Floats | None) -> Any:
    """Fit the estimator itself and return it, or refuse one that cannot take the weights."""
    if weights is None:
        return estimator.fit(x, y)
    # Each step gets a copy, since some scale their weights in place.
    arguments = {name: weights.copy() for name in weight_arguments(estimator)}
    # Steps can be named only with routing off, so the fit is the same whatever the user's setting.
    with sklearn.config_context(enable_metadata_routing=False):
        return estimator.fit(x, y, **arguments)


def weight_arguments(estimator: Any, is_needed: bool = True) -> list[str]:
    """Name the arguments of ``fit`` that take weights. Refuse if the part that predicts has none.

    A pipeline's earlier steps get them too if they can, unless their fit request declines them.
    """
    # These load much of scikit-learn, which R's learners do not need.
    from sklearn.compose import TransformedTargetRegressor
    from sklearn.model_selection import GridSearchCV, RandomizedSearchCV
    from sklearn.pipeline import Pipeline

    if isinstance(estimator, Pipeline):
        last = estimator.steps[-1][0]
        return [
            f"{name}__{argument}"
            for name, step in estimator.steps
            for argument in weight_arguments(step, is_needed and name == last)
        ]
    # These pass on whatever they are given. Any other fit(**kwargs) might silently drop it.
    if isinstance(estimator, GridSearchCV | RandomizedSearchCV):
        return weight_arguments(estimator.estimator, is_needed)
    if isinstance(estimator, TransformedTargetRegressor):
        inner = estimator.regressor
        return ["sample_weight"] if inner is None else weight_arguments(inner, is_needed)
    if has_fit_parameter(estimator, "sample_weight"):
        return ["sample_weight"] if is_needed or not _declines_weights(estimator) else []
    if is_needed:
        raise ValueError(
            f"{type(estimator).__name__}.fit takes no sample_weight, so it would describe the "
            "sample and not the weighted population. Use an estimator whose fit takes it, such as "
            "scikit-learn's trees and linear models, alone or as the last step of a Pipeline."
        )
    return []


def _declines_weights(step: Any) -> bool:
    request = getattr(get_routing_for_object(step), "fit", None)
    return request is not None and request.requests.get("sample_weight") is False


def _probabilities(
    model: Any, x: Floats, y: Integers, weights: Floats | None, at: Floats, n_classes: int
) -> Floats:
    found, present = np.zeros((len(at), n_classes)), np.unique(y)
    is_mixed = len(present) > 1
    found[:, present] = fit_with_weights(model, x, y, weights).predict_proba(at) if is_mixed else 1
    return found


def with_indicators(x: Floats, features: list[Feature]) -> Floats:
    blocks = []
    for column, feature in zip(x.T[:, :, None], features, strict=True):
        if feature.kind == "factor":
            codes = np.arange(1, len(feature.levels) + 1)
            column = np.where(np.isnan(column), np.nan, column == codes)
        blocks.append(column)
    return np.hstack(blocks)
