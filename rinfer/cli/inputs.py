"""Read the files that the options name, and say how they were read."""

import argparse
from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import fields, replace
from hashlib import sha256
from typing import Any

import pandas as pd

from rinfer.diagnostics import muted
from rinfer.errors import say
from rinfer.reading import FileOptions, Reading, find_column, read_table
from rinfer.reading.names import fold


class Inputs:
    def __init__(self, options: argparse.Namespace) -> None:
        self._options = options
        self._how = {each.name: getattr(options, each.name) for each in fields(FileOptions)}
        #: Each file that has been read, by its option: "data" or "at".
        self.readings: dict[str, Reading] = {}
        #: Units of measurement, by column.
        self.units: dict[Hashable, str] = {}
        #: The columns that ``--by`` names.
        self.by: list[pd.Series] = []

    def data(
        self,
        expected: Sequence[str],
        labels: Sequence[str] = (),
        weights: str | None = None,
        needed: Callable[[list[Hashable]], Collection[Hashable]] | None = None,
    ) -> pd.DataFrame:
        """Read the data. The columns in ``labels`` become categories, even if they hold numbers.

        The column of ``weights`` is kept even if ``--ignore`` names it. ``needed`` is as for
        ``read_table``.
        """
        options, by = self._options, getattr(self._options, "by", [])
        only_by = [name for name in options.ignore if fold(name) in map(fold, by)]
        ignored = [name for name in options.ignore if name not in only_by]
        if options.columns:
            features = {fold(name) for name in (*options.columns, *expected)}
            only_by += [name for name in by if fold(name) not in features]
        only = [*options.columns, *filter(None, [options.target])] if options.columns else []
        columns = {"only": only, "ignore": ignored}
        columns["categorical"] = [*options.categorical, *labels]
        reading = self._read(
            "data",
            [*expected, *by],
            numeric=options.numeric,
            weights=weights,
            needed=needed,
            **columns,
        )
        self.units, frame = reading.units, reading.frame
        self.by = [frame[find_column(name, frame.columns, "the file")] for name in by]
        dropped = {find_column(name, frame, "the file") for name in only_by} - {reading.weights}
        return frame.drop(columns=list(dropped))

    def labels(self, name: str) -> pd.Series:
        """Read one column of the data again as labels, so that 1.1 and 1.10 stay distinct."""
        return self._again("data", [name], categorical=[name]).iloc[:, 0]

    def positions(self, option: str) -> pd.DataFrame:
        """Read the columns of ``--positions`` from "data" or "at"."""
        return self._again(option, self._options.positions)

    def _again(self, option: str, names: Sequence[str], **kinds: Any) -> pd.DataFrame:
        options, own = self._options, {}
        if option == "data":
            ignored = [each for each in options.ignore if fold(each) not in map(fold, names)]
            own = {"only": options.columns, "ignore": ignored}
        # The first reading has already checked the other columns, and given any warnings.
        with muted():
            path, how = getattr(options, option), self._how_to_read(option)
            frame = read_table(path, names, how, needed=lambda _: (), **own, **kinds).frame
        return frame[[find_column(name, frame.columns, "the file") for name in names]]

    def points(
        self, X: pd.DataFrame, labels: Sequence[str] = (), weights: str | None = None
    ) -> pd.DataFrame:
        """Read the columns of X from ``--at``, and that file's own ``labels`` and ``weights``."""
        own = {"categorical": labels, "weights": weights}
        frame = self._read("at", list(X.columns), like=X, units=self.units, **own).frame
        return frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="point"))

    def record(self) -> dict[str, Any]:
        """Return which files were read and how, with checksums that reveal any later change."""
        options = self._options
        checksums = {option: reading.checksum for option, reading in self.readings.items()}
        names = ["target", "columns", "ignore", "categorical", "numeric"]
        names += ["forest_name", "regrow", "arguments"]
        return {
            "data": options.data and str(options.data),
            "data_sha256": checksums.get("data"),
            "at": options.at and str(options.at),
            "at_sha256": checksums.get("at"),
            "forest": options.forest and str(options.forest),
            "forest_sha256": options.forest and sha256(options.forest.read_bytes()).hexdigest(),
            **{name: getattr(options, name) for name in names},
            **self._how,
            "at_table": options.at_table,
        }

    def _how_to_read(self, option: str) -> FileOptions:
        how = FileOptions(**self._how)
        return replace(how, table=self._options.at_table, footer=None) if option == "at" else how

    def _read(self, option: str, expected: Sequence[str], **columns: Any) -> Reading:
        how = self._how_to_read(option)
        path = getattr(self._options, option)
        try:
            reading = read_table(path, expected, how, **columns)
        except ValueError as error:
            if option == "at" and " --table" in str(error):
                raise ValueError(str(error).replace(" --table", " --at-table")) from None
            raise
        say(reading.description)
        self.readings[option] = reading
        return reading
