"""Print or save a result. Standard output gets the result and nothing else."""

import argparse
import json
import math
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from rinfer.common import files
from rinfer.diagnostics import given_so_far
from rinfer.results.report import Report, brief


def check_destinations(options: argparse.Namespace) -> None:
    """Refuse a bad destination before the trees are grown, not after."""
    taken = [path.resolve() for path in (options.data, options.at, options.forest) if path]
    for path in filter(None, (options.output, options.plot, getattr(options, "report", None))):
        if path.resolve() in taken:
            raise ValueError(f"{path} is already one of this command's files; choose another name.")
        if path.is_dir():
            raise ValueError(f"{path} is a folder; give a file name.")
        if not path.exists() and not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
            raise ValueError(f"{path} cannot be written: its folder is missing or read-only.")
        taken.append(path.resolve())
    if options.plot and options.plot.suffix.lower() not in (".png", ".pdf", ".svg", ".jpg", ".eps"):
        raise ValueError(f"--plot {options.plot} must end in .png, .pdf, .svg, .jpg or .eps.")


def as_text(options: argparse.Namespace, *reports: Report) -> str:
    """Lay out the reports with the command's warnings, unless the user has just seen them."""
    warnings = [] if options.output is None and _shares_standard_error() else given_so_far()
    if options.verbose:
        return "\n\n".join(each.full(warnings * (each is reports[-1])) for each in reports)
    return brief(reports, warnings, "--verbose", most_rows=None)


def _shares_standard_error() -> bool:
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (OSError, ValueError):
        return False


def deliver(
    options: argparse.Namespace,
    report: Callable[[], Report | str],
    frame: Callable[[], pd.DataFrame],
    document: Callable[[], dict[str, Any]],
    plot: Callable[[], Any],
    methods: Callable[[], str],
) -> None:
    """Write the result, building only the format that was asked for."""
    if options.format == "csv":
        text = files.as_csv(frame())
        if options.methods:
            print(methods(), file=sys.stderr)
    elif options.format == "json":
        text = (
            json.dumps({**document(), "methods": methods()}, indent=2, allow_nan=False, default=str)
            + "\n"
        )
    else:
        text = shown if isinstance(shown := report(), str) else as_text(options, shown)
        text += "\n" + (f"\n{methods()}\n" if options.methods else "")
    if options.output:
        files.write_text(options.output, text)
    elif options.format == "csv":
        sys.stdout.buffer.write(text.encode("utf-8"))
    else:
        sys.stdout.write(text)
    if options.plot:
        _save_plot(plot, options.plot)


def records(frame: pd.DataFrame) -> list[dict[Any, Any]]:
    """Return the rows for JSON, which has only null for what is missing or infinite."""
    frame = files.with_dates_as_text(frame)
    is_finite = frame.notna() & ~frame.isin([math.inf, -math.inf])
    return frame.astype(object).where(is_finite, None).to_dict("records")


def _save_plot(plot: Callable[[], Any], path: Path) -> None:
    import matplotlib

    matplotlib.use("agg")
    with files.replacing(path) as draft:
        plot().figure.savefig(draft, dpi=150, format=path.suffix[1:].lower())
