"""Compute the mean of the trees, with no variance."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from rinfer.common.arrays import Floats
from rinfer.forest import AS_GIVEN, Forest, Question, Run, Variant
from rinfer.inference.model import Model
from rinfer.learners import GrownTrees, Trees
from rinfer.sampling import ENSEMBLE, Batch
from rinfer.trees.sums import add_up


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


def mean_of(run: Run, forest: Forest, points: Floats) -> Floats:
    mean = MeanOfTrees(forest, len(points))
    for _, totals in run.ask(forest.only(ENSEMBLE), _Total(forest.at(points), mean.origin)):
        mean.add_totals(totals)
    return mean.value
