"""Estimate means of the prediction, with a one-step correction from the out-of-bag residuals.

The one-step estimator (Hines et al. 2022) adds weighted residuals, the step, to the plug-in mean.
Our weights come from least squares (Chernozhukov, Newey and Singh 2022) and not from a propensity,
so they remove only the bias that their basis can express. ``correction`` finds them; this module
adds the trees and their variance.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rinfer.adjustment import AdditiveFit, OneStepCorrection
from rinfer.adjustment.one_step import Block, Sandwich
from rinfer.analyses.effects.correction import Correction, Means, require_room_to_correct
from rinfer.analyses.effects.training_rows import match_in_turn
from rinfer.analyses.predictions.estimate import Cells, influence_as_sample
from rinfer.common.arrays import Floats, Integers
from rinfer.engine.execution import one_blas_thread
from rinfer.engine.forest import AS_GIVEN, Question, Run, Variant, out_of_bag_means
from rinfer.engine.forest.out_of_bag import Totals, lacking, means_from
from rinfer.engine.learners import Trees
from rinfer.engine.sampling import ENSEMBLE, Batch
from rinfer.model import core
from rinfer.model.model import Model, describe_run
from rinfer.model.regrowth import first_source, until_stable
from rinfer.results.estimand import Estimand
from rinfer.results.estimate import Estimate
from rinfer.results.report import RunInfo
from rinfer.variance import Tally
from rinfer.variance.linearised import Linearised
from rinfer.variance.parts import VarianceParts

# An effect that the rows do not identify gets this standard error, in standard deviations of y,
# only to make its interval wide.
_UNKNOWN_EFFECT = 2.0
# What the trees add to the basis can be a step or an interaction that it misses, or only their own
# roughness. So far as the response does not confirm it, the estimate drops this share of it, and
# the variance gains this share of its square. With none, smooth effects are biased; with all, steps
# are missed.
_DOUBT = 1 / 3


@dataclass(frozen=True, eq=False)
class _Remainder(Question[tuple[Floats, Floats]]):
    """Each tree's first-order contribution to each value: to the mean, less that to the step.

    The points are those of the cells, and then the training rows. The second answer is the total of
    the trees' contributions to the means, each times the tree's weight in the step.
    """

    means: Means
    weights: Floats
    #: For each prediction, these give the unit that its trees must lack, the mean of those trees,
    #: and the number of all trees divided by the number of those.
    units: Integers
    out_of_bag: Floats
    scaling: Floats

    def answer(self, batch: Batch, trees: Mapping[Variant, Trees]) -> tuple[Floats, Floats]:
        (cells, combination, *_), width = self.means, self.points.width
        n_in_cells, shift = len(cells.points) * width, np.zeros(len(combination) * width)
        shares = np.empty((len(batch), len(combination) * width))
        with one_blas_thread():
            for which in self.few_at_a_time(range(len(batch))):
                deviations = trees[AS_GIVEN].predict(self.points, which)
                deviations -= self.out_of_bag
                scaling = self.scaling * lacking(batch, which).take(self.units, axis=1)
                deviations *= scaling
                in_cells, at_rows = np.split(deviations, [n_in_cells], axis=1)
                in_means = _within_classes(cells.means(in_cells), combination.T)
                shares[which] = in_means - _within_classes(at_rows, self.weights)
                shift += (in_means * _within_classes(scaling[:, n_in_cells:], self.weights)).sum(
                    axis=0
                )
        return shares, shift


def _within_classes(values: Floats, matrix: Floats) -> Floats:
    """Return ``values @ matrix`` for each class; a row holds each entry's classes in turn."""
    by_class = values.reshape(*values.shape[:-1], len(matrix), -1)
    return np.tensordot(by_class, matrix, (-2, 0)).swapaxes(-1, -2).reshape(*values.shape[:-1], -1)


def units_behind(model: Model, cells: Cells, columns: list[int]) -> Integers:
    """Return the training unit that each point was made from, or one past the last if none.

    Trees that hold a row can differ there from those that give its residual, and the step would
    take that for an effect. Given points are matched in turn to the rows that have the same values
    of the other features.
    """
    table = model.table
    if cells.rows is not None:
        return table.units[cells.rows]
    rows, points = (np.delete(each, columns, axis=1) for each in (table.x, cells.points))
    if not rows.size:
        return np.full(len(points), model.design.n_units)
    cell = np.repeat(np.arange(len(cells.sizes)), cells.sizes)
    found = match_in_turn(rows, points, cell, may_repeat=True).rows
    return np.append(table.units, model.design.n_units)[found]


def corrected_means(
    model: Model, means: Means, columns: list[int], estimand: Estimand, frame: pd.DataFrame
) -> Estimate:
    """Estimate the means that ``frame`` labels. The features in ``columns`` get their own basis."""
    # The correction needs to know each tree's rows, and aims at no one forest's own numbers.
    correction = Correction(first := first_source(model), columns, means)
    found, info = until_stable(
        lambda source: _corrected(source, means, columns, correction), model, first=[first]
    )
    info = replace(info, learner=repr(model.learner))
    correction.warn(frame.index)
    if columns:
        estimand = replace(estimand, facts=estimand.facts | correction.facts)
    result: Estimate = core.as_estimate(model, found, estimand, frame, info)
    return replace(result, extrapolation=correction.lacks_data().repeat(model.width))


def _corrected(
    model: Model, means: Means, columns: list[int], correction: Correction
) -> tuple[Linearised, RunInfo]:
    table, forest, (cells, combination, rows, *_) = model.table, model.forest, means
    one_step = correction.one_step
    units = units_behind(model, cells, columns).repeat(model.width)
    n_trees = forest.plan[ENSEMBLE].n_trees
    with model.run(2 * n_trees + forest.n_trees) as run:
        held_out, n_held_out = _out_of_bag_at(run, model, rows)
        totals = Totals(forest.at(cells.points), forest.origin, AS_GIVEN, units)
        predictions, counts = means_from(totals, run.ask(forest.only(ENSEMBLE), totals))
        question = _Remainder(
            forest.at(np.vstack([cells.points, table.x[rows]])),
            means,
            one_step.weights,
            np.concatenate([units, table.units[rows].repeat(model.width)]),
            np.append(predictions, held_out),
            n_trees / np.append(counts, n_held_out),
        )
        # A mean must come from the same trees as the residuals that correct it. Trees that hold
        # the few rows of a level would otherwise add its effect a second time.
        shift = np.zeros(len(combination) * model.width)

        def each_trees_shares() -> Iterator[tuple[Batch, Floats]]:
            for batch, (shares, total) in run.ask(forest, question):
                shift[:] += total / n_trees * (batch.part == ENSEMBLE)
                yield batch, shares

        trees = core.parts_of_trees(model, Tally(len(shift), joint=True), each_trees_shares())

    with one_blas_thread():
        observed, at_rows = table.observed[rows] - forest.origin, held_out - forest.origin
        confirmed = one_step.share_confirmed(observed, at_rows)
        kept = 1 - _DOUBT * (1 - confirmed)
        residuals = model.beyond_rounding(observed - kept * at_rows)
        # The trees' roughness is not the rows' noise, and their own variance already counts it.
        sandwich = one_step.sandwich(model.beyond_rounding(observed - confirmed * at_rows))
        predictions = predictions - forest.origin
        influence = core.on_all_units(model, rows, sandwich.influence)
        if cells.rows is not None:
            as_sample = influence_as_sample(model, cells, predictions)
            influence += kept * _within_classes(as_sample, combination.T)
            influence += core.on_all_units(model, rows, correction.influence_as_sample(residuals))
        of_trees = _within_classes(cells.means(predictions), combination.T) + shift
        for_shrinkage = np.sqrt(1 - kept) * model.beyond_rounding(of_trees - one_step.step(at_rows))
        mean = forest.origin + kept * of_trees + one_step.step(residuals)
        found = _linearised(model, mean, one_step, sandwich, influence, trees, for_shrinkage)
    return found, describe_run(model, run.versions)


def _out_of_bag_at(run: Run, model: Model, rows: Integers) -> tuple[Floats, Integers]:
    """Return the out-of-bag predictions and their tree counts, with a column for each class."""
    found = out_of_bag_means(run, model.forest)
    if n_lacking := np.count_nonzero(found.n_trees[:: model.width] == 0):
        raise ValueError(
            f"The correction needs each row's out-of-bag residual, and {n_lacking:,} row(s) are "
            f"in all {model.forest.plan[ENSEMBLE].n_trees:,} trees. Use more trees, or "
            "corrected=False."
        )
    shape = (model.design.n, model.width)
    return found.mean.reshape(shape)[rows], found.n_trees.reshape(shape)[rows]


def subgroup_means(
    model: Model, codes: Integers, estimand: Estimand, frame: pd.DataFrame
) -> Estimate:
    """Estimate the corrected means of subgroups of the training rows, which are their means of y.

    No trees are needed, because each out-of-bag prediction and its residual sum to y.
    """
    table, n = model.table, model.design.n
    require_room_to_correct(model, 2 * len(frame))
    origin, each = model.forest.origin, np.eye(len(frame))
    with one_blas_thread():
        constant, base = AdditiveFit(table, []), table.weighted(np.full((n, 1), 1 / n))
        one_step = OneStepCorrection(table, constant, base, [Block(each[codes], each)])
        step, sandwich = (
            one_step.step(table.observed - origin),
            one_step.sandwich(table.observed - origin),
        )
        found = _linearised(
            model, origin + step, one_step, sandwich, sandwich.influence, None, 0 * step
        )
    return core.as_estimate(model, found, estimand, frame, describe_run(model, {}))


def _linearised(
    model: Model,
    mean: Floats,
    one_step: OneStepCorrection,
    sandwich: Sandwich,
    influence: Floats,
    trees: VarianceParts | None,
    for_shrinkage: Floats,
) -> Linearised:
    unknown = _UNKNOWN_EFFECT * np.hstack(one_step.undetermined)
    spread = np.atleast_2d(np.cov(one_step.table.observed.T, bias=True))
    return core.from_influence(
        model,
        model.as_prediction(model.table.response.clip(mean)),
        influence,
        sandwich.floor - sandwich.influence.T @ sandwich.influence,
        trees,
        for_bias=np.kron(unknown @ unknown.T, spread) + np.outer(for_shrinkage, for_shrinkage),
        rounding=model.rounding,
    )
