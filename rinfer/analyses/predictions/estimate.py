"""Estimate predictions, or their means over sets of points, separately or with their covariance."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from rinfer.analyses.predictions.result import Predictions
from rinfer.common import memory
from rinfer.common.arrays import Floats, Integers
from rinfer.engine.forest import AS_GIVEN, Question, Run, Variant
from rinfer.engine.forest import Predictions as EachTree
from rinfer.engine.learners import Trees
from rinfer.engine.sampling import ENSEMBLE, Batch
from rinfer.model import core
from rinfer.model.limits import warn_of_rare_levels
from rinfer.model.model import Model, describe_run
from rinfer.model.prediction import MeanOfTrees, in_passes, numbers_for_joint, predict
from rinfer.model.regrowth import until_stable
from rinfer.results.estimand import Estimand
from rinfer.results.estimate import Estimate
from rinfer.results.report import RunInfo
from rinfer.table import Points
from rinfer.variance import Tally
from rinfer.variance.linearised import Linearised
from rinfer.variance.parts import VarianceParts

# The memory check allows for this many copies of the points, with their sorted values and ranks.
_POINT_COPIES = 4
# For a map, a result keeps up to this many of the training table's cells.
_MOST_KEPT = 500_000
#: Fewer points than this are taken to be separate cases, not a map.
FEWEST_ON_A_MAP = 30


def estimate(model: Model, points: Points) -> Estimate:
    found, info = until_stable(lambda source: _at_points(model, source, points.values), model)
    warn_of_rare_levels(model, points.values)
    return core.as_estimate(model, found, _at(model, points), points.frame, info)


def _at_points(model: Model, source: Model, points: Floats) -> tuple[Linearised, RunInfo]:
    passes = in_passes(source, points)
    with source.run(source.forest.n_trees * len(passes)) as run:
        means, parts = zip(*(_one_pass(source, run, each) for each in passes), strict=True)
    values = model.as_prediction(np.concatenate(means))
    if source.stands_for and model.saved is not None:
        values = predict(model, points)
    found = core.from_trees(source, values, VarianceParts.join(parts))
    return found, describe_run(model, run.versions, source)


def _at(model: Model, points: Points) -> Predictions:
    """Keep what a map needs to mark the points outside the training data."""
    table, known = model.table, {}
    is_outside, step = np.zeros(len(points.values), bool), table.x.size // _MOST_KEPT + 1
    for feature, own, asked in zip(table.features, table.x.T, points.values.T, strict=True):
        if feature.kind == "number":
            is_outside |= (asked < np.fmin.reduce(own)) | (asked > np.fmax.reduce(own))
            known[feature.name] = own[::step]
    return Predictions(
        is_outside=is_outside, known=known if len(is_outside) >= FEWEST_ON_A_MAP else None
    )


def _one_pass(model: Model, run: Run, points: Floats) -> tuple[Floats, VarianceParts]:
    mean = MeanOfTrees(model.forest, len(points))
    answers = mean.watch(run.ask(model.forest, EachTree(model.forest.at(points))))
    tally = Tally(len(points) * model.width, False, run.n_threads)
    parts = core.parts_of_trees(model, tally, answers)
    return mean.value, parts


class Cells(NamedTuple):
    """Points in consecutive sets, called cells, each of which is averaged."""

    points: Floats
    sizes: Integers
    #: The training row behind each sampled point, or None if the points are fixed.
    rows: Integers | None = None
    #: Each point's weight, on any scale, unless they are all equal.
    weights: Floats | None = None

    def means(self, values: Floats) -> Floats:
        """Average within cells along the last axis, which holds each point's values in turn."""
        starts, rest = np.cumsum(self.sizes) - self.sizes, values.shape[:-1]
        sizes = self.sizes if self.weights is None else np.add.reduceat(self.weights, starts)
        if self.weights is not None:
            values = values * self.weights.repeat(values.shape[-1] // len(self.points))
        if values.shape[-1] == len(self.points):
            return np.add.reduceat(values, starts, axis=-1) / sizes
        totals = np.add.reduceat(values.reshape(*rest, len(self.points), -1), starts, axis=-2)
        return (totals / sizes[:, None]).reshape(*rest, -1)

    def at_points(self, means: Floats) -> Floats:
        """Repeat each cell's values for each of its points."""
        return means.reshape(len(self.sizes), -1).repeat(self.sizes, axis=0).ravel()

    def each(self) -> list[Floats]:
        return np.split(self.points, np.cumsum(self.sizes[:-1]))

    def weights_of_each(self) -> list[Floats]:
        weights = np.ones(len(self.points)) if self.weights is None else self.weights
        return np.split(weights, np.cumsum(self.sizes[:-1]))


@dataclass(frozen=True, eq=False)
class _CellMeans(Question[tuple[Floats, Floats]]):
    """Each tree's mean in each cell, and the trees' total at each point."""

    cells: Cells
    origin: float

    def answer(self, batch: Batch, trees: Mapping[Variant, Trees]) -> tuple[Floats, Floats]:
        means = np.empty((len(batch), len(self.cells.sizes) * self.points.width))
        totals = np.zeros(self.points.n_values)
        for which in self.few_at_a_time(range(len(batch))):
            predictions = trees[AS_GIVEN].predict(self.points, which)
            predictions -= self.origin
            means[which] = self.cells.means(predictions)
            totals += predictions.sum(axis=0)
        return means, totals


def estimate_jointly(model: Model, points: Points) -> Estimate:
    count = len(points.values)
    request = f"A joint estimate at {count:,} points"
    require_room(model, count, count, request, "Use fewer points, leave out joint=True")
    cells = Cells(points.values, np.ones(count, dtype=int))
    warn_of_rare_levels(model, points.values)
    return estimate_means(model, cells, _at(model, points), points.frame)


def require_room(model: Model, n_cells: int, n_points: int, request: str, fix: str) -> None:
    for_points = _POINT_COPIES * n_points * (len(model.table.features) + model.width)
    # Count the units' influences, with and without their role as sampled points.
    for_influence = 3 * n_cells * model.width * model.design.n_units
    numbers = numbers_for_joint(model, n_cells) + for_points + for_influence
    memory.require_room(numbers, request, fix)


def estimate_means(model: Model, cells: Cells, estimand: Estimand, frame: pd.DataFrame) -> Estimate:
    """Estimate each cell's mean prediction. ``frame`` labels the cells."""
    found, info = until_stable(lambda source: _of_cells(model, source, cells), model)
    return core.as_estimate(model, found, estimand, frame, info)


def _of_cells(model: Model, source: Model, cells: Cells) -> tuple[Linearised, RunInfo]:
    forest, origin = source.forest, source.forest.origin
    totals = np.zeros(len(cells.points) * model.width)

    def each_trees_means() -> Iterator[tuple[Batch, Floats]]:
        question = _CellMeans(forest.at(cells.points), cells, origin)
        for batch, (means, at_points) in run.ask(forest, question):
            if batch.part == ENSEMBLE:
                totals[:] += at_points
            yield batch, means

    with source.run(forest.n_trees) as run:
        tally = Tally(len(cells.sizes) * model.width, joint=True)
        trees = core.parts_of_trees(source, tally, each_trees_means())
    predictions = model.as_prediction(origin + totals / forest.plan[ENSEMBLE].n_trees)
    if source.stands_for and model.saved is not None:
        predictions = predict(model, cells.points)
    mean = model.as_prediction(cells.means(predictions))
    direct = None if cells.rows is None else influence_as_sample(model, cells, predictions)
    return core.from_trees(source, mean, trees, direct), describe_run(model, run.versions, source)


def influence_as_sample(model: Model, cells: Cells, predictions: Floats) -> Floats:
    """Return each unit's influence on each mean through being among the points averaged."""
    assert cells.rows is not None
    deviations = model.beyond_rounding(predictions - cells.at_points(cells.means(predictions)))
    ends = np.cumsum(cells.sizes[:-1])
    terms = np.split(deviations.reshape(len(cells.rows), -1), ends)
    each_cell = zip(np.split(cells.rows, ends), terms, cells.weights_of_each(), strict=True)
    return np.hstack(
        [core.by_unit(model, rows, own * w[:, None] / w.sum()) for rows, own, w in each_cell]
    )
