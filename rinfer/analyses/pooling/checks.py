"""Refuse results that Rubin's rules do not cover, or that do not estimate the same thing."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rinfer.results.estimand import Contrast, Estimand
from rinfer.results.estimate import Estimate
from rinfer.table.frames import levels_of

_FOR_TESTS = "Pool slopes, or a contrast of partial_dependence, and call test() on the result."
_INSTEAD = {
    "ValueTest": "Pool the estimates themselves, and call test() on the result.",
    "Importance": "Its bounds and tests are one-sided. Pool slopes or permutation_importance.",
    "PredictionIntervals": (
        "Conformal intervals have no standard error. Call predict_interval on a model of Rpart "
        "trees, which takes missing values as they are."
    ),
    "OutOfBag": "Pool the results of performance().",
    "ClassesOutOfBag": "Pool the results of performance().",
    **dict.fromkeys(
        ("FeatureTest", "FeatureTests", "InteractionTest", "InteractionTests"), _FOR_TESTS
    ),
}
_SAME_CALL = "Fit the same model to each imputed data set, and make the same call on each."
_SAME_ROWS = "Give each model the same rows, groups and weights, and impute every missing value."
_SAME_LEVELS = "Give each factor the same categories, in the same order, in every data set."
_SAME_LABELS = {
    "curve": (
        "The default grid follows the imputed values, so give every curve the same one, as in "
        "partial_dependence(feature, values=[20, 30, 40]). Any subgroups must match too."
    ),
    "prediction": "Give every model the same points, with no imputed value in them.",
    "average": "Every subgroup must occur in every data set, so merge rare ones.",
    "slope": f"Ask for the same features. {_SAME_LEVELS}",
    "contrast": "Give each the same weights. For curves, fix the grid with values=.",
}


def check(results: Sequence[Any]) -> None:
    for each in results:
        if not isinstance(each, Estimate):
            name = type(each).__name__
            instead = _INSTEAD.get(name, "Pass results such as model.slopes(), not their tables.")
            raise TypeError(
                f"Rubin's rules need an estimate with a standard error; got {name}. {instead}"
            )
        if hasattr(each, "imputations"):
            raise ValueError("A result is already pooled. Pool all of the imputations at once.")
    if len(results) < 2:
        raise ValueError(
            f"Pooling needs results from two or more imputed data sets; got {len(results)}. "
            "Impute about 20 times, and fit a model to each."
        )
    if len(set(map(id, results))) < len(results):
        raise ValueError(f"The same result was given twice. {_SAME_CALL}")
    for place, other in enumerate(results[1:], 1):
        for (what, ours, fix), (_, theirs, _) in zip(
            _traits(results[0]), _traits(other), strict=True
        ):
            if ours != theirs:
                if isinstance(ours, list) and len(ours) == len(theirs):
                    ours, theirs = next(v for v in zip(ours, theirs, strict=True) if v[0] != v[1])
                raise ValueError(
                    f"results[0] and results[{place}] differ in their {what}: {ours!s:.150} and "
                    f"{theirs!s:.150}. {fix}"
                )
    if all(_has_same_data(results[0], other) for other in results[1:]):
        raise ValueError(
            "All of the results come from identical data, so pooling them would ignore the "
            "uncertainty of the imputed values. Draw each imputation at random with a seed of its "
            "own, as IterativeImputer(sample_posterior=True, random_state=i) does."
        )


def _traits(result: Estimate) -> Iterator[tuple[str, Any, str]]:
    """Yield what all imputations must share, each with its name and the fix for a mismatch."""
    info, points, sources = result.info, result.points, _sources(result._estimand)
    kinds, source = (getattr(each, "comparison", each.kind) for each in sources), sources[-1]
    yield "kind", " of ".join(kinds), _SAME_CALL
    yield "response", (info.target, info.classes), f"Name the response alike. {_SAME_LEVELS}"
    yield "positive class", getattr(source, "positive", None), "Give each the same positive=."
    yield "number of rows", info.n, _SAME_ROWS
    yield "number of groups", info.n_groups, _SAME_ROWS
    yield "effective number of rows", info.n_effective and round(info.n_effective, 6), _SAME_ROWS
    yield "features", sorted(map(str, source.features)), _SAME_CALL
    # A forest from R regrows as many trees as each imputation needs.
    is_saved = info.is_from_r or info.n_regrown
    settings = {
        "learner": info.learner,
        "variance": info.estimator if is_saved else info.variance,
        "trees": None if is_saved else info.m,
        "subsample_size": info.k,
        "n_stages": info.n_stages,
        "corrected": result.corrected,
        "joint": result._core is not None and result._core.parts.is_joint,
        "scale": result.scale,
        "against": source.facts.get("Against", "").partition(", clipped")[0],
        # The sizes of subgroups can depend on the imputed values.
        "averages": re.sub(
            r"\d[\d,]*( and)? |, and centred.*", "", source.facts.get("Averages", "")
        ),
        "quantity": source.quantity(info),
    }
    texts = [f"{name}={value}" for name, value in settings.items()]
    seeds = r"(, )?\b(random_state|seed)=\d+"
    yield "settings", [re.sub(seeds, "", text) for text in texts], _SAME_CALL
    fix = _SAME_LABELS.get(result.kind, _SAME_CALL)
    if "reference" in points and result.kind == "slope":
        yield "reference levels", points["reference"].dropna().tolist(), fix
    what = "grid" if result.kind == "curve" else "labels"
    yield what, _rows(pd.DataFrame(dict(enumerate(levels_of(points.index))))), fix
    yield what, [*points.index.names], fix
    if result.kind == "prediction":
        yield "points", _rows(points), fix


def _rows(frame: pd.DataFrame) -> list[Any]:
    rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return [row[0] if len(row) == 1 else tuple(row) for row in rows]


def _has_same_data(first: Estimate, other: Estimate) -> bool:
    ours, theirs = (_sources(each._estimand)[-1] for each in (first, other))
    # One model may be scored on several imputations of new rows. Old pickles have no checksum.
    is_one_model = getattr(ours, "n_new_rows", 0) and first.info.seed == other.info.seed
    if is_one_model or ours.checksum is None:
        return np.array_equal(first.mean, other.mean, equal_nan=True)
    return ours.checksum == theirs.checksum


def _sources(estimand: Estimand) -> list[Estimand]:
    """List the description, and then those of the values that it compares."""
    return [estimand, *(_sources(estimand.of) if isinstance(estimand, Contrast) else [])]
