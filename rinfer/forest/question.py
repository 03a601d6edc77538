"""A question: some points, and what to keep of each tree's predictions there."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

from rinfer.common.arrays import Floats
from rinfer.forest.forest import AS_GIVEN, Variant
from rinfer.learners import Trees
from rinfer.sampling import Batch
from rinfer.trees import PointMatrix

Answer = TypeVar("Answer")

# It decides the last bits of out-of-bag residuals, and so the trees of later stages.
_PREDICTIONS_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class Question(Generic[Answer]):
    """It is answered where the trees are, a batch at a time, so only its answers travel."""

    points: PointMatrix

    @property
    def variants(self) -> tuple[Variant, ...]:
        """The versions of the training data whose trees it needs."""
        return (AS_GIVEN,)

    def answer(self, batch: Batch, trees: Mapping[Variant, Trees]) -> Answer:
        raise NotImplementedError

    def few_at_a_time(self, batch: Batch) -> Iterator[slice]:
        """The batch's trees in pieces whose predictions at all the points take little memory."""
        step = max(_PREDICTIONS_AT_ONCE // len(self.points), 1)
        return (slice(first, first + step) for first in range(0, len(batch), step))


class Predictions(Question[Floats]):
    """Every tree's prediction at every point."""

    def answer(self, batch: Batch, trees: Mapping[Variant, Trees]) -> Floats:
        return trees[AS_GIVEN].predict(self.points)
