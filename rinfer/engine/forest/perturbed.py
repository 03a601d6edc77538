"""Make out-of-bag predictions at perturbed rows: training rows with some features changed."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from rinfer.common.arrays import Floats, Integers
from rinfer.engine.forest.forest import AS_GIVEN, Forest, Question, Variant
from rinfer.engine.forest.out_of_bag import Recording, Totals, lacking, means_from
from rinfer.engine.forest.run import Run
from rinfer.engine.learners import Trees
from rinfer.engine.sampling import Batch
from rinfer.engine.trees import PointMatrix
from rinfer.engine.trees.sums import weigh_out_of_bag

# Predictions are recorded only if they would fit in memory this many times over, which leaves room
# for the rest of the request.
_ROOM_TO_RECORD = 8


class PerturbedPredictions:
    """Each perturbed row's prediction from the trees grown without its original row or group."""

    def __init__(
        self, run: Run, forest: Forest, copies: PointMatrix, rows: Integers, record: bool = False
    ) -> None:
        """Predict at ``copies``, which are of these ``rows`` of the table, one after another.

        ``mean`` gets the shape (copies, rows), with any classes in turn for each row.
        With ``record``, the trees' predictions are stored
        if they fit in memory, which saves ``shares`` a second walk of the trees.
        """
        self._run, self._forest, self._points = run, forest, copies
        self._units = np.tile(forest.table.units[rows], len(copies) // len(rows)).repeat(
            copies.width
        )
        self._recording = Recording(run, forest, self._points, _ROOM_TO_RECORD * record)
        totals = Totals(self._points, forest.origin, AS_GIVEN, self._units)
        mean, self._n_trees = means_from(totals, self._recording.ask(run, totals))
        if not self._n_trees.all():
            raise ValueError(
                f"Some rows are in all {forest.n_trees:,} trees, so they have no out-of-bag "
                "prediction. Use more trees or a smaller subsample_size."
            )
        self.mean = mean.reshape(-1, len(rows) * copies.width)

    def shares(self, weights: Floats) -> Iterator[tuple[Batch, Floats]]:
        """Yield each tree's first-order contribution to the sum of ``weights * mean``."""
        scaled = weights.ravel() * self._forest.n_trees / self._n_trees
        question = _Shares(self._points, self._units, self.mean.ravel(), scaled)
        return self._recording.ask(self._run, question)


@dataclass(frozen=True, eq=False)
class _Shares(Question[Floats]):
    units: Integers
    mean: Floats
    weights: Floats

    def answer(self, batch: Batch, trees: Mapping[Variant, Trees]) -> Floats:
        shares, units = np.empty(len(batch)), self.units.astype(np.uint32)
        mean, weights = self.mean.copy(), self.weights.copy()
        for which in self.few_at_a_time(range(len(batch))):
            predictions = trees[AS_GIVEN].predict(self.points, which)
            weigh_out_of_bag(
                predictions, mean, lacking(batch, which), units, weights, shares[which]
            )
        return shares[:, None]
