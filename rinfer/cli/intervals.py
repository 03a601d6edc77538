"""``rinfer intervals``."""

import argparse
from functools import partial
from typing import Any

import pandas as pd

from rinfer.cli import output
from rinfer.cli.analysis import Analysis
from rinfer.common.settings import check_level
from rinfer.results import Estimate, PredictionIntervals
from rinfer.table import typical_points


def run(options: argparse.Namespace) -> int:
    level = options.confidence_level
    check_level("--confidence-level", level)
    analysis = Analysis(options, [options.vary] if options.vary else [])
    points = analysis.given_points()
    if options.vary:
        points = typical_points(analysis.X, analysis.feature(options.vary))
    elif points is None:
        points = typical_points(analysis.X).set_axis(["typical row"])

    result: Estimate | PredictionIntervals
    if options.new:
        result = numbers = new = analysis.model.predict_interval(points, level)
        summary, plot = partial(new.summary), partial(new.plot)
    else:
        result = found = analysis.model.estimate(points)
        numbers = found.to_frame(level)
        summary, plot = partial(found.summary, level), partial(found.plot, confidence_level=level)

    def frame() -> pd.DataFrame:
        features = result.points.rename(columns={name: f"{name} (feature)" for name in numbers})
        return pd.concat([features, numbers], axis=1)

    def document() -> dict[str, Any]:
        request = {"vary": options.vary, "confidence_level": level, "new": options.new}
        rows = zip(output.records(result.points), output.records(numbers), strict=True)
        return {
            **analysis.document("intervals", result.info, request, result.warnings),
            "results": [{"point": point, **row} for point, row in rows],
        }

    output.deliver(options, summary, frame, document, plot)
    return 0
