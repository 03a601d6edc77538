"""Run ``rinfer curve`` or ``rinfer average``."""

import argparse
from typing import Any

import pandas as pd

from rinfer.cli import intervals
from rinfer.cli.analysis import Analysis
from rinfer.common.settings import check_level
from rinfer.reading import kinds
from rinfer.reading.cells import Cells


def run_curve(options: argparse.Namespace) -> int:
    check_level("--confidence-level", options.confidence_level)
    if len(options.values) > len(options.vary):
        raise ValueError("Give --values once for each column of --vary, in the same order.")
    analysis = Analysis(options, options.vary)
    features = [analysis.feature(name) for name in options.vary]
    values = {
        feature: _typed(texts, analysis.X[feature], analysis.units.get(feature, ""))
        for feature, texts in zip(features, options.values, strict=False)
    }
    by = analysis.subgroups()
    names = [key for key in by or () if not isinstance(key, pd.Series)]
    rows = analysis.given_points(without=[each for each in features if each not in names])
    curve = analysis.model.partial_dependence(
        features, values, rows, by=by, corrected=options.corrected
    )
    request = {"values": options.values, "by": options.by, "corrected": curve.corrected}
    intervals.deliver_estimate(options, analysis, curve, "curve", request)
    return 0


def _typed(texts: list[str], column: pd.Series, unit: str) -> Any:
    """Convert ``--values`` as a file of points would be read, always with a decimal point."""
    cells = pd.Series(texts, range(1, len(texts) + 1), dtype=object)
    return kinds.like(Cells(column.name, cells, "--values entry"), column, unit, ".")


def run_average(options: argparse.Namespace) -> int:
    check_level("--confidence-level", options.confidence_level)
    analysis = Analysis(options, [])
    found = analysis.model.average(by=analysis.subgroups(), corrected=options.corrected)
    request = {"by": options.by, "corrected": found.corrected}
    intervals.deliver_estimate(options, analysis, found, "average", request)
    return 0
