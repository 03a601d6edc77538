"""What every file format hands over."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True)
class FileOptions:
    """The user's answers to what would otherwise be detected."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    #: A workbook's sheet, or a data frame in an ``.rda`` file.
    table: str | None = None


@dataclass(frozen=True)
class Source:
    """Named columns, not yet typed. The index is each row's number as the user would find it."""

    cells: pd.DataFrame
    #: What to call that number in a message: "line" or "row".
    unit: str
    #: Phrases that say how the file was read.
    facts: list[str]
