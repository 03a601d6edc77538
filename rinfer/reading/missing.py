"""Decide which cells stand for a missing value."""

import re
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from rinfer.reading.names import Columns, tidy
from rinfer.reading.source import FileOptions

USUAL = frozenset({"NA", "?", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "<NA>"})
_APOSTROPHES = "'\u2019\u00b4`"


class Codes(NamedTuple):
    """The codes that the user calls missing, or not missing, in one column."""

    missing: frozenset[str] = frozenset()
    not_missing: frozenset[str] = frozenset()
    #: The missing codes that were named for this column alone.
    own: frozenset[str] = frozenset()

    @property
    def general(self) -> frozenset[str]:
        return self.missing - self.own


class MissingCodes:
    def __init__(self, options: FileOptions, columns: Columns, must_exist: bool) -> None:
        self._lists = [
            _by_column(entries, columns, must_exist)
            for entries in (options.missing, options.not_missing)
        ]

    def of(self, column: Hashable) -> Codes:
        both = (frozenset(each[None] | each.get(column, set())) for each in self._lists)
        return Codes(*both)._replace(own=frozenset(self._lists[0].get(column, ())))


def _by_column(
    entries: Sequence[str], columns: Columns, must_exist: bool
) -> dict[Hashable, set[str]]:
    """Group the codes by column. Those that apply to every column are under None."""
    found: dict[Hashable, set[str]] = {None: set()}
    for entry in entries:
        name, _, code = entry.rpartition("=")
        column = (columns.find if must_exist else columns.match)(name) if name else None
        if column is not None or not name:
            found.setdefault(column, set()).update(_spellings(tidy(code)))
    return found


def _spellings(code: str) -> set[str]:
    """One file may write "Don't know" with several kinds of apostrophe."""
    others = (re.sub(f"(?<=\\w)[{_APOSTROPHES}]", each, code) for each in _APOSTROPHES)
    return {code, *others}
