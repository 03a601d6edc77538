"""Excel workbooks."""

import contextlib
import io
import warnings
from collections.abc import Sequence
from typing import Any

import openpyxl

from rinfer.errors import listed, suggest
from rinfer.reading import grid
from rinfer.reading.source import FileOptions, Source


def read_workbook(raw: bytes, expected: Sequence[str], options: FileOptions) -> Source:
    sheets = _load(raw, values_of_formulas=True)
    name = _choose_sheet(sheets, expected, options.table)
    # A program that writes formulas may store no values, and those cells would read as empty.
    if any(None in row for row in sheets[name]):
        formulas = _load(raw, values_of_formulas=False)[name]
        held = [
            (number, value)
            for number, (values, cells) in enumerate(zip(sheets[name], formulas, strict=True), 1)
            for value, cell in zip(values, cells, strict=True)
            if isinstance(cell, str) and cell.startswith("=")
        ]
        if held and all(value is None for _, value in held):
            raise ValueError(
                f"row {held[0][0]} has a formula with no stored value. Open the workbook in a "
                "spreadsheet program and save it."
            )
    return grid.to_source(_rows(sheets[name]), expected, "row", [f"xlsx, sheet {name!r}"])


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


def _rows(sheet: list[tuple[Any, ...]]) -> list[grid.Row]:
    width = max(map(len, sheet), default=0)
    return grid.without_blanks(
        (number, [*map(_cell, values), *[""] * (width - len(values))])
        for number, values in enumerate(sheet, start=1)
    )


def _cell(value: Any) -> Any:
    if value is None:
        return ""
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
        raise ValueError(f"its sheets {listed(candidates)} all fit; choose one with --table.")
    return candidates[0] if candidates else max(sheets, key=lambda name: len(sheets[name]))
