"""Rerun the resampling that caret stored, and score it by caret's definitions."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone

from rinfer.analyses.performance.cross_validation import (
    Comparison,
    Fold,
    HeldOut,
    for_workers,
    predicted_by_one_tree,
)
from rinfer.analyses.performance.folds import Folds, describe_stored
from rinfer.analyses.performance.metrics import Metric
from rinfer.analyses.performance.result import Performance
from rinfer.analyses.performance.scoring import Baseline, Rows, Wanted, score
from rinfer.common.arrays import Floats, Integers
from rinfer.diagnostics import DataWarning, warn
from rinfer.engine.execution import Progress
from rinfer.engine.forest import Run, for_each
from rinfer.engine.learners import ForestCall, RpartCall
from rinfer.engine.learners.saved_forest import Resampling
from rinfer.engine.r import session
from rinfer.engine.trees import PointMatrix, walk
from rinfer.model.model import Model
from rinfer.model.regrowth import require_same_call
from rinfer.table import Groups

_OUR_NAMES = {
    "RMSE": "rmse",
    "Rsquared": "squared_correlation",
    "MAE": "mae",
    "Accuracy": "accuracy",
    "Kappa": "kappa",
    "ROC": "auc",
    "Sens": "sensitivity",
    "Spec": "specificity",
}
_ON_REQUEST = ("squared_correlation", "mae", "accuracy", "kappa")
_SWAPPED = {"sensitivity": "specificity", "specificity": "sensitivity"}
_TOLERANCE = 1e-8


def as_caret_scored(
    model: Model,
    folds: Folds,
    baseline: Baseline | None,
    groups: Groups | None,
    wanted: Wanted,
    positive: int | None,
) -> Performance:
    """``positive`` is the class that the user chose. caret's own is the first level."""
    assert model.saved is not None and model.saved.resampling is not None
    stored = model.saved.resampling
    first = 1 - model.table.response.positive_code(None)
    positive = first if positive is None else positive
    names = {v: _OUR_NAMES[v] for v in stored.means if v in _OUR_NAMES}
    names = {
        v: ours if positive == first else _SWAPPED.get(ours, ours) for v, ours in names.items()
    }
    if not names:
        raise ValueError(
            f"caret's resampling has none of rinfer's metrics. It stored "
            f"{describe_stored(stored.means)}. Give a number of folds, as in cv=10."
        )
    more = tuple(dict.fromkeys([*(v for v in names.values() if v in _ON_REQUEST), *wanted.more]))
    only = wanted.only or tuple(dict.fromkeys([*names.values(), *wanted.more]))
    comparison = Comparison(model, folds, baseline, groups, Wanted(positive, more, only))
    own, agrees = _Rerun(comparison, stored, names, Wanted(positive, more)).best()
    sides = comparison.sides(own)
    if stored.method == "LOOCV":
        comparison.warn_of_a_pooled_auc(only)
    scored = comparison.scored(sides)
    if stored.method != "LOOCV":
        scored = _means_over_folds(comparison, sides, scored)
    comparison.facts["Values"] = "caret's: means over its folds, which R grew again from its seeds"
    if not agrees:
        shown = "The rerun's scores are compared" if baseline else "The stored values are shown"
        warn(
            f"R did not reproduce caret's stored scores. {shown}, and the standard errors come "
            "from the rerun. Another build of R can grow other trees from a seed, and so can "
            "preProcess, tied votes or arguments that were not kept.",
            DataWarning,
        )
        comparison.facts["Values"] = "those of a rerun" if baseline else "those that caret stored"
        if not baseline and (added := [v for v in only if v not in names.values()]):
            comparison.facts["Values"] += f", and a rerun's for {', '.join(added)}"
        for theirs, ours in names.items() if not baseline else ():
            scored[0][ours] = scored[0][ours]._replace(value=stored.means[theirs])
    if others := {name: value for name, value in stored.means.items() if name not in names}:
        comparison.facts["Stored"] = f"caret also has {describe_stored(others)}"
    if stored.n_settings > 1:
        comparison.facts["Tuning"] = (
            f"caret chose these settings from {stored.n_settings:,} by the same scores, which "
            "makes them a little optimistic"
        )
    return comparison.result(sides, scored, None if stored.method == "LOOCV" else _equal_weights)


def _equal_weights(folds: list[Rows], code: int) -> Floats:
    """caret takes the plain mean over the folds that have an AUC."""
    return np.array([0 < np.mean(each.y == code) < 1 for each in folds], float)


class _Rerun:
    """caret has a seed for each fold and row of its grid, but does not say which row it chose."""

    def __init__(
        self, comparison: Comparison, stored: Resampling, names: dict[str, str], wanted: Wanted
    ) -> None:
        self._comparison, self._stored, self._names = comparison, stored, names
        self._rows = comparison.rows._replace(wanted=wanted)
        self._places = comparison.folds.places
        require_same_call(comparison.model)

    def best(self) -> tuple[HeldOut, bool]:
        """Return the held-out predictions, and whether they give the stored scores."""
        stored, everyone = self._stored, range(len(self._places))
        columns = list(stored.seeds.T) or [np.arange(len(everyone))]
        if stored.of_folds is None or stored.method == "LOOCV" or len(columns) == 1:
            found = self._grown(everyone, columns[0])
            return HeldOut.join(found), self._agrees(found)
        with Progress(len(columns), "sets of caret's seeds") as progress:
            for seeds in columns:
                # Wrong seeds can agree by chance on a few folds, so the batches double in size.
                found = self._grown([0], seeds)
                while agrees := self._agrees(found):
                    if len(found) == len(everyone):
                        return HeldOut.join(found), agrees
                    found += self._grown(everyone[len(found) : 2 * len(found)], seeds)
                progress.update(1)
        return HeldOut.join(self._grown(everyone, columns[0])), False

    def _grown(self, numbers: Any, seeds: Integers) -> list[HeldOut]:
        model, splits = self._comparison.model, self._comparison.folds.splits
        assert model.saved is not None
        # randomForest draws random numbers for its importances between the trees.
        has_importance = "permutation" in model.saved.importance
        more = {"importance": True} if has_importance and model.saved.package != "ranger" else {}
        if (y := self._stored.y) is not None and len(y) == model.design.n:
            model = replace(model, table=replace(model.table, y=y))
        work = functools.partial(_rerun_fold, for_workers(model), self._stored.smallest_cp, more)
        pieces = [(int(seeds[fold]), *splits[fold]) for fold in numbers]
        return for_each(work, pieces, "folds", model.learner, model.n_jobs)[0] if pieces else []

    def _agrees(self, found: list[HeldOut]) -> bool:
        """Compare the first folds' scores, or if caret kept none of those, their mean."""
        stored = self._stored
        if stored.method == "LOOCV":
            ours = self._values(HeldOut.join(found), np.arange(len(self._rows.y)))
        else:
            ours = np.array([*map(self._values, found, self._places)])
        columns = [list(stored.means).index(name) for name in self._names]
        if stored.of_folds is not None and stored.method != "LOOCV":
            theirs = stored.of_folds[: len(found), columns]
        else:
            ours, theirs = _mean(np.atleast_2d(ours)), np.array([*stored.means.values()])[columns]
        return np.allclose(ours, theirs, _TOLERANCE, _TOLERANCE, equal_nan=True)

    def _values(self, found: HeldOut, places: Integers) -> Floats:
        model = self._comparison.model
        scored = score(model, self._rows.take(places), found.predictions, model, found.classes)
        return np.array([scored[name].value for name in self._names.values()])


def _rerun_fold(
    model: Model,
    smallest_cp: float | None,
    more: dict[str, Any],
    run: Run,
    piece: tuple[int, Integers, Integers],
) -> HeldOut:
    assert model.saved is not None
    (seed, training, held_out), saved = piece, model.saved
    fold, points = Fold.of(model, training, seed), model.table.x[held_out]
    table, design, call = fold.model.table, fold.model.design, fold.model.learner
    n_trees, classes = model.method.get_params()["n_trees"], None
    if len(fold.codes) == 1:
        return fold.in_all_classes(HeldOut(np.ones((len(points), 1))), model.width)
    if isinstance(call, RpartCall) and saved.is_single_tree:
        call = clone(call).set_params(cp=call.cp if smallest_cp is None else smallest_cp)
        return fold.in_all_classes(predicted_by_one_tree(call, table, points), model.width)
    if isinstance(call, RpartCall):
        rows = session.call(
            "rows_of_bagging", seed=seed, n=design.n, size=design.k, n_trees=n_trees
        )
        trees = call.compact(table, call.grow_on(table, table.y, rows.reshape(n_trees, -1) - 1))
    else:
        assert isinstance(call, ForestCall)
        grown, classes = call.grow_and_classify(
            table, table.y, design, n_trees, seed, points, **more
        )
        trees = grown.compact
    total = np.zeros(len(points) * table.response.width)
    walk(trees, PointMatrix(points, table.response.width), add_to=total)
    found = HeldOut(total.reshape(len(points), -1) / n_trees, classes)
    return fold.in_all_classes(found, model.width)


def _means_over_folds(
    comparison: Comparison, sides: list[HeldOut], pooled: list[dict[str, Metric]]
) -> list[dict[str, Metric]]:
    """Average each metric over the folds that have it.

    Within a fold the terms are centred, which hides any differences between the folds. So each
    metric keeps the pooled terms unless those of the folds vary more.
    """
    each = [comparison.scored(sides, places) for places in comparison.folds.places]
    units, found = comparison.rows.units, [dict(side) for side in pooled]
    for name in pooled[0]:
        values = np.array([[side[name].value for side in fold] for fold in each])
        counts = np.maximum(np.isfinite(values).sum(axis=0), 1)
        own = [
            np.concatenate([fold[side][name].terms for fold in each]) / count
            for side, count in enumerate(counts)
        ]
        choices = own, [side[name].terms for side in pooled]
        terms = max(choices, key=lambda v: np.linalg.norm(np.bincount(units, v[0] - sum(v[1:]))))
        for side, value, its_terms in zip(found, _mean(values), terms, strict=True):
            side[name] = side[name]._replace(value=value, terms=its_terms)
    return found


def _mean(values: Floats) -> Floats:
    counts = np.isfinite(values).sum(axis=0)
    return np.nansum(values, axis=0) / np.where(counts, counts, np.nan)


def warn_of_stored_score(model: Model, found: Performance) -> None:
    """Warn if caret's resampling gave a score outside the out-of-bag interval."""
    stored = model.saved and model.saved.resampling
    if not stored or stored.method == "oob" or "Against" in found._estimand.facts:
        return
    ends = found.conf_int()
    ends.loc["accuracy"] = (
        1 - ends.loc["error_rate"].to_numpy()[::-1] if "error_rate" in ends.index else np.nan
    )
    for theirs in ("RMSE", "ROC", "Accuracy"):
        if theirs in stored.means and (name := _OUR_NAMES[theirs]) in ends.index:
            (lower, upper), value = ends.loc[name], stored.means[theirs]
            if value < lower or value > upper:
                warn(
                    f"caret's own resampling gave {theirs} {value:.4g}, outside the out-of-bag "
                    f"interval of {lower:.4g} to {upper:.4g}. If its folds were blocks, such as "
                    "sites or years, its score is the one for new blocks. Pass cv='saved' for "
                    "caret's scores, with intervals.",
                    DataWarning,
                )
            return
