"""Partial the other features out of some features, or say why too little of them remains.

Partialling out is the first step in fitting the partially linear model (Robinson 1988): subtract a
nuisance fit on the other features, and keep the residuals. Double machine learning (Chernozhukov et
al. 2018) cross-fits that fit. We use an in-sample additive fit and then out-of-bag trees, so their
theorem does not cover ours.
"""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rinfer.adjustment.notes import ADDITIVE_ONLY, RESIDUAL_CONFOUNDING, Note, as_text
from rinfer.adjustment.residualizer import Residualizer
from rinfer.adjustment.rows import FEWEST_UNITS, lack_of_variation, usable_rows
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
# The memory check allows for about this many copies of a factor's indicator matrix at once.
_MATRIX_COPIES = 8

#: A feature counts as a non-monotone step function of another only if its steps average more than
#: this many rows. With steps of one row, any feature is a function of a continuous one.
_ROWS_IN_A_BAND = 10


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
    """Some features' values, and their residuals after adjusting for the other features."""

    #: Positions in the whole table. The residualizer's table and the arrays hold only these rows.
    rows: Integers
    residualizer: Residualizer
    blocks: list[Block]
    values: Floats
    residuals: Floats
    #: ``residuals @ directions`` is orthonormal under the rows' weights, and omits what the other
    #: features determine.
    directions: Floats
    #: Which columns of ``values`` take no part in an omitted direction.
    is_separable: Booleans
    notes: list[Note]

    @functools.cached_property
    def orthonormal_residuals(self) -> Floats:
        return self.residuals @ self.directions

    def confounding_notes(self, response: Floats, residuals: Floats) -> list[Note]:
        """Note possible confounding if trees removed much from both the feature and the response.

        The errors of the two nuisance fits can then be correlated.
        """
        taken = self.residualizer.nonadditive_share
        shares = taken(self.values, self.residuals), taken(response, residuals)
        return [RESIDUAL_CONFOUNDING] if np.greater(shares, _LARGE_NONADDITIVE_SHARES).all() else []


def partial_out(
    run: Run,
    table: Table,
    columns: tuple[int, ...],
    seed: int,
    engine: str,
    falls_back: bool = False,
) -> PartialledOut | Untestable:
    """Adjust the features in ``columns`` for all the others, or return why that cannot be done.

    With ``falls_back``, features that only trees determine are adjusted by the additive fit alone.
    """
    rows, notes = usable_rows(table, columns)
    if reason := lack_of_variation(table, columns, rows):
        return Untestable(as_text([*notes, Note(reason)]), len(rows))
    residualizer = Residualizer(run, table.subset(rows), columns, seed, engine)
    if len(columns) == 1 and (reason := collinearity_with_another(residualizer.table, columns[0])):
        return Untestable(reason, len(rows))
    blocks, values = _columns_of(residualizer.table, columns)
    # The angles and lengths below are those of rows scaled by the roots of their weights.
    scaled = functools.partial(residualizer.table.weighted, power=0.5)
    centred = values - residualizer.table.mean(values)
    additive_residuals, centred = residualizer.additive.residuals(centred), scaled(centred)
    whitening, after_additive = _whitening(centred), scaled(additive_residuals)
    not_collinear = _principal(after_additive, whitening)
    not_collinear = not_collinear[:, _shares(after_additive, not_collinear) > _ROUNDING_SHARE**2]
    if not not_collinear.shape[1]:
        return Untestable("the others determine it", len(rows))

    residuals = np.column_stack([residualizer.residuals(column) for column in values.T])
    axes = _principal(scaled(residuals), not_collinear)
    shares = _shares(scaled(residuals), axes)
    is_identified = shares > np.minimum(
        _SMALL_RESIDUAL_SHARE, _MOSTLY_BY_TREES * _shares(after_additive, axes)
    )
    if falls_back and not is_identified.all():
        residualizer, residuals = replace(residualizer, uses_trees=False), additive_residuals
        axes, shares, is_identified = (
            not_collinear,
            _shares(after_additive, not_collinear),
            np.ones_like(is_identified),
        )
        notes.append(ADDITIVE_ONLY)
    if not is_identified.any():
        return Untestable("the others determine it, or nearly", len(rows))
    determined = (
        whitening
        - axes[:, is_identified] @ (centred @ axes[:, is_identified]).T @ centred @ whitening
    )
    is_separable = np.abs(determined).max(axis=1) < _ROUNDING_SHARE * np.abs(whitening).max(axis=1)
    if not is_separable.all():
        notes.append(Note("the others determine part of it", is_of_some_levels=True))
    if len(columns) == len(table.features):
        notes.append(Note("no other feature to hold equal"))
    notes += residualizer.notes
    directions = axes[:, is_identified] / np.sqrt(shares[is_identified])
    return PartialledOut(
        rows, residualizer, blocks, values, residuals, directions, is_separable, notes
    )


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


def collinearity_with_another(table: Table, column: int) -> str | None:
    """Describe how another feature determines this one where both are present, or return None."""
    for other, feature in enumerate(table.features):
        both = ~np.isnan(table.x[:, other])
        if other == column or 2 * both.sum() < len(both):
            continue
        are_levels = bool(feature.levels and table.features[column].levels)
        values, others = table.x[both, column], table.x[both, other]
        words = _relation(values, others, are_levels)
        if words and table.groups is not None and not feature.levels:
            once = _independent_rows(others, table.units[both])
            words = _relation(values[once], others[once], are_levels)
        if words:
            return words.format(feature.name)
    return None


def _independent_rows(others: Floats, units: Integers) -> Integers:
    """Keep one row for each value in a group, if ``others`` describes the groups or their parts.

    Any feature of the groups is a function of any other that tells them apart, so more rows of the
    same groups are no evidence of a relation.
    """
    once = np.unique(np.column_stack([others, units]), axis=0, return_index=True)[1]
    is_of_groups = len(once) in (len(np.unique(units)), len(np.unique(others)))
    return once if is_of_groups else np.arange(len(others))


def _relation(values: Floats, others: Floats, are_levels: bool) -> str | None:
    order = others.argsort()
    steps, other_moves = np.diff(values[order]), np.diff(others[order]) != 0
    n_moves, n_values = np.count_nonzero(steps), len(np.unique(values))
    if not n_moves or steps[~other_moves].any():
        return None
    is_monotone = (steps >= 0).all() or (steps <= 0).all()
    if n_values == other_moves.sum() + 1 and (is_monotone or are_levels):
        return "a duplicate of {!r}"
    if not is_monotone and n_moves >= min(2 * n_values, len(values) / _ROWS_IN_A_BAND):
        return None
    # A step of only a row or two is an exception to the relation, not a part of it.
    narrowest = np.diff(np.flatnonzero(steps), prepend=-1, append=len(steps)).min()
    is_exact = is_monotone or narrowest >= FEWEST_UNITS
    return "determined by {!r}" if is_exact else "nearly determined by {!r}"
