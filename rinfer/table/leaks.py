"""Notice a feature that is the response: a copy, a recoding, a transformation or a binned form."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from rinfer.common.arrays import Floats, Integers
from rinfer.errors import as_argument, listed
from rinfer.table.columns import Feature
from rinfer.table.response import Response

# An unrelated column must be less likely than this to agree so well, even in a wide table.
_LOG_CHANCE = np.log(1e-9)
# Nearly every feature is cleared by this many rows, which keeps a large table quick.
_FIRST_ROWS = 50


def about_leaks(
    x: Floats, y: Floats, features: Sequence[Feature], response: Response
) -> str | None:
    """Return a warning if a feature and the response are functions of one quantity."""
    # A lone feature was chosen on purpose, and a slip cannot have added it.
    if len(features) == 1:
        return None
    few, y_has_order = slice(None, None, max(len(y) // _FIRST_ROWS, 1)), not response.labels
    names = [
        feature.name
        for column, feature in zip(x.T, features, strict=True)
        if _log_chance(column[few], y[few], feature.kind != "factor", y_has_order, False) <= 0
        and _log_chance(column, y, feature.kind != "factor", y_has_order, True) < _LOG_CHANCE
    ]
    if not names:
        return None
    return (
        f"The feature {listed(names)} is the response in another form, or a copy of it. One of the "
        f"two determines the other in every row. If that is a leak from {response.name}, the "
        "scores are too good and the other features will look unimportant. Refit without it "
        f"(--ignore {as_argument(*names[:8])})."
    )


def _log_chance(
    x: Floats, y: Floats, x_has_order: bool, y_has_order: bool, is_whole: bool
) -> float:
    """Return how likely chance is to make one column a function of the other, or inf if it is not.

    A function of an ordered column must take each of its values in one run.
    """
    is_known = ~np.isnan(x)
    if not is_known.any():
        return 0 if not is_whole else np.inf
    x, y = x[is_known], y[is_known]
    return min(
        _as_function(x, y, x_has_order, y_has_order, is_whole),
        _as_function(y, x, y_has_order, x_has_order, is_whole),
        np.inf if y_has_order else _as_chosen_levels(x, y, is_whole),
    )


def _as_chosen_levels(x: Floats, classes: Floats, is_whole: bool) -> float:
    """Test whether each class is one value of x, except for a class of all the other values."""
    values, firsts, places = np.unique(x, return_index=True, return_inverse=True)
    if (classes != classes[firsts][places]).any():
        return np.inf
    n_values = np.unique(classes[firsts], return_counts=True)[1]
    if np.count_nonzero(n_values > 1) > 1:
        return np.inf
    counts = np.unique(classes, return_counts=True)[1]
    log_choices = len(counts) * np.log(len(values))
    return log_choices - _log_arrangements(counts) if is_whole else 0


def _log_arrangements(counts: Integers) -> float:
    """Return the log of the number of ways to order values that have these counts."""
    return float(special.gammaln(counts.sum() + 1) - special.gammaln(counts + 1).sum())


def _as_function(
    fine: Floats, coarse: Floats, is_ordered: bool, keeps_order: bool, is_whole: bool
) -> float:
    order = np.argsort(fine, kind="stable")
    gaps, steps = np.diff(fine[order]), np.diff(coarse[order])
    counts = np.unique(coarse, return_counts=True)[1]
    if (steps[gaps == 0] != 0).any():
        return np.inf
    if not is_ordered:
        # A site or a patient often has one response, so levels must match one to one.
        is_function = np.count_nonzero(gaps) == len(counts) - 1 or not is_whole
    else:
        is_function = np.count_nonzero(steps) == len(counts) - 1
        is_function &= not keeps_order or (steps >= 0).all() or (steps <= 0).all()
    if not is_function:
        return np.inf
    if not is_whole:
        return 0
    # Classes that differ by nature leave a wide gap between them, and a cut leaves none.
    within = gaps[steps == 0]
    if within.any() and steps.any() and gaps[steps != 0].min() > 2 * within.max():
        return np.inf
    n_orders = np.log(2) if is_ordered and keeps_order else special.gammaln(len(counts) + 1)
    return float(n_orders - _log_arrangements(counts))
