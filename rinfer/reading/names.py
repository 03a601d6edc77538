"""Match column names, ignoring case and invisible differences."""

import re
import unicodedata
from collections.abc import Hashable, Iterable

from rinfer.errors import listed, suggest

_OTHER_SPACES = re.compile("[\u00a0\u2000-\u200a\u202f\u205f\u3000]")
_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u2060\ufeff]")


def tidy(text: str) -> str:
    """Strip the spaces around the text, and normalise its accents and spaces."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", _OTHER_SPACES.sub(" ", _INVISIBLE.sub("", text)))
    return text.strip()


def fold(name: Hashable) -> str:
    return tidy(str(name)).casefold()


class Columns:
    """Find a column by its exact name, or else by a unique case-insensitive match."""

    def __init__(self, columns: Iterable[Hashable], where: str) -> None:
        self._exact, self._where = dict.fromkeys(columns), where
        self._folded: dict[str, list[Hashable]] = {}
        for column in self._exact:
            self._folded.setdefault(fold(column), []).append(column)

    def match(self, name: Hashable) -> Hashable | None:
        if name in self._exact:
            return name
        matches = self._folded.get(fold(name), [])
        if len(matches) > 1:
            raise ValueError(
                f"{name!r} could be any of {listed(matches)} in {self._where}; match its case."
            )
        return next(iter(matches), None)

    def find(self, name: Hashable) -> Hashable:
        """Match a name as ``match`` does, but raise an error if the column is not there."""
        if (found := self.match(name)) is None:
            hint = suggest(name, self._exact)
            raise ValueError(f"There is no column {name!r} in {self._where}. {hint}")
        return found


def match_column(name: Hashable, columns: Iterable[Hashable], where: str) -> Hashable | None:
    return Columns(columns, where).match(name)


def find_column(name: Hashable, columns: Iterable[Hashable], where: str) -> Hashable:
    return Columns(columns, where).find(name)
