"""Read CSV and its relatives."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence

from rinfer.reading import grid
from rinfer.reading.decoding import decode
from rinfer.reading.source import FileOptions, Source

_SEPARATORS = {";": "semicolons", "\t": "tabs", ",": "commas", "|": "bars", " ": "spaces"}
# Each separator is tried on this many rows, well past those searched for the header.
_SAMPLE_ROWS = 200


def read_delimited(raw: bytes, expected: Sequence[str], options: FileOptions) -> Source:
    text, encoding = decode(raw, options.encoding, expected)
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise ValueError(
            f"line {line} holds a NUL byte, so it is damaged or not text. The formats that can "
            "be read are CSV, TSV, xlsx, Parquet, Feather, and those of R, SPSS, Stata and SAS."
        )
    separator = options.separator
    if declared := re.match(r"sep=(.)(?=[\r\n])", text):
        separator, text = separator or declared[1], text[declared.end() :]
    separator = separator or _detect_separator(text, expected)
    rows = grid.without_blanks(_rows(text, separator, check_quotes=True))
    facts = [f"{encoding} text", f"separated by {_SEPARATORS.get(separator, repr(separator))}"]
    wording = grid.Wording("line", "a cell that holds the separator needs quotes")
    return grid.to_source(rows, expected, wording, facts, options.footer)


def _rows(text: str, separator: str, check_quotes: bool = False) -> Iterator[grid.Row]:
    # A quote that never closes swallows this last line, which is how it is detected.
    end = "\uffff"
    lines = itertools.chain(io.StringIO(text, newline=""), [end])
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if cells == [end]:
                return
            if cells and cells[-1].endswith(end):
                break
            yield number, cells
            number = reader.line_num + 1
    except csv.Error:
        pass
    if check_quotes:
        raise ValueError(f"line {number} opens a quote that never closes; close or remove it.")


def _detect_separator(text: str, expected: Sequence[str]) -> str:
    """Return the separator that isolates the expected names and splits most rows evenly.

    A row is split evenly if it has as many cells as the header, or one more for a row name.
    """

    def fit(separator: str) -> tuple[int, bool, float, int]:
        rows = grid.without_blanks(itertools.islice(_rows(text, separator), _SAMPLE_ROWS))
        if not rows:
            return 0, False, 0, 0
        place = grid.find_header(rows, expected)
        header = rows[place][1]
        found = grid.names_found(header, expected)
        if len(header) == 1:
            return found, False, 0, 0
        widths = Counter(len(cells) for _, cells in rows[place + 1 :])
        alike = widths[len(header)] + widths[len(header) + 1]
        # Spaces come last, since they also stand around cells and inside them.
        return found, separator != " ", alike / max(widths.total(), 1), len(header)

    # A single column ties on all separators, and the first leaves its decimal commas whole.
    return max(_SEPARATORS, key=fit)
