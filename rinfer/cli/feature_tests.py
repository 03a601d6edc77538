"""Run ``rinfer test``."""

import argparse
from typing import Any

import pandas as pd

from rinfer.analyses.feature_tests.result import FeatureTest, FeatureTests
from rinfer.cli import output
from rinfer.cli.analysis import Analysis
from rinfer.errors import say

_COLUMNS = ("features", "baseline", "against", "statistic", "df", "pvalue", "monte_carlo_share")


def run(options: argparse.Namespace) -> int:
    if options.battery and not options.features:
        raise ValueError("--battery needs --features, the columns to test.")
    analysis = Analysis(options, options.features)
    points = analysis.given_points()
    features = [analysis.feature(name) for name in options.features]
    result: FeatureTest | FeatureTests
    if options.battery:
        result = analysis.model.test_battery(features, points)
    elif features:
        result = analysis.model.test_features(features, points, options.against)
    else:
        result = analysis.model.test_each_feature(points, options.against)

    tests = [result] if isinstance(result, FeatureTest) else list(result.tests.values())
    if tests[0].power_warning and (options.output or options.format != "table"):
        say(f"warning: {tests[0].power_warning}")
    rows = pd.DataFrame({name: getattr(test, name) for name in _COLUMNS} for test in tests)
    if isinstance(result, FeatureTests) and "pvalue_holm" in result:
        rows["pvalue_holm"] = result["pvalue_holm"].to_numpy()

    def frame() -> pd.DataFrame:
        return rows.assign(features=rows["features"].map(", ".join))

    def document() -> dict[str, Any]:
        request = {"features": features, "against": options.against, "battery": options.battery}
        return {
            **analysis.document("test", tests[0].info, request),
            "points": output.records(tests[0].points),
            "point_positions": None if options.at else tests[0].points.index.tolist(),
            "power_warning": tests[0].power_warning or None,
            "reading": result.reading if isinstance(result, FeatureTests) else None,
            "results": output.records(rows),
        }

    output.deliver(options, result._report, frame, document, result.plot, result.methods)
    return 0
