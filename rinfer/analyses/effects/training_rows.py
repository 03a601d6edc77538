"""Recognise given points as rows of the training table."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rinfer.adjustment import Note
from rinfer.adjustment.notes import AMBIGUOUS_ROWS
from rinfer.adjustment.rows import FEWEST_ROWS
from rinfer.common.arrays import Floats, Integers
from rinfer.diagnostics import UsageWarning, warn
from rinfer.table import Points, Table

NO_FEATURE = (
    "not a feature, so only differences that the features explain are shown. For the total "
    "difference, average over the training rows with corrected=True"
)
OTHER_ROWS = (
    f"not a subgroup of {FEWEST_ROWS} or more training rows, so if their effect differs from that "
    "of other rows, the estimate is biased towards the latter"
)
UNWEIGHTED = " and as of equal weight"
# A table of a few factors repeats its rows, so their values do not say which is meant. Points count
# as training rows only if at most this share of them could as well be others.
_MOST_AMBIGUOUS = 0.05
_NO_WEIGHTS = (
    f"The given rows are not clearly {FEWEST_ROWS} or more of the training rows, so they have no "
    "weights, and each counts once in the mean. For a part of the weighted population, use by "
    "(--by), or give its rows of X with their index."
)


class Match(NamedTuple):
    #: For each point, the training row with the same features, or -1. Equal points take turns.
    rows: Integers
    #: How many training rows have the point's features, less how many points of its set do.
    spare: Integers


def match_in_turn(rows: Floats, points: Floats, sets: Integers, may_repeat: bool) -> Match:
    """Match points to rows. With ``may_repeat`` each set starts afresh, and its turns go round."""
    both = pd.DataFrame(np.vstack([rows, points]))
    codes = np.zeros(len(both), int)
    if both.shape[1]:
        codes = both.groupby(list(both), dropna=False).ngroup().to_numpy()
    of_rows, of_points = np.split(codes, [len(rows)])
    counts = np.bincount(of_rows, minlength=codes.max() + 1)
    in_set, available = pd.Series(of_points).groupby([sets, of_points]), counts[of_points]
    if may_repeat:
        turn = in_set.cumcount().to_numpy() % np.maximum(available, 1)
    else:
        turn = pd.Series(of_points).groupby(of_points).cumcount().to_numpy()
    places = np.where(turn < available, (np.cumsum(counts) - counts)[of_points] + turn, -1)
    in_order = np.append(of_rows.argsort(kind="stable"), -1)
    return Match(in_order[places], available - in_set.transform("size").to_numpy())


def rows_matching(
    table: Table, at: Points, ignored: list[int], subgroups: Integers
) -> tuple[Integers | None, list[Note]]:
    """Return the training row that each point is, or None if they are other points; and any note.

    Rows of X that were dropped for having no response get -1.
    """
    rows, points = (np.delete(each, ignored, axis=1) for each in (table.x, at.values))
    row_at = np.full(len(table.index), -1)
    row_at[table.positions] = np.arange(len(table.y))

    def are_enough(found: Integers) -> bool:
        n_dropped = len(table.index) - len(table.y)
        return bool(np.count_nonzero(found >= 0) >= max(FEWEST_ROWS, len(found) - n_dropped))

    if (places := _places(table.index, at.frame.index)) is not None:
        found = row_at[places]
        if np.array_equal(rows[found[found >= 0]], points[found >= 0], equal_nan=True):
            return found if are_enough(found) else None, []
    found, spare = match_in_turn(rows, points, subgroups, may_repeat=False)
    # A weighted mean leaves out the points that are no row, which must not be new ones.
    if not are_enough(found) or (table.is_weighted and (found < 0).any()):
        return None, []
    return (None, [AMBIGUOUS_ROWS]) if np.mean(spare > 0) > _MOST_AMBIGUOUS else (found, [])


def check_weights_of_points(table: Table, rows: Integers | None, subgroups: Integers) -> None:
    """Warn if a weighted model averages over points that have no weights. ``rows`` match them."""
    if not table.is_weighted or (np.bincount(subgroups).max() == 1 and rows is None):
        return
    if rows is None:
        warn(_NO_WEIGHTS, UsageWarning)
    elif not np.bincount(subgroups, rows >= 0).all():
        raise ValueError(
            "A subgroup has only rows that the fit dropped, for no response or a weight of 0, so "
            "it stands for none of the population. Leave it out."
        )


def _places(index: pd.Index, labels: pd.Index) -> Integers | None:
    """Return where in X the points would be: by their index if that tells, or else all in order."""
    # Any new frame has the labels 0, 1, 2, ..., whatever its rows.
    is_telling = labels.is_unique and not labels.equals(pd.RangeIndex(len(labels)))
    if is_telling and index.is_unique and index.nlevels == labels.nlevels:
        known, asked = (each.to_flat_index().astype(object) for each in (index, labels))
        if ((places := known.get_indexer(asked)) >= 0).all():
            return places
    return np.arange(len(index)) if len(labels) == len(index) else None
