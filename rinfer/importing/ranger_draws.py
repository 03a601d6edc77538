"""Test whether ranger drew a forest's rows itself, where a wrapper's ``...`` hides the call.

ranger draws rows one at a time, from all rows or within each class. Counts that were given as
``inbag`` may instead follow clusters, blocks or other strata, which the jackknife would ignore.
"""

import numpy as np
from scipy import stats

from rinfer.common.arrays import Floats, Integers
from rinfer.table import Table

# A variance must be this many times too large or too small, at this level of significance.
_LEAST_RATIO, _LEVEL = 1.25, 1e-6
# With fewer trees the rows' inclusion probabilities are too uncertain. The other limits bound the
# time.
_FEWEST_TREES, _MOST_TREES, _MOST_COUNTS, _MOST_FEATURES = 20, 500, 20_000_000, 50


def are_rangers_own(counts: Integers, table: Table, is_by_class: bool) -> bool:
    """Compare the counts' covariance across trees with that of rows drawn one at a time."""
    counts = counts[: min(_MOST_TREES, max(_MOST_COUNTS // len(table.y), _FEWEST_TREES))]
    if len(counts) < _FEWEST_TREES:
        return True
    m, deviations = len(counts), counts - counts.mean(axis=0)
    columns = np.column_stack([table.observed, table.x[:, :_MOST_FEATURES]])
    # Ranks keep a few extreme rows from dominating.
    columns = stats.rankdata(np.nan_to_num(columns, nan=np.inf), axis=0)
    # Classes are taken one by one, because ranger gives those of equal size the same shuffle.
    strata = [table.y == code for code in np.unique(table.y)] if is_by_class else [slice(None)]

    observed, expected = np.sum([_squared_covariances(deviations[:, own]) for own in strata], 0)
    if observed > expected * max(_LEAST_RATIO, 1 + stats.norm.isf(_LEVEL) * 2 / m):
        return False
    totals = [_variances_of_totals(deviations[:, own], columns[own]) for own in strata]
    observed, expected = np.sum(totals, axis=0)
    least = min(stats.chi2.ppf(_LEVEL / columns.shape[1], m - 1) / (m - 1), 1 / _LEAST_RATIO)
    return not ((expected > 1e-6) & (observed < least * expected)).any()


def _squared_covariances(deviations: Floats) -> Floats:
    """Return the observed and expected sums of squared covariances. Clusters raise the first.

    The sum is over pairs of rows. It is estimated from the products of pairs of the m trees, with a
    relative error of about 2/m.
    """
    m, squares, products = len(deviations), deviations**2, deviations @ deviations.T
    variances = squares.sum(axis=0) / (m - 1)
    observed = ((products**2).sum() - np.trace(products) ** 2 / (m - 1)) / ((m - 2) * (m + 1))
    # That estimate is for normal variables, and counts have other fourth moments.
    observed -= ((squares**2).sum(axis=0) - 3 * m * variances**2).sum() / m**2
    # A fixed number of draws gives the rows a small negative correlation.
    n_rows = variances.sum() ** 2 / ((variances**2).sum() or 1)
    return np.array([observed, (variances**2).sum() * n_rows / max(n_rows - 1, 1)])


def _variances_of_totals(deviations: Floats, columns: Floats) -> Floats:
    """Return the observed and expected variances of each column's total. Strata lower the first."""
    variances = deviations.var(axis=0, ddof=1)
    centred = columns - variances @ columns / (variances.sum() or 1)
    return np.array([(deviations @ centred).var(axis=0, ddof=1), variances @ centred**2])
