"""Tell a row of totals or means from a row of data, by its numbers alone."""

import numpy as np

from rinfer.common.arrays import Floats

FEWEST_ROWS_ABOVE = 5
_MOST_DECIMALS, _SAMPLE = 10, 200
# An identifier or a year in the row can be neither total nor mean.
_SHARE_TO_MATCH = 0.6
_BEYOND_THE_DATA = 1e-7
_FEWEST_IN_A_SUBTOTAL = 3
# How unlikely a match must be: of the whole table's total, and of two subtotals together.
_LONE_TOTAL, _CONVINCING = 0.1, 1e-6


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


def row_of_sums(numbers: Floats) -> int | None:
    """A row that is the total of all the others, or one of several subtotals, wherever it is.

    Such rows are the largest in the first column, which has no missing cell.
    """
    if len(numbers) <= FEWEST_ROWS_ABOVE:
        return None
    largest = np.argpartition(np.abs(numbers[:, 0]), [-3, -2, -1])[:-4:-1].tolist()
    rest, row = np.delete(numbers, largest[0], axis=0), numbers[largest[0]]
    is_total = chance_of_match(rest[:, :1], row[:1]) == _BEYOND_THE_DATA
    if is_total and chance_of_match(rest, row) < 1 and _chance_of_sum(rest, row) < _LONE_TOTAL:
        return largest[0]
    # One of the three may be the total of the subtotals.
    chances = {
        at: min(
            _chance_of_subtotal(side, numbers[at])
            for side in (numbers[:at][::-1], numbers[at + 1 :])
        )
        for at in largest
    }
    one, other, _ = sorted(largest, key=chances.__getitem__)
    return one if chances[other] < 1 and chances[one] * chances[other] < _CONVINCING else None


def _chance_of_subtotal(beside: Floats, row: Floats) -> float:
    """``beside`` has the rows on one side of it, the nearest first."""
    with np.errstate(all="ignore"):
        ends = np.flatnonzero(np.isclose(beside[:, 0].cumsum(), row[0], rtol=1e-9, atol=0))
        if not len(ends) or ends[0] + 1 < _FEWEST_IN_A_SUBTOTAL:
            return 1.0
        terms = beside[: ends[0] + 1]
        is_sum = np.isclose(np.nansum(terms, axis=0), row, rtol=1e-9, atol=0)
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
