"""Detect a row of totals or means from its numbers alone."""

from collections.abc import Sequence

import numpy as np

from rinfer.common.arrays import Floats, Integers

# With fewer rows, a match is too weak as evidence.
FEWEST_ROWS_ABOVE = 5
# The precision of a column is read from up to 10 decimals of 200 rows.
_MOST_DECIMALS, _SAMPLE = 10, 200
# An identifier or a year is neither a total nor a mean, so not every column need match.
_SHARE_TO_MATCH = 0.6
# The chance given to a sum that is over twice every value above it. It is below _LAST_ROW, so that
# one such column is enough.
_BEYOND_THE_DATA = 1e-7
# One or two rows too easily sum to their neighbour by chance.
_FEWEST_IN_A_SUBTOTAL = 3
# A match must be less likely than these: for the last row, for a total in any row, and for two
# subtotals together. The second is lax because that row is already known to be an outlying sum.
_LAST_ROW, _LONE_TOTAL, _CONVINCING = 1e-4, 0.1, 1e-6
# Floating-point error may move a long sum by this share of its largest term.
_ROUNDING = 1e-9


def chance_of_match(above: Floats, row: Floats) -> float:
    """Return roughly how likely a row of data is to be this near the sums or means above it.

    The chance is 1 if the row is not near them. Missing cells are NaN.
    """
    counts = np.count_nonzero(~np.isnan(above), axis=0)
    used = ~np.isnan(row) & (counts >= FEWEST_ROWS_ABOVE)
    if not used.any():
        return 1.0
    above, row, counts = above[:, used], row[used], counts[used]
    with np.errstate(all="ignore"):
        sums, row_rounding = np.nansum(above, axis=0), half_of_last_digit(row)
        # The sheet may have summed more digits than it shows. Those rounding errors add up like
        # the square root of their count. The factor 2 is a margin, and 1e-12 is for float error.
        hidden = half_of_last_digit(above[-_SAMPLE:]).min(axis=0)
        hidden = np.where(hidden < 0.5, 2 * hidden * np.sqrt(counts), 0)
        is_sum = np.abs(row - sums) <= row_rounding + hidden + 1e-12 * np.abs(sums)
        is_mean = (
            np.abs(row - sums / counts) <= row_rounding + (hidden + 1e-12 * np.abs(sums)) / counts
        )
        if (is_sum | is_mean).mean() < _SHARE_TO_MATCH:
            return 1.0
        slack = row_rounding + np.where(is_mean, hidden / counts, hidden)
        # The floor limits how much evidence one column can give.
        chances = np.clip(np.nan_to_num(slack / np.nanstd(above, axis=0), nan=1), 1e-9, 1)
        chances[is_sum & (np.abs(row) > 2 * np.nanmax(np.abs(above), axis=0))] = _BEYOND_THE_DATA
    # A value that other rows have too, like the centre of a design, is no evidence.
    return float(chances[(is_sum | is_mean) & ~(above == row).any(axis=0)].prod())


def ends_in_totals(columns: Sequence[Floats], has_response: bool) -> bool:
    """Return whether the last row totals or averages the others. A response is column 0."""
    if has_response and chance_of_match(columns[0][:-1, None], columns[0][-1:]) == 1:
        return False
    numbers = np.column_stack(columns)
    return chance_of_match(numbers[:-1], numbers[-1]) < _LAST_ROW


def ends_in_subtotal(numbers: Floats) -> bool:
    """Return whether the last row sums a run of rows just above it, or is half the sum of all.

    A grand total is half the sum of a column that also holds subtotals.
    """
    last, above = numbers[-1], np.nan_to_num(numbers[-2::-1])
    if np.isnan(last).all():
        return False
    size, count = np.abs(last), _count_terms(above, last)
    is_exact = count > 0 and (np.count_nonzero(last > 0) > 1 or count == len(above))
    # A wide search finds matches by chance, so a sum must be over twice its largest term.
    is_beyond = (size / 2 > np.abs(above[:count]).max(axis=0, initial=0)).any()
    with np.errstate(all="ignore"):
        is_half = np.nanmax(np.abs(above.sum(axis=0) / 2 - last) - _ROUNDING * size) <= 0
    is_largest = (size > np.abs(above).max(axis=0)).any()
    return bool((is_exact and is_beyond) or (is_half and is_largest))


def row_of_sums(columns: Sequence[Floats]) -> int | None:
    """Return a row that totals all the others or is one of several subtotals, or else None.

    Such rows are the largest in the first column, which has no missing cell. The other columns are
    checked only if the first one adds up.
    """
    first, rows = columns[0], np.arange(len(columns[0]))
    if len(rows) <= FEWEST_ROWS_ABOVE:
        return None
    largest = np.argpartition(np.abs(first), [-3, -2, -1])[:-4:-1].tolist()
    others = np.delete(rows, largest[0])
    if chance_of_match(first[others, None], first[largest[:1]]) == _BEYOND_THE_DATA:
        rest, row = _take(columns, others), _take(columns, largest[0])
        if chance_of_match(rest, row) < 1 and _chance_of_sum(rest, row) < _LONE_TOTAL:
            return largest[0]
    # Two of the three largest rows must be subtotals, since the third may be their total.
    chances = {
        at: min(
            _chance_of_subtotal(columns, side, at) for side in (rows[:at][::-1], rows[at + 1 :])
        )
        for at in largest
    }
    one, other, _ = sorted(largest, key=chances.__getitem__)
    return one if chances[other] < 1 and chances[one] * chances[other] < _CONVINCING else None


def _take(columns: Sequence[Floats], rows: Integers | int) -> Floats:
    return np.stack([column[rows] for column in columns], axis=-1)


def _count_terms(beside: Floats, row: Floats) -> int:
    """Return how many leading rows of ``beside`` sum exactly to ``row``, or 0 if none do.

    Columns in which ``row`` is missing are ignored.
    """
    used = ~np.isnan(row)
    terms, row = beside[:, used], row[used]
    with np.errstate(all="ignore"):
        slack = _ROUNDING * np.maximum(np.maximum.accumulate(np.abs(terms)), np.abs(row))
        is_sum = (np.abs(terms.cumsum(axis=0) - row) <= slack).all(axis=1)
    return int(is_sum.argmax()) + 1 if is_sum.any() else 0


def _chance_of_subtotal(columns: Sequence[Floats], beside: Integers, at: int) -> float:
    """Return roughly how likely row ``at`` is to equal a sum of its neighbours by chance.

    ``beside`` lists the rows on one side of it, with the nearest first.
    """
    count = _count_terms(columns[0][beside, None], columns[0][[at]])
    if count < _FEWEST_IN_A_SUBTOTAL:
        return 1.0
    terms, row = _take(columns, beside[:count]), _take(columns, at)
    with np.errstate(all="ignore"):
        is_sum = np.isclose(np.nansum(terms, axis=0), row, rtol=_ROUNDING, atol=0)
    return _chance_of_sum(terms[:, is_sum], row[is_sum])


def _chance_of_sum(terms: Floats, row: Floats) -> float:
    """Return roughly how likely the sums are to match by chance, as small integers often do."""
    step = 2 * half_of_last_digit(np.vstack([terms[:_SAMPLE], row])).min(axis=0)
    size = np.abs(np.nan_to_num(terms / len(terms))).sum(axis=0)
    return float(np.prod(step / np.maximum(size, step + 1e-300)))


def half_of_last_digit(values: Floats) -> Floats:
    """Return how far rounding may have moved each value. A missing value gets 0.5."""
    found = np.where(np.isnan(values), 0.5, 0.0)
    with np.errstate(all="ignore"):
        for decimals in range(_MOST_DECIMALS, -1, -1):
            found[np.round(values, decimals) == values] = 0.5 * 10.0**-decimals
    return found
