"""Average, at each training row, the trees that were grown without that row or its group."""

import weakref
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rinfer.common import memory
from rinfer.common.arrays import Booleans, Floats, Integers
from rinfer.engine.forest.forest import (
    AS_GIVEN,
    Answer,
    Forest,
    Member,
    Predictions,
    Question,
    Variant,
)
from rinfer.engine.forest.run import Run
from rinfer.engine.learners import Runtime, Trees
from rinfer.engine.sampling import ENSEMBLE, Batch
from rinfer.engine.trees import PointMatrix
from rinfer.engine.trees.sums import add_up_out_of_bag
from rinfer.table import Table

Total = tuple[Floats, Integers]

# Must not change: it decides the last bits of out-of-bag residuals, and so the trees of later
# stages.
_PREDICTIONS_IN_A_SUBTOTAL = 2_000_000


class OutOfBagMeans(NamedTuple):
    #: Each row's value, or its classes' values, in turn. NaN for a row that is in every tree.
    mean: Floats
    n_trees: Integers
    runtimes: tuple[Runtime, ...]
    about_trees: tuple[tuple[str, str], ...] = ()


_remembered: weakref.WeakKeyDictionary[Table, dict[Hashable, OutOfBagMeans]]
_remembered = weakref.WeakKeyDictionary()


class Recording:
    """Answers questions that are all about the same points."""

    def __init__(self, run: Run, forest: Forest, points: PointMatrix, times_over: int) -> None:
        """Record the predictions only if memory could hold ``times_over`` copies. 0 means never."""
        self.points, self._forest = points, forest
        self._recorded: list[tuple[Batch, Floats]] | None = None
        # Each batch keeps its rows too, which are half as large as numbers.
        of_a_tree = points.n_values + forest.subsample_size // 2
        if times_over and memory.how_many_fit(of_a_tree) >= times_over * forest.n_trees:
            self._recorded = list(run.ask(forest, Predictions(points)))

    def ask(self, run: Run, question: Question[Answer]) -> Iterator[tuple[Batch, Answer]]:
        assert question.points is self.points
        if self._recorded is None:
            return run.ask(self._forest, question)
        return (
            (batch, question.answer(batch, {AS_GIVEN: _Recorded(predictions)}))
            for batch, predictions in self._recorded
        )


@dataclass(frozen=True, eq=False)
class _Recorded:
    """Stored predictions, standing in for trees that were already walked at the same points."""

    predictions: Floats

    def predict(self, points: PointMatrix, which: slice = slice(None)) -> Floats:
        return self.predictions[which].copy()


@dataclass(frozen=True, eq=False)
class Totals(Question[Total]):
    """Sum and count, for each value of each point, the trees grown without its row or group."""

    origin: float
    variant: Variant
    units: Integers

    @property
    def variants(self) -> tuple[Variant, ...]:
        return (self.variant,)

    def answer(self, batch: Batch, trees: Mapping[Variant, Trees]) -> Total:
        totals, counts = np.zeros(len(self.units)), np.zeros(len(self.units), dtype=np.int64)
        units = self.units.astype(np.uint32)
        for piece in self.pieces(range(len(batch)), _PREDICTIONS_IN_A_SUBTOTAL):
            subtotals = np.zeros(len(self.units))
            for which in self.few_at_a_time(piece):
                predictions = trees[self.variant].predict(self.points, which)
                lacks = lacking(batch, which)
                add_up_out_of_bag(predictions, self.origin, lacks, units, subtotals, counts)
            totals += subtotals
        return totals, counts


def lacking(batch: Batch, which: slice) -> Booleans:
    """Return whether each of some trees was grown without each row or group.

    An extra last column stands for a unit that every tree lacks.
    """
    units = batch.units[which]
    lacks = np.ones((len(units), batch.draws.n_units + 1), dtype=bool)
    np.put_along_axis(lacks, units, False, axis=1)
    return lacks


def means_from(question: Totals, answers: Iterable[tuple[Batch, Total]]) -> tuple[Floats, Integers]:
    n = len(question.units)
    totals, counts = np.zeros(n), np.zeros(n, dtype=np.int64)
    for _, answer in answers:
        totals += answer[0]
        counts += answer[1]
    counts.flags.writeable = False
    return question.origin + totals / np.where(counts, counts, np.nan), counts


def out_of_bag_means(
    run: Run, forest: Forest, variant: Variant = AS_GIVEN, recording: Recording | None = None
) -> OutOfBagMeans:
    """Return the out-of-bag means of the ensemble's trees, summed over the stages.

    A forest of one stage may have a ``recording`` at the training rows.
    """
    stages = [forest.one_stage_on(forest.response_of(each)) for each in forest.members([variant])]
    found = [_of_one_stage(run, stage.only(ENSEMBLE), variant, recording) for stage in stages]
    return found[0]._replace(mean=np.sum([each.mean for each in found], axis=0))


def _of_one_stage(
    run: Run, forest: Forest, variant: Variant, recording: Recording | None
) -> OutOfBagMeans:
    remembered = _remembered.setdefault(forest.table, {})
    identity = forest.identity(ENSEMBLE, Member(variant))
    if (found := remembered.get(identity)) is not None:
        run.note(forest.n_trees, found.runtimes)
        run.about_trees.update(found.about_trees)
        return found
    points = recording.points if recording else forest.at(forest.training_rows(variant))
    question = Totals(points, forest.origin, variant, forest.table.units.repeat(points.width))
    answers = recording.ask(run, question) if recording else run.ask(forest, question)
    found = OutOfBagMeans(*means_from(question, answers), run.runtimes, (*run.about_trees.items(),))
    if variant == AS_GIVEN:
        remembered[identity] = found
    return found
