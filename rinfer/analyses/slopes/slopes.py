"""Estimate the change in the response for a unit of each feature, adjusted for the others.

A slope is the coefficient of the partially linear model (Robinson 1988), found by partialling out:
it is sum(ex ey) / sum(ex^2), where ex and ey are the residuals of nuisance fits on the other
features. That is the score of Chernozhukov et al. (2018), but we do not cross-fit and we refine the
estimate once, so their theorem does not cover ours. The variance is a sandwich of type HC3
(MacKinnon and White 1985), with the additive fit's leverage and a floor.
"""

import functools
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from rinfer.adjustment import (
    Note,
    PartialledOut,
    Scores,
    Standardised,
    Untestable,
    as_text,
    nuisance_trees,
    partial_out,
)
from rinfer.adjustment.auxiliary import HOW_ADJUSTED, require_variation, warn_of_notes
from rinfer.adjustment.partialling_out import numbers_for_levels
from rinfer.adjustment.rows import FEWEST_UNITS
from rinfer.adjustment.shared_waves import wave_notes
from rinfer.analyses.slopes.result import PartialSlopes, Slopes
from rinfer.common import memory
from rinfer.common.arrays import Floats
from rinfer.engine.forest import Run, for_each
from rinfer.model import core
from rinfer.model.model import Model, describe_run
from rinfer.results.labels import label_texts
from rinfer.results.report import RunInfo
from rinfer.table import Feature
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
    require_variation(model)
    table, columns = model.table, model.table.find_each(features)
    scaled = Standardised.for_residuals(table)
    auxiliary = replace(
        model, table=scaled.table, learner=nuisance_trees(table, model.engine)[0], saved=None
    )
    estimate = functools.partial(_terms_of, auxiliary, features is None)
    found, versions = for_each(estimate, columns, "features", auxiliary.learner, model.n_jobs)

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
        PartialSlopes(facts=HOW_ADJUSTED, n_rows=model.design.n),
        points,
        _describe_run(auxiliary, versions),
        Slopes,
    )


def _terms_of(model: Model, is_one_of_all: bool, run: Run, column: int) -> _Feature:
    table = model.table
    present, counts = np.unique(table.x[:, column], return_counts=True)
    needed = numbers_for_levels(len(table.y), int((counts >= FEWEST_UNITS).sum()))
    if is_one_of_all and table.features[column].levels and 8 * needed > memory.limit_in_bytes():
        return _Feature([_Term(len(table.y), [Note("too many levels for a slope each")])])
    part = partial_out(run, table, (column,), model.design.seed, model.engine, falls_back=True)
    if isinstance(part, Untestable):
        return _Feature([_Term(part.n_rows, [Note(part.reason)])])
    found, scores, confounding_notes = _estimate(part)
    influence = core.on_all_units(model, part.rows, scores.influence)
    if len(found) == 1:
        # A lone slope has no contrast within its feature, so rescaling can apply its floor.
        influence *= np.sqrt(scores.variance / ((influence**2).sum() or 1))

    n_rows, levels = len(part.rows), part.blocks[0].levels
    notes = [note for note in part.notes if not note.is_of_some_levels] + confounding_notes
    if table.features[column].kind == "number":
        step = 1 if levels is None else levels[1] - levels[0]
        return _Feature([_Term(n_rows, notes, None, found[0] / step, influence[:, 0] / step)])
    assert levels is not None
    terms = {
        level: _Term(n_rows, notes, (level, levels[0]), found[place], influence[:, place])
        if part.is_separable[place]
        else _Term(n_rows, [Note("the others determine it")], (level, levels[0]))
        for place, level in enumerate(levels[1:])
    }
    for level, count in zip(present, counts, strict=True):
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


def _estimate(part: PartialledOut) -> tuple[Floats, Scores, list[Note]]:
    """Estimate the slopes, and refine them once on the residuals of y - slope * x.

    The second step is needed because what the trees miss of the feature shrinks the first estimate
    towards 0.
    """
    residualizer, weights = part.residualizer, part.orthonormal_residuals @ part.directions.T
    weighted = residualizer.table.weighted(weights)
    first = weighted.T @ residualizer.residuals(residualizer.table.y)
    rest = residualizer.table.y - part.values @ first
    residuals = residualizer.residuals(rest)
    step = weighted.T @ residuals
    scores = Scores.of(residualizer, weights, residuals - part.residuals @ step)
    waves = wave_notes(
        residualizer.table, residualizer.excluded, part.orthonormal_residuals, residuals
    )
    return first + step, scores, [*part.confounding_notes(rest, residuals), *waves]


def _check_sizes(units: Floats, names: list[Any]) -> None:
    # Degrees of freedom take fourth powers, and 1e70^4 is near the largest double, about 1e308.
    if (is_extreme := (units < 1e-70) | (units > 1e70)).any():
        raise ValueError(
            f"The slope of {names[is_extreme.argmax()]!r} is of size {units[is_extreme][0]:.0e}, "
            "at which its variance cannot be computed. Change the feature's unit."
        )


def _described(feature: Feature, term: _Term, spread: float) -> dict[str, Any]:
    level, reference = feature.decode(np.array(term.levels)).tolist() if term.levels else [None] * 2
    name = feature.name
    if term.levels:
        name = f"{name}={label_texts([level, *feature.levels])[0]}"
    return {
        "term": name,
        "feature": feature.name,
        "level": level,
        "reference": reference,
        "step": _round_step(spread) if feature.kind == "number" else np.nan,
        "n_rows": term.n_rows,
        "note": as_text(term.notes),
    }


def _round_step(spread: float) -> float:
    """Round a standard deviation up to 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(spread))
    # A feature between 0 and 1 is read best in whole units.
    steps = (1, 10) if power == 0.1 and spread > 0.2 else (1, 2, 5, 10)
    return next(step * power for step in steps if step * power >= spread * (1 - 1e-9))


def _describe_run(model: Model, versions: Versions) -> RunInfo:
    _, k, m = nuisance_trees(model.table, model.engine)
    info = replace(describe_run(model, versions), k=k, m=m, n_stages=1, with_replacement=False)
    return replace(info, variance="sandwich", estimator="sandwich")
