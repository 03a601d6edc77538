"""Read the files that the options name, and say how they were read."""

import argparse
import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from rinfer.cli.output import say
from rinfer.reading import FileOptions, read_table


def read_data(options: argparse.Namespace, expected: Sequence[str]) -> pd.DataFrame:
    how = FileOptions(options.encoding, options.separator, options.decimal, options.table)
    reading = read_table(
        options.data, expected, how, ignore=options.ignore, categorical=options.categorical
    )
    say(reading.description)
    return reading.frame


def read_points(options: argparse.Namespace, X: pd.DataFrame) -> pd.DataFrame:
    how = FileOptions(options.encoding, options.separator, options.decimal)
    reading = read_table(options.at, list(X.columns), how, like=X)
    say(reading.description)
    return reading.frame.set_axis(pd.RangeIndex(1, len(reading.frame) + 1, name="point"))


def record(options: argparse.Namespace) -> dict[str, Any]:
    """Which files were read and how, with checksums to tell if they have changed since."""
    names = ("target", "ignore", "categorical", "table", "encoding", "separator", "decimal")
    return {
        "data": str(options.data),
        "data_sha256": _checksum(options.data),
        "at": options.at and str(options.at),
        "at_sha256": _checksum(options.at),
        **{name: getattr(options, name) for name in names},
    }


def _checksum(path: Path | None) -> str | None:
    return hashlib.sha256(path.read_bytes()).hexdigest() if path and path.is_file() else None
