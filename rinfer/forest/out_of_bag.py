"""At each training row, the mean of the trees that were grown without it."""

import weakref
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rinfer.common.arrays import Floats, Integers
from rinfer.forest.forest import AS_GIVEN, Forest, Variant
from rinfer.forest.question import Question
from rinfer.forest.run import Run
from rinfer.learners import Runtime, Trees
from rinfer.sampling import ENSEMBLE, Batch
from rinfer.table import Table
from rinfer.trees import PointMatrix


class OutOfBagMeans(NamedTuple):
    #: NaN for a row that every tree holds.
    mean: Floats
    n_trees: Integers
    runtimes: tuple[Runtime, ...]


_remembered: weakref.WeakKeyDictionary[Table, dict[Hashable, OutOfBagMeans]]
_remembered = weakref.WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class _Totals(Question[tuple[Floats, Integers]]):
    """For each row, the total of the trees that lack it, and their number."""

    #: Totals are taken about this, so that a large common offset costs no precision.
    origin: float

    def answer(self, batch: Batch, trees: Mapping[Variant, Trees]) -> tuple[Floats, Integers]:
        totals = np.zeros(len(self.points))
        for which in self.few_at_a_time(batch):
            predictions = trees[AS_GIVEN].predict(self.points, which)
            predictions -= self.origin
            np.put_along_axis(predictions, batch.rows[which], 0, axis=1)
            totals += predictions.sum(axis=0)
        return totals, len(batch) - np.bincount(batch.rows.ravel(), minlength=len(totals))


def out_of_bag_means(run: Run, forest: Forest) -> OutOfBagMeans:
    """Those of the ensemble's trees. They are remembered, so must not be written to."""
    forest = forest.only(ENSEMBLE)
    remembered, identity = _remembered.setdefault(forest.table, {}), forest.identity(ENSEMBLE)
    if (found := remembered.get(identity)) is not None:
        run.note(forest.n_trees, found.runtimes)
        return found
    n, origin = len(forest.response), float(np.median(forest.response))
    totals, counts = np.zeros(n), np.zeros(n, dtype=np.int64)
    for _, answer in run.ask(forest, _Totals(PointMatrix(forest.table.x), origin)):
        totals += answer[0]
        counts += answer[1]
    mean = origin + totals / np.where(counts, counts, np.nan)
    mean.flags.writeable = counts.flags.writeable = False
    remembered[identity] = OutOfBagMeans(mean, counts, run.runtimes)
    return remembered[identity]
