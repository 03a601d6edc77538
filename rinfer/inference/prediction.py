"""The mean of the trees, with no variance."""

import numpy as np

from rinfer.common.arrays import Floats
from rinfer.forest import Forest, Predictions, Run
from rinfer.inference.model import Model
from rinfer.inference.moments import in_passes
from rinfer.sampling import ENSEMBLE
from rinfer.table import Points
from rinfer.trees import PointMatrix
from rinfer.variance import RunningMoments


def predict(model: Model, points: Points) -> Floats:
    with model.run(trees_for_mean(model.forest, points.values)) as run:
        return model.as_prediction(mean_of(run, model.forest, points.values))


def mean_of(run: Run, forest: Forest, points: Floats) -> Floats:
    means = []
    for each in in_passes(forest, points):
        trees = RunningMoments(len(each))
        for _, predictions in run.ask(forest.only(ENSEMBLE), Predictions(PointMatrix(each))):
            trees.add(predictions)
        means.append(trees.mean)
    return np.concatenate(means)


def trees_for_mean(forest: Forest, points: Floats) -> int:
    return forest.plan[ENSEMBLE].n_trees * len(in_passes(forest, points))
