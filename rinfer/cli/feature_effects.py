"""Run ``rinfer importance``, ``rinfer slopes`` or ``rinfer interaction``."""

import argparse
import functools
from collections.abc import Callable
from typing import Any

import pandas as pd

from rinfer.analyses.importance.conditional_result import Importance
from rinfer.analyses.interactions.result import InteractionTest
from rinfer.analyses.slopes.result import Slopes
from rinfer.cli import output
from rinfer.cli.analysis import Analysis
from rinfer.cli.intervals import deliver_estimate
from rinfer.cli.performance import deliver
from rinfer.common.settings import check_level
from rinfer.results.report import Report


def run(options: argparse.Namespace) -> int:
    check_level("--confidence-level", options.confidence_level)
    members = [name for _, names in options.sets for name in names]
    if len(dict(options.sets)) < len(options.sets) or dict(options.sets).keys() & options.features:
        raise ValueError("Each --set needs a unique name that is not among --features.")
    if getattr(options, "permutation", False):
        if options.features or options.sets or options.plain:
            raise ValueError(
                "--permutation ranks every feature; leave out --features, --set and --plain."
            )
        analysis = Analysis(options, [], prefers_jackknife=True)
        found = analysis.model.permutation_importance(groups=analysis.groups, **analysis.positions)
        deliver(options, analysis, found)
        return 0
    analysis = Analysis(options, [*options.features, *members], options.question == "importance")
    features = [analysis.feature(name) for name in options.features]
    ask = {"importance": _importance, "slopes": _slopes, "interaction": _interaction}
    ask[options.question](options, analysis, features)
    return 0


def _importance(options: argparse.Namespace, analysis: Analysis, features: list[Any]) -> None:
    sets = {name: [analysis.feature(each) for each in names] for name, names in options.sets}
    found = analysis.model.importance(
        {**{name: [name] for name in features}, **sets} or None,
        not options.plain,
        confidence_level=options.confidence_level,
        n_trees=options.n_trees,
    )
    request = {"sets": sets, "conditional": found.conditional}
    rows = found.reset_index().assign(df=found._df.values())
    _deliver(options, analysis, found, rows, found._report, found.plot, request)


def _slopes(options: argparse.Namespace, analysis: Analysis, features: list[Any]) -> None:
    found, level = analysis.model.slopes(features or None), options.confidence_level
    if options.contrast:
        deliver_estimate(options, analysis, found, "slopes", {"features": options.features})
        return
    numbers = found.to_frame(level, simultaneous=options.simultaneous)
    terms = found.points[["feature", "level", "reference"]]
    rows = pd.concat(
        [terms, numbers.drop(columns="slope").rename(columns={"mean": "slope"})], axis=1
    ).assign(df=found.df)
    report = functools.partial(found._report, level, options.simultaneous)
    plot = functools.partial(found.plot, confidence_level=level)
    request = {"simultaneous": options.simultaneous}
    methods = functools.partial(found.methods, **request)
    _deliver(options, analysis, found, rows, report, plot, request, methods)


def _interaction(options: argparse.Namespace, analysis: Analysis, features: list[Any]) -> None:
    found = analysis.model.test_interactions(features or None)
    first = next(iter(found.tests.values()))
    one_pair = first._report, lambda: first.plot(confidence_level=options.confidence_level)
    report, plot = one_pair if len(found) == 1 else (found._report, found.plot)
    _deliver(options, analysis, first, found.reset_index(), report, plot, {}, found.methods)


def _deliver(
    options: argparse.Namespace,
    analysis: Analysis,
    result: Importance | Slopes | InteractionTest,
    rows: pd.DataFrame,
    report: Callable[[], Report],
    plot: Callable[[], Any],
    request: dict[str, Any],
    methods: Callable[[], str] | None = None,
) -> None:
    def document() -> dict[str, Any]:
        asked = {name: getattr(options, name) for name in ("features", "confidence_level")}
        head = analysis.document(options.question, result.info, asked | request)
        return {**head, "results": output.records(rows)}

    output.deliver(options, report, lambda: rows, document, plot, methods or result.methods)
