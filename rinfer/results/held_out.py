"""What the out-of-bag results of numbers and of classes share."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from rinfer.common.arrays import Booleans, Floats
from rinfer.results import methods
from rinfer.results.report import Report, RunInfo
from rinfer.results.reported import Reported


@dataclass(frozen=True, eq=False, repr=False)
class HeldOut(Reported):
    observed: pd.Series
    #: A Series, or for classes a frame with a column for each.
    predictions: Any
    n_trees: pd.Series
    info: RunInfo
    warnings: tuple[str, ...]
    #: For each row of X, if the fit had any.
    _weights: Floats | None = field(default=None, kw_only=True)

    @property
    def r2(self) -> float:
        observed, _ = self._pairs()
        varies = np.ptp(observed, axis=0).any()
        variance = self._mean((observed - self._mean(observed)) ** 2).sum()
        return 1 - self._squared_error / float(variance) if varies else math.nan

    @property
    def _squared_error(self) -> float:
        """The mean over the rows, summed over any classes."""
        observed, predicted = self._pairs()
        return float(self._mean((observed - predicted) ** 2).sum())

    @property
    def _known(self) -> Booleans:
        return ~np.isnan(self.predictions.to_numpy().reshape(len(self.observed), -1)[:, 0])

    @property
    def _known_weights(self) -> Floats | None:
        if self._weights is None:
            return None
        return self._weights[self._known] / self._weights[self._known].mean()

    def _mean(self, values: Floats) -> Floats:
        return np.average(values, axis=0, weights=self._known_weights)

    def _with_weights(self, frame: pd.DataFrame) -> pd.DataFrame:
        return frame if self._weights is None else frame.assign(weight=self._weights)

    def _pairs(self) -> tuple[Floats, Floats]:
        """Return the responses, with classes as 0/1 columns, and the predictions that there are."""
        predicted, known = self.predictions.to_numpy(), self._known
        if predicted.ndim == 1:
            return self.observed.to_numpy()[known], predicted[known]
        codes = self.observed.cat.codes.to_numpy()[known]
        return np.eye(predicted.shape[1])[codes], predicted[known]

    def _methods(self) -> list[str]:
        return [*methods.about_trees(self.info), methods.OUT_OF_BAG]

    def _report_of(self, table: pd.DataFrame, notes: list[str], facts: dict[str, str]) -> Report:
        lacking, new = "it", "like the training rows"
        if self.info.n_groups:
            lacking, new = "its group", "from new groups"
        meaning = (
            f"Each row is predicted by the trees that were grown without {lacking}, so these "
            f"measure the error on new observations {new}."
        )
        if n_dropped := len(self.observed) - self.info.n:
            notes = [
                *notes,
                f"{n_dropped:,} rows of X were not fitted, so have no prediction here.",
            ]
        title, notes = f"Out-of-bag fit of {self.info.target}", [meaning, *notes, *self.warnings]
        return Report(title, self.info, table, notes, facts, uses_variance=False)
