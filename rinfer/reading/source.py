"""The options that every file reader takes, and the table that it returns."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd


@dataclass(frozen=True)
class FileOptions:
    """The user's answers to what would otherwise be detected."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    #: A workbook's sheet, a data frame in an ``.rda`` file, or a file in a zip.
    table: str | None = None
    #: Codes that do or do not mean a missing value. Each is for all columns, or ``column=code``.
    missing: Sequence[str] = ()
    not_missing: Sequence[str] = ()
    #: How many rows at the bottom are not data.
    footer: int | None = None


class Declared(NamedTuple):
    """The metadata that a file has for a column."""

    #: The names of the column's codes.
    labels: dict[Any, str] | None = None
    unit: str = ""
    #: Why the column is unusable, in words that follow its name, and how to fix it.
    unusable: str = ""
    fix: str = ""
    #: Why the column's formulas look uncalculated, also in words that follow its name.
    warning: str = ""
    is_index: bool = False
    is_date: bool = False
    #: Whether the column's text is known to be text. A sheet's is not.
    is_typed: bool = True
    #: Writes out a number that stands for a date or a duration.
    spell: Callable[[float], str] | None = None
    #: What a number becomes in the column's precision.
    as_stored: Callable[[float], float] = float


RECALCULATE = "Recalculate the workbook in a spreadsheet program and save it"
INVALID_DATES = Declared(unusable="holds dates, some of which are out of range", fix="Fix those")


def holding(content: str) -> Declared:
    """Declare a column unusable because it holds lists or the like."""
    return Declared(unusable=f"holds {content}, not one value per row")


class TypedColumn(NamedTuple):
    name: Hashable
    values: pd.Series
    declared: Declared


class WeightMark(NamedTuple):
    """What a file declares to be its rows' weights."""

    #: One column, or one for each stage of the sampling.
    columns: tuple[str, ...]
    #: Whether they may count repeated rows, which sampling weights do not.
    may_be_counts: bool = True
    #: The column of the first stage's clusters, if the design names one.
    clusters: str | None = None


@dataclass(frozen=True)
class Source:
    """A file's named columns, indexed by each row's number as the user would find it."""

    cells: pd.DataFrame
    #: What a message calls that number: "line" or "row".
    place: str
    #: Phrases on how the file was read.
    facts: list[str]
    #: Whether the format knows text from numbers and missing values, so that nothing is guessed.
    is_typed: bool = False
    declared: dict[Hashable, Declared] = field(default_factory=dict)
    weight_mark: WeightMark | None = None
