"""Recognise given points as training rows, and decide what their subgroup may learn from itself."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rinfer.common.arrays import Floats, Integers
from rinfer.residuals import Note
from rinfer.residuals.notes import CHOSEN_BY_RESPONSE
from rinfer.residuals.rows import FEWEST_ROWS
from rinfer.table import Points, Table

NO_FEATURE = (
    "no feature, so the subgroups differ here only as their features do. For their whole "
    "difference, average over the training rows with corrected=True"
)
OTHER_ROWS = (
    f"not a subgroup of {FEWEST_ROWS} or more training rows, so an effect that is special to "
    "them is corrected only in part"
)
# A table of a few factors repeats its rows, so new points can equal training rows by chance. They
# count as those rows only if at most this share of them could as well be others.
_MOST_AMBIGUOUS = 0.1


class Match(NamedTuple):
    #: For each point, the training row with the same features, or -1. Equal points take turns.
    rows: Integers
    #: How many training rows have the point's features, less how many points of its set do.
    spare: Integers


def match_in_turn(rows: Floats, points: Floats, sets: Integers, may_repeat: bool) -> Match:
    """Match each of some ``sets`` of points to the rows. With ``may_repeat``, turns go round."""
    both = pd.DataFrame(np.vstack([rows, points]))
    codes = np.zeros(len(both), int)
    if both.shape[1]:
        codes = both.groupby(list(both), dropna=False).ngroup().to_numpy()
    of_rows, of_points = np.split(codes, [len(rows)])
    counts = np.bincount(of_rows, minlength=codes.max() + 1)
    alike, available = pd.Series(of_points).groupby([sets, of_points]), counts[of_points]
    turn = alike.cumcount().to_numpy()
    turn = turn % np.maximum(available, 1) if may_repeat else turn
    places = np.where(turn < available, (np.cumsum(counts) - counts)[of_points] + turn, -1)
    in_order = np.append(of_rows.argsort(kind="stable"), -1)
    return Match(in_order[places], available - alike.transform("size").to_numpy())


def rows_matching(table: Table, at: Points, ignored: list[int]) -> Integers | None:
    """Return the training row that each point is, or None if they are other points.

    Rows of X that were dropped for having no response get -1.
    """
    rows, points = (np.delete(each, ignored, axis=1) for each in (table.x, at.values))
    found, spare = match_in_turn(rows, points, np.zeros(len(points), int), may_repeat=False)
    by_label = _by_label(table, at.frame.index)
    if by_label is not None and np.array_equal(
        rows[by_label[by_label >= 0]], points[by_label >= 0], equal_nan=True
    ):
        found = by_label
    elif np.mean(spare > 0) > _MOST_AMBIGUOUS:
        return None
    n_found, n_dropped = np.count_nonzero(found >= 0), len(table.index) - len(table.y)
    return found if n_found >= max(FEWEST_ROWS, len(found) - n_dropped) else None


def _by_label(table: Table, labels: pd.Index) -> Integers | None:
    index = table.index
    if not (index.is_unique and labels.is_unique and index.nlevels == labels.nlevels):
        return None
    places = index.to_flat_index().astype(object).get_indexer(labels.to_flat_index().astype(object))
    rows = np.full(len(index), -1)
    rows[table.positions] = np.arange(len(table.y))
    return rows[places] if (places >= 0).all() else None


class Membership(NamedTuple):
    #: Each training row's subgroup. The rows in none form the last.
    codes: Integers
    have_terms: bool
    notes: list[Note]

    @classmethod
    def of(cls, table: Table, varied: list[int], rows: Integers, labels: Integers) -> "Membership":
        """Give the ``labels`` of some points to the training ``rows`` that those are."""
        codes = np.full(len(table.y), labels.max() + 1)
        codes[rows[rows >= 0]] = labels[rows >= 0]

        def follows(column: int) -> bool:
            return _is_cut_from(table.x[:, column], codes, table.features[column].kind == "factor")

        # The treated have no untreated rows of their own, so are compared with the rest.
        if np.ptp(codes) == 0 or any(map(follows, varied)):
            return cls(codes, False, [])
        if _is_cut_from(table.y, codes, table.response.is_probability) and not any(
            map(follows, range(len(table.features)))
        ):
            return cls(codes, False, [CHOSEN_BY_RESPONSE])
        return cls(codes, True, [])


def _is_cut_from(values: Floats, codes: Integers, are_levels: bool) -> bool:
    """Check whether the subgroups are sets of levels, or ranges, of the values that are present."""
    present = np.flatnonzero(~np.isnan(values))
    order = present[values[present].argsort(kind="stable")]
    switches = np.diff(codes[order]) != 0
    if not switches.any() or (np.diff(values[order])[switches] == 0).any():
        return False
    return are_levels or switches.sum() <= len(np.unique(codes))
