"""Find the other features that determine a feature, so that a note can name them."""

import math

import numpy as np

from rinfer.adjustment.notes import Note, collinear_set
from rinfer.adjustment.rows import FEWEST_UNITS
from rinfer.adjustment.terms import main_effects, standardised_columns
from rinfer.common.arrays import Floats, Integers
from rinfer.errors import listed
from rinfer.table import Table

#: A feature is nearly determined if the others leave less than this share of its variance. Measured
#: shares do not sum to exactly 100.
NEARLY_NOTHING = 0.01
# This share of the most extreme rows is ignored, since one outlier makes any two columns collinear.
_OUTLIERS = 0.01
# Rounding the stored values leaves less than this share.
_ROUNDED = 1e-3
# A feature counts as a non-monotone step function of another only if its steps average more than
# this many rows. With steps of one row, any feature is a function of a continuous one.
_ROWS_IN_A_BAND = 10


def note_on_collinear_set(
    table: Table, columns: tuple[int, ...], values: Floats, among: list[int]
) -> Note | None:
    """Name a smallest set of the features ``among`` of which ``values`` are a linear function."""
    blocks = {j: main_effects(table, [j], n_knots=0) for j in among}
    owners = np.repeat(among, [each.shape[1] for each in blocks.values()])
    usual = np.argsort(np.abs(standardised_columns(values)[0]).max(axis=1), kind="stable")
    usual = usual[: -math.ceil(_OUTLIERS * len(usual))]
    both = standardised_columns(np.hstack([*blocks.values(), values])[usual])[0]
    # The triangle of a QR decomposition has the same least-squares fits, in far fewer rows.
    design, targets = np.split(np.linalg.qr(both, "r"), [len(owners)], axis=1)

    def fit(members: list[int]) -> tuple[Floats, float]:
        own = design[:, np.isin(owners, members)]
        slopes = np.linalg.lstsq(own, targets, rcond=1e-6)[0]
        return slopes, float(((targets - own @ slopes) ** 2).sum() / (targets**2).sum())

    if not (len(owners) and targets.any()) or (found := fit(among))[1] > NEARLY_NOTHING:
        return None
    members, sizes = list(among), np.bincount(owners, (found[0] ** 2).sum(axis=1), max(among) + 1)
    for j in sorted(among, key=lambda j: sizes[j]):
        rest = [each for each in members if each != j]
        if rest and fit(rest)[1] <= 2 * found[1] + 1e-10:
            members = rest
    if any(len(table.features[j].levels) > 2 for j in (*columns, *members)):
        # One is nested in the other, so neither can serve as a reference.
        return Note(f"determined by {listed((table.names[j] for j in members), 30)}, or nearly")
    names = [table.names[j] for j in sorted([*columns, *members])]
    return collinear_set(names, is_exact=found[1] < _ROUNDED)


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
