"""Out-of-bag predictions at training rows in which some features have other values."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rinfer.common.arrays import Floats, Integers
from rinfer.forest.forest import AS_GIVEN, Forest, Variant
from rinfer.forest.out_of_bag import Totals, lacking, means_from
from rinfer.forest.question import Question
from rinfer.forest.run import Run
from rinfer.learners import Trees
from rinfer.sampling import Batch
from rinfer.trees import PointMatrix


@dataclass(frozen=True, eq=False)
class AlteredRows:
    """Each point is predicted by the trees that lack the row or group that it was made from."""

    forest: Forest
    points: PointMatrix
    units: Integers
    mean: Floats
    n_trees: Integers

    @classmethod
    def predict(cls, run: Run, forest: Forest, copies: Floats, rows: Integers) -> "AlteredRows":
        """``copies`` has the shape (copies, rows, features), and ``mean`` gets its first two."""
        points = PointMatrix(copies.reshape(-1, copies.shape[-1]))
        units = np.tile(forest.table.units[rows], len(copies))
        question = Totals(points, float(np.median(forest.response)), AS_GIVEN, units)
        mean, counts = means_from(run, forest, question)
        if not counts.all():
            raise ValueError(
                f"Some rows are in all {forest.n_trees:,} trees, so have no out-of-bag prediction. "
                "Use more trees or a smaller subsample_size."
            )
        return cls(forest, points, units, mean.reshape(len(copies), -1), counts)

    def shares(self, weights: Floats) -> Question[Floats]:
        """A question for each tree's share in the sum of ``weights * mean``, to first order."""
        scaled = weights.ravel() * self.forest.n_trees / self.n_trees
        return _Shares(self.points, self.units, self.mean.ravel(), scaled)


@dataclass(frozen=True, eq=False)
class _Shares(Question[Floats]):
    units: Integers
    mean: Floats
    weights: Floats

    def answer(self, batch: Batch, trees: Mapping[Variant, Trees]) -> Floats:
        shares = np.empty((len(batch), 1))
        for which in self.few_at_a_time(batch):
            predictions = trees[AS_GIVEN].predict(self.points, which)
            predictions -= self.mean
            predictions *= lacking(batch, which)[:, self.units]
            shares[which, 0] = predictions @ self.weights
        return shares
