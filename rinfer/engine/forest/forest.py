"""A set of trees, described by everything that determines them, and the questions it answers."""

import hashlib
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from rinfer.common.arrays import Floats
from rinfer.engine.learners import ForestCall, Learner, Runtime, Sample, Trees
from rinfer.engine.sampling import Batch, DrawnInR, Plan, Shuffle, batches
from rinfer.engine.trees import PointMatrix
from rinfer.table import Table

# Checking one tree against R's exported functions takes as long as the fast path does on some 5,000
# rows of subsamples, so one check per 200,000 rows adds about 2.5%. Three checks cover the first,
# middle and last batch.
_ROWS_PER_CHECK, _FEWEST_CHECKED, _MOST_CHECKED = 200_000, 3, 20
# 2 MB of predictions, few enough to stay in the processor's cache while they are summed.
_PREDICTIONS_AT_ONCE = 250_000

Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Variant:
    """The training data as given, or with features dropped or jointly permuted."""

    dropped: tuple[int, ...] = ()
    permuted: tuple[int, ...] = ()
    permutation: int = 0


AS_GIVEN = Variant()


class Member(NamedTuple):
    """One of a subsample's trees. There is one for each variant and stage. Stages count from 0."""

    variant: Variant = AS_GIVEN
    stage: int = 0


@dataclass(frozen=True, eq=False)
class Forest:
    """A learner fitted to ``response`` on the plan's subsamples.

    All variants and stages of a subsample share its rows and seed. A question sees the sum of a
    variant's stages as one tree.
    """

    table: Table
    learner: Learner
    plan: Plan
    #: The table's y, or something derived from it, row for row.
    response: Floats
    shuffle: Shuffle | None = None
    #: The responses of the stages after the first. If the data as given has later stages, every
    #: variant needs residuals of its own.
    residuals: Mapping[Variant, tuple[Floats, ...]] = field(default_factory=dict)
    #: Whether a few trees of each set are compared with R's exported functions as they grow.
    is_checked: bool = True

    @property
    def n_stages(self) -> int:
        return 1 + len(self.residuals.get(AS_GIVEN, ()))

    @property
    def n_trees(self) -> int:
        return sum(draws.n_trees for draws in self.plan.values())

    @property
    def subsample_size(self) -> int:
        return next(iter(self.plan.values())).subsample_size

    @property
    def is_drawn_in_r(self) -> bool:
        return any(isinstance(draws, DrawnInR) for draws in self.plan.values())

    @property
    def origin(self) -> float:
        return self.table.response.origin(self.response)

    def at(self, points: Floats) -> PointMatrix:
        return PointMatrix(points, self.table.response.width)

    def start(self) -> Runtime:
        return self.learner.start(bool(self.table.response.classes), self.table.weights is not None)

    def only(self, part: str) -> "Forest":
        return replace(self, plan={part: self.plan[part]})

    def batches(self) -> Iterator[Batch]:
        return batches(self.plan, len(self.table.features))

    def one_stage_on(self, response: Floats) -> "Forest":
        return replace(self, response=response, residuals={})

    def members(self, variants: Iterable[Variant]) -> list[Member]:
        return [Member(variant, stage) for variant in variants for stage in range(self.n_stages)]

    def response_of(self, member: Member) -> Floats:
        return self.residuals[member.variant][member.stage - 1] if member.stage else self.response

    def identity(self, part: str, member: Member) -> Hashable:
        """Return a key that two sets of trees on one table share only if they are the same."""
        shuffle = self.shuffle if member.variant.permuted else None
        digest = hashlib.sha256(self.response_of(member).tobytes()).digest()
        return self.learner.identity, self.plan[part], digest, member.variant, shuffle

    def identity_of_batches(self, part: str, member: Member) -> Hashable:
        """Return a key that also ignores the number of trees, where that changes no batch."""
        if isinstance(draws := self.plan[part], DrawnInR):
            return replace(self, plan={part: replace(draws, n_trees=0)}).identity(part, member)
        return self.identity(part, member)

    def grow(self, batch: Batch, member: Member, for_missing: bool) -> Trees:
        if isinstance(batch.draws, DrawnInR):
            assert isinstance(self.learner, ForestCall) and member == Member()
            design, seed = batch.draws.design, int(batch.seeds[0])
            return self.learner.grow_forest(self.table, self.response, design, len(batch), seed)
        variant = member.variant
        columns = np.setdiff1d(np.arange(len(self.table.features)), variant.dropped)
        # The appended NaN is picked by the -1 that pads the rows of a smaller tree.
        responses = np.append(self.response_of(member), np.nan)[batch.rows]
        sample = Sample(batch.rows, responses, batch.seeds, columns)
        if variant.permuted:
            assert self.shuffle is not None
            donors = self.shuffle.donors(batch, variant.permutation)
            sample = replace(sample, permuted=np.array(variant.permuted), donors=donors)
        return self.learner.grow(self.table, sample, for_missing, self._count_checked(batch))

    def _count_checked(self, batch: Batch) -> int:
        """Count the batch's trees to check. Checks are spread evenly from first batch to last."""
        if not self.is_checked:
            return 0
        n_trees = batch.draws.n_trees
        affordable = n_trees * batch.draws.subsample_size // _ROWS_PER_CHECK
        count = min(max(affordable, _FEWEST_CHECKED), _MOST_CHECKED)
        places = np.linspace(0, n_trees - 1, count)
        return int(np.count_nonzero((batch.start <= places) & (places < batch.stop)))

    def training_rows(self, variant: Variant) -> Floats:
        """Return the features at which the variant's trees make their out-of-bag predictions."""
        if not variant.permuted:
            return self.table.x
        assert self.shuffle is not None
        x, columns = self.table.x.copy(), np.array(variant.permuted)
        x[:, columns] = x[np.ix_(self.shuffle.table_donors(variant.permutation), columns)]
        return x


@dataclass(frozen=True, eq=False)
class Question(Generic[Answer]):
    """A query that is answered a batch at a time, in the process that holds the trees."""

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
