"""Read a table from an Excel workbook."""

import contextlib
import io
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np
import openpyxl

from rinfer.diagnostics import DataWarning, warn
from rinfer.errors import listed, suggest
from rinfer.reading import formulas, grid
from rinfer.reading.source import Declared, FileOptions, Source


def read_workbook(raw: bytes, expected: Sequence[str], options: FileOptions) -> Source:
    sheets = _load(raw, values_of_formulas=True)
    name = _choose_sheet(sheets, expected, options.table)
    merged, rows = _merged_ranges(raw, name), _padded(sheets[name])
    if has_formulas := formulas.has_formulas(raw):
        formulas.mark_uncalculated(rows, _load(raw, values_of_formulas=False)[name], raw)
    facts = [f"xlsx, sheet {name!r}", *(["merged cells filled down"] * _fill_down(rows, merged))]
    wording = grid.Wording("row", "remove any notes beside the table")
    if (filled := grid.without_blanks(enumerate(rows, 1))) and has_formulas:
        formulas.refuse_uncalculated_names(filled[grid.find_header(filled, expected)][1])
    source = _with_durations(grid.to_source(filled, expected, wording, facts, options.footer))
    if has_formulas:
        source = replace(source, declared=source.declared | formulas.declare_uncalculated(source))
    lines = source.cells.index
    if wide := [
        each.coord for each in merged if each.size["columns"] > 1 and each.min_row in lines
    ]:
        warn(
            f"The cells {listed(wide, 3)} are merged across columns. Their value is given to the "
            "first column, and the others are missing; unmerge them if that is not intended.",
            DataWarning,
        )
    return source


def _with_durations(source: Source) -> Source:
    """Turn durations into seconds, unless plain numbers beside them make the unit unclear."""
    cells, declared = source.cells.copy(), dict(source.declared)
    for place, (name, column) in enumerate(source.cells.items()):
        if timedelta not in map(type, column):
            continue
        if bare := [row for row, cell in column.items() if isinstance(cell, float) and cell]:
            problem = f"has durations, and a plain number on row {bare[0]}"
            declared[name] = Declared(unusable=problem, fix="Give them all the same format")
        else:
            seconds = [c.total_seconds() if isinstance(c, timedelta) else c for c in column]
            cells.isetitem(place, np.array(seconds, dtype=object))
            declared[name] = Declared(unit="secs", is_typed=False, spell=_as_duration)
    return replace(source, cells=cells, declared=declared)


def _as_duration(seconds: float) -> str:
    return str(timedelta(seconds=seconds))


def _merged_ranges(raw: bytes, name: str) -> list[Any]:
    """Return a sheet's merged ranges.

    openpyxl gives them only if it loads the whole workbook, so that is done only if there are any.
    """
    if not formulas.is_in_workbook(re.compile(b"mergeCell "), raw):
        return []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        ranges = openpyxl.load_workbook(io.BytesIO(raw), data_only=True)[name].merged_cells.ranges
    return sorted(ranges, key=lambda each: (each.min_row, each.min_col))


def _fill_down(rows: list[list[Any]], merged: list[Any]) -> bool:
    """Give a merged cell's value to each row that it spans, and return whether any spans rows."""
    tall = [each for each in merged if each.min_row < min(each.max_row, len(rows))]
    tall = [each for each in tall if each.min_col <= len(rows[0])]
    for each in tall:
        column = each.min_col - 1
        for row in rows[each.min_row : each.max_row]:
            # A tall title, or a row that is only there for its height, stays blank.
            if any(cell != "" for cell in row):
                row[column] = rows[each.min_row - 1][column]
    return bool(tall)


def _load(raw: bytes, values_of_formulas: bool) -> dict[str, list[tuple[Any, ...]]]:
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it does not keep.
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(raw), True, data_only=values_of_formulas)
            with contextlib.closing(book):
                for sheet in book.worksheets:
                    # Some programs record a wrong size, which would cut the table short.
                    sheet.reset_dimensions()
                return {sheet.title: list(sheet.values) for sheet in book.worksheets}
    except Exception as error:
        raise ValueError(f"it is not a readable xlsx workbook ({error}); save it again.") from None


def _padded(sheet: list[tuple[Any, ...]]) -> list[list[Any]]:
    width = max(map(len, sheet), default=0)
    return [[*map(_cell, values), *[""] * (width - len(values))] for values in sheet]


def _cell(value: Any) -> Any:
    if value is None:
        return ""
    if isinstance(value, timedelta):
        return value
    return float(value) if type(value) in (int, float) else str(value)


def _choose_sheet(
    sheets: dict[str, list[tuple[Any, ...]]], expected: Sequence[str], chosen: str | None
) -> str:
    if chosen is not None:
        if chosen not in sheets:
            raise ValueError(f"it has no sheet {chosen!r}. {suggest(chosen, sheets)}")
        return chosen
    candidates = [
        name
        for name, sheet in sheets.items()
        if any(grid.names_found(list(row), expected) for row in sheet[: grid.HEADER_SEARCH_ROWS])
    ]
    if len(candidates) > 1:
        raise ValueError(
            f"its sheets {listed(candidates)} all have the expected columns; choose one with "
            "--table."
        )
    return candidates[0] if candidates else max(sheets, key=lambda name: len(sheets[name]))
