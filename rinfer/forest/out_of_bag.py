"""At each training row, the mean of the trees that were grown without it or its group."""

import weakref
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rinfer.common.arrays import Floats, Integers
from rinfer.forest.forest import AS_GIVEN, Forest, Member, Variant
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
    variant: Variant

    @property
    def variants(self) -> tuple[Variant, ...]:
        return (self.variant,)

    def answer(self, batch: Batch, trees: Mapping[Variant, Trees]) -> tuple[Floats, Integers]:
        n, groups = len(self.points), batch.draws.groups
        n_units = n if groups is None else len(groups)
        unit_of_row = slice(None) if groups is None else groups.codes
        totals = np.zeros(n)
        for which in self.few_at_a_time(batch):
            predictions = trees[self.variant].predict(self.points, which)
            predictions -= self.origin
            lacks = np.ones((len(predictions), n_units), dtype=bool)
            np.put_along_axis(lacks, batch.units[which], False, axis=1)
            predictions *= lacks[:, unit_of_row]
            totals += predictions.sum(axis=0)
        return totals, len(batch) - np.bincount(batch.units.ravel(), minlength=n_units)[unit_of_row]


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
    n, origin = len(forest.response), float(np.median(forest.response))
    totals, counts = np.zeros(n), np.zeros(n, dtype=np.int64)
    question = _Totals(PointMatrix(forest.training_rows(variant)), origin, variant)
    for _, answer in run.ask(forest, question):
        totals += answer[0]
        counts += answer[1]
    counts.flags.writeable = False
    found = OutOfBagMeans(origin + totals / np.where(counts, counts, np.nan), counts, run.runtimes)
    if variant == AS_GIVEN:
        remembered[identity] = found
    return found
