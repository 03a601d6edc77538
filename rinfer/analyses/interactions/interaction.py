"""Test whether the effect of one feature on the true function depends on another.

The contrast f(x) - f(a permuted) - f(b permuted) + f(both permuted) is taken out of bag at each
row. It and y are adjusted for a function without a plus a function without b, and the sum of the
residuals' products is tested on one side. This is our own adaptation of the projected covariance
measure (Lundborg et al. 2024).
"""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rinfer.adjustment import (
    AdditiveFit,
    Note,
    Residualizer,
    Scores,
    Untestable,
    as_text,
    donors_of,
    lack_of_variation,
    usable_rows,
)
from rinfer.adjustment.auxiliary import (
    adjust_each,
    auxiliary_ensemble,
    count_copies,
    require_room_for_copies,
    screen_for,
    warn_of_notes,
)
from rinfer.adjustment.screening import Screen, narrowed
from rinfer.adjustment.selection import with_selected_terms
from rinfer.adjustment.series import notes_on_lags
from rinfer.adjustment.terms import Spline
from rinfer.analyses.effects.axes import default_axis
from rinfer.analyses.interactions.result import InteractionTest, InteractionTests
from rinfer.common.settings import check_level
from rinfer.engine.forest import PerturbedPredictions, Run, for_each
from rinfer.engine.trees import PointMatrix
from rinfer.model.model import Model, describe_run
from rinfer.results.scales import holm
from rinfer.table import Table

# The auxiliary ensemble gives only the direction of the test, and no variance, so it can be small.
_N_TREES, _OWN_PIECES = 500, 2
# A plot draws lines at these quantiles of a feature, or at each value if it has at most five. Both
# are matters of appearance.
_LINES_AT, _MOST_LINES = (0.1, 0.5, 0.9), 5
_NEVER_JOINED = Note("unknown: no tree joins the two; try cp=0 or more stages")


class _Outcome(NamedTuple):
    n_rows: int
    notes: list[Note]
    statistic: float = np.nan
    pvalue: float = np.nan


def run_interaction_test(model: Model, first: Any, second: Any, fitted: Any) -> InteractionTest:
    """Test one pair. ``fitted`` is the Ensemble that the result will ask for its curve."""
    pair = [*model.table.find_in_order(first), *model.table.find_in_order(second)]
    if len(pair) != 2 or pair[0] == pair[1]:
        raise ValueError(
            "An interaction is of two different features. For all pairs of several, use "
            "test_interactions."
        )
    return _tests(model, pair, fitted)[0]


def run_interaction_tests(
    model: Model, features: Any, alpha: float, fitted: Any
) -> InteractionTests:
    check_level("alpha", alpha)
    table = model.table
    columns = table.find_each(features)
    if len(columns) < 2:
        raise ValueError("An interaction needs two features, and there is one; give more.")
    tests = {test.features: test for test in _tests(model, columns, fitted)}
    names = ("statistic", "pvalue", "n_rows", "note")
    frame = pd.DataFrame(
        [{name: getattr(test, name) for name in names} for test in tests.values()],
        pd.MultiIndex.from_tuples(tests, names=["first", "second"]),
    )
    frame.insert(2, "pvalue_holm", holm(frame["pvalue"].to_numpy()))
    result = InteractionTests(frame)
    result.alpha, result.tests = alpha, tests
    return result


def _tests(model: Model, columns: list[int], fitted: Any) -> list[InteractionTest]:
    require_room_for_copies(model, 3)
    table, pairs = model.table, list(itertools.combinations(columns, 2))
    auxiliary, _ = auxiliary_ensemble(model, _N_TREES)
    adjusted = adjust_each(model, [(j,) for j in columns])
    parts = zip(columns, adjusted.parts, strict=True)
    obstacles = {j: part.reason for j, part in parts if isinstance(part, Untestable)}
    test = functools.partial(_test, auxiliary, adjusted.scaled.table, screen_for(table), obstacles)
    outcomes, versions = for_each(test, pairs, "pairs", auxiliary.learner, auxiliary.n_jobs)
    labels = [(table.names[first], table.names[second]) for first, second in pairs]
    warn_of_notes(labels, (outcome.notes for outcome in outcomes))
    return [
        InteractionTest(
            statistic=outcome.statistic,
            pvalue=outcome.pvalue,
            n_rows=outcome.n_rows,
            note=as_text(outcome.notes),
            features=label,
            info=describe_run(auxiliary, versions),
            _model=fitted,
            _values=_values_for_lines(table, pair),
        )
        for outcome, label, pair in zip(outcomes, labels, pairs, strict=True)
    ]


def _test(
    model: Model,
    scaled: Table,
    screen: Screen | None,
    obstacles: dict[int, str],
    run: Run,
    pair: tuple[int, int],
) -> _Outcome:
    # Use the table's order, so that the order of the two names changes nothing.
    table, seed, (first, second) = model.table, model.design.seed, sorted(pair)
    found = narrowed(scaled, (first, second), screen)
    rows, notes = usable_rows(found.table, found.places)
    for column in pair:
        if reason := obstacles.get(column) or lack_of_variation(table, (column,), rows):
            return _Outcome(len(rows), [Note(f"{table.names[column]}: {reason}")])
    copies = _permuted_copies(table.subset(rows), first, second, seed)
    predictions = PerturbedPredictions(run, model.forest, copies, rows).mean
    one, other, both = predictions[1:].reshape(-1, 3, len(rows)).mean(axis=0)
    interaction_contrast = predictions[0] - one - other + both
    # The contrast sums four predictions, each of which has its own rounding error.
    if np.abs(interaction_contrast).max() <= 4 * model.rounding + 1e-9 * table.y.std():
        return _Outcome(len(rows), [*notes, _NEVER_JOINED])
    both_sides = interaction_contrast, scaled.y[rows]
    fit = AdditiveFit(found.table.subset(rows), list(range(len(found.table.features))))
    x, y = (each[:, None] for each in both_sides)
    # Without the pair's own product, its proxies would be selected and absorb a real interaction.
    own = Spline.of(fit.table, found.places, _OWN_PIECES).at(fit.table.x)
    fit = with_selected_terms(fit, x, y, own, found.places, found.n_searched)
    residualizer = Residualizer(run, fit, seed, model.engine)
    scores = Scores.of(
        fit, *(residualizer.residuals_without_interaction(v, *found.places) for v in both_sides)
    )
    notes += [*notes_on_lags(fit), *residualizer.notes]
    return _Outcome(len(rows), notes, scores.statistic, scores.pvalue_against_positive())


def _permuted_copies(table: Table, first: int, second: int, seed: int) -> PointMatrix:
    """Return the rows, then several sets of copies with the first, second and both permuted."""
    copies = np.tile(table.x, (1 + 3 * count_copies(len(table.y)), 1, 1))
    for number, (one, other, both) in enumerate(copies[1:].reshape(-1, 3, *table.x.shape)):
        for place, (column, alone) in enumerate(((first, one), (second, other))):
            donors = donors_of(table, (column,), seed, 2 * number + place)
            alone[:, column] = both[:, column] = table.x[donors, column]
    return PointMatrix(copies.reshape(-1, copies.shape[-1]))


def _values_for_lines(table: Table, pair: tuple[int, int]) -> dict[Any, list[float]]:
    """Choose the values to plot: a grid for one many-valued number, and quantiles for a second."""
    numbers = [j for j in pair if not table.features[j].levels]
    fine = [j for j in numbers if pd.Series(table.x[:, j]).nunique() > _MOST_LINES]
    values = {j: default_axis(table, j) for j in fine[:1]}
    for j in fine[1:]:
        values[j] = np.unique(np.nanquantile(table.x[:, j], _LINES_AT, method="nearest"))
    return {table.names[j]: each.tolist() for j, each in values.items()}
