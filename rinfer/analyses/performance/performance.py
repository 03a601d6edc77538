"""Put intervals on a model's scores, out of bag or on new rows, or on a difference of scores.

On new rows, the model is fixed and only the rows vary. Out of bag, each row also trained the trees
that predict the other rows. To first order, each tree then contributes a term to the score, and the
jackknife of those terms is added to each row's direct influence.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rinfer.analyses.performance import metrics
from rinfer.analyses.performance.contributions import OutOfBagTrees, through_the_trees
from rinfer.analyses.performance.metrics import Metric
from rinfer.analyses.performance.result import Performance, Scores
from rinfer.common.arrays import Floats, Integers
from rinfer.diagnostics import DataWarning, UsageWarning, VarianceWarning, given_so_far, warn
from rinfer.errors import listed
from rinfer.model import core
from rinfer.model.limits import warn_of_sample_bias
from rinfer.model.model import Model, describe_run
from rinfer.model.out_of_bag import cutoff_of, held_out, warn_of_rows_in_every_tree
from rinfer.model.regrowth import source_of_variance
from rinfer.results.labels import label_texts
from rinfer.results.report import RunInfo
from rinfer.table import Groups
from rinfer.table.scoring import about_scale, about_scale_of_baseline
from rinfer.table.weights import effective_size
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
_RATES_ALONE = "R's own for the rates of errors, and the regrown forest's for brier and auc"


class Baseline(NamedTuple):
    """The model to compare with: a rinfer model, or only the predictions of another model."""

    name: str
    #: Rows by the columns that our own model predicts.
    predictions: Floats | None = None
    model: Model | None = None
    #: Whether the user fitted it, so that we cannot know that the scored rows were held out.
    is_users_own: bool = False


class Rows(NamedTuple):
    y: Floats
    units: Integers
    n_groups: int | None
    weights: Floats
    #: The denominator of R's own R squared, which applies only out of bag.
    variance: float | None = None
    #: With two labels, the code of the one whose rate is the sensitivity.
    positive: int = 1


def out_of_bag_performance(
    model: Model, baseline: Baseline | None, groups: Groups | None, positive: int
) -> Performance:
    """Score the training rows. ``groups`` are for a model whose trees drew single rows."""
    table, sides = model.table, [model, *([baseline.model] if baseline and baseline.model else [])]
    sources = [OutOfBagTrees(source_of_variance(each)) for each in sides]
    scored_models, shown = zip(*map(held_out, sides), strict=True)
    predictions = [
        each.as_prediction(v.mean).reshape(len(table.y), -1)
        for each, v in zip(sides, shown, strict=True)
    ]
    if baseline and baseline.predictions is not None:
        predictions.append(baseline.predictions)
    used = np.flatnonzero(np.all([~np.isnan(each[:, 0]) for each in predictions], axis=0))
    if len(used) < 2:
        raise ValueError(
            "No rows have an out-of-bag prediction. Use more trees or smaller subsamples."
        )
    clustered = table if groups is None else replace(table, groups=groups)
    rows = Rows(
        table.y[used],
        clustered.units[used],
        clustered.n_groups,
        table.row_weights[used],
        _rs_variance(model),
        positive,
    )
    predictors = [*sides, model][: len(predictions)]
    scored = [
        _score(
            model,
            rows,
            each[used],
            predictor,
            _stored_classes(predictor, used) if place < len(sides) else None,
        )
        for place, (predictor, each) in enumerate(zip(predictors, predictions, strict=True))
    ]

    def gradient(source: Model, at_rows: Floats) -> Floats:
        each = _score(model, rows, at_rows[used], source).values()
        slopes = np.stack([metric.gradient for metric in each], -1)
        found = np.zeros((*at_rows.shape, len(each)))
        found[used] = slopes if slopes.shape[1] == source.width else slopes[:, 1:] - slopes[:, :1]
        return found

    trees = through_the_trees(sources, len(scored[0]), gradient)
    direct = core.by_unit(model, used, _difference(scored, "terms").T)
    found = core.from_out_of_bag_scores(
        sources[0].model, _difference(scored, "value"), trees, direct, direct, groups
    )
    # For a class with no errors, the variance comes only from the kernel's far tail, and is
    # meaningless.
    one_row = 1 / np.maximum([each.range.n_units for each in scored[0].values()], 1)
    is_rate = np.array([each.range.form == "score" for each in scored[0].values()])
    is_flat = is_rate & ~direct.any(axis=0) & (found.std_error < one_row / 10)
    found = replace(found, is_unmeasured=found.is_unmeasured | is_flat)
    warn_of_rows_in_every_tree(model, shown[0].n_trees[:: model.width])
    warn_of_sample_bias(model, shown[0].mean)
    described = _describe(model, rows, [each[used] for each in predictions], scored, baseline)
    if len(sides) > 1 and scored_models[1] is not sides[1]:
        described.facts["Against"] += ", as regrown"
    if scored_models[0] is not model:
        has_rates = _stored_classes(model, used) is not None
        described.facts["Values"] = _RATES_ALONE if has_rates else "the regrown forest's"
    versions = {name: version for each in sources for name, version in each.versions.items()}
    info = describe_run(core.with_jackknife(model), versions, sources[0].model, groups)
    return _result(model, found, described, scored, info)


def performance_on_new_rows(
    model: Model, rows: Rows, predictions: Floats, baseline: Baseline | None
) -> Performance:
    scored, sides = [_score(model, rows, predictions, model)], [predictions]
    if not (response := model.table.response).labels:
        warn(about_scale(response.name, model.table.y, rows.y, predictions[:, 0]), DataWarning)
    if baseline is not None:
        assert baseline.predictions is not None
        scored.append(_score(model, rows, baseline.predictions, baseline.model or model))
        sides.append(baseline.predictions)
    direct = pd.DataFrame(_difference(scored, "terms").T).groupby(rows.units).sum().to_numpy()
    n_effective = effective_size(rows.weights) if np.ptp(rows.weights) else None
    if rows.n_groups:
        direct = direct * np.sqrt(rows.n_groups / (rows.n_groups - 1))
    found = core.from_influence(model, _difference(scored, "value"), direct)
    found = replace(found, n_groups=rows.n_groups, n_effective=n_effective)
    if "auc" in scored[0] and rows.n_groups is None and n_effective is None:
        found = found.with_normal(np.array([name == "auc" for name in scored[0]]))
        for side in scored:
            side["auc"] = side["auc"]._replace(range=metrics.range_of_delong(side["auc"]))
    described = _describe(model, rows, sides, scored, baseline)
    described = replace(
        described,
        n_new_rows=len(rows.y),
        n_new_groups=rows.n_groups,
        n_new_effective=n_effective,
    )
    return _result(
        model, found, described, scored, describe_run(model, dict(model.forest.start().versions))
    )


def _score(
    model: Model, rows: Rows, predictions: Floats, predictor: Model, classes: Integers | None = None
) -> dict[str, Metric]:
    """Compute ``model``'s metrics. ``predictor`` made the predictions, and supplies any cutoff."""
    response = model.table.response
    if not response.is_probability:
        return metrics.of_numbers(
            rows.y, predictions[:, 0], rows.weights, rows.units, rows.variance
        )
    codes, shares = rows.y.astype(int), _as_shares(predictions)
    cutoff = cutoff_of(predictor) if predictor.table.response.classes else np.ones(2)
    if classes is None and predictions.shape[1] == 1:
        wrong = np.abs(codes - np.heaviside(shares[:, 1] - 0.5, 0.5))
    else:
        wrong = 1.0 * (((shares / cutoff).argmax(axis=1) if classes is None else classes) != codes)
    share_drawn = min(predictor.design.k / predictor.design.n, 1)
    found = metrics.of_labels(
        codes,
        shares,
        wrong,
        cutoff,
        share_drawn,
        rows.units,
        rows.weights,
        [*map(str, response.labels)],
        rows.positive,
    )
    if not response.classes and model.saved is not None:
        # R treated the labels as numbers, and printed the share of variance explained.
        r2 = metrics.of_numbers(rows.y, shares[:, 1], rows.weights, rows.units, rows.variance)["r2"]
        found["r2"] = r2._replace(gradient=r2.gradient * [0, 1])
    if len(response.classes) > 2 and getattr(model.learner, "probability", False):
        found["ranger_brier"] = metrics.rangers_brier(codes, shares, rows.weights, rows.units)
    return found


def _rs_variance(model: Model) -> float | None:
    """R uses all rows, even those that are in every tree. Only ranger divides by n - 1."""
    is_of_ranger = getattr(model.learner, "package", "") == "ranger"
    if model.saved is None and not is_of_ranger:
        return None
    return float(model.table.y.var(ddof=int(is_of_ranger)))


def _as_shares(predictions: Floats) -> Floats:
    predictions = np.clip(predictions, 0, 1)
    return predictions if predictions.shape[1] > 1 else np.hstack([1 - predictions, predictions])


def _stored_classes(model: Model, used: Integers) -> Integers | None:
    """R breaks tied votes at random, so only its stored classes give the error that it printed."""
    classes = None if model.saved is None else model.saved.out_of_bag_classes
    return None if classes is None or (classes[used] < 0).any() else classes[used]


def _difference(scored: list[dict[str, Metric]], field: str) -> Floats:
    first, *other = (np.array([getattr(each, field) for each in side.values()]) for side in scored)
    return first - other[0] if other else first


def _describe(
    model: Model,
    rows: Rows,
    predictions: list[Floats],
    scored: list[dict[str, Metric]],
    baseline: Baseline | None,
) -> Scores:
    response, curves = model.table.response, {}
    facts: dict[str, Any] = {"Against": baseline.name} if baseline else {}
    if response.is_probability:
        shares = _as_shares(predictions[0])
        for code in [rows.positive] if shares.shape[1] == 2 else range(shares.shape[1]):
            rates = metrics.roc_curve(rows.y == code, shares[:, code], rows.weights)
            curves[label_texts(response.labels)[code]] = _thinned(rates)
        if shares.shape[1] == 2:
            facts["Positive"] = _about_the_positive_class(model, rows.positive)
    if baseline and baseline.model is None and response.is_probability:
        if response.classes and np.ptp(cutoff_of(model)):
            facts["Against"] += ", at the forest's cutoff"
        if (
            baseline.predictions is not None
            and np.abs(baseline.predictions - 0.5).max() > 0.5 + 1e-9
        ):
            facts["Against"] += ", clipped to lie from 0 to 1"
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
        positive=response.labels[rows.positive] if len(response.labels) == 2 else None,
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
    if len(scored) > 1 and labels:
        auc = scored[1]["auc"]
        if auc.value < min(0.4, 0.5 - 3 * np.linalg.norm(auc.terms)):
            warn(
                f"against has an AUC of {auc.value:.2g}, which is worse than chance. Probabilities "
                f"must be in the order {listed(labels)}. A single column is for the last of these, "
                "unless positive= names the other.",
                UsageWarning,
            )


def _result(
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
