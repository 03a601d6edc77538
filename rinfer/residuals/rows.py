"""The rows that can speak about some features."""

import numpy as np
import pandas as pd
from scipy import stats

from rinfer.common.arrays import Booleans, Floats, Integers
from rinfer.errors import listed
from rinfer.residuals.additive import span_of, terms_of
from rinfer.residuals.doubts import GAPS
from rinfer.table import Table

#: A variance that rests on fewer rows or groups than this cannot be trusted.
FEWEST_UNITS = 5
FEWEST_ROWS = 20
_RELATED_BELOW, _KNOTS_TO_RELATE = 0.01, 2
# Rows are dropped for other features' gaps only while this share of them stays.
_SMALLEST_SHARE = 0.25


def usable_rows(table: Table, columns: tuple[int, ...]) -> tuple[Integers, list[str]]:
    """Those that have the features, at no rare level, and those related to them; with notes."""
    usable = np.isnan(table.x[:, columns]).sum(axis=1) == 0
    notes = []
    for j in columns:
        feature = table.features[j]
        if feature.levels and _varies(table, j) and len(rare := _rare_values(table, j, usable)):
            usable &= ~np.isin(table.x[:, j], rare)
            notes.append(f"rare level {listed(feature.decode(rare).tolist(), 3)} left out")
    # Where a related feature is missing, these would stand in for it.
    gappy = [j for j in np.flatnonzero(table.has_missing).tolist() if j not in columns]
    related = [j for j in gappy if _are_related(table, columns, j, usable)]
    complete = usable & ~np.isnan(table.x[:, related]).any(axis=1)
    if related and complete.sum() < max(_SMALLEST_SHARE * usable.sum(), FEWEST_ROWS):
        notes.append(f"{GAPS} {listed([table.names[j] for j in related], 3)}")
        return np.flatnonzero(usable), notes
    return np.flatnonzero(complete), notes


def lack_of_variation(table: Table, columns: tuple[int, ...], rows: Integers) -> str | None:
    """Why nothing can be learnt of the features from these rows, if so."""
    if not any(_varies(table, j) for j in columns):
        return "missing in every row" if np.isnan(table.x[:, columns]).all() else "constant"
    if len(rows) < FEWEST_ROWS:
        return f"under {FEWEST_ROWS} rows to use"
    values = np.nan_to_num(table.x[:, columns][rows], nan=np.inf)
    codes = np.unique(values, axis=0, return_inverse=True)[1].ravel()
    if len(np.unique(table.units[rows][codes != np.bincount(codes).argmax()])) < FEWEST_UNITS:
        return f"under {FEWEST_UNITS} {'groups' if table.groups else 'rows'} differ from the rest"
    return None


def _varies(table: Table, column: int) -> bool:
    return pd.Series(table.x[:, column]).nunique() > 1


def _rare_values(table: Table, column: int, among: Booleans) -> Floats:
    pairs = np.unique(np.column_stack([table.x[:, column], table.units])[among], axis=0)
    values, n_units = np.unique(pairs[:, 0], return_counts=True)
    return values[n_units < FEWEST_UNITS]


def _are_related(table: Table, columns: tuple[int, ...], other: int, among: Booleans) -> bool:
    """By Pillai's test on their broken lines, where both are present."""
    is_present = ~np.isnan(table.x[:, other])
    both = among & is_present
    if both.sum() < FEWEST_UNITS or is_present[among].all():
        return False
    ours, theirs = (
        span_of(np.hstack([terms_of(table, j, _KNOTS_TO_RELATE)[both] for j in each]))[0]
        for each in (columns, [other])
    )
    shared = ours.T @ theirs
    return bool(stats.chi2.sf(both.sum() * (shared**2).sum(), shared.size or 1) < _RELATED_BELOW)
