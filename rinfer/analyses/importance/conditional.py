"""Measure the rise in out-of-bag error when a feature is redrawn, and test whether it matters.

The redraw is the conditional permutation of Chamma, Engemann and Thirion (2023). Unlike them, we
measure the rise out of bag, and count the training of the trees in its variance. The p-value and
the lower bound come from ``rinfer.adjustment.floodgate``.

With ``conditional=False`` the feature is permuted as by Breiman (2001), but the error is that of
the ensemble's out-of-bag prediction, not of each tree's.
"""

import functools
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from rinfer.adjustment import (
    Note,
    Untestable,
    as_text,
    conditionally_permuted,
    donors_of,
    lack_of_variation,
    partial_out,
)
from rinfer.adjustment.auxiliary import (
    HOW_ADJUSTED,
    auxiliary_ensemble,
    count_copies,
    require_room_for_copies,
    warn_of_notes,
)
from rinfer.adjustment.floodgate import floodgate
from rinfer.adjustment.notes import TOO_FEW_ROWS
from rinfer.adjustment.screening import MOST_COLUMNS, Screen
from rinfer.adjustment.shared_waves import wave_notes
from rinfer.analyses.importance.conditional_result import Importance
from rinfer.common.arrays import Floats, Integers
from rinfer.common.settings import check_flag, check_level
from rinfer.engine.execution import one_blas_thread
from rinfer.engine.forest import PerturbedPredictions, Run, for_each
from rinfer.engine.trees import PointMatrix
from rinfer.model import core
from rinfer.model.model import Model, describe_run
from rinfer.results.scales import Symmetric, holm, quantile
from rinfer.table import Table
from rinfer.variance import Tally

_SCREENED = {
    "Screened": "to those that predict the feature or the response, and their principal components"
}
_NEVER_USED = Note("no tree uses it; try cp=0 or more stages")


class _Row(NamedTuple):
    n_rows: int
    notes: list[Note]
    importance: float = np.nan
    std_error: float = np.nan
    df: float = np.nan
    pvalue: float = np.nan
    at_least: float = np.nan


def importance(
    model: Model, features: Any, conditional: bool, level: float, n_trees: int | None
) -> Importance:
    check_level("confidence_level", level)
    check_flag("conditional", conditional)
    sets = _named_sets(model.table, features)
    require_room_for_copies(model, 1)
    auxiliary, scale = auxiliary_ensemble(model, n_trees, conditional)
    at_rows = PointMatrix(auxiliary.table.x)
    assess = functools.partial(_plain_importance, auxiliary, at_rows, 1 - level)
    screen = None
    if conditional:
        if len(model.table.features) > MOST_COLUMNS:
            with one_blas_thread():
                screen = Screen(auxiliary.table)
        assess = functools.partial(_conditional_importance, auxiliary, at_rows, screen, 1 - level)
    rows, versions = for_each(
        assess, list(sets.values()), "features", auxiliary.learner, auxiliary.n_jobs
    )

    found = pd.DataFrame(rows, pd.Index(list(sets), name="feature", tupleize_cols=False))
    found[["importance", "std_error", "at_least"]] *= scale**2
    ends = Symmetric(found["importance"].to_numpy(), found["std_error"].to_numpy(), False).ends
    found["lower"], found["upper"] = ends(quantile(found["df"].to_numpy(), (1 - level) / 2))
    found["pvalue_holm"] = holm(found["pvalue"].to_numpy())
    # A feature that no tree uses has counted as a test in Holm's adjustment. Its p-value of 1 is
    # hidden, since that would read as a finding of no effect.
    is_unknown = found["importance"].isna() & (found["pvalue"] == 1)
    found.loc[is_unknown, ["pvalue", "pvalue_holm", "at_least"]] = np.nan
    found["note"] = found["notes"].map(as_text)
    columns = ["importance", "std_error", "lower", "upper", "pvalue", "pvalue_holm"]
    result = Importance(found[[*columns, "n_rows", "note", "at_least"]])
    result._df = found["df"].to_dict()
    result.info, result.confidence_level = describe_run(auxiliary, versions), level
    result.conditional, result._facts = bool(conditional), HOW_ADJUSTED if conditional else {}
    result._facts = result._facts | (_SCREENED if screen else {})
    warn_of_notes(sets, found["notes"])
    return result


def _named_sets(table: Table, features: Any) -> dict[Hashable, tuple[int, ...]]:
    if isinstance(features, Mapping) and features:
        return {name: table.find(members) for name, members in features.items()}
    if isinstance(features, list) and any(isinstance(each, list | set) for each in features):
        raise TypeError(
            "Give each set of features a name, as in {'weather': ['Temp', 'Wind'], 'day': 'Day'}."
        )
    columns = table.find_each(features)
    return {table.names[column]: (column,) for column in columns}


def _conditional_importance(
    model: Model,
    at_rows: PointMatrix,
    screen: Screen | None,
    alpha: float,
    run: Run,
    columns: tuple[int, ...],
) -> _Row:
    table, places, is_confounded = model.table, columns, False
    if screen is not None:
        (table, is_confounded), places = screen.narrowed(columns), tuple(range(len(columns)))
    part = partial_out(run, table, places, model.design.seed, model.engine)
    if isinstance(part, Untestable):
        return _Row(part.n_rows, [Note(part.reason)])
    if is_confounded:
        return _Row(len(part.rows), [TOO_FEW_ROWS])
    residualizer = part.residualizer
    donors = _donors(residualizer.table, places, model.design.seed)
    redrawn = [conditionally_permuted(part, each, i)[:, places] for i, each in enumerate(donors)]
    copies = _with_copies(at_rows, part.rows, columns, redrawn)
    weights = residualizer.table.row_weights
    row, change = _rise_in_error(model, run, part.rows, weights, donors, copies)

    response_residuals = residualizer.residuals(residualizer.table.y)
    pvalue, at_least = floodgate(part, change, response_residuals, alpha)
    notes = [
        *row.notes,
        *part.notes,
        *part.confounding_notes(residualizer.table.y, response_residuals),
    ]
    if pvalue < alpha:
        # The screen may have left the wave out, so this looks at every column.
        whole = model.table.subset(part.rows)
        notes += wave_notes(whole, columns, part.orthonormal_residuals, response_residuals)
    return row._replace(pvalue=pvalue, at_least=at_least, notes=notes)


def _plain_importance(
    model: Model, at_rows: PointMatrix, alpha: float, run: Run, columns: tuple[int, ...]
) -> _Row:
    table, rows = model.table, np.arange(model.design.n)
    if reason := lack_of_variation(table, columns, rows):
        return _Row(len(rows), [Note(reason)])
    donors = _donors(table, columns, model.design.seed)
    copies = _with_copies(at_rows, rows, columns, list(table.x[:, columns][donors]))
    row, _ = _rise_in_error(model, run, rows, table.row_weights, donors, copies)
    if not row.std_error > 0:
        return row._replace(pvalue=1.0, at_least=0.0)
    pvalue = stats.t.sf(row.importance / row.std_error, row.df)
    at_least = max(row.importance - stats.t.isf(alpha, row.df) * row.std_error, 0)
    return row._replace(pvalue=pvalue, at_least=at_least)


def _donors(table: Table, columns: tuple[int, ...], seed: int) -> Integers:
    return np.array([donors_of(table, columns, seed, i) for i in range(count_copies(len(table.y)))])


def _with_copies(
    at_rows: PointMatrix, rows: Integers, columns: tuple[int, ...], redrawn: list[Floats]
) -> PointMatrix:
    """Return the rows as they are, and then with each of the redrawn values in the columns."""
    own = at_rows.values[np.ix_(rows, np.array(columns))]
    return at_rows.copies(rows, list(columns), np.array([own, *redrawn]))


def _rise_in_error(
    model: Model, run: Run, rows: Integers, weights: Floats, donors: Integers, copies: PointMatrix
) -> tuple[_Row, Floats]:
    """Return the rise with its standard error, and how much each row's prediction fell."""
    forest, table, n_copies = model.forest, model.table, len(donors)
    at = PerturbedPredictions(run, forest, copies, rows, record=True)
    change = at.mean[0] - at.mean[1:]
    if np.abs(change).max() <= model.rounding:
        return _Row(len(rows), [_NEVER_USED]), np.zeros(len(rows))
    errors = table.y[rows] - at.mean
    rises = errors[1:] ** 2 - errors[0] ** 2
    rise = (weights * rises).mean()

    # A row has three influences: it is predicted, it donates a value, and it trains trees.
    terms, givers = (weights * (rises - rise))[..., None] / rises.size, rows[donors]
    is_another = table.units[givers] != table.units[rows]
    direct = core.by_unit(model, rows, terms.sum(axis=0))
    direct += core.by_unit(model, givers, terms * is_another[..., None])
    slopes = weights * np.vstack([2 * n_copies * errors[0], -2 * errors[1:]]) / rises.size
    trees = core.parts_of_trees(model, Tally(1, joint=True), at.shares(slopes))
    found = core.from_trees(model, np.array([rise]), trees, direct, is_floored=True)
    row = _Row(len(rows), [], found.values[0], found.std_error[0], found.df[0])
    return row, change.mean(axis=0)
