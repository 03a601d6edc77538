"""Find the rows of totals, means and notes at the bottom of a sheet."""

import warnings

import numpy as np
import pandas as pd

from rinfer.common.arrays import Booleans, Floats
from rinfer.table.totals import (
    FEWEST_ROWS_ABOVE,
    chance_of_match,
    ends_in_subtotal,
    half_of_last_digit,
)

# The longest footer that is looked for, with room for several statistics and notes.
_MOST_ROWS = 8
# A match must be less likely than these: for any row, and for a row with a label of its own. The
# second is lax because the label is evidence too.
_CONVINCING, _TELLING = 1e-6, 0.02


def count_footer_rows(
    numbers: Floats, is_labelled: Booleans, response: int | None, lines: pd.Index, place: str
) -> int:
    """Return how many rows at the bottom are not data.

    ``numbers`` has the numeric columns, and ``response`` is the target's place among them.
    """
    n = len(numbers)

    def is_summary(above: Floats, row: int) -> bool:
        if response is not None and not np.isnan(numbers[row, response]):
            target = numbers[row, [response]]
            if not is_labelled[row] and chance_of_match(above[:, [response]], target) == 1:
                return False
        return chance_of_match(above, numbers[row]) < (
            _TELLING if is_labelled[row] else _CONVINCING
        )

    for first in range(max(n - _MOST_ROWS, FEWEST_ROWS_ABOVE), n):
        above = numbers[:first]
        is_start = is_labelled[first] and _is_any_statistic(above, numbers[first])
        rows = range(first, n) if is_start else [first]
        if not any(is_summary(above, row) for row in rows):
            continue
        if all(_is_any_statistic(above, row) for row in numbers[first + 1 :]):
            return n - first
        raise ValueError(
            f"{place} {lines[first]} looks like the totals or means of the {place}s above it, and "
            "more numbers follow. Say how many rows at the bottom are not data with --footer, or "
            "pass --footer 0 to keep them all."
        )
    # Subtotals imply at least two groups, so twice the usual number of rows is required.
    if n > 2 * FEWEST_ROWS_ABOVE and ends_in_subtotal(numbers):
        raise ValueError(
            f"{place} {lines[-1]} equals the total of some of the {place}s above it, so the table "
            "seems to hold subtotals. Remove them, or pass --footer 0 to keep every row."
        )
    return 0


def _is_any_statistic(above: Floats, row: Floats) -> bool:
    """Return whether at least half of the row's numbers, if any, are their columns' statistics."""
    with warnings.catch_warnings():
        # numpy warns of an empty column.
        warnings.simplefilter("ignore", RuntimeWarning)
        counts, spread = (~np.isnan(above)).sum(axis=0), np.nanstd(above, axis=0, ddof=1)
        usual = (np.nansum, np.nanmean, np.nanmedian, np.nanmin, np.nanmax, np.nanstd)
        known = [each(above, axis=0) for each in usual]
        known += [counts, spread, spread**2, spread / np.sqrt(counts)]
        # Beyond its own rounding, a number may be off by 0.001 of the spread.
        is_near = np.abs(row - np.array(known)) <= half_of_last_digit(row) + 1e-3 * spread
    return bool(2 * is_near.any(axis=0).sum() >= np.count_nonzero(~np.isnan(row)))
