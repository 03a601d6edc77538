"""Keep the trees' predictions at some points, so that a second question needs no second walk."""

from collections.abc import Iterator
from dataclasses import dataclass

from rinfer.common import memory
from rinfer.common.arrays import Floats
from rinfer.engine.forest.forest import AS_GIVEN, Forest
from rinfer.engine.forest.question import Answer, Predictions, Question
from rinfer.engine.forest.run import Run
from rinfer.engine.sampling import Batch
from rinfer.engine.trees import PointMatrix


class Recording:
    """Answers questions that are all about the same points."""

    def __init__(self, run: Run, forest: Forest, points: PointMatrix, times_over: int) -> None:
        """Record the predictions only if memory would hold them ``times_over``, which may be 0."""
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
