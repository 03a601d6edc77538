"""Use any scikit-learn regressor as a learner, or any classifier if the response is classes."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import sklearn

from rinfer.common.arrays import Floats, Integers
from rinfer.learners.base import RegrownTrees, Runtime, Sample, Trees
from rinfer.table import Feature, Table


@dataclass(frozen=True)
class Regressor:
    """Fit a clone to each subsample, with every ``random_state`` in it set to the tree's seed.

    The clone gets a float matrix, in which an unordered factor is a 0/1 column for each level.
    """

    estimator: Any

    def __repr__(self) -> str:
        return " ".join(repr(self.estimator).split())

    @property
    def identity(self) -> str:
        # Use the parameters themselves, because scikit-learn shortens a long repr.
        return repr((type(self.estimator), self.estimator.get_params()))

    def check(self, table: Table) -> None:
        pass

    def check_points(self, table: Table, points: Floats) -> None:
        pass

    def fewest_rows(self) -> tuple[int, int]:
        return 2, 1

    def bytes_leaked(self, subsample_size: int) -> int:
        return 0

    def start(self, for_classes: bool = False) -> Runtime:
        return Runtime((("scikit-learn", sklearn.__version__),))

    def grow(self, table: Table, sample: Sample, for_gaps: bool, n_checked: int = 0) -> Trees:
        return RegrownTrees(sample, functools.partial(self._fit_and_predict, table))

    def _fit_and_predict(self, table: Table, sample: Sample, points: Floats) -> Floats:
        features = [table.features[column] for column in sample.columns]
        at = with_indicators(points[:, sample.columns], features)
        seeded = [
            name for name in self.estimator.get_params() if name.split("__")[-1] == "random_state"
        ]
        predictions = np.empty((len(sample.rows), len(points) * table.response.width))
        for tree, seed in enumerate(sample.seeds):
            (x,) = sample[tree : tree + 1].features(table)
            model = sklearn.clone(self.estimator)
            model.set_params(**dict.fromkeys(seeded, int(seed) % 2**32))
            is_row = sample.rows[tree] >= 0
            x, y = with_indicators(x[is_row], features), sample.responses[tree][is_row]
            if n_classes := len(table.response.classes):
                predictions[tree] = _probabilities(model, x, y.astype(int), at, n_classes).ravel()
            else:
                predictions[tree] = np.ravel(model.fit(x, y).predict(at))
        if not np.isfinite(predictions).all():
            raise ValueError(
                f"{self!r} predicted NaN or infinity from a subsample. "
                "Use larger subsamples, or another learner."
            )
        return predictions


def _probabilities(model: Any, x: Floats, y: Integers, at: Floats, n_classes: int) -> Floats:
    found, present = np.zeros((len(at), n_classes)), np.unique(y)
    found[:, present] = model.fit(x, y).predict_proba(at) if len(present) > 1 else 1
    return found


def with_indicators(x: Floats, features: list[Feature]) -> Floats:
    blocks = []
    for column, feature in zip(x.T[:, :, None], features, strict=True):
        if feature.kind == "factor":
            codes = np.arange(1, len(feature.levels) + 1)
            column = np.where(np.isnan(column), np.nan, column == codes)
        blocks.append(column)
    return np.hstack(blocks)
