"""Compute prediction intervals for new observations, from scaled out-of-bag residuals.

This is split conformal prediction with a locally weighted score (Lei et al. 2018), with out-of-bag
residuals in place of a held-out set (Johansson et al. 2014). No rows are set aside, so the
finite-sample guarantee holds only approximately. Zhang, Zimmerman, Nettleton and Nordman (2020) use
the same residuals unscaled.
"""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from rinfer.analyses.predictions.conformal_result import PredictionIntervals
from rinfer.common.arrays import Floats
from rinfer.common.settings import check_level
from rinfer.diagnostics import VarianceWarning, warn
from rinfer.engine.forest import Forest, out_of_bag_means
from rinfer.engine.learners import Rpart
from rinfer.engine.sampling import ENSEMBLE, Stream, UniformDraws
from rinfer.model.model import Model, describe_run
from rinfer.model.out_of_bag import held_out, warn_of_rows_in_every_tree
from rinfer.model.prediction import mean_of
from rinfer.table import Points
from rinfer.table.weights import effective_size, weighted_quantile

# The scale is fitted by this many trees, with rpart's default minsplit.
_SCALE_TREES, _SCALE_MINSPLIT = 500, 20
# This share of the mean absolute residual is added to the scale, so that it is never near zero.
_FLOOR = 0.1


def predict_interval(model: Model, points: Points, level: float) -> PredictionIntervals:
    check_level("confidence_level", level)
    if model.table.response.is_probability:
        raise ValueError(
            f"A new observation of {model.table.response.name} is one of two labels, so it has no "
            "interval. Use estimate, or leave out --new, for an interval on its probability."
        )
    _share_for(level, model.table.row_weights)
    forest, at = model.forest, points.values
    source, found = held_out(model)
    with model.run(forest.plan[ENSEMBLE].n_trees) as run:
        run.expect(2 * _SCALE_TREES)
        sizes = np.abs(model.table.y - found.mean)
        sizes[sizes <= model.rounding] = 0
        known, usual = ~np.isnan(sizes), float(np.nanmean(sizes))
        share = _share_for(level, weights := model.table.row_weights[known])
        mean, margin = mean_of(run, forest, at), np.zeros(len(at))
        if usual:
            scale = _scale_forest(model, np.where(known, sizes, usual))
            scores = sizes / (out_of_bag_means(run, scale).mean + _FLOOR * usual)
            bound = weighted_quantile(scores[known], weights, share)
            margin = bound * (mean_of(run, scale, at) + _FLOOR * usual)

    warn_of_rows_in_every_tree(model, found.n_trees)
    if not margin.any():
        warn(
            f"The prediction intervals have zero width. At least {100 * level:g}% of the training "
            "rows are predicted exactly out of bag.",
            VarianceWarning,
        )
    # Clip at 0 if no training response is negative. That costs at most 1 / (n + 1) of coverage, the
    # chance that a new response is below all of them.
    least = 0 if model.table.y.min() >= 0 else -np.inf
    mean, lower, upper = np.maximum([mean, mean - margin, mean + margin], least)
    columns = {"mean": mean, "lower": lower, "upper": upper}
    result = PredictionIntervals(columns, index=points.frame.index)
    result.confidence_level, result._as_made = level, (pd.DataFrame(result).copy(), points.frame)
    result.info = describe_run(model, run.versions, source)
    return result


def _scale_forest(model: Model, sizes: Floats) -> Forest:
    """Return a smooth rpart ensemble for the absolute residuals, whatever the model's learner."""
    # Make the subsamples large enough for a tree to split a few times.
    k = model.table.capped_size(max(round(2 * math.sqrt(len(sizes))), 2 * _SCALE_MINSPLIT))
    draws = UniformDraws(
        replace(model.design, k=k, with_replacement=False), _SCALE_TREES, Stream.NOISE_SCALE
    )
    learner = Rpart(_SCALE_MINSPLIT, engine=model.engine)
    return Forest(model.table, learner, {ENSEMBLE: draws}, sizes)


def _share_for(level: float, weights: Floats) -> float:
    """Return the share of the residuals that bounds a new one with at least this probability.

    The new row takes the weight that a unit of the population has on average, which is 1/n of the
    total, where n is the effective sample size.
    """
    n = effective_size(weights)
    # Round first, so that a product such as 0.55 * 100 is the whole number that it should be.
    share = round(level * (n + 1), 9) / n
    if share > 1:
        needed = math.ceil(round(level / (1 - level), 6))
        count = f"effectively {n:,.1f}, given their weights" if np.ptp(weights) else f"{n:,.0f}"
        raise ValueError(
            f"confidence_level={level:g} needs at least {needed:,} rows with an out-of-bag "
            f"residual, and there are {count}: a new residual exceeds all of these once in "
            f"{n + 1:,.0f} times. Ask for at most {math.floor(1e6 * n / (n + 1)) / 1e6:g}, or "
            "give more rows."
        )
    return share
