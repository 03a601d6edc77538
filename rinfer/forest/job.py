"""What a process does with one batch: grow the trees that it was not given, and ask them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from rinfer.common.arrays import Integers
from rinfer.forest.forest import Forest, Variant
from rinfer.forest.question import Question
from rinfer.learners import GrownTrees, Runtime
from rinfer.sampling import Batch


class Task(NamedTuple):
    part: str
    start: int
    stop: int
    kept: dict[Variant, GrownTrees]


class Done(NamedTuple):
    answer: Any
    #: The batch's rows if they were drawn, which saves drawing them again.
    rows: Integers | None
    grown: dict[Variant, GrownTrees]
    runtimes: list[Runtime]


@dataclass(frozen=True)
class Job:
    forest: Forest
    question: Question

    def batch(self, task: Task, rows: Integers | None = None) -> Batch:
        return Batch(task.part, self.forest.plan[task.part], task.start, task.stop, rows)

    def do(self, task: Task) -> Done:
        batch, has_gaps = self.batch(task), self.question.points.has_gaps
        lacking = [variant for variant in self.question.variants if variant not in task.kept]
        runtimes = [trees.runtime for trees in task.kept.values()]
        if lacking:
            runtimes.append(self.forest.learner.start())
        new = {variant: self.forest.grow(batch, variant, has_gaps) for variant in lacking}
        answer = self.question.answer(batch, {**task.kept, **new})
        grown = {variant: trees for variant, trees in new.items() if isinstance(trees, GrownTrees)}
        return Done(answer, batch.drawn_rows, grown, runtimes)
