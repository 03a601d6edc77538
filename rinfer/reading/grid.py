"""Find the table in rows of cells: its header, and the column of row names that R adds."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rinfer.reading.names import fold, tidy
from rinfer.reading.numbers import as_text, looks_numeric
from rinfer.reading.source import Source

#: A row's number in the file, and its cells: text, or a workbook's numbers.
Row = tuple[int, list[Any]]

# The header must be among this many rows, which leaves room for titles and notes above it.
HEADER_SEARCH_ROWS = 50


class Wording(NamedTuple):
    """The words that messages use for one kind of file."""

    row: str
    #: The usual fix for a row with the wrong number of cells.
    hint: str


def without_blanks(rows: Iterable[Row]) -> list[Row]:
    return [row for row in rows if not all(map(_is_blank, row[1]))]


def names_found(cells: list[Any], expected: Sequence[str]) -> int:
    return len({fold(as_text(cell)) for cell in cells} & {fold(name) for name in expected})


def find_header(rows: list[Row], expected: Sequence[str]) -> int:
    """Return the position of the fullest early row with the expected names, or the most words."""

    early = [
        [cell for cell in cells if not _is_blank(cell)] for _, cells in rows[:HEADER_SEARCH_ROWS]
    ]
    fits = [(names_found(filled, expected), len(filled)) for filled in early]
    if not max(fits)[0]:
        fits = [(0, sum(not looks_numeric(cell) for cell in filled)) for filled in early]
    return fits.index(max(fits))


def to_source(
    rows: list[Row], expected: Sequence[str], wording: Wording, facts: list[str], footer: int | None
) -> Source:
    word, hint = wording
    if not rows:
        raise ValueError("it is blank; give a table with a header and rows of data.")
    place = find_header(rows, expected)
    (header_number, header), body = rows[place], rows[place + 1 : max(len(rows) - (footer or 0), 0)]
    if not body:
        raise ValueError(f"it has a header on {word} {header_number}, but no data below it.")
    if place:
        facts = [*facts, f"header on {word} {header_number}"]
    names = [tidy(as_text(cell)) for cell in header]
    if _lacks_name_for_row_names(names, body):
        names.insert(0, "")
    while not names[-1]:
        names.pop()
    for number, cells in body:
        if len(cells) < len(names) or not all(map(_is_blank, cells[len(names) :])):
            raise ValueError(
                f"{word} {number} has {len(cells)} cell(s), but the header on {word} "
                f"{header_number} has {len(names)}. Fix or remove it; {hint}, and --footer leaves "
                "out notes at the bottom."
            )
    table = np.array([cells[: len(names)] for _, cells in body], dtype=object)
    used = [j for j, name in enumerate(names) if name or not all(map(_is_blank, table[:, j]))]
    for j in used[1:]:
        if not names[j]:
            raise ValueError(f"column {j + 1} has values but no name on {word} {header_number}.")
    lines, named = [number for number, _ in body], [names[j] for j in used]
    return Source(pd.DataFrame(table[:, used], lines, named, dtype=object), word, facts)


def _is_blank(cell: Any) -> bool:
    return isinstance(cell, str) and not cell.strip()


def _lacks_name_for_row_names(names: list[str], body: list[Row]) -> bool:
    """Detect the layout of R's write.table, which names each row but has no header cell for it."""
    return (
        all(len(cells) == len(names) + 1 for _, cells in body)
        and not all(_is_blank(cells[-1]) for _, cells in body)
        and len({cells[0] for _, cells in body}) == len(body)
    )
