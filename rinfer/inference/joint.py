"""Estimate predictions, or their means over sets of points, with their joint covariance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rinfer.common import memory
from rinfer.common.arrays import Floats, Integers
from rinfer.common.software import Versions
from rinfer.errors import warn
from rinfer.forest import AS_GIVEN, Question, Variant
from rinfer.inference.model import Model
from rinfer.inference.moments import numbers_for_joint
from rinfer.inference.rare_levels import rare_level_warnings
from rinfer.inference.report import describe_run
from rinfer.learners import Trees
from rinfer.results.classes import by_class
from rinfer.results.estimate import Estimate
from rinfer.results.joint import Joint
from rinfer.sampling import ENSEMBLE, Batch
from rinfer.table import Points
from rinfer.variance import Tally

# The memory check allows for this many copies of the points, with their sorted values and ranks.
_POINT_COPIES = 4


class Cells(NamedTuple):
    """Points in consecutive sets, called cells, each of which is averaged."""

    points: Floats
    sizes: Integers
    #: The training row behind each sampled point, or None if the points are fixed.
    rows: Integers | None = None

    def means(self, values: Floats) -> Floats:
        """Average within cells along the last axis, which holds each point's values in turn."""
        starts, rest = np.cumsum(self.sizes) - self.sizes, values.shape[:-1]
        if values.shape[-1] == len(self.points):
            return np.add.reduceat(values, starts, axis=-1) / self.sizes
        totals = np.add.reduceat(values.reshape(*rest, len(self.points), -1), starts, axis=-2)
        return (totals / self.sizes[:, None]).reshape(*rest, -1)

    def at_points(self, means: Floats) -> Floats:
        """Repeat each cell's values for each of its points."""
        return means.reshape(len(self.sizes), -1).repeat(self.sizes, axis=0).ravel()

    def each(self) -> list[Floats]:
        return np.split(self.points, np.cumsum(self.sizes[:-1]))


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
    require_room(model, count, count, request, "Use fewer points, leave joint out")
    cells = Cells(points.values, np.ones(count, dtype=int))
    return estimate_means(model, cells, points.frame, rare_level_warnings(model, points.values))


def require_room(model: Model, n_cells: int, n_points: int, request: str, way_out: str) -> None:
    for_points = _POINT_COPIES * n_points * (len(model.table.features) + model.width)
    # Count the units' influences, with and without their part as sampled points.
    for_influence = 3 * n_cells * model.width * model.design.n_units
    numbers = numbers_for_joint(model, n_cells) + for_points + for_influence
    memory.require_room(numbers, request, way_out)


def estimate_means(
    model: Model, cells: Cells, frame: pd.DataFrame, warnings: Sequence[str] = (), **details: Any
) -> Estimate:
    """Estimate each cell's mean prediction. ``frame`` and ``details`` describe the cells."""
    forest, origin = model.forest, model.forest.origin
    totals = np.zeros(len(cells.points) * model.width)
    with model.run(forest.n_trees) as run:
        sums = model.method.sums(model.design, Tally(len(cells.sizes) * model.width, joint=True))
        question = _CellMeans(forest.at(cells.points), cells, origin)
        for batch, (means, at_points) in run.ask(forest, question):
            sums.add(batch, means)
            if batch.part == ENSEMBLE:
                totals += at_points
    predictions = model.as_prediction(origin + totals / forest.plan[ENSEMBLE].n_trees)
    mean = model.as_prediction(cells.means(predictions))

    parts = sums.parts()
    agree = parts.spread <= model.rounding
    if cells.rows is not None:
        deviations = predictions - cells.at_points(mean)
        deviations[np.abs(deviations) <= model.rounding] = 0
        # This part takes no residuals as fixed, so cancel the narrowing for stages that follows.
        as_sample = influence_as_sample(model, cells, deviations) / np.sqrt(model.variance_factor)
        parts, agree = parts.with_influence(as_sample), agree & ~as_sample.any(axis=0)
    if not model.rests_on_few_units:
        # Without the influences there is no t quantile.
        parts = replace(parts, influence=None)

    joint = Joint(parts, agree | (parts.variance == 0), model.variance_factor, model.table.n_groups)
    details = {"scale": model.interval_scale, **details}
    warnings = [*model.method.standing_warnings(), *warnings]
    return as_estimate(model, mean, joint, run.versions, frame, warnings, **details)


def as_estimate(
    model: Model,
    mean: Floats,
    joint: Joint,
    versions: Versions,
    frame: pd.DataFrame,
    warnings: Sequence[str],
    **details: Any,
) -> Estimate:
    """Build the Estimate, and issue ``warnings`` after those of the joint estimate itself."""
    info, own = describe_run(model, versions), joint.warnings(details["scale"])
    if joint.lacks_trees.any():
        own[-1] = model.with_advice(own[-1], info.m * joint.parts.times_the_trees_needed)
    for warning in (warnings := (*own, *warnings)):
        warn(warning)
    details |= {"points": by_class(frame, info.classes), **joint.columns()}
    return Estimate(mean=mean, info=info, warnings=warnings, _joint=joint, **details)


def influence_as_sample(model: Model, cells: Cells, deviations: Floats) -> Floats:
    """Return each unit's influence on each mean through being among the points averaged."""
    assert cells.rows is not None
    units = model.table.units[cells.rows]
    cell = np.repeat(np.arange(len(cells.sizes)), cells.sizes)
    influence = np.zeros((model.design.n_units, len(cells.sizes), model.width))
    np.add.at(influence, (units, cell), deviations.reshape(len(cell), -1) / cells.sizes[cell, None])
    return influence.reshape(len(influence), -1)
