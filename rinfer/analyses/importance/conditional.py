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
    PartialledOut,
    Standardised,
    Untestable,
    as_text,
    conditionally_permuted,
    donors_of,
    lack_of_variation,
)
from rinfer.adjustment.auxiliary import (
    adjust_each,
    auxiliary_ensemble,
    count_copies,
    require_room_for_copies,
    warn_of_notes,
)
from rinfer.adjustment.floodgate import floodgate
from rinfer.adjustment.notes import TOO_MANY
from rinfer.adjustment.standardising import responses_of
from rinfer.analyses.importance.conditional_result import Importance
from rinfer.common.arrays import Floats, Integers
from rinfer.common.settings import check_flag, check_level
from rinfer.engine.forest import PerturbedPredictions, Run, for_each
from rinfer.engine.trees import PointMatrix
from rinfer.model import core
from rinfer.model.model import Model, describe_run
from rinfer.results.scales import Symmetric, holm, quantile
from rinfer.table import Table
from rinfer.variance import Tally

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
    auxiliary, units = auxiliary_ensemble(model, n_trees, conditional)
    at_rows, facts = auxiliary.forest.at(auxiliary.table.x), {}
    assess = functools.partial(_plain_importance, auxiliary, at_rows, 1 - level)
    pieces: list[Any] = list(sets.values())
    if conditional:
        adjusted = adjust_each(model, pieces)
        pieces, facts = adjusted.parts, adjusted.facts
        scaled = adjusted.scaled.in_units_of(units)
        assess = functools.partial(_conditional_importance, auxiliary, at_rows, scaled, 1 - level)
    rows, versions = for_each(assess, pieces, "features", auxiliary.learner, auxiliary.n_jobs)

    found = pd.DataFrame(rows, pd.Index(list(sets), name="feature", tupleize_cols=False))
    found[["importance", "std_error", "at_least"]] *= units.response_scale**2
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
    result.conditional, result._facts = bool(conditional), facts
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
    scaled: Standardised,
    alpha: float,
    run: Run,
    part: PartialledOut | Untestable,
) -> _Row:
    """``scaled`` is the table that was adjusted, with its units as multiples of the model's."""
    if isinstance(part, Untestable):
        return _Row(part.n_rows, [Note(part.reason)])
    if part.screened and part.screened.is_confounded:
        return _Row(len(part.rows), [TOO_MANY])
    fit, seed, columns = part.fit_on(scaled.table), model.design.seed, list(part.columns)
    donors = _donors(fit.table, tuple(block.column for block in part.blocks), seed)
    own, scales = model.table.x[:, columns][part.rows], scaled.feature_scales[columns]
    redrawn = [conditionally_permuted(part, own, scales, v, seed, i) for i, v in enumerate(donors)]
    copies = _with_copies(at_rows, part.rows, part.columns, redrawn)
    row, change = _rise_in_error(model, run, part.rows, fit.table.row_weights, donors, copies)
    pvalue, at_least = floodgate(part, fit, change, alpha)
    at_least *= scaled.response_scale**2
    return row._replace(pvalue=pvalue, at_least=at_least, notes=[*row.notes, *part.notes])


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
    predictions, responses = at.mean.reshape(1 + n_copies, len(rows), -1), responses_of(table)[rows]
    # Of two classes only the second is scored, as in their Brier score.
    scored = slice(-responses.shape[1], None)
    change = predictions[0, :, scored] - predictions[1:, :, scored]
    if np.abs(change).max() <= model.rounding:
        return _Row(len(rows), [_NEVER_USED]), np.zeros_like(responses)
    errors = np.zeros_like(predictions)
    errors[:, :, scored] = responses - predictions[:, :, scored]
    rises = (errors[1:] ** 2 - errors[0] ** 2).sum(axis=2)
    rise = (weights * rises).mean()

    # A row has three influences: it is predicted, it donates a value, and it trains trees.
    terms, givers = (weights * (rises - rise))[..., None] / rises.size, rows[donors]
    is_another = table.units[givers] != table.units[rows]
    direct = core.by_unit(model, rows, terms.sum(axis=0))
    direct += core.by_unit(model, givers, terms * is_another[..., None])
    slopes = weights[:, None] * np.vstack([2 * n_copies * errors[:1], -2 * errors[1:]]) / rises.size
    trees = core.parts_of_trees(model, Tally(1, joint=True), at.shares(slopes))
    found = core.from_trees(model, np.array([rise]), trees, direct, is_floored=True)
    row = _Row(len(rows), [], found.values[0], found.std_error[0], found.df[0])
    return row, change.mean(axis=0)
