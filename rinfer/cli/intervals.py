"""``rinfer intervals``."""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from rinfer.cli import output
from rinfer.cli.analysis import Analysis
from rinfer.common.settings import check_level
from rinfer.results import Estimate, PredictionIntervals
from rinfer.table import typical_points


def run(options: argparse.Namespace) -> int:
    check_level("--confidence-level", options.confidence_level)
    if options.new and options.simultaneous:
        raise ValueError("--simultaneous is for the expected prediction; leave it or --new out.")
    analysis = Analysis(options, [options.vary] if options.vary else [])
    points = analysis.given_points()
    if options.vary:
        points = typical_points(analysis.X, analysis.feature(options.vary))
    elif points is None:
        points = typical_points(analysis.X).set_axis(["typical row"])
    result: Estimate | PredictionIntervals
    if options.new:
        result = analysis.model.predict_interval(points, options.confidence_level)
    else:
        result = analysis.model.estimate(points, joint=options.simultaneous)
    deliver(options, analysis, result, "intervals", {"new": options.new})
    return 0


def deliver(
    options: argparse.Namespace,
    analysis: Analysis,
    result: Estimate | PredictionIntervals,
    command: str,
    request: dict[str, Any],
) -> None:
    level, at_once = options.confidence_level, options.simultaneous
    summary: Callable[[], str]
    plot: Callable[[], Any]
    if isinstance(result, PredictionIntervals):
        numbers, summary, plot = result, result.summary, result.plot
    else:
        numbers = result.to_frame(level, simultaneous=at_once)
        summary = partial(result.summary, level, simultaneous=at_once)
        plot = partial(result.plot, confidence_level=level)

    def frame() -> pd.DataFrame:
        features = result.points.rename(columns={name: f"{name} (feature)" for name in numbers})
        return pd.concat([features, numbers], axis=1)

    def document() -> dict[str, Any]:
        asked = {
            "vary": options.vary,
            "confidence_level": level,
            "simultaneous": at_once,
            **request,
        }
        rows = zip(output.records(result.points), output.records(numbers), strict=True)
        return {
            **analysis.document(command, result.info, asked, result.warnings),
            "results": [{"point": point, **row} for point, row in rows],
        }

    output.deliver(options, summary, frame, document, plot)
