"""Tell a row of totals or means from a row of data, by its numbers alone."""

import numpy as np

from rinfer.common.arrays import Floats

FEWEST_ROWS_ABOVE = 5
_MOST_DECIMALS, _SAMPLE = 10, 200
# An identifier or a year in the row can be neither total nor mean.
_SHARE_TO_MATCH = 0.6
_BEYOND_THE_DATA = 1e-7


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


def half_of_last_digit(values: Floats) -> Floats:
    """How far rounding may have moved each value; 0.5 for a missing one."""
    found = np.where(np.isnan(values), 0.5, 0.0)
    with np.errstate(all="ignore"):
        for decimals in range(_MOST_DECIMALS, -1, -1):
            found[np.round(values, decimals) == values] = 0.5 * 10.0**-decimals
    return found
