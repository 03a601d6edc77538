"""What the out-of-bag results of numbers and of classes share."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rinfer.common.arrays import Floats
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

    @property
    def r2(self) -> float:
        observed, _ = self._pairs()
        varies = np.ptp(observed, axis=0).any()
        return 1 - self._squared_error / float(observed.var(axis=0).sum()) if varies else math.nan

    @property
    def _squared_error(self) -> float:
        """The mean over the rows, summed over any classes."""
        observed, predicted = self._pairs()
        return float(((observed - predicted) ** 2).sum() / len(observed))

    def _pairs(self) -> tuple[Floats, Floats]:
        """Return the responses, with classes as 0/1 columns, and the predictions that there are."""
        predicted = self.predictions.to_numpy()
        known = ~np.isnan(predicted.reshape(len(predicted), -1)[:, 0])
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
