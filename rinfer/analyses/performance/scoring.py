"""Score held-out predictions and describe the scores, however the rows were held out."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rinfer.analyses.performance import metrics, more_metrics
from rinfer.analyses.performance.metrics import Metric
from rinfer.analyses.performance.result import Performance, Scores
from rinfer.common.arrays import Floats, Integers
from rinfer.diagnostics import DataWarning, UsageWarning, VarianceWarning, given_so_far, warn
from rinfer.errors import listed
from rinfer.model import core
from rinfer.model.model import Model
from rinfer.model.out_of_bag import cutoff_of
from rinfer.results.labels import label_texts
from rinfer.results.report import RunInfo
from rinfer.table.scoring import about_scale_of_baseline
from rinfer.variance.linearised import Linearised

# A standard error within this share of a score's range is only rounding.
_ROUNDING = 1e-13
# A result keeps this many points for its plot, so that its pickle is small on any table.
_MOST_PLOTTED = 2000
_FIRST_LEVEL = {
    "caret": "caret's own tools take the first level",
    "tidymodels": "yardstick and the rest of tidymodels take the first level",
    "mlr3": "mlr3's own tools take the first level",
}
_WITHOUT_A_POSITIVE_CLASS = {"accuracy", "kappa"}


class Baseline(NamedTuple):
    """The model to compare with: a rinfer model, or only the predictions of another model."""

    name: str
    #: Rows by the columns that our own model predicts.
    predictions: Floats | None = None
    model: Model | None = None
    #: Whether the user fitted it, so that we cannot know that the scored rows were held out.
    is_users_own: bool = False
    #: Whether the predictions are only the ranks of a marker, which has no score but the AUC.
    is_marker: bool = False


class Wanted(NamedTuple):
    """The metrics to compute."""

    #: With two labels, the code of the one whose rate is the sensitivity.
    positive: int = 1
    #: These follow the default metrics.
    more: tuple[str, ...] = ()
    #: If any are given, they alone are kept.
    only: tuple[str, ...] = ()


class Rows(NamedTuple):
    y: Floats
    units: Integers
    n_groups: int | None
    weights: Floats
    #: The denominator of R's own R squared, which applies only out of bag.
    variance: float | None = None
    wanted: Wanted = Wanted()
    are_blocks: bool = False
    #: Each row's fold, if the AUC is to compare rows only within folds.
    folds: Integers | None = None

    def take(self, rows: Integers) -> "Rows":
        own = self._replace(y=self.y[rows], units=self.units[rows], weights=self.weights[rows])
        return own if self.folds is None else own._replace(folds=self.folds[rows])


def score(
    model: Model, rows: Rows, predictions: Floats, predictor: Model, classes: Integers | None = None
) -> dict[str, Metric]:
    """Compute ``model``'s metrics. ``predictor`` made the predictions, and supplies any cutoff."""
    if model.table.response.is_probability:
        found = _of_labels(model, rows, predictions, predictor, classes)
    else:
        facts = rows.y, predictions[:, 0], rows.weights, rows.units
        found = metrics.of_numbers(*facts, rows.variance)
        found |= more_metrics.of_numbers(rows.wanted.more, *facts)
    return {name: found[name] for name in rows.wanted.only or found if name in found}


def _of_labels(
    model: Model, rows: Rows, predictions: Floats, predictor: Model, classes: Integers | None
) -> dict[str, Metric]:
    response, codes, shares = model.table.response, rows.y.astype(int), _as_shares(predictions)
    cutoff = cutoff_of(predictor) if predictor.table.response.classes else np.ones(2)
    if classes is None and predictions.shape[1] == 1:
        # A probability of exactly one half counts half for each label.
        chosen = _as_shares(np.heaviside(predictions - 0.5, 0.5))
    else:
        chosen = np.eye(len(cutoff))[(shares / cutoff).argmax(1) if classes is None else classes]
    share_drawn = min(predictor.design.k / predictor.design.n, 1)
    labelled = metrics.Labelled(
        codes, shares, chosen, cutoff, share_drawn, rows.units, rows.weights
    )
    found = metrics.of_labels(
        labelled, [*map(str, response.labels)], rows.wanted.positive, rows.folds
    )
    if not response.classes and model.saved is not None:
        # R treated the labels as numbers, and printed the share of variance explained.
        r2 = metrics.of_numbers(rows.y, shares[:, 1], rows.weights, rows.units, rows.variance)["r2"]
        found["r2"] = r2._replace(gradient=r2.gradient * [0, 1])
    if len(response.classes) > 2 and getattr(model.learner, "probability", False):
        found["ranger_brier"] = metrics.rangers_brier(codes, shares, rows.weights, rows.units)
    return found | more_metrics.of_labels(
        rows.wanted.more, labelled, rows.wanted.positive, found["error_rate"]
    )


def _as_shares(predictions: Floats) -> Floats:
    predictions = np.clip(predictions, 0, 1)
    return predictions if predictions.shape[1] > 1 else np.hstack([1 - predictions, predictions])


def difference(scored: list[dict[str, Metric]], field: str) -> Floats:
    first, *other = (np.array([getattr(each, field) for each in side.values()]) for side in scored)
    return first - other[0] if other else first


def describe(
    model: Model,
    rows: Rows,
    predictions: list[Floats],
    scored: list[dict[str, Metric]],
    baseline: Baseline | None,
) -> Scores:
    response, curves = model.table.response, {}
    facts: dict[str, Any] = {"Against": baseline.name} if baseline else {}
    if response.is_probability:
        curves = roc_curves(model, rows, predictions[0])
        if len(curves) == 1 and not set(scored[0]) <= _WITHOUT_A_POSITIVE_CLASS:
            facts["Positive"] = _about_the_positive_class(model, rows.wanted.positive)
    if baseline and baseline.model is None and response.is_probability and not baseline.is_marker:
        if response.classes and np.ptp(cutoff_of(model)):
            facts["Against"] += ", at the forest's cutoff"
        if (
            baseline.predictions is not None
            and np.abs(baseline.predictions - 0.5).max() > 0.5 + 1e-9
        ):
            facts["Against"] += ", clipped to lie from 0 to 1"
    if model.saved is not None and model.saved.xerror and not baseline:
        facts["Stored"] = _about_xerror(model.saved.xerror, bool(response.classes))
    if model.saved is not None and model.saved.error_of_ipred is not None and not baseline:
        facts["Stored"] = (
            f"ipred's own out-of-bag error rate is {model.saved.error_of_ipred:.4g}. It breaks "
            "tied votes at random, and rinfer takes the first class"
        )
    if getattr(model.learner, "package", "") == "rpart" and getattr(model.learner, "weights", None):
        facts["Rows"] = "counted equally in these scores, although the tree was grown with weights"
    _warn_of_classes(response.labels, rows, scored)
    # A warning about the estimator's own fit has already given this cause.
    is_explained = any(each.startswith("against seems") for each in given_so_far())
    if baseline and baseline.predictions is not None and not response.labels and not is_explained:
        own, other = (each[:, 0] for each in predictions)
        warn(about_scale_of_baseline(rows.y, own, other, rows.weights), DataWarning)
    ranges = tuple(
        metrics.range_of_difference(own, scored[1][name], rows.units) if baseline else own.range
        for name, own in scored[0].items()
    )
    return Scores(
        facts=facts,
        response=response.name,
        ranges=ranges,
        roc_curves=curves,
        scatter=None if response.is_probability else _scatter(rows, predictions),
        n_scored=len(rows.y),
        assumes_held_out=baseline is not None and baseline.is_users_own,
        positive=response.labels[rows.wanted.positive] if len(response.labels) == 2 else None,
    )


def classes_with_a_curve(model: Model, rows: Rows) -> dict[str, int]:
    """Return the name and code of the positive class, or with more classes of each one."""
    texts = label_texts(model.table.response.labels)
    codes = [rows.wanted.positive] if len(texts) == 2 else range(len(texts))
    return {texts[code]: code for code in codes}


def roc_curves(model: Model, rows: Rows, predictions: Floats) -> dict[str, Floats]:
    """Return the ROC curve of a class against the rest, for each class that gets one."""
    shares = _as_shares(predictions)
    return {
        name: _thinned(metrics.roc_curve(rows.y == code, shares[:, code], rows.weights))
        for name, code in classes_with_a_curve(model, rows).items()
    }


def _about_xerror(stored: tuple[float, ...], has_classes: bool) -> str:
    (xerror, xstd, of_root), loss = stored, "mean loss" if has_classes else "mean squared error"
    return (
        f"rpart's own xerror is {xerror:.4g} (xstd {xstd:.2g}) times the root's error, which is a "
        f"{loss} of {xerror * of_root:.4g}"
    )


def _scatter(rows: Rows, predictions: list[Floats]) -> Floats:
    lines = np.array([rows.y, rows.weights, *(each[:, 0] for each in predictions)])
    return _thinned(lines[:, np.argsort(lines[2], kind="stable")])


def _thinned(lines: Floats) -> Floats:
    """Keep evenly spaced columns, with the first and the last."""
    count = lines.shape[1]
    return lines[:, np.linspace(0, count - 1, min(count, _MOST_PLOTTED)).round().astype(int)]


def _about_the_positive_class(model: Model, positive: int) -> str:
    response = model.table.response
    texts, first = label_texts(response.labels), 1 - response.positive_code(None)
    said = f"{response.name} = {texts[positive]}"
    if model.saved is not None and model.saved.wrapper in _FIRST_LEVEL and positive != first:
        return f"{said} ({_FIRST_LEVEL[model.saved.wrapper]}, {texts[first]}, as positive)"
    return said


def _warn_of_classes(labels: tuple[Any, ...], rows: Rows, scored: list[dict[str, Metric]]) -> None:
    """Warn of a class with too few rows to score, or a baseline with its classes swapped."""
    counts = {
        label: len(np.unique(rows.units[rows.y == code])) for code, label in enumerate(labels)
    }
    if absent := [label for label, count in counts.items() if not count]:
        auc_is = "over the other classes alone" if len(labels) - len(absent) > 1 else "missing"
        warn(
            f"No scored row is of {listed(absent)}, so it has no rate, and the AUC is {auc_is}.",
            DataWarning,
        )
    if lone := [label for label, count in counts.items() if count == 1]:
        warn(
            f"Only one {'group' if rows.n_groups else 'row'} has {listed(lone)}, so the variation "
            "within that class is not measured. Do not use the interval of its rate or of the AUC.",
            VarianceWarning,
        )
    if len(scored) > 1 and "auc" in scored[1]:
        auc = scored[1]["auc"]
        if auc.value < min(0.4, 0.5 - 3 * np.linalg.norm(auc.terms)):
            warn(
                f"against has an AUC of {auc.value:.2g}, which is worse than chance. Probabilities "
                f"must be in the order {listed(labels)}. A single column is for the last of these, "
                "unless positive= names the other.",
                UsageWarning,
            )


def as_result(
    model: Model,
    found: Linearised,
    described: Scores,
    scored: list[dict[str, Metric]],
    info: RunInfo,
) -> Performance:
    is_rounding = found.std_error <= _ROUNDING * np.abs([each.length for each in described.ranges])
    found = replace(found, is_unmeasured=found.is_unmeasured | is_rounding)
    points = pd.DataFrame(index=pd.Index(list(scored[0]), name="metric"))
    if len(scored) > 1:
        points["model"], points["against"] = ([v.value for v in side.values()] for side in scored)
    return core.as_estimate(core.with_jackknife(model), found, described, points, info, Performance)
