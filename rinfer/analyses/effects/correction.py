"""Choose the basis that corrects some means, and find where it has too little data."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rinfer.adjustment import AdditiveFit, Note, OneStepCorrection, tensor_basis
from rinfer.adjustment.additive import MOST_CELLS, MOST_KNOTS
from rinfer.adjustment.notes import (
    FOLLOWS_POSITION,
    NEEDS_POSITIONS,
    STEPS_WITH_POSITION,
    TOO_MANY,
    small_levels,
)
from rinfer.adjustment.one_step import Block
from rinfer.adjustment.penalised import PENALTY, PenalisedBasis
from rinfer.adjustment.position import count_coordinates, only_follows_position, steps_with_position
from rinfer.adjustment.screening import SCREENED, narrowed, screen_of
from rinfer.adjustment.selection import with_selected_terms
from rinfer.adjustment.series import facts_on_lags, notes_on_lags
from rinfer.adjustment.standardising import responses_of
from rinfer.adjustment.terms import main_effects, products
from rinfer.analyses.predictions.estimate import Cells
from rinfer.common import memory
from rinfer.common.arrays import Booleans, Floats, Integers
from rinfer.diagnostics import ExtrapolationWarning, warn
from rinfer.engine.execution import one_blas_thread
from rinfer.model.model import Model
from rinfer.results.methods import BY_POSITION, SELECTED
from rinfer.table import Blocks, Groups, Table

# The memory check allows for about this many copies of the weights and the varied features' basis.
_MATRIX_COPIES = 5
# Small levels get a warning if the mean of 1 / (s - 1) over the rows exceeds this, where s is the
# size of a row's level. Levels of four rows just reach it, and bias an effect slightly; levels of
# two can halve it.
_MOST_STRETCH = 0.3
# Where a subgroup has less than this much of a row, its spline would swing wildly, so it follows
# the other rows' curve.
_FEWEST_ROWS_OF_A_SUBGROUP = 0.1
# A subgroup's value is marked if it takes more than this share from the other rows' curve.
_MOST_BORROWED = 0.1
# A smaller unidentified share, as from a few rows that miss several features, only gets a mark.
_MOST_UNIDENTIFIED = 0.1


class Subgroups(NamedTuple):
    """Sets of training rows, numbered from 0, that each have their own values."""

    of_rows: Integers
    of_values: Integers
    #: For each subgroup, the set of terms that it gets in the basis. All have 0 if there are none.
    terms: Integers


class Means(NamedTuple):
    """The values to estimate, as linear combinations of the cells' means."""

    cells: Cells
    #: Values by cells. The values' own cells come first.
    combination: Floats
    #: The training rows whose residuals correct the values. ``notes`` describes them.
    rows: Integers
    notes: list[Note]
    subgroups: Subgroups | None = None


def wants_correction(model: Model, corrected: Any) -> bool:
    if corrected is None:
        return model.n_stages > 1
    if not isinstance(corrected, bool | np.bool_):
        raise ValueError(f"corrected must be True, False or None; got {corrected!r}.")
    return bool(corrected)


def require_room_to_correct(model: Model, n_columns: int) -> None:
    n = model.design.n
    memory.require_room(
        _MATRIX_COPIES * n_columns * model.width * (n + n_columns * model.width),
        f"A correction with {n_columns:,} columns on {n:,} rows",
        "Ask for fewer values or subgroups, pass corrected=False",
    )


class Correction:
    """The correction of some means, in which the features in ``columns`` get a basis of their own.

    If the points are a sample of a subgroup's rows, it is for the mean over all of those rows.
    """

    def __init__(self, model: Model, columns: list[int], means: Means) -> None:
        table = model.table.subset(means.rows)
        self._has_positions = isinstance(table.groups, Blocks)
        with one_blas_thread():
            follows_position = any(only_follows_position(table, j) for j in columns)
            if isinstance(table.groups, Blocks) and (follows_position or not columns):
                table = replace(table, groups=Groups(table.groups.codes))
            screen = screen_of(table, responses := responses_of(table))
            self.narrowed = found = narrowed(table, tuple(columns), screen)
            points = means.cells.points if screen is None else screen.at(means.cells.points, found)
        # A point has no position, so it gets the mean effect of position over the rows.
        points = np.hstack([points, np.full((len(points), count_coordinates(table)), np.nan)])
        notes = [*means.notes, *[FOLLOWS_POSITION] * follows_position]
        notes += [STEPS_WITH_POSITION] * any(steps_with_position(table, j) for j in columns)
        means = means._replace(cells=means.cells._replace(points=points), notes=notes)
        self._table = table = self.narrowed.table
        columns, (n, width) = list(self.narrowed.places), table.x.shape
        self._columns, self._notes = columns, means.notes
        self._each_cell = means.cells.each()[: len(means.combination)]
        self._cell_weights = means.cells.weights_of_each()
        self._are_sampled = means.cells.rows is not None
        everyone = Subgroups(
            np.zeros(n, int), np.zeros(len(self._each_cell), int), np.zeros(1, int)
        )
        self.subgroups = means.subgroups or everyone
        of_rows, of_values = (self.subgroups.terms[each] for each in self.subgroups[:2])
        n_subgroups = self.subgroups.terms.max() + 1
        basis = tensor_basis(table, columns, means.cells.points)
        require_room_to_correct(model, len(of_values) + n_subgroups * basis(table.x[:1]).shape[1])
        # On a very large table, memory goes to the rows and not to the knots.
        most_knots = min(max(MOST_CELLS // (n * width) - 2, 0), MOST_KNOTS)
        with one_blas_thread():
            at_cells = np.array([basis(points).mean(axis=0) for points in self._each_cell])
            blocks = [varied := Block(basis(table.x), at_cells)]
            others = with_selected_terms(
                AdditiveFit(table, self.narrowed.others, most_knots),
                main_effects(table, columns, n_knots=0),
                responses,
                varied.terms,
                n_searched=self.narrowed.n_searched,
            )
            if n_subgroups > 1:
                each = np.eye(n_subgroups)
                own = Block(each[of_rows], each[of_values], 0, _FEWEST_ROWS_OF_A_SUBGROUP)
                terms, cell_terms = map(products, own[:2], varied[:2])
                blocks += [own, own._replace(terms=terms, cell_terms=cell_terms)]
            asked = [self._averaged(values[0])[0] for values in self._alike()]
            self._penalised = PenalisedBasis(table, columns, others, n_subgroups, asked)
            self.factors = self._penalised.at(table.x, of_rows)
            #: The first of the penalised columns' two factors, for each value.
            self.lines = self._penalised.lines(np.array([p[0] for p in self._each_cell]), of_values)
            if (terms := self.factors.columns()).size:
                blocks.append(Block(terms, self._penalised_cell_terms(), PENALTY))
            is_of_all = self._are_sampled and not self.subgroups.of_rows.any()
            base = table.row_weights[:, None] / n if is_of_all else self._base_weights(others)
            self.one_step = OneStepCorrection(table, others, base, blocks)

    @property
    def facts(self) -> dict[str, str]:
        facts = {"Others": SELECTED} | (SCREENED if self.narrowed.n_searched else {})
        facts |= BY_POSITION if count_coordinates(self._table) else {}
        return facts | facts_on_lags(notes_on_lags(self.one_step.others))

    @property
    def fixed_effects(self) -> list[int]:
        """The model's features that are absorbed as fixed effects."""
        return [self.narrowed.kept[j] for j in self.one_step.others.fixed_effects.columns]

    def influence_as_sample(self, residuals: Floats) -> Floats:
        """Return each unit's influence on the steps through being among the rows averaged over."""
        of_rows, of_values, _ = self.subgroups
        fit, slopes = self.one_step.fit(residuals)
        modifiers, width = self.factors.modifiers, residuals.shape[1]
        has_penalty = self.one_step.blocks[-1].penalty
        own = slopes[-1] if has_penalty else np.empty((0, width))
        crossed = own.reshape(self.lines.shape[1], modifiers.shape[1], width)
        influence = np.zeros((len(fit), len(of_values), width))
        for value, subgroup in enumerate(of_values):
            rows = of_rows == subgroup
            there = fit[rows] + modifiers[rows] @ np.tensordot(self.lines[value], crossed, 1)
            weights = self._table.row_weights[rows]
            there -= np.average(there, axis=0, weights=weights)
            influence[rows, value] = there * weights[:, None] / weights.sum()
        return self._table.by_unit(influence.reshape(len(fit), -1))

    def lacks_data(self) -> Booleans:
        """Flag the values that rest on few rows or groups, or in part on none of their own."""
        of_all, *of_subgroups = self.one_step.undetermined
        borrowed = sum((each**2).sum(axis=1) for each in of_subgroups)
        return self.one_step.rests_on_few() | of_all.any(axis=1) | (borrowed > _MOST_BORROWED**2)

    def warn(self, index: pd.Index) -> None:
        """Warn about the values, which ``index`` names."""
        one_step = self.one_step
        names = [str(self._table.names[j]) for j in self._columns]
        names = names or [str(each) for each in index.names if each is not None]
        name = ", ".join(names) or "these points"
        is_unidentified = np.linalg.norm(one_step.undetermined[0], axis=1) > _MOST_UNIDENTIFIED
        # A grid of two features often has an empty corner, and it is enough to mark that.
        if is_unidentified.mean() > 0.5 * (len(self._columns) > 1):
            warn(
                f"The data do not identify part of the effect of {name}. Either other features "
                "determine it, or no row has the values asked for. That part requires "
                "extrapolation by the trees, and its intervals are made wide. Leave out any "
                "feature that repeats another.",
                ExtrapolationWarning,
            )
        notes = [*self._notes, *_small_level_notes(self._table, self._columns)]
        notes += [TOO_MANY] * (one_step.others.is_shrunk or self.narrowed.is_confounded)
        on_lags = notes_on_lags(one_step.others)
        notes += [each for each in on_lags if each.warning]
        notes += [NEEDS_POSITIONS] * bool(on_lags and not self._has_positions)
        for note in notes:
            warn(f"For {name}, {note.warning}", note.category)

    def _averaged(self, value: int) -> tuple[Floats, Floats]:
        """Return the points that a value is the mean over, and their weights."""
        table, (of_rows, of_values, _) = self._table, self.subgroups
        if not self._are_sampled:
            return self._each_cell[value], self._cell_weights[value]
        if not of_rows.any():
            return table.x, table.row_weights
        rows = of_rows == of_values[value]
        return table.x[rows], table.row_weights[rows]

    def _alike(self) -> Iterator[Integers]:
        """Yield the values that average over the same rows, a set at a time."""
        codes = self.subgroups.of_values
        if not self._are_sampled:
            rest = [
                np.delete(points, self._columns, axis=1).tobytes() + weights.tobytes()
                for points, weights in zip(self._each_cell, self._cell_weights, strict=False)
            ]
            codes = pd.factorize(np.array(rest, dtype=object))[0]
        for code in np.unique(codes):
            yield np.flatnonzero(codes == code)

    def _base_weights(self, others: AdditiveFit) -> Floats:
        weights = np.empty((len(self._table.y), len(self._each_cell)))
        weights_for = others.weights_for if self._are_sampled else others.weights_for_new
        for values in self._alike():
            weights[:, values] = weights_for(*self._averaged(values[0]))[:, None]
        return weights

    def _penalised_cell_terms(self) -> Floats:
        # The varied features are constant in a cell, and so are its lines.
        modifiers = np.empty((len(self.lines), self.factors.modifiers.shape[1]))
        for values in self._alike():
            points, weights = self._averaged(values[0])
            there = self._penalised.at(points, np.zeros(len(points), int))
            modifiers[values] = np.average(there.modifiers, axis=0, weights=weights)
        return products(self.lines, modifiers)


def _small_level_notes(table: Table, columns: list[int]) -> Iterator[Note]:
    """Note the factors whose levels are small.

    Out of bag, a level of s units can inflate the step by up to s / (s - 1).
    """
    for j, feature in enumerate(table.features):
        if j not in columns and feature.kind == "factor":
            sizes = pd.Series(table.units).groupby(table.x[:, j]).transform("nunique")
            if (1 / (sizes[sizes > 1] - 1)).sum() > _MOST_STRETCH * len(table.y):
                yield small_levels(feature.name)
