"""At each training row, the mean of the trees that were grown without it or its group."""

import weakref
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rinfer.common.arrays import Booleans, Floats, Integers
from rinfer.forest.forest import AS_GIVEN, Forest, Member, Variant
from rinfer.forest.question import Question
from rinfer.forest.run import Run
from rinfer.learners import Runtime, Trees
from rinfer.sampling import ENSEMBLE, Batch
from rinfer.table import Table
from rinfer.trees import PointMatrix

Total = tuple[Floats, Integers]


class OutOfBagMeans(NamedTuple):
    #: NaN for a row that every tree holds.
    mean: Floats
    n_trees: Integers
    runtimes: tuple[Runtime, ...]


_remembered: weakref.WeakKeyDictionary[Table, dict[Hashable, OutOfBagMeans]]
_remembered = weakref.WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Totals(Question[Total]):
    """For each point, the total of the trees that lack its row or group, and their number."""

    #: Totals are taken about this, so that a large common offset costs no precision.
    origin: float
    variant: Variant
    units: Integers | slice

    @property
    def variants(self) -> tuple[Variant, ...]:
        return (self.variant,)

    def answer(self, batch: Batch, trees: Mapping[Variant, Trees]) -> Total:
        totals, counts = np.zeros(len(self.points)), np.zeros(len(self.points), dtype=np.int64)
        for which in self.few_at_a_time(batch):
            predictions = trees[self.variant].predict(self.points, which)
            predictions -= self.origin
            lacks = lacking(batch, which)
            predictions *= lacks[:, self.units]
            totals += predictions.sum(axis=0)
            counts += np.count_nonzero(lacks, axis=0)[self.units]
        return totals, counts


def lacking(batch: Batch, which: slice) -> Booleans:
    """For each of some trees, whether it lacks each row or group."""
    units = batch.units[which]
    lacks = np.ones((len(units), batch.draws.n_units), dtype=bool)
    np.put_along_axis(lacks, units, False, axis=1)
    return lacks


def means_from(question: Totals, answers: Iterable[tuple[Batch, Total]]) -> tuple[Floats, Integers]:
    n = len(question.points)
    totals, counts = np.zeros(n), np.zeros(n, dtype=np.int64)
    for _, answer in answers:
        totals += answer[0]
        counts += answer[1]
    counts.flags.writeable = False
    return question.origin + totals / np.where(counts, counts, np.nan), counts


def out_of_bag_means(run: Run, forest: Forest, variant: Variant = AS_GIVEN) -> OutOfBagMeans:
    """Those of the ensemble's trees, summed over the stages."""
    stages = [forest.one_stage_on(forest.response_of(each)) for each in forest.members([variant])]
    found = [_of_one_stage(run, stage.only(ENSEMBLE), variant) for stage in stages]
    return found[0]._replace(mean=np.sum([each.mean for each in found], axis=0))


def _of_one_stage(run: Run, forest: Forest, variant: Variant) -> OutOfBagMeans:
    remembered = _remembered.setdefault(forest.table, {})
    identity = forest.identity(ENSEMBLE, Member(variant))
    if (found := remembered.get(identity)) is not None:
        run.note(forest.n_trees, found.runtimes)
        return found
    points, groups = PointMatrix(forest.training_rows(variant)), forest.table.groups
    units = slice(None) if groups is None else groups.codes
    question = Totals(points, float(np.median(forest.response)), variant, units)
    found = OutOfBagMeans(*means_from(question, run.ask(forest, question)), run.runtimes)
    if variant == AS_GIVEN:
        remembered[identity] = found
    return found
