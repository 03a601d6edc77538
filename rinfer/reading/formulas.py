"""Find the formulas that a program wrote into a workbook but that were never calculated."""

import datetime
import io
import re
import zipfile
from collections import defaultdict
from collections.abc import Hashable, Iterator
from typing import Any

from openpyxl.worksheet.cell_range import CellRange
from openpyxl.worksheet.formula import ArrayFormula

from rinfer.reading.source import RECALCULATE, Declared, Source

_FORMULA = re.compile(rb"<(\w+:)?f[\s>/]")
# The XML is searched, since openpyxl gives its own default, True, if a workbook does not say.
_AWAITS_CALCULATION = re.compile(
    rb"""<(\w+:)?calcPr\b[^>]*(fullCalcOnLoad=["'](1|true)|calcOnSave=["'](0|false))"""
)

_Sheet = list[tuple[Any, ...]]


class Uncalculated(str):
    """A placeholder for a missing result. It is reported only if the table uses that cell."""


class ZeroFromFormula(float):
    """The result of a formula in a column whose formulas all give 0."""


def has_formulas(raw: bytes) -> bool:
    return is_in_workbook(_FORMULA, raw)


def mark_uncalculated(rows: list[list[Any]], formulas: _Sheet, raw: bytes) -> None:
    """Mark the cells of ``rows`` whose formulas were not, or may not have been, calculated.

    A program that writes a formula stores nothing or 0 for it, unless it is told the result.
    """
    by_column: dict[int, list[int]] = defaultdict(list)
    for row, column in _places_of_formulas(formulas, rows):
        by_column[column].append(row)
    stored = {column: [rows[row][column] for row in own] for column, own in by_column.items()}
    # A calculated formula can give empty text, so blanks alone prove nothing beside other results.
    has_no_results = all(value == "" for values in stored.values() for value in values)
    is_awaited = has_no_results or is_in_workbook(_AWAITS_CALCULATION, raw)
    for column, values in stored.items():
        if is_awaited and all(map(_is_placeholder, values)):
            for row, value in zip(by_column[column], values, strict=True):
                what = "no stored value" if value == "" else "only a 0 in place of its value"
                rows[row][column] = Uncalculated(f"row {row + 1} has a formula with {what}")
        elif len(values) > 1 and all(value == 0 for value in values):
            for row in by_column[column]:
                rows[row][column] = ZeroFromFormula()


def declare_uncalculated(source: Source) -> dict[Hashable, Declared]:
    declared: dict[Hashable, Declared] = {}
    for name, column in source.cells.items():
        if first := next((cell for cell in column if isinstance(cell, Uncalculated)), None):
            is_last = first is column.iloc[-1] and len(column) > 1
            fix = RECALCULATE + ", leave that row out with --footer 1" * is_last
            problem = f"was never calculated: {first}"
            declared[name] = Declared(unusable=problem, fix=fix, is_typed=False)
        elif sum(isinstance(cell, ZeroFromFormula) for cell in column) > 1:
            # LibreOffice can save another program's zeros as if it had calculated them. A single 0
            # is too ordinary for a warning.
            warning = "has formulas that all give 0, and may never have been calculated"
            declared[name] = Declared(warning=warning, is_typed=False)
    return declared


def refuse_uncalculated_names(header: list[Any]) -> None:
    for cell in header:
        if isinstance(cell, Uncalculated):
            raise ValueError(f"its header was never calculated: {cell}. {RECALCULATE}.")


def _places_of_formulas(formulas: _Sheet, rows: list[list[Any]]) -> Iterator[tuple[int, int]]:
    for row, cells in enumerate(formulas):
        for column, cell in enumerate(cells):
            if isinstance(cell, ArrayFormula):
                # Only the first cell of its range holds the formula.
                span = CellRange(cell.ref)
                for each in range(row, min(span.max_row, len(rows))):
                    yield from ((each, j) for j in range(column, min(span.max_col, len(rows[0]))))
            elif isinstance(cell, str) and cell.startswith("=") and cell != rows[row][column]:
                yield row, column


def _is_placeholder(value: Any) -> bool:
    """Return whether a result is blank or 0. A 0 formatted as a date or duration arrives as one."""
    return value in ("", 0, "0", str(datetime.time()), datetime.timedelta())


def is_in_workbook(pattern: re.Pattern[bytes], raw: bytes) -> bool:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        parts = (archive.read(each) for each in archive.namelist() if each.endswith(".xml"))
        return any(map(pattern.search, parts))
