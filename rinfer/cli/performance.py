"""Run ``rinfer fit``, ``performance`` or ``importance --permutation``."""

import argparse
from typing import Any

import pandas as pd

from rinfer.analyses.performance.result import Performance
from rinfer.cli import output, weights
from rinfer.cli.analysis import Analysis
from rinfer.common.settings import check_level
from rinfer.errors import say
from rinfer.results.estimate import Estimate


def run(options: argparse.Namespace) -> int:
    check_level("--confidence-level", options.confidence_level)
    if options.at and options.cv:
        raise ValueError("--cv resamples the training rows; leave out either it or --at.")
    analysis = Analysis(options, [])
    rows = (
        analysis.new_rows()
        if options.at
        else {"groups": analysis.groups, "cv": analysis.cv, **analysis.positions}
    )
    found = scores_of(options, analysis, **rows)
    say_the_positive_class(options, found)
    deliver(options, analysis, found)
    return 0


def scores_of(options: argparse.Namespace, analysis: Analysis, **rows: Any) -> Performance:
    with weights.called_by_the_flag():
        return analysis.model.performance(
            **rows, positive=options.positive, metrics=options.metrics
        )


def say_the_positive_class(options: argparse.Namespace, found: Performance) -> None:
    if options.format == "csv" and "Positive" in found._estimand.facts:
        say(f"The positive class is {found._estimand.facts['Positive']}.")


def deliver(options: argparse.Namespace, analysis: Analysis, found: Estimate) -> None:
    level = options.confidence_level
    rows = found.to_frame(level).reset_index()

    def document() -> dict[str, Any]:
        head = analysis.document(options.question, found.info, {"confidence_level": level})
        named = {"positive": found.positive} if isinstance(found, Performance) else {}
        return {**head, **named, "results": output.records(rows)}

    output.deliver(
        options,
        lambda: found._report(level),
        lambda: rows,
        document,
        lambda: found.plot(confidence_level=level),
        found.methods,
    )


def run_fit(options: argparse.Namespace) -> int:
    analysis = Analysis(options, [])
    found = analysis.model.out_of_bag()

    def document() -> dict[str, Any]:
        names = ("mse", "r2", "brier", "error_rate")
        measures = pd.DataFrame([{name: getattr(found, name, None) for name in names}])
        return {
            **analysis.document("fit", found.info, {}),
            **output.records(measures)[0],
            "results": output.records(found.to_frame()),
        }

    output.deliver(options, found._report, found.to_frame, document, found.plot, found.methods)
    return 0
