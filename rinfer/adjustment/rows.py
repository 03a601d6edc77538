"""Choose the rows that can be used for inference on some features.

A unit is a group if the table has groups, and otherwise a row.
"""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from scipy import stats

from rinfer.adjustment.notes import (
    OTHER_POPULATION,
    Note,
    few_groups,
    proxy_for_missing,
    rows_lost_to_missing,
)
from rinfer.adjustment.terms import MainEffect, span_of, standardised_columns
from rinfer.common.arrays import Booleans, Floats, Integers
from rinfer.errors import listed
from rinfer.table import Table
from rinfer.table.groups import FEWEST_TO_TRUST

#: A variance that rests on fewer rows or groups than this is not trusted.
FEWEST_UNITS = 5
#: No feature is tested on fewer rows than this.
FEWEST_ROWS = 20
# Two features count as related, and dropped rows as different, at the 1% level. Two knots let the
# test see a bent relation with few degrees of freedom.
_SIGNIFICANCE_LEVEL, _KNOTS_TO_RELATE = 0.01, 2
#: Rows are dropped for missing values of other features only if this share of them remains.
SMALLEST_SHARE = 0.25
#: Losing a fifth of the rows widens an interval by 1 / sqrt(0.8), or about a tenth, and may change
#: the population that it describes.
LOSS_TO_WARN_OF = 0.2


def usable_rows(table: Table, columns: tuple[int, ...]) -> tuple[Integers, list[Note]]:
    """Return the rows to use for these features, and notes on those that were dropped.

    A row is dropped if it lacks one of the features, has a rare level of one, or lacks a related
    feature.
    """
    usable = np.isnan(table.x[:, columns]).sum(axis=1) == 0
    notes = []
    for j in columns:
        feature = table.features[j]
        if feature.levels and _varies(table, j) and len(rare := _rare_values(table, j, usable)):
            usable &= ~np.isin(table.x[:, j], rare)
            text = f"rare level {listed(feature.decode(rare).tolist(), 3)} left out"
            notes.append(Note(text, is_of_some_levels=True))
    complete, related = _complete_rows(table, columns, usable)
    notes += _notes_on_missing(table, related, usable, complete)
    return np.flatnonzero(complete), notes


def rows_for_a_curve(
    table: Table, columns: tuple[int, ...], given: Floats | None
) -> tuple[Integers, list[Note]]:
    """Return the rows that have every feature related to the varied ones, and notes.

    All rows are kept if the ``given`` points need those that would be dropped.
    """
    everyone = np.ones(len(table.y), dtype=bool)
    complete, related = _complete_rows(table, columns, everyone)
    if given is not None and (
        np.isnan(given[:, related]).any() or _needs_dropped_rows(table, columns, given, complete)
    ):
        complete = everyone
    notes = _notes_on_missing(table, related, everyone, complete)
    if given is None and _differ_from_the_rest(table, complete):
        notes.append(OTHER_POPULATION)
    return np.flatnonzero(complete), notes


def _needs_dropped_rows(
    table: Table, varied: tuple[int, ...], given: Floats, kept: Booleans
) -> bool:
    """Check whether a given value lies at a level or in a range that the kept rows barely cover.

    Only levels and ranges that the dropped rows do cover are counted.
    """
    for j in sorted(set(range(len(table.features))) - set(varied)):
        own, others, asked = table.x[kept, j], table.x[~kept, j], given[:, j]
        if table.features[j].levels:
            levels, counts = np.unique(own, return_counts=True)
            lacking = np.isin(asked, others) & ~np.isin(asked, levels[counts >= FEWEST_UNITS])
        else:
            low, high = np.fmin.reduce(own), np.fmax.reduce(own)
            lacking = (asked < low) & (others < low).any() | (asked > high) & (others > high).any()
        if lacking.any():
            return True
    return False


def _differ_from_the_rest(table: Table, kept: Booleans) -> bool:
    """Check whether the kept rows' mean response differs by more than chance would explain."""
    weights, centred = table.row_weights, table.observed - table.mean(table.observed)
    contrast = weights * (kept / weights[kept].sum() - 1 / len(kept))
    by_chance = np.sqrt(table.mean(centred**2)) * np.linalg.norm(contrast)
    quantile = stats.norm.isf(_SIGNIFICANCE_LEVEL / 2)
    return bool(not kept.all() and (np.abs(contrast @ centred) > quantile * by_chance).any())


def _complete_rows(
    table: Table, columns: tuple[int, ...], among: Booleans
) -> tuple[Booleans, list[int]]:
    """Return the rows that have every related feature, and the columns of those features.

    Where a related feature is missing, the features in ``columns`` would act as its proxy. If too
    few rows are complete, all are kept.
    """
    has_own = among & ~np.isnan(table.x[:, columns]).any(axis=1)
    incomplete = [j for j in np.flatnonzero(table.has_missing).tolist() if j not in columns]
    related = [j for j in incomplete if _are_related(table, columns, j, has_own)]
    complete = among & ~np.isnan(table.x[:, related]).any(axis=1)
    are_enough = (complete & has_own).sum() >= max(SMALLEST_SHARE * has_own.sum(), FEWEST_ROWS)
    return complete if are_enough else among, related


def _notes_on_missing(
    table: Table, related: list[int], among: Booleans, kept: Booleans
) -> list[Note]:
    notes, weights = [], table.row_weights
    if np.isnan(table.x[:, related][kept]).any():
        notes.append(proxy_for_missing(table.names[j] for j in related))
    elif related and (lost := 1 - weights[kept].sum() / weights[among].sum()) > LOSS_TO_WARN_OF:
        notes.append(
            rows_lost_to_missing(
                _most_to_blame(table, related, among), lost, table.weights is not None
            )
        )
    n_used = len(np.unique(table.units[kept]))
    # If the whole table has few groups, ``fit`` has already warned of that.
    if 0 < n_used < FEWEST_TO_TRUST <= (table.n_groups or 0):
        notes.append(few_groups(n_used, FEWEST_TO_TRUST))
    return notes


def lack_of_variation(table: Table, columns: tuple[int, ...], rows: Integers) -> str | None:
    """Return the reason why these rows say nothing about the features, or None."""
    if not any(_varies(table, j) for j in columns):
        return "missing in every row" if np.isnan(table.x[:, columns]).all() else "constant"
    if len(rows) < FEWEST_ROWS:
        return f"under {FEWEST_ROWS} rows to use"
    values = np.nan_to_num(table.x[:, columns][rows], nan=np.inf)
    codes = np.unique(values, axis=0, return_inverse=True)[1].ravel()
    if len(np.unique(table.units[rows][codes != np.bincount(codes).argmax()])) < FEWEST_UNITS:
        return f"under {FEWEST_UNITS} {'groups' if table.groups else 'rows'} differ from the rest"
    return None


def _most_to_blame(table: Table, incomplete: list[int], among: Booleans) -> list[Hashable]:
    """Name the features with the most missing values, without which few rows would be lost."""
    is_missing, weights = (
        {j: np.isnan(table.x[among, j]) for j in incomplete},
        table.row_weights[among],
    )
    rest = sorted(is_missing, key=lambda j: -(weights @ is_missing[j]))
    blamed: list[Hashable] = []
    most = LOSS_TO_WARN_OF * weights.sum()
    while rest and (not blamed or weights @ np.any([is_missing[j] for j in rest], axis=0) > most):
        blamed.append(table.names[rest.pop(0)])
    return blamed


def _varies(table: Table, column: int) -> bool:
    return pd.Series(table.x[:, column]).nunique() > 1


def _rare_values(table: Table, column: int, among: Booleans) -> Floats:
    pairs = np.unique(np.column_stack([table.x[:, column], table.units])[among], axis=0)
    values, n_units = np.unique(pairs[:, 0], return_counts=True)
    return values[n_units < FEWEST_UNITS]


def _are_related(table: Table, columns: tuple[int, ...], other: int, among: Booleans) -> bool:
    """Apply Pillai's test to the features' piecewise-linear terms, where both are present."""
    is_present = ~np.isnan(table.x[:, other])
    both = among & is_present
    if both.sum() < FEWEST_UNITS or is_present[among].all():
        return False

    def span(features: tuple[int, ...]) -> Floats:
        terms = [MainEffect.of(table, j, _KNOTS_TO_RELATE).at(table.x[both, j]) for j in features]
        return span_of(standardised_columns(np.hstack(terms))[0])[0]

    shared = span(columns).T @ span((other,))
    return bool(
        stats.chi2.sf(both.sum() * (shared**2).sum(), shared.size or 1) < _SIGNIFICANCE_LEVEL
    )
