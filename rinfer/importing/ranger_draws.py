"""Test whether ranger drew a forest's rows itself, where a wrapper's ``...`` hides the call.

ranger draws rows one at a time, from all rows or within each class. Counts that were given as
``inbag`` may instead follow clusters, blocks or other strata, which the jackknife does not know of.
"""

import numpy as np
from scipy import stats

from rinfer.common.arrays import Floats, Integers
from rinfer.table import Table

# A variance must be this many times too large or too small, at this level of significance.
_LEAST_RATIO, _LEVEL = 1.25, 1e-6
# With fewer trees the rows' chances are too poorly known. The other limits bound the time.
_FEWEST_TREES, _MOST_TREES, _MOST_COUNTS, _MOST_FEATURES = 20, 500, 20_000_000, 50


def are_rangers_own(counts: Integers, table: Table, is_by_class: bool) -> bool:
    """Compare the counts' covariance across trees with that of rows drawn one at a time."""
    counts = counts[: min(_MOST_TREES, max(_MOST_COUNTS // len(table.y), _FEWEST_TREES))]
    if len(counts) < _FEWEST_TREES:
        return True
    deviations = counts - counts.mean(axis=0)
    strata = table.y.astype(int) if is_by_class else np.zeros(len(table.y), int)
    return not (_move_together(deviations, strata) or _balance_a_column(deviations, strata, table))


def _move_together(deviations: Floats, strata: Integers) -> bool:
    """Detect clusters and blocks by the sum of squared covariances between different rows.

    That sum is estimated from the products of pairs of trees. If the rows are independent, it is
    no more than their variances and the fixed number of draws explain.
    """
    m, squares = len(deviations), deviations**2
    products = deviations @ deviations.T
    variances = squares.sum(axis=0) / (m - 1)
    observed = ((products**2).sum() - np.trace(products) ** 2 / (m - 1)) / ((m - 2) * (m + 1))
    # Heavy tails make a row's own fourth moment count for more than a normal variable's would.
    observed -= ((squares**2).sum(axis=0) - 3 * m * variances**2).sum() / m**2
    expected = 0.0
    for stratum in np.unique(strata):
        own = variances[strata == stratum]
        if (n_free := own.sum() ** 2 / ((own**2).sum() or 1)) > 1:
            expected += (own**2).sum() * n_free / max(n_free - 1, 1)
    noise = 2 / m
    return bool(observed > expected * max(_LEAST_RATIO, 1 + stats.norm.isf(_LEVEL) * noise))


def _balance_a_column(deviations: Floats, strata: Integers, table: Table) -> bool:
    """Detect strata by a column whose total over a tree's rows varies too little between trees."""
    m = len(deviations)
    variances = (deviations**2).sum(axis=0) / (m - 1)
    columns = np.column_stack([table.observed, table.x[:, :_MOST_FEATURES]])
    # Ranks keep a few extreme rows from deciding alone.
    columns = stats.rankdata(np.nan_to_num(columns, nan=np.inf), axis=0)
    for stratum in np.unique(strata):
        if (weights := variances[strata == stratum]).any():
            columns[strata == stratum] -= np.average(columns[strata == stratum], 0, weights)
    expected, observed = variances @ columns**2, (deviations @ columns).var(axis=0, ddof=1)
    varies = expected > 1e-6
    least = min(stats.chi2.ppf(_LEVEL / columns.shape[1], m - 1) / (m - 1), 1 / _LEAST_RATIO)
    return bool((observed[varies] < least * expected[varies]).any())
