"""Find the numbers that bear on something in a way that no line or square shows, as seasons do."""

import numpy as np
import pandas as pd
from scipy import sparse, special

from rinfer.common.arrays import Floats, Integers
from rinfer.table import Table

# Bins hold about this many rows, within these limits. A number of few values has a bin for each.
_ROWS_PER_BIN, _FEWEST_BINS, _MOST_BINS = 16, 4, 32


class Bins:
    """A one-way analysis of variance over the bins of each number."""

    def __init__(self, table: Table) -> None:
        n, self._width = len(table.y), len(table.features)
        count = min(max(n // _ROWS_PER_BIN, _FEWEST_BINS), _MOST_BINS)
        numbers = [j for j, feature in enumerate(table.features) if feature.kind == "number"]
        blocks = [_indicators(_bins_of(table.x[:, j], count), table.row_weights) for j in numbers]
        self._indicators = sparse.vstack(blocks or [sparse.csr_array((0, n))], "csr")
        self._owners = np.repeat(np.array(numbers, int), [each.shape[0] for each in blocks])
        self._df = np.maximum(np.bincount(self._owners, minlength=self._width) - 1, 0)

    def pvalues(self, residuals: Floats, df: float) -> Floats:
        """Test each feature against the columns of ``residuals``, which have a length of 1."""
        is_tested, found = (self._df > 2) & (self._df < df), np.ones(self._width)
        for means in (self._indicators @ residuals).T:
            shares = np.minimum(np.bincount(self._owners, means**2, self._width)[is_tested], 1)
            own = special.betainc(
                (df - self._df[is_tested]) / 2, self._df[is_tested] / 2, 1 - shares
            )
            found[is_tested] = np.minimum(found[is_tested], own * residuals.shape[1])
        return found


def _bins_of(values: Floats, count: int) -> Integers:
    """Number the bins from 0. Missing values have one of their own."""
    if pd.Series(values).nunique() > _MOST_BINS:
        values = np.ceil(pd.Series(values).rank(pct=True).to_numpy() * count)
    return pd.factorize(values, use_na_sentinel=False)[0]


def _indicators(bins: Integers, weights: Floats) -> sparse.csr_array:
    """Return a row of length 1 for each bin, for values that carry the roots of the weights."""
    values = np.sqrt(weights / np.bincount(bins, weights)[bins]).astype(np.float32)
    return sparse.csr_array((values, (bins.astype(np.int32), np.arange(len(bins), dtype=np.int32))))
