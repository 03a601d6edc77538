"""On one planted data set: slopes, importance and interactions, each beside its truth."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.shared.planted import Planted
from benchmarks.shared.planted_effects import Row
from rinfer import Ensemble

_N_REDRAWS = 40


def on_real_features(problem: Planted, generator: np.random.Generator) -> Iterator[Row]:
    """Only some truths are known there: straight slopes, and that an effect is absent."""
    X, shaped = problem.X, problem.shaped
    model = Ensemble(random_state=generator).fit(
        X, problem.draw(generator).y, groups=problem.groups
    )
    for shape in ("none",) if problem.is_binary else ("none", "straight"):
        feature = shaped[shape]
        truth = problem.mean_at({feature: 1}) - problem.mean_at({feature: 0})
        yield _of_slope(model, feature, truth, f"{shape}, real")
    yield _of_importance(model, shaped["none"], 0, "none, real")
    # On the scale of a probability, any two effects interact.
    additive = (shaped["straight"], shaped["none" if problem.is_binary else "stepped"])
    for name, pair in {"additive": additive, "product": (shaped["bent"], problem.partner)}.items():
        test = model.test_interaction(*pair)
        yield {"kind": "interaction", "name": name, **_of_test(test.pvalue, test.warnings)}


def on_redrawn_features(problem: Planted, generator: np.random.Generator) -> Iterator[Row]:
    features = problem.shaped.values()
    X = problem.X.assign(**{feature: problem.redrawn(feature, generator) for feature in features})
    model = Ensemble(random_state=generator).fit(
        X, problem.draw(generator, X).y, groups=problem.groups
    )
    for shape, feature in problem.shaped.items():
        values = np.array([problem.redrawn(feature, generator) for _ in range(_N_REDRAWS)])
        copies = pd.concat([X] * _N_REDRAWS).assign(**{feature: values.ravel()})
        means = problem.truth(copies).reshape(values.shape)
        values, means = values - values.mean(axis=0), means - means.mean(axis=0)
        slope = (values * means).sum() / (values**2).sum()
        importance = 2 * means.var(axis=0, ddof=1).mean()
        is_null = shape == "none"
        yield _of_slope(model, feature, 0 if is_null else slope, shape)
        yield _of_importance(model, feature, 0 if is_null else importance, shape)


def _of_slope(model: Ensemble, feature: str, truth: float, name: str) -> Row:
    slopes = model.slopes(feature)
    found = slopes.to_frame().iloc[0]
    holds = float(found["lower"] <= truth <= found["upper"]) if found.notna().all() else np.nan
    return {
        "kind": "slope",
        "name": name,
        "holds": holds,
        **_of_test(found["pvalue"], slopes.warnings),
    }


def _of_importance(model: Ensemble, feature: str, truth: float, name: str) -> Row:
    result = model.importance(feature)
    found = result.iloc[0]
    return {
        "kind": "importance",
        "name": name,
        "holds": np.nan if np.isnan(found["at_least"]) else float(found["at_least"] <= truth),
        "bound / truth": found["at_least"] / (truth or np.nan),
        "ensemble's / truth": found["importance"] / (truth or np.nan),
        "ensemble's holds": float(found["lower"] <= truth <= found["upper"]),
        **_of_test(found["pvalue"], result.warnings),
    }


def _of_test(pvalue: float, warnings: tuple[str, ...]) -> Row:
    return {"rejected": pvalue < 0.05, "not tested": np.isnan(pvalue), "warned": bool(warnings)}
