"""Partial the other features out of some features and of the response.

This fits the partially linear model (Robinson 1988). The nuisance fit is least squares on main
effects and selected terms, and then out-of-bag trees. Double machine learning (Chernozhukov et al.
2018) cross-fits it instead, so their theorem does not cover ours.
"""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rinfer.adjustment.additive import AdditiveFit
from rinfer.adjustment.collinearity import (
    NEARLY_NOTHING,
    collinearity_with_another,
    note_on_collinear_set,
)
from rinfer.adjustment.notes import (
    FOLLOWS_POSITION,
    RESIDUAL_CONFOUNDING,
    STEPS_WITH_POSITION,
    TOO_MANY,
    WITHOUT_TREES,
    Note,
    as_text,
    little_left,
)
from rinfer.adjustment.position import only_follows_position, steps_with_position
from rinfer.adjustment.residualizer import Residualizer
from rinfer.adjustment.rows import lack_of_variation, usable_rows
from rinfer.adjustment.scores import Scores
from rinfer.adjustment.screening import Narrowed, Screen, narrowed
from rinfer.adjustment.selection import with_selected_terms
from rinfer.adjustment.series import notes_on_lags
from rinfer.adjustment.standardising import responses_of
from rinfer.adjustment.terms import Term, main_effects
from rinfer.common import memory
from rinfer.common.arrays import Booleans, Floats, Integers
from rinfer.engine.forest import Run
from rinfer.table import Table

# A residual below this share of the feature is no more than rounding to single precision.
_ROUNDING_SHARE = 1e-5
# Trees never fit a smooth function exactly, so a feature that the others determine keeps a residual
# of approximation error, which the response's residuals share. A feature counts as determined if
# under a tenth of its variance remains, and trees removed over half of what the additive fit did
# not.
_SMALL_RESIDUAL_SHARE, _MOSTLY_BY_TREES = 0.1, 0.5
#: Residual confounding is noted if trees remove more than these shares of the additive fit's
#: residual sum of squares, for the feature and for the response.
_LARGE_NONADDITIVE_SHARES = (0.25, 0.1)
# A feature with less of its variance left gets a note, so that a large p-value is not misread.
_LITTLE_LEFT = 0.02
# The memory check allows for about this many copies of a factor's indicator matrix at once.
_MATRIX_COPIES = 8

_DETERMINED = "determined by the other features"
# The terms are chosen for the response given a spline of the feature with this many knots.
_OWN_KNOTS = 3


class Untestable(NamedTuple):
    reason: str
    n_rows: int


class Block(NamedTuple):
    """One feature's columns: its value, or an indicator for each of ``levels`` but the first."""

    column: int
    places: slice
    levels: Floats | None


@dataclass(frozen=True, eq=False)
class PartialledOut:
    """Some features and the response, with their residuals after adjusting for the others.

    It holds no table or design matrix that can be rebuilt, so that many can be cached.
    """

    #: Positions in the whole table. The arrays hold only these rows.
    rows: Integers
    columns: tuple[int, ...]
    #: None unless the table was too wide to adjust for all of its columns.
    screened: Narrowed | None
    #: The columns and the further terms of the least-squares fit.
    others: list[int]
    selected: tuple[Term, ...]
    blocks: list[Block]
    values: Floats
    residuals: Floats
    #: ``residuals @ directions`` is orthonormal under the rows' weights, and omits what the other
    #: features determine.
    directions: Floats
    #: Which columns of ``values`` take no part in an omitted direction.
    is_separable: Booleans
    #: These have a column for the response, or for each class.
    response_residuals: Floats
    slopes: Floats
    #: The scores of the first response's slopes.
    scores: Scores
    notes: list[Note]
    #: Whether trees can predict the features almost exactly.
    is_determined_by_trees: bool

    @property
    def n_numbers(self) -> int:
        arrays = self.values, self.residuals, self.response_residuals, self.scores.influence
        screened = 0 if self.screened is None else self.screened.table.x.size
        return sum(each.size for each in (*arrays, self.rows, self.directions)) + screened

    def fit_on(self, table: Table) -> AdditiveFit:
        """Rebuild the least-squares fit, given the table that this was computed from."""
        found = self.screened or narrowed(table, self.columns, None)
        return AdditiveFit(found.table.subset(self.rows), self.others, selected=self.selected)


class _Directions(NamedTuple):
    #: As ``PartialledOut.directions``.
    identified: Floats
    is_separable: Booleans


def partial_out(
    run: Run,
    columns: tuple[int, ...],
    *,
    table: Table,
    screen: Screen | None,
    seed: int,
    engine: str,
    falls_back: bool,
) -> PartialledOut | Untestable:
    """Adjust the features in ``columns`` for all the others, or return why that cannot be done.

    With ``falls_back``, features that only trees determine are adjusted by least squares alone.
    """
    found = narrowed(table, columns, screen)
    rows, notes = usable_rows(found.table, places := found.places)
    if reason := lack_of_variation(found.table, places, rows):
        return Untestable(as_text([*notes, Note(reason)]), len(rows))
    table = found.table.subset(rows)
    if all(only_follows_position(table, j) for j in places):
        return Untestable(FOLLOWS_POSITION.text, len(rows))
    if len(places) == 1 and (reason := collinearity_with_another(table, places[0])):
        return Untestable(reason, len(rows))
    notes += [STEPS_WITH_POSITION] * all(steps_with_position(table, j) for j in places)
    blocks, values = _columns_of(table, places)
    fit, responses = AdditiveFit(table, found.others), responses_of(table)
    geometry = _Geometry(fit, values)
    note = None
    if geometry.largest_share < NEARLY_NOTHING:
        named = [j for j in found.others if j < len(found.kept)]
        notes += filter(None, [note := note_on_collinear_set(table, places, values, named)])
        if geometry.is_collinear:
            return Untestable(note.text if note else _DETERMINED, len(rows))
    fit = with_selected_terms(
        fit, values, responses, main_effects(table, places, _OWN_KNOTS), (), found.n_searched
    )
    geometry = _Geometry(fit, values) if fit.selected else geometry
    notes += notes_on_lags(fit)

    residualizer = Residualizer(run, fit, seed, engine)
    residuals = np.column_stack([residualizer.residuals(column) for column in values.T])
    directions, is_determined = geometry.after_trees(residuals)
    if is_determined and falls_back:
        residualizer, residuals = replace(residualizer, uses_trees=False), fit.residuals(values)
        directions = geometry.without_trees()
        notes.append(WITHOUT_TREES)
    if not directions.identified.size:
        return Untestable(f"{_DETERMINED}, or nearly", len(rows))
    if not directions.is_separable.all():
        notes.append(Note("partly " + _DETERMINED, is_of_some_levels=True))
    if note is None and geometry.largest_share < _LITTLE_LEFT:
        notes.append(little_left(geometry.largest_share))
    if not found.others:
        notes.append(Note("no other feature to adjust for"))
    notes += [TOO_MANY] if found.is_confounded else residualizer.notes

    # What the trees miss of the feature shrinks a slope towards 0. So take a first estimate that
    # does not suffer from that, and let the trees fit only the rest of the response.
    weights = residuals @ directions.identified @ directions.identified.T
    first = table.weighted(weights).T @ fit.residuals(responses)
    rest = responses - values @ first
    of_rest = np.column_stack([residualizer.residuals(column) for column in rest.T])
    step = table.weighted(weights).T @ of_rest
    shares = [residualizer.nonadditive_share(*v) for v in ((values, residuals), (rest, of_rest))]
    notes += [RESIDUAL_CONFOUNDING] * bool(np.greater(shares, _LARGE_NONADDITIVE_SHARES).all())
    return PartialledOut(
        rows,
        columns,
        found if screen else None,
        fit.columns,
        fit.selected,
        blocks,
        values,
        residuals,
        *directions,
        response_residuals=of_rest + residuals @ first,
        slopes=first + step,
        scores=Scores.of(fit, weights, (of_rest - residuals @ step)[:, 0]),
        notes=notes,
        is_determined_by_trees=is_determined,
    )


class _Geometry:
    """The directions in which some features still vary, given the others.

    Angles and lengths are those of rows that are scaled by the roots of their weights.
    """

    def __init__(self, fit: AdditiveFit, values: Floats) -> None:
        self._scaled = functools.partial(fit.table.weighted, power=0.5)
        centred = values - fit.table.mean(values)
        self._centred, self._left = self._scaled(centred), self._scaled(fit.residuals(centred))
        self._whitening = _whitening(self._centred)
        axes = _principal(self._left, self._whitening)
        shares = _shares(self._left, axes)
        self._axes, self.largest_share = axes[:, shares > _ROUNDING_SHARE**2], shares.max()
        self.is_collinear = not self._axes.size

    def without_trees(self) -> _Directions:
        return self._directions(self._axes, _shares(self._left, self._axes))

    def after_trees(self, residuals: Floats) -> tuple[_Directions, bool]:
        """Also return whether the trees determine any direction that least squares does not."""
        axes = _principal(residuals := self._scaled(residuals), self._axes)
        shares, before = _shares(residuals, axes), _shares(self._left, axes)
        is_left = shares > np.minimum(_SMALL_RESIDUAL_SHARE, _MOSTLY_BY_TREES * before)
        return self._directions(axes[:, is_left], shares[is_left]), not is_left.all()

    def _directions(self, axes: Floats, shares: Floats) -> _Directions:
        whitening, centred = self._whitening, self._centred
        determined = whitening - axes @ (centred @ axes).T @ centred @ whitening
        is_separable = np.abs(determined).max(axis=1) < _ROUNDING_SHARE * np.abs(whitening).max(
            axis=1
        )
        return _Directions(axes / np.sqrt(shares), is_separable)


def numbers_for_levels(n_rows: int, n_levels: int) -> int:
    """Return how many numbers must be held in memory to partial out a factor."""
    return _MATRIX_COPIES * n_rows * n_levels


def _columns_of(table: Table, columns: tuple[int, ...]) -> tuple[list[Block], Floats]:
    blocks, arrays, first = [], [], 0
    for j in columns:
        values = table.x[:, [j]]
        levels: Floats | None = np.unique(values)
        assert levels is not None
        if table.features[j].kind == "number" and len(levels) > 2:
            levels = None
        else:
            request = f"The {len(levels):,} levels of {table.names[j]!r}"
            size = numbers_for_levels(len(values), len(levels))
            memory.require_room(size, request, "Merge levels, leave it out of features")
            values = (values == levels[1:]).astype(float)
        blocks.append(Block(j, slice(first, first + values.shape[1]), levels))
        arrays.append(values)
        first += values.shape[1]
    return blocks, np.hstack(arrays)


def _whitening(centred: Floats) -> Floats:
    """Return a matrix that makes the columns orthonormal, and drops linear dependencies."""
    norms = np.linalg.norm(centred, axis=0)
    _, values, vectors = np.linalg.svd(centred / norms, full_matrices=False)
    kept = values > _ROUNDING_SHARE * values[0]
    return vectors[kept].T / values[kept] / norms[:, None]


def _principal(residuals: Floats, axes: Floats) -> Floats:
    """Rotate ``axes`` within their span, so that the residuals along them are orthogonal."""
    return axes @ np.linalg.svd(residuals @ axes, full_matrices=False)[2].T


def _shares(residuals: Floats, axes: Floats) -> Floats:
    return ((residuals @ axes) ** 2).sum(axis=0)
