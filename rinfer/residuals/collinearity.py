"""Detect a feature that duplicates another feature, or is a function of one."""

import numpy as np

from rinfer.common.arrays import Floats, Integers
from rinfer.residuals.rows import FEWEST_UNITS
from rinfer.table import Table

#: A feature counts as a non-monotone step function of another only if its steps average more than
#: this many rows. With steps of one row, any feature is a function of a continuous one.
_ROWS_IN_A_BAND = 10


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
