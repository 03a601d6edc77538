"""Compute the mean of the trees, and pass their values through the variance method's sums."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from rinfer.common import memory
from rinfer.common.arrays import Floats, Integers
from rinfer.engine.forest import AS_GIVEN, Forest, Question, Run, Variant
from rinfer.engine.forest.stages import with_stages_for
from rinfer.engine.learners import GrownTrees, Trees
from rinfer.engine.sampling import ENSEMBLE, Batch, batch_size
from rinfer.engine.trees import walk
from rinfer.engine.trees.sums import add_up
from rinfer.model.model import Model
from rinfer.variance import Moments, Sums, Tally

# The memory check allows for about this many copies of a batch's answer, and of a covariance.
_BATCH_COPIES, _MATRIX_COPIES = 8, 10


@dataclass(frozen=True, eq=False)
class _Total(Question[Floats]):
    origin: float

    def answer(self, batch: Batch, trees: Mapping[Variant, Trees]) -> Floats:
        totals, own = np.zeros(self.points.n_values), trees[AS_GIVEN]
        if isinstance(own, GrownTrees):
            own.add_up(totals, self.points, self.origin)
            return totals
        for which in self.few_at_a_time(range(len(batch))):
            add_up(own.predict(self.points, which), self.origin, totals)
        return totals


class MeanOfTrees:
    """A running mean that ``predict`` and ``estimate`` share, so they agree to the last bit."""

    def __init__(self, forest: Forest, n_points: int) -> None:
        self.origin = forest.origin
        self._n_trees = forest.plan[ENSEMBLE].n_trees
        self._totals = np.zeros(n_points * forest.table.response.width)

    def add_totals(self, totals: Floats) -> None:
        self._totals += totals

    def watch(self, answers: Iterable[tuple[Batch, Floats]]) -> Iterable[tuple[Batch, Floats]]:
        """Pass on each batch's predictions, and count those of the ensemble."""
        for batch, predictions in answers:
            if batch.part == ENSEMBLE:
                totals = np.zeros_like(self._totals)
                add_up(np.require(predictions, requirements=["C", "W"]), self.origin, totals)
                self.add_totals(totals)
            yield batch, predictions

    @property
    def value(self) -> Floats:
        return self.origin + self._totals / self._n_trees


def predict(model: Model, points: Floats) -> Floats:
    with model.run(model.forest.plan[ENSEMBLE].n_trees) as run:
        return model.as_prediction(mean_of(run, model.forest, points))


def votes_of_a_tree(model: Model, points: Floats) -> Integers | None:
    """Return a single tree's classes, which under a matrix of losses need not be the likeliest."""
    if (saved := model.saved) is None or not (
        saved.is_single_tree and model.table.response.classes
    ):
        return None
    voting = replace(saved, nodes=saved.nodes.voting()).compact(model.table, 0, 1)
    return walk(voting, model.forest.at(points)).reshape(len(points), -1).argmax(axis=1)


def mean_of(run: Run, forest: Forest, points: Floats) -> Floats:
    mean = MeanOfTrees(forest, len(points))
    for _, totals in run.ask(forest.only(ENSEMBLE), _Total(forest.at(points), mean.origin)):
        mean.add_totals(totals)
    return mean.value


def moments_of(model: Model, run: Run, question: Question[Floats], joint: bool) -> list[Moments]:
    """Return the moments of an answer of shape (trees, values), or of each in a stack of them."""
    forest = with_stages_for(run, model.forest, question.variants)
    all_sums: list[Sums] = []
    for batch, answer in run.ask(forest, question):
        stack = answer.reshape(-1, *answer.shape[-2:])
        tally = Tally(answer.shape[-1], joint, run.n_threads)
        all_sums = all_sums or [model.method.sums(model.design, tally) for _ in stack]
        for sums, values in zip(all_sums, stack, strict=True):
            sums.add(batch, values)
    return [sums.moments() for sums in all_sums]


def in_passes(model: Model, points: Floats) -> list[Floats]:
    """Split separate points into as few sets as fit in memory."""
    at_once = memory.how_many_fit(_numbers_for_one(model) * model.width)
    return np.array_split(points, -(-len(points) // at_once))


def numbers_for_joint(model: Model, n_points: int) -> int:
    """Return how many numbers the joint moments at this many points hold in memory."""
    n_values = n_points * model.width
    return n_values * (_numbers_for_one(model) + _MATRIX_COPIES * n_values)


def _numbers_for_one(model: Model) -> int:
    """Return how many numbers one value needs in memory, in the batches' answers and the sums."""
    for_sums = model.method.numbers_per_point(model.design)
    memory.refuse_if_huge(for_sums, "The variance at a single point")
    in_a_batch = batch_size(model.forest.plan[ENSEMBLE], len(model.table.features))
    return _BATCH_COPIES * in_a_batch + for_sums
