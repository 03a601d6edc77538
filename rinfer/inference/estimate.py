"""Estimate predictions, each with its own standard error."""

import numpy as np

from rinfer.common.arrays import Floats
from rinfer.forest import Predictions, Run
from rinfer.inference import core
from rinfer.inference.model import Model
from rinfer.inference.moments import in_passes
from rinfer.inference.prediction import MeanOfTrees, predict
from rinfer.inference.rare_levels import rare_level_warnings
from rinfer.inference.regrowth import source_of_variance
from rinfer.inference.report import describe_run
from rinfer.results import estimands
from rinfer.results.estimate import Estimate, ValueTest
from rinfer.table import Points
from rinfer.variance import Tally
from rinfer.variance.parts import VarianceParts

# Pickled results of the first release look for the two classes here.
__all__ = ["Estimate", "ValueTest", "estimate"]


def estimate(model: Model, points: Points) -> Estimate:
    source = source_of_variance(model)
    passes = in_passes(source, points.values)
    with source.run(source.forest.n_trees * len(passes)) as run:
        found = [_one_pass(source, run, each) for each in passes]
    means, parts = zip(*found, strict=True)
    values = (
        model.as_prediction(np.concatenate(means))
        if source is model
        else predict(model, points.values)
    )
    return core.as_estimate(
        model,
        core.from_trees(source, values, VarianceParts.join(parts)),
        estimands.Predictions(warnings=points.warnings),
        points.frame,
        describe_run(model, run.versions, source),
        rare_level_warnings(model, points.values),
    )


def _one_pass(model: Model, run: Run, points: Floats) -> tuple[Floats, VarianceParts]:
    mean = MeanOfTrees(model.forest, len(points))
    answers = mean.watch(run.ask(model.forest, Predictions(model.forest.at(points))))
    tally = Tally(len(points) * model.width, False, run.n_threads)
    parts = core.parts_of_trees(model, tally, answers)
    return mean.value, parts
