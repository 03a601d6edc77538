"""Questions to a forest: some points, and what to keep of each tree's predictions there."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

from rinfer.common.arrays import Floats
from rinfer.engine.forest.forest import AS_GIVEN, Variant
from rinfer.engine.learners import Trees
from rinfer.engine.sampling import Batch
from rinfer.engine.trees import PointMatrix

Answer = TypeVar("Answer")

# 2 MB of predictions, few enough to stay in the processor's cache while they are summed.
_PREDICTIONS_AT_ONCE = 250_000


@dataclass(frozen=True, eq=False)
class Question(Generic[Answer]):
    """A question is answered where the trees are, a batch at a time, so only answers travel."""

    points: PointMatrix

    @property
    def variants(self) -> tuple[Variant, ...]:
        """The versions of the training data whose trees the question needs."""
        return (AS_GIVEN,)

    def answer(self, batch: Batch, trees: Mapping[Variant, Trees]) -> Answer:
        raise NotImplementedError

    def few_at_a_time(self, trees: range) -> Iterator[slice]:
        """Cut a range of a batch's trees into slices whose predictions take little memory."""
        return (slice(each.start, each.stop) for each in self.pieces(trees, _PREDICTIONS_AT_ONCE))

    def pieces(self, trees: range, n_predictions: int) -> Iterator[range]:
        step = max(n_predictions // self.points.n_values, 1)
        return (trees[first : first + step] for first in range(0, len(trees), step))


class Predictions(Question[Floats]):
    """Ask for every tree's prediction at every point."""

    def answer(self, batch: Batch, trees: Mapping[Variant, Trees]) -> Floats:
        return trees[AS_GIVEN].predict(self.points)
