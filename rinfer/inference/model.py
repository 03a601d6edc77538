"""A fitted model, as every kind of inference gets it."""

import functools
from dataclasses import dataclass

import numpy as np

from rinfer.common.arrays import Floats
from rinfer.forest import Forest, Run
from rinfer.learners import Learner
from rinfer.sampling import Design
from rinfer.table import Table
from rinfer.variance import VarianceMethod


@dataclass(frozen=True)
class Model:
    """``n_jobs`` decides only where the work is done."""

    table: Table
    learner: Learner
    method: VarianceMethod
    design: Design
    n_jobs: int | None = None

    @functools.cached_property
    def forest(self) -> Forest:
        plan, shuffle = self.method.plan(self.design), self.method.shuffle(self.design)
        return Forest(self.table, self.learner, plan, self.table.y, shuffle)

    @functools.cached_property
    def rounding(self) -> float:
        """How far apart rounding alone can put two means of up to k responses."""
        largest = float(np.abs(self.table.y).max())
        return largest * float(np.finfo(float).eps) * max(16, self.design.k / 2)

    def run(self, n_trees: int) -> Run:
        """A run whose questions go to this many trees in all."""
        return Run(n_trees, self.n_jobs)

    def without_rounding(self, mean: Floats) -> Floats:
        """A probability within rounding of 0 or 1, as that exactly."""
        if not self.table.response.labels:
            return mean
        nearest = np.clip(np.round(mean), 0, 1) + 0.0
        return np.where(np.abs(mean - nearest) <= self.rounding, nearest, mean)
