"""Notice rows that depend on each other, when neither groups nor positions were given."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from rinfer.adjustment.additive import AdditiveFit
from rinfer.adjustment.standardising import responses_of
from rinfer.adjustment.terms import Spline
from rinfer.common.arrays import Floats, Integers
from rinfer.engine.execution import one_blas_thread
from rinfer.table import Table, dates

#: Every such warning starts with these words.
NOT_INDEPENDENT = "The rows do not look independent"
# The check reads a stretch of the rows, and the features that are most related to the response.
_FEWEST_ROWS, _MOST_ROWS, _MOST_FEATURES, _ROWS_PER_FEATURE = 40, 2000, 15, 15
# Dependence is reported if it is this clear, and multiplies the variance of a mean by this much.
_LEAST_Z, _LEAST_INFLATION = 3.5, 1.5
_LAGS, _ROWS_PER_LAG = (1, 4, 16, 64), 10
# Sorted values may start again a few times, as when they are sorted within sites.
_RESTARTS, _SHARE_OF_RESTARTS, _SHARE_OF_ZEROS = 4, 0.1, 0.2
_FEWEST_PLACES, _ROWS_PER_PLACE, _MOST_PAIRED = 10, 1.5, 12
_COORDINATE = re.compile(r"[xy]|lat.*|lon.*|lng|east.*|north.*", re.I)


def about_dependence(table: Table, more_dates: Mapping[str, pd.Series] = {}) -> str | None:
    """``more_dates`` are columns of X that are not features, at the table's rows."""
    if table.groups is not None or len(table.y) < _FEWEST_ROWS or not np.ptp(table.y):
        return None
    with one_blas_thread(), np.errstate(all="ignore"):
        if names := _repeated_places(table):
            return (
                f"{NOT_INDEPENDENT}: those with the same {names[0]!r} and {names[1]!r} have "
                "similar residuals, as repeated visits to one place do. Intervals are then too "
                "narrow, and the out-of-bag error flatters the model. Give the places as groups= "
                "(--groups), or their coordinates as positions= (--positions)."
            )
        for name, order in _orders(table, more_dates):
            if _is_autocorrelated(table, order[:_MOST_ROWS]):
                return (
                    f"{NOT_INDEPENDENT}: the residuals are autocorrelated along {name}. Intervals "
                    "are then too narrow, and p-values too small. Give each row's time or place "
                    "as positions= (--positions), or its cluster as groups= (--groups)."
                )
    return None


def _orders(table: Table, more_dates: Mapping[str, pd.Series]) -> Iterator[tuple[str, Integers]]:
    times = {
        f"the dates in {each.name!r}": pd.Series(table.x[:, j])
        for j, each in enumerate(table.features)
        if each.time_unit
    }
    times |= {f"the dates in {name!r}": column for name, column in more_dates.items()}
    for level in range(table.index.nlevels):
        index = table.index.get_level_values(level)
        if dates.holds_dates(index) or isinstance(index, pd.PeriodIndex):
            times["the dates in the index"] = pd.Series(index[table.positions])
    # Rows of one date must not stay in the table's order, which may follow the response.
    scattered = np.argsort(np.arange(len(table.y)) * math.sqrt(2) % 1)
    for name, column in times.items():
        ranks = pd.factorize(column, sort=True)[0][scattered]
        order = scattered[ranks.argsort(kind="stable")[(ranks < 0).sum() :]]
        if len(order) >= _FEWEST_ROWS:
            yield name, order
    order = table.positions.argsort(kind="stable")
    # Tables also list all zeros first, and then the other responses in any order.
    is_least = 1.0 * ((y := table.y[order]) == y.min())
    if not (_is_sorted(y) or (is_least.mean() > _SHARE_OF_ZEROS and _is_sorted(is_least))):
        yield "the order of the rows", order


def _is_sorted(values: Floats) -> bool:
    steps = np.diff(values[~np.isnan(values)])
    fewer, more = sorted([(steps > 0).sum(), (steps < 0).sum()])
    return bool(fewer <= max(_RESTARTS, _SHARE_OF_RESTARTS * more))


def _residuals(table: Table, is_in_order: bool) -> tuple[Floats, Floats]:
    """Remove the main effects. Rows in order of a feature also lose a fine spline of that one.

    Also return a root of the covariance that the fit takes from independent residuals.
    """
    n, ranks = len(table.y), pd.DataFrame(table.x).rank(pct=True).fillna(0.5)
    y = (responses := responses_of(table))[:, responses.std(axis=0).argmax()]
    y = y if table.response.is_probability else stats.rankdata(y) / n
    strength = np.nan_to_num(np.abs((y - y.mean()) @ ((ranks - 0.5) / ranks.std()).to_numpy()))
    columns = np.argsort(-strength, kind="stable")[: min(_MOST_FEATURES, n // _ROWS_PER_FEATURE)]
    keys = [
        j for j, v in ranks.items() if is_in_order and v.nunique() > 1 and _is_sorted(table.x[:, j])
    ]
    keys = keys[:_MOST_FEATURES]
    x = np.where([each.kind == "number" for each in table.features], ranks, table.x)
    table = replace(table, x=x, weights=None)
    fine = [Spline.of(table, (j,), round(math.sqrt(n) / len(keys)) + 1) for j in keys]
    fit = AdditiveFit(table, sorted({*columns.tolist(), *keys}), selected=fine)
    errors = fit.residuals(y)
    return errors, fit.root * np.sqrt(errors @ errors / max(n - fit.n_parameters, 1))


def _is_autocorrelated(table: Table, order: Integers) -> bool:
    errors, root = _residuals(table.subset(order), is_in_order=True)
    rows = np.arange(len(errors))
    lags = [each for each in _LAGS if each * _ROWS_PER_LAG <= len(errors)]
    return any(_is_clear(errors, root, np.maximum(rows - lag, 0)) for lag in lags)


def _is_clear(errors: Floats, root: Floats, firsts: Integers) -> bool:
    """Test each residual's products with the earlier ones, back to its row in ``firsts``.

    Since it meets only earlier ones, the terms' own squares give a robust variance. A flexible fit
    makes neighbours' residuals negatively correlated, which would hide dependence, so that part is
    added back.
    """
    both = np.column_stack([errors, root])
    before = both.cumsum(axis=0) - both
    products = np.einsum("ij,ij->i", both, before - before[firsts])
    is_large = 1 + 2 * products.sum() / (errors @ errors) > _LEAST_INFLATION
    return bool(is_large and products.sum() > _LEAST_Z * np.linalg.norm(products) > 1e-12)


def _repeated_places(table: Table) -> tuple[str, str] | None:
    """Look for two features whose values recur together, and whose rows have similar residuals."""
    n, numbers = len(table.y), [j for j, v in enumerate(table.features) if v.kind == "number"]
    codes = {
        j: pd.factorize(table.x[:, j], sort=True)[0] for j in numbers if not table.has_missing[j]
    }
    coarse = [j for j, v in codes.items() if _FEWEST_PLACES <= v.max() + 1 <= n / _ROWS_PER_PLACE]
    is_named = {j: bool(_COORDINATE.fullmatch(str(table.names[j]))) for j in coarse}
    coarse.sort(key=lambda j: (not is_named[j], -codes[j].max()))
    for pair in itertools.combinations(coarse[:_MOST_PAIRED], 2):
        first, second = (codes[j] for j in pair)
        places, distinct = pd.factorize(first * n + second)
        are_tied = len(distinct) <= 1.25 * (min(first.max(), second.max()) + 1)
        are_tied &= abs(np.corrcoef(first, second)[0, 1]) < 0.99
        if (are_tied or all(map(is_named.get, pair))) and len(distinct) * _ROWS_PER_PLACE <= n:
            rows = places.argsort(kind="stable")[:_MOST_ROWS]
            residuals = _residuals(table.subset(rows), is_in_order=False)
            is_clear = _is_clear(*residuals, places[rows].searchsorted(places[rows]))
            return (str(table.names[pair[0]]), str(table.names[pair[1]])) if is_clear else None
    return None
