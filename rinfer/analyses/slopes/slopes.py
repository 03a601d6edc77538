"""Estimate the change in the response for a unit of each feature, adjusted for the others.

A slope is the coefficient of the partially linear model (Robinson 1988), found by partialling out:
it is sum(ex ey) / sum(ex^2), where ex and ey are the residuals of nuisance fits on the other
features. That is the score of Chernozhukov et al. (2018), but we do not cross-fit and we refine the
estimate once, so their theorem does not cover ours. The variance is a sandwich of type HC3
(MacKinnon and White 1985), with the additive fit's leverage and a floor.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from rinfer.adjustment import (
    Note,
    PartialledOut,
    Untestable,
    as_text,
    nuisance_trees,
)
from rinfer.adjustment.auxiliary import adjust_each, warn_of_notes
from rinfer.adjustment.partialling_out import numbers_for_levels
from rinfer.adjustment.rows import FEWEST_UNITS
from rinfer.analyses.slopes.result import PartialSlopes, Slopes
from rinfer.common import memory
from rinfer.common.arrays import Floats
from rinfer.model import core
from rinfer.model.model import Model, describe_run
from rinfer.results.labels import label_texts
from rinfer.results.report import RunInfo
from rinfer.table import Feature, Table
from rinfer.version import Versions


class _Term(NamedTuple):
    n_rows: int
    notes: list[Note]
    #: The codes of a level and of its reference level.
    levels: tuple[float, float] | None = None
    slope: float = np.nan
    influence: Floats | None = None


class _Feature(NamedTuple):
    terms: list[_Term]
    #: For a factor, the pooled covariance of its levels' slopes, less their sandwich.
    shortfall: Floats | None = None


def slopes(model: Model, features: Any) -> Slopes:
    table, columns = model.table, model.table.find_each(features)
    # One factor of very many levels should not cost a user the slopes of all the other features.
    wanted = [j for j in columns if features is not None or not _is_too_large(table, j)]
    adjusted = adjust_each(model, [(j,) for j in wanted], falls_back=True)
    parts, scaled = dict(zip(wanted, adjusted.parts, strict=True)), adjusted.scaled
    too_large = Untestable("too many levels for a slope each", len(table.y))
    found = [_terms_of(model, scaled.table, j, parts.get(j, too_large)) for j in columns]

    terms = [(j, term) for j, own in zip(columns, found, strict=True) for term in own.terms]
    units = np.array([scaled.response_scale / scaled.feature_scales[j] for j, _ in terms])
    nothing = np.zeros(model.design.n_units)
    influence = np.transpose([nothing if t.influence is None else t.influence for _, t in terms])
    _check_sizes(units, [table.names[j] for j, _ in terms])
    shortfall = linalg.block_diag(*map(_shortfall_of_all_terms, found)) * np.outer(units, units)
    values = np.array([term.slope for _, term in terms]) * units
    described = [_described(table.features[j], t, scaled.feature_scales[j]) for j, t in terms]
    points = pd.DataFrame(described, dtype=object).astype({"n_rows": int, "step": float})
    points.index = pd.Index(points.pop("term").tolist(), name="term", tupleize_cols=False)
    warn_of_notes(points["feature"], (term.notes for _, term in terms))
    return core.as_estimate(
        model,
        core.from_influence(model, values, influence * units, shortfall),
        PartialSlopes(facts=adjusted.facts, n_rows=model.design.n),
        points,
        _describe_run(model, adjusted.versions),
        Slopes,
    )


def _is_too_large(table: Table, column: int) -> bool:
    if not table.features[column].levels:
        return False
    counts = np.unique(table.x[:, column], return_counts=True)[1]
    needed = numbers_for_levels(len(table.y), int((counts >= FEWEST_UNITS).sum()))
    return 8 * needed > memory.limit_in_bytes()


def _terms_of(
    model: Model, table: Table, column: int, part: PartialledOut | Untestable
) -> _Feature:
    if isinstance(part, Untestable):
        return _Feature([_Term(part.n_rows, [Note(part.reason)])])
    found, scores = part.slopes[:, 0], part.scores
    influence = core.on_all_units(model, part.rows, scores.influence)
    if len(found) == 1:
        # A lone slope has no contrast within its feature, so rescaling can apply its floor.
        influence *= np.sqrt(scores.variance / ((influence**2).sum() or 1))

    n_rows, levels = len(part.rows), part.blocks[0].levels
    notes = [note for note in part.notes if not note.is_of_some_levels]
    if table.features[column].kind == "number":
        step = 1 if levels is None else levels[1] - levels[0]
        return _Feature([_Term(n_rows, notes, None, found[0] / step, influence[:, 0] / step)])
    assert levels is not None
    terms = {
        level: _Term(n_rows, notes, (level, levels[0]), found[place], influence[:, place])
        if part.is_separable[place]
        else _Term(n_rows, [Note("determined by the other features")], (level, levels[0]))
        for place, level in enumerate(levels[1:])
    }
    for level, count in zip(*np.unique(table.x[:, column], return_counts=True), strict=True):
        if not np.isnan(level) and level not in levels:
            terms[level] = _Term(count, [Note("a rare level")], (level, levels[0]))
    shortfall = (scores.pooled - influence.T @ influence)[part.is_separable][:, part.is_separable]
    return _Feature([terms[each] for each in sorted(terms)], shortfall if len(found) > 1 else None)


def _shortfall_of_all_terms(feature: _Feature) -> Floats:
    has_slope = [term.influence is not None for term in feature.terms]
    shortfall = np.zeros((len(has_slope), len(has_slope)))
    if feature.shortfall is not None:
        shortfall[np.ix_(has_slope, has_slope)] = feature.shortfall
    return shortfall


def _check_sizes(units: Floats, names: list[Any]) -> None:
    # Degrees of freedom take fourth powers, and 1e70^4 is near the largest double, about 1e308.
    if (is_extreme := (units < 1e-70) | (units > 1e70)).any():
        raise ValueError(
            f"The slope of {names[is_extreme.argmax()]!r} is of size {units[is_extreme][0]:.0e}, "
            "at which its variance cannot be computed. Change the feature's unit."
        )


def _described(feature: Feature, term: _Term, spread: float) -> dict[str, Any]:
    level, reference = feature.decode(np.array(term.levels)).tolist() if term.levels else [None] * 2
    name, is_dated = feature.name, feature.time_unit is not None and term.influence is not None
    per_unit = [Note(f"per {feature.time_unit}")] * is_dated
    if term.levels:
        name = f"{name}={label_texts([level, *feature.levels])[0]}"
    return {
        "term": name,
        "feature": feature.name,
        "level": level,
        "reference": reference,
        "step": _round_step(spread) if feature.kind == "number" else np.nan,
        "n_rows": term.n_rows,
        "note": as_text(term.notes + per_unit),
    }


def _round_step(spread: float) -> float:
    """Round a standard deviation up to 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(spread))
    # A feature between 0 and 1 is read best in whole units.
    steps = (1, 10) if power == 0.1 and spread > 0.2 else (1, 2, 5, 10)
    return next(step * power for step in steps if step * power >= spread * (1 - 1e-9))


def _describe_run(model: Model, versions: Versions) -> RunInfo:
    learner, k, m = nuisance_trees(model.table, model.engine)
    model = replace(model, learner=learner, saved=None)
    info = replace(describe_run(model, versions), k=k, m=m, n_stages=1, with_replacement=False)
    return replace(info, variance="sandwich", estimator="sandwich")
