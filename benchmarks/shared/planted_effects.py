"""On one planted data set: curves, contrasts, averages and predictions, each beside its truth."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.shared.additive_models import by_additive_models
from benchmarks.shared.planted import Planted, Sample
from rinfer import Ensemble, Estimate

Row = dict[str, Any]
#: A weight for each of some settings of the features.
Contrast = list[tuple[float, dict[str, Any]]]
QUANTILES = (0.05, 0.15, 0.25, 0.4, 0.6, 0.75, 0.85, 0.95)
N_POINTS = 40


def grid_of(problem: Planted, feature: str, quantiles: tuple[float, ...] = QUANTILES) -> list[Any]:
    column = problem.X[feature].dropna()
    if not pd.api.types.is_numeric_dtype(column):
        return column.value_counts().index.tolist()
    return np.quantile(column, quantiles, method="lower").tolist()


@functools.cache
def contrasts_of(problem: Planted) -> dict[str, Contrast]:
    """The levels are compared with the commonest."""
    found: dict[str, Contrast] = {}
    for shape, feature in problem.shaped.items():
        grid = grid_of(problem, feature)
        for name, (low, high) in {"ends": (0, -1), "quartiles": (2, -3)}.items():
            found[f"{shape}, {name}"] = [(1, {feature: grid[high]}), (-1, {feature: grid[low]})]
    levels = grid_of(problem, problem.factor)
    for name, level in {"second": levels[1], "rarest": levels[-1]}.items():
        found[f"level, {name}"] = [(1, {problem.factor: level}), (-1, {problem.factor: levels[0]})]
    bent, partner = problem.shaped["bent"], problem.partner
    found["two features, product"] = [
        (sign * other_sign, {bent: value, partner: other})
        for sign, value in zip((-1, 1), grid_of(problem, bent, (0.25, 0.75)), strict=True)
        for other_sign, other in zip((-1, 1), grid_of(problem, partner, (0.25, 0.75)), strict=False)
    ]
    return found


@functools.cache
def true_mean(problem: Planted, corrected: bool, *settings: tuple[str, Any]) -> float:
    return problem.mean_at(dict(settings), corrected)


def true_contrast(problem: Planted, contrast: Contrast, corrected: bool = False) -> float:
    return sum(
        weight * true_mean(problem, corrected, *values.items()) for weight, values in contrast
    )


def measured(kind: str, name: str, found: Estimate, truth: Any, is_band: bool = False) -> Row:
    lower, upper = found.conf_int(simultaneous=is_band).to_numpy().T
    holds = (lower <= truth) & (truth <= upper)
    return {
        "kind": kind,
        "name": name,
        "holds": float(holds.all() if is_band else holds.mean()),
        "width": np.mean(upper - lower),
        "error": np.mean(found.mean - truth),
        "warned": bool(found.warnings),
    }


def of_curves(problem: Planted, model: Ensemble, corrected: bool) -> Iterator[Row]:
    curves = {}
    for shape, feature in {**problem.shaped, "level": problem.factor}.items():
        grid = list(dict.fromkeys(grid_of(problem, feature)))
        curves[feature,] = curve = model.partial_dependence(feature, grid, corrected=corrected)
        truth = np.array([true_mean(problem, corrected, (feature, value)) for value in grid])
        yield measured("curve", shape, curve, truth)
        yield measured("band", shape, curve, truth, is_band=True)
    for name, contrast in contrasts_of(problem).items():
        features = tuple(contrast[0][1])
        if features not in curves:
            axes = [list(dict.fromkeys(each[j] for _, each in contrast)) for j in features]
            curves[features] = model.partial_dependence(features, axes, corrected=corrected)
        cells = curves[features].points.to_dict("records")
        weights = [sum(weight for weight, each in contrast if each == cell) for cell in cells]
        found = curves[features].contrast(weights)
        yield measured("contrast", name, found, true_contrast(problem, contrast, corrected))


def of_averages(
    problem: Planted, sample: Sample, model: Ensemble, corrected: bool
) -> Iterator[Row]:
    X, average = problem.X, functools.partial(model.average, corrected=corrected)
    truth = pd.Series(problem.truth(X))
    by_level = truth.groupby(X[problem.factor], observed=True, dropna=False).mean().to_numpy()
    yield measured("average", "by level", average(by=problem.factor), by_level)
    of_arm = np.mean(problem.given_arm(X, 1) - problem.given_arm(X, 0))
    yield measured("average", "by no feature", average(by=sample.arm).contrast([-1, 1]), of_arm)
    highest = X.dropna().nlargest(len(X.dropna()) // 5, problem.shaped["straight"])
    yield measured("average", "given points", average(highest), problem.truth(highest).mean())


def of_rinfer(problem: Planted, sample: Sample, model: Ensemble) -> Iterator[Row]:
    for method, corrected in (("corrected", True), ("uncorrected", False)):
        for row in (
            *of_curves(problem, model, corrected),
            *of_averages(problem, sample, model, corrected),
        ):
            yield {**row, "method": method}
    points = problem.X.dropna().sample(N_POINTS, random_state=0)
    row = measured("estimate", "rows", model.estimate(points), problem.truth(points))
    yield {**row, "method": "uncorrected"}


def of_additive_models(problem: Planted, sample: Sample) -> Iterator[Row]:
    contrasts = {name: each for name, each in contrasts_of(problem).items() if len(each) == 2}
    n = len(problem.X)
    asked = {
        name: (true_contrast(problem, each), [(w / n, problem.X.assign(**at)) for w, at in each])
        for name, each in contrasts.items()
    }
    for row in by_additive_models(problem.X, sample.y, problem.groups, asked):
        yield {"kind": "contrast", **row}
