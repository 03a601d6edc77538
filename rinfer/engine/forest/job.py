"""Process one batch: grow the trees that are not cached, and answer the question."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rinfer.common.arrays import Floats, Integers
from rinfer.engine.forest.forest import Forest, Member, Question
from rinfer.engine.forest.on_disk import TreeFile
from rinfer.engine.learners import GrownTrees, Runtime, Trees
from rinfer.engine.sampling import Batch, rows_from
from rinfer.engine.trees import CompactTrees, PointMatrix


class Task(NamedTuple):
    part: str
    start: int
    stop: int
    kept: dict[Member, GrownTrees]


class WaitingTask(NamedTuple):
    """A task whose turn has not come, so its trees may still be on disk."""

    part: str
    start: int
    stop: int
    kept: dict[Member, GrownTrees | TreeFile]

    def load(self) -> Task:
        """Read the files. Trees that cannot be read are left out, and so are grown again."""
        kept = {
            member: trees
            for member, each in self.kept.items()
            if (trees := each.read() if isinstance(each, TreeFile) else each)
        }
        return Task(self.part, self.start, self.stop, kept)


class Done(NamedTuple):
    answer: Any
    #: The batch's rows come back if they were drawn, which saves drawing them again.
    rows: Integers | None
    grown: dict[Member, GrownTrees]
    runtimes: list[Runtime]
    #: How many of the first stage's trees, on the data as given, have no split.
    n_unsplit: int
    #: Whether any new tree predicts NaN somewhere.
    has_empty_leaf: bool


@dataclass(frozen=True)
class _SumOfStages:
    stages: list[Trees]

    def predict(self, points: PointMatrix, which: slice = slice(None)) -> Floats:
        total = self.stages[0].predict(points, which)
        for trees in self.stages[1:]:
            if isinstance(trees, GrownTrees):
                trees.add_predictions(total, points, which)
            else:
                total += trees.predict(points, which)
        return total


def grown_stages(trees: Trees) -> list[CompactTrees]:
    """Return each stage's arrays, or none if only their own package can walk the trees."""
    stages = trees.stages if isinstance(trees, _SumOfStages) else [trees]
    grown = [each.compact for each in stages if isinstance(each, GrownTrees)]
    return grown if len(grown) == len(stages) else []


def _as_one(stages: list[Trees]) -> Trees:
    return stages[0] if len(stages) == 1 else _SumOfStages(stages)


@dataclass(frozen=True)
class Job:
    forest: Forest
    question: Question

    @property
    def members(self) -> list[Member]:
        return self.forest.members(self.question.variants)

    def batch(self, task: Task | WaitingTask, rows: Integers | None = None) -> Batch:
        return Batch(task.part, self.forest.plan[task.part], task.start, task.stop, rows)

    def do(self, task: Task) -> Done:
        batch, has_missing = self.batch(task), self.question.points.has_missing
        lacking = [member for member in self.members if member not in task.kept]
        runtimes = [trees.runtime for trees in task.kept.values()]
        if lacking:
            runtimes.append(self.forest.start())
        new = {each: self.forest.grow(batch, each, has_missing) for each in lacking}
        at_hand = {**task.kept, **new}
        first = at_hand[self.members[0]]
        if isinstance(first, GrownTrees) and first.counts is not None:
            batch.drawn_rows = rows_from(first.counts)
        summed = {
            variant: _as_one([at_hand[member] for member in self.forest.members([variant])])
            for variant in self.question.variants
        }
        answer = self.question.answer(batch, summed)
        grown = {member: trees for member, trees in new.items() if isinstance(trees, GrownTrees)}
        has_empty_leaf = any(np.isnan(each.compact.values).any() for each in grown.values())
        n_unsplit = self._count_unsplit(at_hand, batch)
        return Done(answer, batch.drawn_rows, grown, runtimes, n_unsplit, has_empty_leaf)

    def _count_unsplit(self, at_hand: dict[Member, Trees], batch: Batch) -> int:
        trees = at_hand.get(Member())
        if isinstance(trees, GrownTrees):
            return trees.compact.count_unsplit()
        # Trees that stay in their own package cannot be inspected, but the subsample may be known
        # to be too small to split.
        return len(batch) * (self.forest.subsample_size < self.forest.learner.fewest_rows()[0])
