"""Read the files that the options name, and say how they were read."""

import argparse
from collections.abc import Sequence
from typing import Any

import pandas as pd

from rinfer.cli.messages import say
from rinfer.reading import FileOptions, read_table


class Inputs:
    def __init__(self, options: argparse.Namespace) -> None:
        self._options = options
        self._checksums: dict[str, str] = {}

    def data(self, expected: Sequence[str], labels: Sequence[str] = ()) -> pd.DataFrame:
        """The table. The columns in ``labels`` are read as categories, whatever they hold."""
        options = self._options
        columns = {"ignore": options.ignore, "categorical": [*options.categorical, *labels]}
        return self._read("data", expected, options.table, **columns)

    def points(self, X: pd.DataFrame) -> pd.DataFrame:
        frame = self._read("at", list(X.columns), None, like=X)
        return frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="point"))

    def record(self) -> dict[str, Any]:
        """Which files were read and how, with checksums to tell if they have changed since."""
        options = self._options
        names = ("target", "ignore", "categorical", "table", "encoding", "separator", "decimal")
        return {
            "data": str(options.data),
            "data_sha256": self._checksums["data"],
            "at": options.at and str(options.at),
            "at_sha256": self._checksums.get("at"),
            **{name: getattr(options, name) for name in names},
        }

    def _read(
        self, option: str, expected: Sequence[str], table: str | None, **columns: Any
    ) -> pd.DataFrame:
        options = self._options
        how = FileOptions(options.encoding, options.separator, options.decimal, table)
        reading = read_table(getattr(options, option), expected, how, **columns)
        say(reading.description)
        self._checksums[option] = reading.checksum
        return reading.frame
