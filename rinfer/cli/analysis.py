"""``rinfer intervals`` and ``rinfer test``."""

import argparse
from collections.abc import Hashable, Iterable
from typing import Any

import pandas as pd

from rinfer.cli import inputs, model, output
from rinfer.ensemble import Ensemble
from rinfer.inference import FeatureTest, FeatureTests, RunInfo
from rinfer.reading import find_column
from rinfer.settings import check_level
from rinfer.table import typical_points


def intervals(options: argparse.Namespace) -> int:
    level = options.confidence_level
    check_level("--confidence-level", level)
    ensemble, X = _fit(options, [options.vary] if options.vary else [])
    if options.at:
        points = inputs.read_points(options, X)
    elif options.vary:
        points = typical_points(X, _feature(options.vary, X))
    else:
        points = typical_points(X).set_axis(["typical row"])
    estimate = ensemble.estimate(points)

    results = estimate.to_frame(level)
    rows = zip(output.records(estimate.points), output.records(results), strict=True)
    request = {"vary": options.vary, "confidence_level": level}
    document = _document("intervals", options, ensemble, estimate.info, request, estimate.warnings)
    document["results"] = [{"point": point, **result} for point, result in rows]
    features = estimate.points.rename(columns={name: f"{name} (feature)" for name in results})
    frame = pd.concat([features, results], axis=1)
    text = estimate.summary(level)
    output.deliver(options, text, frame, document, lambda: estimate.plot(confidence_level=level))
    return 0


def test(options: argparse.Namespace) -> int:
    if options.battery and not options.features:
        raise ValueError("--battery needs --features, the columns to test.")
    ensemble, X = _fit(options, options.features)
    points = inputs.read_points(options, X) if options.at else None
    features = [_feature(name, X) for name in options.features]
    result: FeatureTest | FeatureTests
    if options.battery:
        result = ensemble.test_battery(features, points)
    elif features:
        result = ensemble.test_features(features, points, options.against)
    else:
        result = ensemble.test_each_feature(points, options.against)

    tests = [result] if isinstance(result, FeatureTest) else list(result.tests.values())
    frame = pd.DataFrame(map(_test_row, tests))
    if isinstance(result, FeatureTests) and "pvalue_holm" in result:
        frame["pvalue_holm"] = result["pvalue_holm"].to_numpy()
    request = {"features": features, "against": options.against, "battery": options.battery}
    cautions = dict.fromkeys(caution for each in tests for caution in each.warnings)
    document = _document("test", options, ensemble, tests[0].info, request, cautions)
    document["points"] = output.records(tests[0].points)
    document["point_positions"] = None if options.at else tests[0].points.index.tolist()
    document["reading"] = result.reading if isinstance(result, FeatureTests) else None
    document["results"] = output.records(frame)
    frame["features"] = frame["features"].map(", ".join)
    output.deliver(options, repr(result), frame, document, result.plot)
    return 0


def _fit(options: argparse.Namespace, features: list[str]) -> tuple[Ensemble, pd.DataFrame]:
    ensemble = model.build(options)
    output.check_destinations(options)
    data = inputs.read_data(options, [options.target, *features])
    target = find_column(options.target, data.columns, "the columns that --ignore leaves")
    X = data.drop(columns=target)
    return ensemble.fit(X, data[target]), X


def _feature(name: str, X: pd.DataFrame) -> Hashable:
    return find_column(name, X.columns, "the features, which leave out the target and --ignore")


def _test_row(test: FeatureTest) -> dict[str, Any]:
    names = ("features", "baseline", "against", "statistic", "df", "pvalue", "monte_carlo_share")
    return {name: getattr(test, name) for name in names}


def _document(
    command: str,
    options: argparse.Namespace,
    ensemble: Ensemble,
    info: RunInfo,
    request: dict[str, Any],
    cautions: Iterable[str],
) -> dict[str, Any]:
    return {
        "command": command,
        "settings": {**inputs.record(options), **model.record(ensemble, options), **request},
        "versions": info.versions,
        "target": info.target,
        "n": info.n,
        "k": info.k,
        "m": info.m,
        "warnings": list(cautions),
    }
