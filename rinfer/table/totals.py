"""Tell a row of totals or means from a row of data, by its numbers alone."""

from collections.abc import Sequence

import numpy as np

from rinfer.common.arrays import Floats, Integers

FEWEST_ROWS_ABOVE = 5
_MOST_DECIMALS, _SAMPLE = 10, 200
# An identifier or a year in the row can be neither total nor mean.
_SHARE_TO_MATCH = 0.6
_BEYOND_THE_DATA = 1e-7
_FEWEST_IN_A_SUBTOTAL = 3
# How unlikely a match must be: of the last row, of a total anywhere, and of two subtotals together.
_LAST_ROW, _LONE_TOTAL, _CONVINCING = 1e-4, 0.1, 1e-6
# An exact sum may be off by this share of its largest number.
_ROUNDING = 1e-9


def chance_of_match(above: Floats, row: Floats) -> float:
    """Roughly how likely a row of data is to be as near to the sums or means of those above it.

    It is 1 if the row is not near them. Missing cells are NaN.
    """
    counts = np.count_nonzero(~np.isnan(above), axis=0)
    used = ~np.isnan(row) & (counts >= FEWEST_ROWS_ABOVE)
    if not used.any():
        return 1.0
    above, row, counts = above[:, used], row[used], counts[used]
    with np.errstate(all="ignore"):
        sums, own = np.nansum(above, axis=0), half_of_last_digit(row)
        # The sheet may have summed more digits than it shows.
        hidden = half_of_last_digit(above[-_SAMPLE:]).min(axis=0)
        hidden = np.where(hidden < 0.5, 2 * hidden * np.sqrt(counts), 0)
        is_sum = np.abs(row - sums) <= own + hidden + 1e-12 * np.abs(sums)
        is_mean = np.abs(row - sums / counts) <= own + (hidden + 1e-12 * np.abs(sums)) / counts
        if (is_sum | is_mean).mean() < _SHARE_TO_MATCH:
            return 1.0
        slack = own + np.where(is_mean, hidden / counts, hidden)
        chances = np.clip(np.nan_to_num(slack / np.nanstd(above, axis=0), nan=1), 1e-9, 1)
        chances[is_sum & (np.abs(row) > 2 * np.nanmax(np.abs(above), axis=0))] = _BEYOND_THE_DATA
    # A value that other rows have too, like the centre of a design, is no evidence.
    return float(chances[(is_sum | is_mean) & ~(above == row).any(axis=0)].prod())


def ends_in_totals(columns: Sequence[Floats], has_response: bool) -> bool:
    """Whether the last row has the others' totals or means. A response is the first column."""
    if has_response and chance_of_match(columns[0][:-1, None], columns[0][-1:]) == 1:
        return False
    numbers = np.column_stack(columns)
    return chance_of_match(numbers[:-1], numbers[-1]) < _LAST_ROW


def ends_in_subtotal(numbers: Floats) -> bool:
    """Whether the last row sums those since an earlier point, or is half of all that is above."""
    last, above = numbers[-1], np.nan_to_num(numbers[-2::-1])
    if np.isnan(last).all():
        return False
    size, count = np.abs(last), _count_terms(above, last)
    is_exact = count > 0 and (np.count_nonzero(last > 0) > 1 or count == len(above))
    # A wide search finds matches by chance, so only a sum beyond its terms counts.
    is_beyond = (size / 2 > np.abs(above[:count]).max(axis=0, initial=0)).any()
    with np.errstate(all="ignore"):
        is_half = np.nanmax(np.abs(above.sum(axis=0) / 2 - last) - _ROUNDING * size) <= 0
    is_largest = (size > np.abs(above).max(axis=0)).any()
    return bool((is_exact and is_beyond) or (is_half and is_largest))


def row_of_sums(columns: Sequence[Floats]) -> int | None:
    """A row that is the total of all the others, or one of several subtotals, wherever it is.

    Such rows are the largest in the first column, which has no missing cell. The other columns
    are looked at only once that one adds up.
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
    # One of the three may be the total of the subtotals.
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
    """How many of the first rows add up to the row exactly, wherever it has a number; or 0."""
    used = ~np.isnan(row)
    terms, row = beside[:, used], row[used]
    with np.errstate(all="ignore"):
        slack = _ROUNDING * np.maximum(np.maximum.accumulate(np.abs(terms)), np.abs(row))
        is_sum = (np.abs(terms.cumsum(axis=0) - row) <= slack).all(axis=1)
    return int(is_sum.argmax()) + 1 if is_sum.any() else 0


def _chance_of_subtotal(columns: Sequence[Floats], beside: Integers, at: int) -> float:
    """``beside`` has the rows on one side of it, the nearest first."""
    count = _count_terms(columns[0][beside, None], columns[0][[at]])
    if count < _FEWEST_IN_A_SUBTOTAL:
        return 1.0
    terms, row = _take(columns, beside[:count]), _take(columns, at)
    with np.errstate(all="ignore"):
        is_sum = np.isclose(np.nansum(terms, axis=0), row, rtol=_ROUNDING, atol=0)
    return _chance_of_sum(terms[:, is_sum], row[is_sum])


def _chance_of_sum(terms: Floats, row: Floats) -> float:
    """Sums of small whole numbers often agree by chance."""
    step = 2 * half_of_last_digit(np.vstack([terms[:_SAMPLE], row])).min(axis=0)
    size = np.abs(np.nan_to_num(terms / len(terms))).sum(axis=0)
    return float(np.prod(step / np.maximum(size, step + 1e-300)))


def half_of_last_digit(values: Floats) -> Floats:
    """How far rounding may have moved each value; 0.5 for a missing one."""
    found = np.where(np.isnan(values), 0.5, 0.0)
    with np.errstate(all="ignore"):
        for decimals in range(_MOST_DECIMALS, -1, -1):
            found[np.round(values, decimals) == values] = 0.5 * 10.0**-decimals
    return found
