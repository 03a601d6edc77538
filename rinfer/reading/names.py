"""Column names, matched as a person would match them."""

import unicodedata
from collections.abc import Hashable, Iterable

from rinfer.errors import listed, suggest


def tidy(text: str) -> str:
    """Without the spaces around it, and with accents stored in one way."""
    return text.strip() if text.isascii() else unicodedata.normalize("NFC", text).strip()


def fold(name: Hashable) -> str:
    return tidy(str(name)).casefold()


def match_column(name: Hashable, columns: Iterable[Hashable], where: str) -> Hashable | None:
    """The column called ``name``, or else the only one that differs from it just in case."""
    columns = list(columns)
    if name in columns:
        return name
    matches = [column for column in columns if fold(column) == fold(name)]
    if len(matches) > 1:
        raise ValueError(f"{name!r} could be any of {listed(matches)} in {where}; match its case.")
    return next(iter(matches), None)


def find_column(name: Hashable, columns: Iterable[Hashable], where: str) -> Hashable:
    """As ``match_column``, for a column that must be there."""
    columns = list(columns)
    if (found := match_column(name, columns, where)) is None:
        raise ValueError(f"There is no column {name!r} in {where}. {suggest(name, columns)}")
    return found
