"""Put intervals on a model's scores, out of bag or on new rows, or on a difference of scores.

On new rows, the model is fixed and only the rows vary. Out of bag, each row also trained the trees
that predict the other rows. To first order, each tree then contributes a term to the score, and the
jackknife of those terms is added to each row's direct influence.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from rinfer.analyses.performance import metrics
from rinfer.analyses.performance.contributions import OutOfBagTrees, through_the_trees
from rinfer.analyses.performance.metrics import Metric
from rinfer.analyses.performance.result import Performance
from rinfer.analyses.performance.scoring import (
    Baseline,
    Rows,
    Wanted,
    as_result,
    describe,
    difference,
    score,
)
from rinfer.common.arrays import Floats, Integers
from rinfer.diagnostics import DataWarning, warn
from rinfer.model import core
from rinfer.model.limits import warn_of_sample_bias
from rinfer.model.model import Model, describe_run
from rinfer.model.out_of_bag import held_out, warn_of_rows_in_every_tree
from rinfer.model.prediction import votes_of_a_tree
from rinfer.model.regrowth import first_source, until_stable
from rinfer.results.report import RunInfo
from rinfer.table import Groups
from rinfer.table.scoring import about_scale
from rinfer.table.weights import effective_size
from rinfer.variance.linearised import Linearised

_RATES_ALONE = "R's own for the rates of errors, and the regrown forest's for brier and auc"


def out_of_bag_performance(
    model: Model, baseline: Baseline | None, groups: Groups | None, wanted: Wanted
) -> Performance:
    """Score the training rows. ``groups`` are for a model whose trees drew single rows."""
    table, sides = model.table, [model, *([baseline.model] if baseline and baseline.model else [])]
    sources = [OutOfBagTrees(first_source(each)) for each in sides]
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
    rows = training_rows(model, groups, wanted).take(used)._replace(variance=_rs_variance(model))
    predictors = [*sides, model][: len(predictions)]
    scored = [
        score(
            model,
            rows,
            each[used],
            predictor,
            _stored_classes(predictor, used) if place < len(sides) else None,
        )
        for place, (predictor, each) in enumerate(zip(predictors, predictions, strict=True))
    ]

    direct = core.by_unit(model, used, difference(scored, "terms").T)
    found, info = with_training(sides, sources, scored, direct, used, rows, groups)
    warn_of_rows_in_every_tree(model, shown[0].n_trees[:: model.width])
    warn_of_sample_bias(model, shown[0].mean)
    described = describe(model, rows, [each[used] for each in predictions], scored, baseline)
    if len(sides) > 1 and scored_models[1] is not sides[1]:
        described.facts["Against"] += ", as regrown"
    if scored_models[0] is not model:
        has_rates = _stored_classes(model, used) is not None
        described.facts["Values"] = _RATES_ALONE if has_rates else "the regrown forest's"
    return as_result(model, found, described, scored, info)


def training_rows(model: Model, groups: Groups | None, wanted: Wanted) -> Rows:
    table = model.table if groups is None else replace(model.table, groups=groups)
    return Rows(table.y, table.units, table.n_groups, table.row_weights, None, wanted)


def with_training(
    models: Sequence[Model],
    first: Sequence[OutOfBagTrees],
    scored: list[dict[str, Metric]],
    direct: Floats,
    used: Integers,
    rows: Rows,
    groups: Groups | None,
) -> tuple[Linearised, RunInfo]:
    """Add to the units' ``direct`` influence the influence that they have as training data.

    ``first`` has the first trees to try for each of the ``models``.
    """
    model, values = models[0], difference(scored, "value")

    def gradient(source: Model, at_rows: Floats) -> Floats:
        each = score(model, rows, at_rows[used], source).values()
        slopes = np.stack([metric.gradient for metric in each], -1)
        found = np.zeros((*at_rows.shape, len(each)))
        found[used] = slopes if slopes.shape[1] == source.width else slopes[:, 1:] - slopes[:, :1]
        return found

    def measure(*larger: Model) -> tuple[Linearised, RunInfo]:
        sources = [
            own if own.model is each else OutOfBagTrees(each)
            for own, each in zip(first, larger, strict=True)
        ]
        trees = through_the_trees(sources, len(values), gradient)
        found = core.from_out_of_bag_scores(larger[0], values, trees, direct, direct, groups)
        # For a class with no errors, the variance comes only from the kernel's far tail, and is
        # meaningless.
        one_row = 1 / np.maximum([each.range.n_units for each in scored[0].values()], 1)
        is_rate = np.array([each.range.form == "score" for each in scored[0].values()])
        is_tiny = np.sqrt(found.parts.estimated_variance) < one_row / 10
        is_flat = is_rate & ~direct.any(axis=0) & is_tiny
        versions = {name: version for each in sources for name, version in each.versions.items()}
        info = describe_run(core.with_jackknife(model), versions, larger[0], groups)
        return replace(found, is_unmeasured=found.is_unmeasured | is_flat), info

    return until_stable(measure, *models, first=[each.model for each in first])


def performance_on_new_rows(
    model: Model,
    rows: Rows,
    predictions: Floats,
    baseline: Baseline | None,
    points: tuple[Floats, Floats | None],
) -> Performance:
    """``points`` are the rows' features for the model, and for any rinfer model as the baseline."""
    classes = votes_of_a_tree(model, points[0])
    scored, sides = [score(model, rows, predictions, model, classes)], [predictions]
    if not (response := model.table.response).labels:
        warn(about_scale(response.name, model.table.y, rows.y, predictions[:, 0]), DataWarning)
    if baseline is not None:
        assert baseline.predictions is not None
        other = baseline.model or model
        classes = None if points[1] is None else votes_of_a_tree(other, points[1])
        scored.append(score(model, rows, baseline.predictions, other, classes))
        sides.append(baseline.predictions)
    direct = pd.DataFrame(difference(scored, "terms").T).groupby(rows.units).sum().to_numpy()
    n_effective = effective_size(rows.weights) if np.ptp(rows.weights) else None
    if rows.n_groups:
        direct = direct * np.sqrt(rows.n_groups / (rows.n_groups - 1))
    found = core.from_influence(model, difference(scored, "value"), direct)
    found = replace(found, n_groups=rows.n_groups, n_effective=n_effective)
    if "auc" in scored[0] and rows.n_groups is None and n_effective is None:
        found = found.with_normal(np.array([name == "auc" for name in scored[0]]))
        for side in scored:
            side["auc"] = side["auc"]._replace(range=metrics.range_of_delong(side["auc"]))
    described = describe(model, rows, sides, scored, baseline)
    described = replace(
        described,
        n_new_rows=len(rows.y),
        n_new_groups=rows.n_groups,
        new_units="blocks" if rows.are_blocks else "groups",
        n_new_effective=n_effective,
    )
    return as_result(
        model, found, described, scored, describe_run(model, dict(model.forest.start().versions))
    )


def _rs_variance(model: Model) -> float | None:
    """R uses all rows, even those that are in every tree. Only ranger divides by n - 1."""
    is_of_ranger = getattr(model.learner, "package", "") == "ranger"
    if model.saved is None and not is_of_ranger:
        return None
    return float(model.table.y.var(ddof=int(is_of_ranger)))


def _stored_classes(model: Model, used: Integers) -> Integers | None:
    """R breaks tied votes at random, so only its stored classes give the error that it printed."""
    classes = None if model.saved is None else model.saved.out_of_bag_classes
    return None if classes is None or (classes[used] < 0).any() else classes[used]
