"""Run ``rinfer intervals``, and deliver any estimate with its contrasts."""

import argparse
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rinfer.analyses.predictions.conformal_result import PredictionIntervals
from rinfer.analyses.predictions.estimate import FEWEST_ON_A_MAP
from rinfer.cli import output
from rinfer.cli.analysis import Analysis
from rinfer.common.settings import check_level
from rinfer.diagnostics import UsageWarning, given_so_far, warn
from rinfer.reading.names import fold
from rinfer.results.estimate import Estimate
from rinfer.results.report import Report
from rinfer.table import typical_points


class _Forms(NamedTuple):
    numbers: pd.DataFrame
    report: Callable[[], Report]
    plot: Callable[[], Any]


def run(options: argparse.Namespace) -> int:
    check_level("--confidence-level", options.confidence_level)
    for flag in ("simultaneous", "contrast"):
        if options.new and getattr(options, flag):
            raise ValueError(
                f"--{flag} applies only to confidence intervals, so it cannot be used with --new. "
                "Leave one of them out."
            )
    analysis = Analysis(options, [options.vary] if options.vary else [])
    points = analysis.given_points()
    if options.vary:
        points = typical_points(analysis.X, analysis.feature(options.vary))
    elif points is None:
        points = typical_points(analysis.X).set_axis(["typical row"])
    request = {"new": options.new}
    if options.new:
        new = analysis.model.predict_interval(points, options.confidence_level)
        _deliver(options, analysis, new, _Forms(new, new._report, new.plot), "intervals", request)
    else:
        estimate = analysis.model.estimate(
            points, joint=bool(options.simultaneous or options.contrast)
        )
        deliver_estimate(options, analysis, estimate, "intervals", request)
    return 0


def deliver_estimate(
    options: argparse.Namespace,
    analysis: Analysis,
    estimate: Estimate,
    command: str,
    request: dict[str, Any],
) -> None:
    if "Labels" in estimate._estimand.facts and not estimate.corrected:
        # The summary says so, but CSV and JSON have none.
        warn(
            "--by names a column that is not a feature, so its own effect is left out. The "
            "subgroups differ here only through their features. For their whole difference, pass "
            "--corrected.",
            UsageWarning,
        )
        estimate._keep(given_so_far())
    if options.contrast:
        estimate = contrasted(estimate, options.contrast, options.comparison)
    level, at_once = options.confidence_level, options.simultaneous
    numbers = estimate.to_frame(level, simultaneous=at_once)
    numbers["df"] = estimate.df
    if options.comparison != "difference":
        numbers["comparison"] = options.comparison
    if "extrapolation" in numbers:
        # Scripts may count on the places of the other columns.
        numbers["extrapolation"] = numbers.pop("extrapolation")
    forms = _Forms(
        numbers,
        lambda: estimate._report(level, at_once),
        lambda: estimate.plot(confidence_level=level, **_as_a_map(options, estimate, command)),
    )
    _deliver(options, analysis, estimate, forms, command, request)


def _as_a_map(options: argparse.Namespace, estimate: Estimate, command: str) -> dict[str, Any]:
    """Many predictions are drawn as maps, if two of the features are the ``--positions``."""
    names = [name for name in estimate.points if fold(name) in map(fold, options.positions)]
    is_plain = command == "intervals" and not (options.vary or estimate.info.classes)
    is_map = is_plain and len(names) == 2 and len(estimate.points) >= FEWEST_ON_A_MAP
    return (
        {"positions": names} if is_map and not estimate.points[names].isna().any(axis=None) else {}
    )


def _deliver(
    options: argparse.Namespace,
    analysis: Analysis,
    result: Estimate | PredictionIntervals,
    forms: _Forms,
    command: str,
    request: dict[str, Any],
) -> None:
    numbers, report, plot = forms
    # A contrast has no point, so its label says what each row is.
    points = result.points.index.to_frame() if options.contrast else result.points
    if command == "average" and not options.contrast:
        labels = points.index.to_frame() if options.by else points.index.to_frame(name="rows")
        points = pd.concat([labels, points], axis=1)

    def frame() -> pd.DataFrame:
        features = points.rename(columns={name: f"{name} (feature)" for name in numbers})
        return pd.concat([features, numbers], axis=1)

    def document() -> dict[str, Any]:
        names = ("vary", "confidence_level", "simultaneous", "contrast", "comparison")
        asked = {**{name: getattr(options, name, None) for name in names}, **request}
        rows = zip(output.records(points), output.records(numbers), strict=True)
        return {
            **analysis.document(command, result.info, asked),
            "results": [{"point": point, **row} for point, row in rows],
        }

    band = {"simultaneous": True} if options.simultaneous else {}
    output.deliver(options, report, frame, document, plot, lambda: result.methods(**band))


def contrasted(estimate: Estimate, requests: list[list[str]], comparison: str) -> Estimate:
    """Apply the requested contrasts to the estimate.

    Each request is the name of a scheme, a weight for each row, or labels with their weights.
    For curves by subgroup, a second scheme compares the subgroups.
    """
    weights = [_weights(words) for words in requests]
    if len(weights) == 1:
        return estimate.contrast(weights[0], comparison)
    are_two_schemes = len(weights) == 2 and all(isinstance(each, str) for each in weights)
    if are_two_schemes and estimate._estimand.n_by:
        # Odds ratios have no odds, so they too are compared by their ratio.
        between = comparison if comparison == "difference" else "ratio"
        return estimate.contrast(weights[0], comparison).contrast(weights[1], between)
    if all(isinstance(each, dict) for each in weights):
        return estimate.contrast(pd.DataFrame(weights).fillna(0), comparison)
    if all(isinstance(each, list) for each in weights):
        return estimate.contrast(weights, comparison)
    raise ValueError("Give one scheme for --contrast, or else write every contrast the same way.")


def _weights(words: list[str]) -> Any:
    if len(words) == 1 and words[0].isalpha():
        return words[0].lower()
    labels, _, numbers = zip(*(word.rpartition("=") for word in words), strict=True)
    values = pd.to_numeric(list(numbers), errors="coerce")
    if not np.isfinite(values).all() or (any(labels) and not all(labels)):
        raise ValueError(
            f"--contrast {','.join(words)} needs a weight for each row, as in -1,0,1; or a label "
            "with each weight, as in 90=1,60=-1; or reference, sequential or pairwise."
        )
    if not any(labels):
        return values.tolist()
    if len(set(labels)) < len(labels):
        raise ValueError(f"--contrast {','.join(words)} names a label twice; give it once.")
    return dict(zip(map(str.strip, labels), values.tolist(), strict=True))
