"""Measure how well the ensemble predicts each training row from the trees that omit it."""

from typing import Any

import numpy as np
import pandas as pd

from rinfer.analyses.performance.out_of_bag_result import ClassesOutOfBag, OutOfBag
from rinfer.diagnostics import DataWarning, warn
from rinfer.engine.forest.stages import out_of_bag_error
from rinfer.model.limits import warn_of_sample_bias
from rinfer.model.model import Model, describe_run
from rinfer.model.out_of_bag import cutoff_of, held_out, warn_of_rows_in_every_tree


def out_of_bag(model: Model) -> OutOfBag | ClassesOutOfBag:
    table, (model, found) = model.table, held_out(model)
    predictions = model.as_prediction(found.mean)
    n_trees, observed = found.n_trees[:: model.width], table.on_given_rows(table.y, "observed")
    warn_of_rows_in_every_tree(model, n_trees)
    warn_of_sample_bias(model, found.mean)
    shared: dict[str, Any] = {
        "n_trees": table.on_given_rows(n_trees, "n_trees", fill=0),
        "info": describe_run(
            model, dict(pair for each in found.runtimes for pair in each.versions)
        ),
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
    if result.r2 < 0:
        warn(
            f"Out of bag, the model predicts {table.response.name} worse than its mean does "
            f"(R squared {result.r2:.2g}). The features may say little about it, or there may be "
            "too few rows or groups for trees.",
            DataWarning,
        )
    return result
