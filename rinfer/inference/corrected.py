"""Estimate means of the prediction, with a one-step correction from the out-of-bag residuals.

The one-step estimator (Hines et al. 2022) adds weighted residuals, the step, to the plug-in mean.
Our weights come from least squares (Chernozhukov, Newey and Singh 2022) and not from a propensity,
so they remove only the bias that their basis can express. ``rinfer.residuals.one_step`` finds them;
this module adds the trees and their variance.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rinfer.common import memory
from rinfer.common.arrays import Floats, Integers
from rinfer.common.software import Versions
from rinfer.errors import listed
from rinfer.execution import one_blas_thread
from rinfer.forest import AS_GIVEN, Question, Run, Variant, out_of_bag_means
from rinfer.forest.out_of_bag import Totals, lacking, means_from
from rinfer.inference.joint import Cells, as_estimate, influence_as_sample
from rinfer.inference.model import Model
from rinfer.learners import Trees
from rinfer.residuals import AdditiveFit, Note, OneStepCorrection, tensor_basis
from rinfer.residuals.additive import MOST_CELLS, MOST_KNOTS
from rinfer.residuals.notes import TOO_MANY, small_levels
from rinfer.residuals.one_step import Sandwich
from rinfer.results.estimate import Estimate
from rinfer.results.joint import Joint
from rinfer.results.labels import label_texts
from rinfer.sampling import ENSEMBLE, Batch
from rinfer.table import Table
from rinfer.variance import Tally
from rinfer.variance.parts import VarianceParts

# The memory check allows for about this many copies of the weights and the varied features' basis.
_MATRIX_COPIES = 5
# An effect that the rows do not identify gets this standard error, in standard deviations of y. It
# is a judgement, meant only to make the interval wide.
_UNKNOWN_EFFECT = 2.0
# Small levels get a warning if the mean of 1 / (s - 1) over the rows exceeds this, where s is the
# size of a row's level. Levels of four rows just reach it, and bias an effect slightly; levels of
# two can halve it.
_MOST_STRETCH = 0.3


class Means(NamedTuple):
    """The values to estimate, as linear combinations of the cells' means."""

    cells: Cells
    #: This has a row for each value, and a column for each cell. The values' own cells come first.
    combination: Floats
    #: The residuals of these training rows correct the values. ``notes`` describes those rows.
    rows: Integers
    notes: list[Note]


def wants_correction(model: Model, corrected: Any) -> bool:
    if corrected is None:
        return model.n_stages > 1
    if not isinstance(corrected, bool | np.bool_):
        raise ValueError(f"corrected must be True, False or None; got {corrected!r}.")
    return bool(corrected)


def correction_for(model: Model, columns: list[int], means: Means) -> OneStepCorrection:
    """Build the correction, in which the features in ``columns`` get a basis of their own.

    If the points are a sample of the training rows, the correction is for the mean over all rows.
    """
    table = model.table.subset(means.rows)
    n, width = table.x.shape
    each_cell = means.cells.each()[: len(means.combination)]
    basis = tensor_basis(table, columns, means.cells.points)
    require_room_to_correct(model, len(each_cell) + basis(table.x[:1]).shape[1])
    # On a very large table, memory goes to the rows and not to the knots.
    most_knots = min(max(MOST_CELLS // (n * width) - 2, 0), MOST_KNOTS)
    with one_blas_thread():
        others = AdditiveFit(table, [j for j in range(width) if j not in columns], most_knots)
        base = np.full((n, 1), 1 / n)
        if means.cells.rows is None:
            base = np.transpose([others.weights_for(points) for points in each_cell])
        cell_terms = np.array([basis(points).mean(axis=0) for points in each_cell])
        return OneStepCorrection.of(table, others, basis(table.x), cell_terms, base)


def require_room_to_correct(model: Model, n_columns: int) -> None:
    n = model.design.n
    memory.require_room(
        _MATRIX_COPIES * n_columns * model.width * (n + n_columns * model.width),
        f"A correction with {n_columns:,} columns on {n:,} rows",
        "Ask for fewer values, pass corrected=False",
    )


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
    others = pd.DataFrame(np.delete(np.vstack([table.x, cells.points]), columns, axis=1))
    if others.empty:
        return np.full(len(cells.points), model.design.n_units)
    codes = others.groupby(list(others), dropna=False).ngroup().to_numpy()
    of_rows, of_points = np.split(codes, [len(table.y)])
    counts = np.bincount(of_rows, minlength=codes.max() + 1)
    cell = np.repeat(np.arange(len(cells.sizes)), cells.sizes)
    turn = pd.Series(of_points).groupby([cell, of_points]).cumcount().to_numpy()
    places = (np.cumsum(counts) - counts)[of_points] + turn % np.maximum(counts[of_points], 1)
    in_order = np.append(table.units[of_rows.argsort(kind="stable")], model.design.n_units)
    return in_order[np.where(counts[of_points], places, -1)]


def corrected_means(
    model: Model, means: Means, columns: list[int], frame: pd.DataFrame, **details: Any
) -> Estimate:
    """Estimate the corrected means. ``frame`` and ``details`` describe them to the reader.

    The features in ``columns`` get a basis of their own.
    """
    table, forest, (cells, combination, rows, notes) = model.table, model.forest, means
    correction = correction_for(model, columns, means)
    units = units_behind(model, cells, columns).repeat(model.width)
    n_trees = forest.plan[ENSEMBLE].n_trees
    with model.run(2 * n_trees + forest.n_trees) as run:
        held_out, n_held_out = _out_of_bag_at(run, model, rows)
        totals = Totals(forest.at(cells.points), forest.origin, AS_GIVEN, units)
        predictions, counts = means_from(totals, run.ask(forest.only(ENSEMBLE), totals))
        question = _Remainder(
            forest.at(np.vstack([cells.points, table.x[rows]])),
            means,
            correction.weights,
            np.concatenate([units, table.units[rows].repeat(model.width)]),
            np.append(predictions, held_out),
            n_trees / np.append(counts, n_held_out),
        )
        # A mean must come from the same trees as the residuals that correct it. Trees that hold
        # the few rows of a level would otherwise add its effect a second time.
        shift = np.zeros(len(combination) * model.width)
        sums = model.method.sums(model.design, Tally(len(shift), joint=True))
        for batch, (shares, total) in run.ask(forest, question):
            sums.add(batch, shares)
            shift += total / n_trees * (batch.part == ENSEMBLE)

    with one_blas_thread():
        found = correction.sandwich(_beyond_rounding(model, table.observed[rows] - held_out))
        predictions, used = predictions - forest.origin, pd.unique(table.units[rows])
        influence = np.zeros((model.design.n_units, len(shift)))
        influence[used] = found.influence
        if cells.rows is not None:
            deviations = predictions - cells.at_points(cells.means(predictions))
            as_sample = influence_as_sample(model, cells, _beyond_rounding(model, deviations))
            of_others = found.fit_of_others - found.fit_of_others.mean(axis=0)
            influence += _within_classes(as_sample, combination.T)
            influence[used] += np.tile(correction.table.by_unit(of_others), len(combination)) / len(
                rows
            )
        of_trees = _within_classes(cells.means(predictions), combination.T) + shift
        parts = _with_sandwich(sums.parts(), correction, found, influence)
    warnings = _warnings(correction, frame.index, [*notes, *_small_level_notes(table, columns)])
    warnings += model.method.standing_warnings()
    mean = forest.origin + of_trees + found.step
    return _as_corrected(model, mean, parts, run.versions, frame, warnings, details)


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


def _small_level_notes(table: Table, columns: list[int]) -> Iterator[Note]:
    """Note the factors whose levels are small.

    Out of bag, a level of s units can inflate the step by up to s / (s - 1).
    """
    for j, feature in enumerate(table.features):
        if j not in columns and feature.kind == "factor":
            sizes = pd.Series(table.units).groupby(table.x[:, j]).transform("nunique")
            if (1 / (sizes[sizes > 1] - 1)).sum() > _MOST_STRETCH * len(table.y):
                yield small_levels(feature.name)


def subgroup_means(
    model: Model, codes: Integers, frame: pd.DataFrame, warnings: list[str], **details: Any
) -> Estimate:
    """Estimate the corrected means of subgroups of the training rows, which are their means of y.

    No trees are needed, because each out-of-bag prediction and its residual sum to y.
    """
    table, n = model.table, model.design.n
    require_room_to_correct(model, 2 * len(frame))
    origin, each = model.forest.origin, np.eye(len(frame))
    with one_blas_thread():
        constant, base = AdditiveFit(table, []), np.full((n, 1), 1 / n)
        correction = OneStepCorrection.of(table, constant, each[codes], each, base)
        found = correction.sandwich(table.observed - origin)
        parts = _with_sandwich(
            VarianceParts.without_trees(len(found.step)), correction, found, found.influence
        )
    return _as_corrected(model, origin + found.step, parts, {}, frame, warnings, details)


def _beyond_rounding(model: Model, values: Floats) -> Floats:
    return np.where(np.abs(values) <= model.rounding, 0, values)


def _with_sandwich(
    of_trees: VarianceParts, correction: OneStepCorrection, found: Sandwich, influence: Floats
) -> VarianceParts:
    table, unknown = correction.table, _UNKNOWN_EFFECT * correction.undetermined
    spread = np.atleast_2d(np.cov(table.observed.T, bias=True))
    return replace(
        of_trees,
        from_residuals=influence.T @ influence + np.kron(unknown @ unknown.T, spread),
        shortfall=found.floor - found.influence.T @ found.influence,
        influence=influence,
        # The influences are now the sandwich's, whatever the variance method.
        share_of_fourth_powers=1.0,
    )


def _as_corrected(
    model: Model,
    mean: Floats,
    parts: VarianceParts,
    versions: Versions,
    frame: pd.DataFrame,
    warnings: list[str],
    details: dict[str, Any],
) -> Estimate:
    joint = Joint(parts, np.sqrt(parts.variance) <= model.rounding, 1.0, model.table.n_groups)
    mean = model.as_prediction(model.table.response.clip(mean))
    details = {"scale": "identity", "corrected": True, **details}
    return as_estimate(model, mean, joint, versions, frame, warnings, **details)


def _warnings(correction: OneStepCorrection, index: pd.Index, notes: list[Note]) -> list[str]:
    warnings, lacks_data = [], correction.lacks_data()
    name = ", ".join(str(each) for each in index.names if each is not None) or "these points"
    if correction.undetermined.any():
        warnings.append(
            f"No row can tell some of the effect of {name} from that of the other features, or "
            "has the values asked for. That part is the trees' guess, and its intervals are only "
            "made wide. Leave out any feature that repeats another."
        )
    elif lacks_data.any():
        form = "({})" if index.nlevels > 1 else "{}"
        places = listed(map(form.format, np.array(label_texts(index))[lacks_data]), 4, str)
        warnings.append(
            f"For {name}, {lacks_data.sum():,} of {len(index):,} values leave the data behind "
            f"({places}): few rows are near them, given the other features. There the result "
            "rests on effects that add up, and the intervals are wide."
        )
    if correction.others.is_shrunk:
        notes = [*notes, TOO_MANY]
    return [*warnings, *(f"For {name}, {note.warning}" for note in notes)]
