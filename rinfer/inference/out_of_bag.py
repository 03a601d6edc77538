"""Measure how well the ensemble predicts each training row from the trees that lack it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rinfer.common.arrays import Floats, Integers
from rinfer.errors import listed, warned
from rinfer.forest import OutOfBagMeans, out_of_bag_means
from rinfer.forest.stages import out_of_bag_error
from rinfer.inference.model import Model
from rinfer.inference.regrowth import source_of_variance
from rinfer.inference.report import describe_run
from rinfer.inference.sample_bias import sample_bias_warnings
from rinfer.results.classes_out_of_bag import ClassesOutOfBag
from rinfer.results.out_of_bag import OutOfBag
from rinfer.sampling import ENSEMBLE


def out_of_bag(model: Model) -> OutOfBag | ClassesOutOfBag:
    table, (model, found) = model.table, held_out(model)
    predictions = model.as_prediction(found.mean)
    n_trees, observed = found.n_trees[:: model.width], table.on_given_rows(table.y, "observed")
    shared: dict[str, Any] = {
        "n_trees": table.on_given_rows(n_trees, "n_trees", fill=0),
        "info": describe_run(
            model, dict(pair for each in found.runtimes for pair in each.versions)
        ),
        "warnings": warn_of_rows_in_every_tree(model, n_trees)
        + warned(sample_bias_warnings(model, found.mean)),
        "_weights": table.weights and table.on_given_rows(table.row_weights, "weight").to_numpy(),
    }
    result: OutOfBag | ClassesOutOfBag
    if classes := list(table.response.classes):
        chances = np.full((len(table.index), len(classes)), np.nan)
        chances[table.positions] = predictions.reshape(-1, len(classes))
        labels = pd.Categorical.from_codes(observed.fillna(-1).astype(int), pd.Index(classes))
        observed = pd.Series(labels, table.index, name="observed")
        result = ClassesOutOfBag(
            observed,
            pd.DataFrame(chances, table.index, classes),
            **shared,
            _cutoff=cutoff_of(model),
        )
    else:
        errors = tuple(out_of_bag_error(model.forest, each) for each in model.residuals)
        column = table.on_given_rows(predictions, "prediction")
        result = OutOfBag(observed, column, **shared, _earlier_errors=errors)
    if not result.r2 < 0:
        return result
    warning = (
        f"Out of bag, the model predicts {table.response.name} worse than its mean does "
        f"(R squared {result.r2:.2g}). The features may say little about it, or the rows or "
        "groups be too few for trees."
    )
    return replace(result, warnings=result.warnings + warned([warning]))


def held_out(model: Model) -> tuple[Model, OutOfBagMeans]:
    """Return the out-of-bag means, and the model that they are of.

    Without counts they are those that R stored, or else those of the regrown forest.
    """
    if (saved := model.saved) is not None and saved.counts is None:
        if saved.out_of_bag is not None:
            times = saved.times_out_of_bag
            times = (
                np.where(np.isnan(saved.out_of_bag[:, 0]), 0, np.nan) if times is None else times
            )
            return model, OutOfBagMeans(
                saved.out_of_bag.ravel(), times.repeat(model.width), (saved.start(),)
            )
        model = source_of_variance(model)
    with model.run(model.forest.plan[ENSEMBLE].n_trees) as run:
        return model, out_of_bag_means(run, model.forest)


def cutoff_of(model: Model) -> Floats:
    """Return what divides each class's probability before the largest is taken."""
    cutoff = getattr(model.learner, "cutoff", None)
    return np.array(
        [1.0 if cutoff is None else cutoff[each] for each in model.table.response.classes]
    )


def warn_of_rows_in_every_tree(model: Model, n_trees: Integers) -> tuple[str, ...]:
    positions = model.table.positions[n_trees == 0]
    if not len(positions):
        return ()
    what = "subsample" if model.table.groups is None else "groups"
    warning = (
        f"{len(positions):,} of {np.size(n_trees):,} rows are in the {what} of every tree, so "
        "have no out-of-bag prediction and are left out of the error: "
        f"{listed(model.table.index[positions].tolist())}. Use more trees or smaller subsamples."
    )
    return warned([warning])
