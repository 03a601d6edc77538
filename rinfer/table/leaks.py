"""Detect a feature that is a copy, a recoding, a transformation or a binning of the response."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from rinfer.common.arrays import Floats, Integers
from rinfer.errors import as_argument, listed
from rinfer.table.columns import Feature
from rinfer.table.response import Response

# An unrelated column must be less likely than this to agree so well, even in a wide table.
_LOG_CHANCE = np.log(1e-9)
# A sample of this many rows rules out nearly every feature, which saves time on large tables.
_FIRST_ROWS = 50


def about_leaks(
    x: Floats, y: Floats, features: Sequence[Feature], response: Response
) -> str | None:
    """Return a warning if a feature and the response are functions of one quantity."""
    # A single feature was chosen on purpose, and cannot have been included by mistake.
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
    x: Floats, y: Floats, x_has_order: bool, y_has_order: bool, has_all_rows: bool
) -> float:
    """Return the log probability that one column is a function of the other by chance, or inf.

    The result is inf if neither is a function of the other. A function of an ordered column must
    take each of its values on one interval.
    """
    is_known = ~np.isnan(x)
    if not is_known.any():
        return 0 if not has_all_rows else np.inf
    x, y = x[is_known], y[is_known]
    return min(
        _as_function(x, y, x_has_order, y_has_order, has_all_rows),
        _as_function(y, x, y_has_order, x_has_order, has_all_rows),
        np.inf if y_has_order else _as_chosen_levels(x, y, has_all_rows),
    )


def _as_chosen_levels(x: Floats, classes: Floats, has_all_rows: bool) -> float:
    """Test whether each class is one value of x, except for a class of all the other values."""
    values, firsts, places = np.unique(x, return_index=True, return_inverse=True)
    if (classes != classes[firsts][places]).any():
        return np.inf
    n_values = np.unique(classes[firsts], return_counts=True)[1]
    if np.count_nonzero(n_values > 1) > 1:
        return np.inf
    counts = np.unique(classes, return_counts=True)[1]
    log_choices = len(counts) * np.log(len(values))
    return log_choices - _log_arrangements(counts) if has_all_rows else 0


def _log_arrangements(counts: Integers) -> float:
    """Return the log of the number of ways to order values that have these counts."""
    return float(special.gammaln(counts.sum() + 1) - special.gammaln(counts + 1).sum())


def _as_function(
    fine: Floats, coarse: Floats, is_ordered: bool, keeps_order: bool, has_all_rows: bool
) -> float:
    order = np.argsort(fine, kind="stable")
    spacings, steps = np.diff(fine[order]), np.diff(coarse[order])
    counts = np.unique(coarse, return_counts=True)[1]
    if (steps[spacings == 0] != 0).any():
        return np.inf
    if not is_ordered:
        # A site or a patient often has one response, so levels must match one to one.
        is_function = np.count_nonzero(spacings) == len(counts) - 1 or not has_all_rows
    else:
        is_function = np.count_nonzero(steps) == len(counts) - 1
        is_function &= not keeps_order or (steps >= 0).all() or (steps <= 0).all()
    if not is_function:
        return np.inf
    if not has_all_rows:
        return 0
    # Naturally separate classes leave a wide gap between them, whereas a cut point leaves none.
    within = spacings[steps == 0]
    if within.any() and steps.any() and spacings[steps != 0].min() > 2 * within.max():
        return np.inf
    n_orders = np.log(2) if is_ordered and keeps_order else special.gammaln(len(counts) + 1)
    return float(n_orders - _log_arrangements(counts))
