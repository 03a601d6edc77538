"""Run ``rinfer average``."""

import argparse

from rinfer.cli import intervals
from rinfer.cli.analysis import Analysis
from rinfer.common.settings import check_level


def run(options: argparse.Namespace) -> int:
    check_level("--confidence-level", options.confidence_level)
    analysis = Analysis(options, [])
    found = analysis.model.average(by=analysis.subgroups(), corrected=options.corrected)
    request = {"by": options.by, "corrected": found.corrected}
    intervals.deliver_estimate(options, analysis, found, "average", request)
    return 0
