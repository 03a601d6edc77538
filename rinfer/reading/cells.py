"""A column's distinct cells, and their conversion to numbers, booleans or categories."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from rinfer.common.arrays import Floats
from rinfer.errors import as_argument
from rinfer.reading import missing, numbers
from rinfer.reading.missing import Codes
from rinfer.reading.names import tidy
from rinfer.reading.numbers import once_in_single
from rinfer.reading.source import Declared

_BOOLEANS = {"true": True, "false": False}
# A float holds every integer up to this one exactly.
_LARGEST_EXACT = 2**53


class Concern(NamedTuple):
    """A warning about one column. Those with the same advice are merged into one warning."""

    fact: str
    #: Each ``{0}`` becomes the ``entries`` of all the columns, as one command-line argument.
    advice: str
    entries: Sequence[Hashable] = ()


class Cells:
    """A column's distinct cells, tidied, and which of them each row has."""

    def __init__(
        self,
        name: Hashable,
        column: pd.Series,
        place: str,
        user_codes: Codes = Codes(),  # noqa: B008 (it is immutable)
        declared: Declared | None = None,
    ) -> None:
        """``declared`` is None for a format that has no types."""
        self.name, self.column, self._place = name, column, place
        self.declared = declared or Declared(is_typed=False)
        self.user_codes, self.is_typed = user_codes, self.declared.is_typed
        if self.declared.unusable:
            fix = f"{self.declared.fix}, or pass" if self.declared.fix else "Pass"
            raise ValueError(
                f"column {name!r} {self.declared.unusable}. {fix} --ignore {as_argument(name)}."
            )
        self.concerns: list[Concern] = []
        self.is_factor = isinstance(column.dtype, pd.CategoricalDtype)
        self._all_codes, distinct = pd.factorize(column)
        self._all = [_plain(cell) for cell in distinct.tolist()]
        usual = frozenset() if self.is_typed else missing.USUAL
        self.choose_missing((usual | user_codes.missing | {""}) - user_codes.not_missing)

    def choose_missing(self, absent: frozenset[Any]) -> None:
        self.absent = absent
        is_present = np.array([cell not in absent for cell in self._all] + [False])
        # Missing cells get the code -1, which picks the value appended to every lookup.
        self.codes = np.where(is_present, np.cumsum(is_present) - 1, -1)[self._all_codes]
        self.distinct = [cell for cell in self._all if cell not in absent]
        self._parsed: dict[str, list[float | None]] = {}

    def drop_named_codes(self, decimal: str) -> None:
        if gone := self.named_by(self.user_codes.missing, decimal):
            kept = self.named_by(self.user_codes.not_missing, decimal)
            self.choose_missing(self.absent | (gone - kept))

    def named_by(self, codes: frozenset[str], decimal: str) -> set[Any]:
        """Return the cells that the codes mean: -999 is also -999.0, and a label is its number."""
        found = set(codes.intersection(self.distinct))
        parsed = {code: numbers.parse(code, ".") for code in codes}
        values = {
            form
            for value in parsed.values()
            if value is not None
            for form in (value, self.declared.as_stored(value), *once_in_single(value))
        }
        if values and not types.is_bool_dtype(self.column):
            pairs = zip(self.distinct, self.parsed(decimal), strict=True)
            is_text = self.is_typed and not types.is_numeric_dtype(self.column)
            found |= {c for c, v in pairs if v in values and not (is_text and isinstance(c, str))}
        words = {code for code, value in parsed.items() if code and value is None}
        if words and (self.declared.labels or self.declared.spell):
            found |= {cell for cell in self.distinct if self.label_of(cell) in words}
        return found

    def label_of(self, cell: Any) -> str:
        """Return the cell's label, or the date or duration that it stands for, or empty text."""
        label, spell = tidy((self.declared.labels or {}).get(cell, "")), self.declared.spell
        is_spelled = not label and isinstance(cell, float) and np.isfinite(cell)
        return spell(cell) if spell and is_spelled else label

    def had(self, cell: str) -> bool:
        return cell in self._all

    @property
    def looks_numeric(self) -> bool:
        first = self.distinct[:100]
        return not self.is_factor and 2 * sum(map(numbers.looks_numeric, first)) > len(first)

    def number_texts(self) -> Iterator[tuple[str, str]]:
        """Yield the text cells and where they are, if the column starts as one of numbers."""
        if self.looks_numeric:
            where = f"column {self.name!r}"
            yield from ((cell, where) for cell in self.distinct if isinstance(cell, str))

    def parsed(self, decimal: str) -> list[float | None]:
        if decimal not in self._parsed:
            self._parsed[decimal] = numbers.parse_column(self.distinct, decimal)
        return self._parsed[decimal]

    def numbers_or_nan(self, decimal: str) -> Floats:
        return np.array([*self.parsed(decimal), None], dtype=float)[self.codes]

    def as_numbers(self, decimal: str) -> Floats:
        for code, value in enumerate(self.parsed(decimal)):
            if value is None or abs(value) == np.inf:
                raise ValueError(
                    f"{self.describe(code)} is not a finite number. Fix the cell, or pass "
                    f"{self.hint_missing(code)}."
                )
        return self.numbers_or_nan(decimal)

    @property
    def unit(self) -> str:
        """The unit that the file declares, or the sign on the numbers, such as %."""
        if self.declared.unit:
            return self.declared.unit
        firsts: dict[str, int] = {}
        for code, cell in enumerate(self.distinct):
            if (sign := numbers.sign_of(cell)) or cell not in (0, "0"):
                firsts.setdefault(sign, code)
        if "%" not in firsts:
            firsts.pop("", None)
        if len(firsts) > 1:
            one, other = list(firsts.values())[:2]
            raise ValueError(
                f"{self.describe(one)} and {self.describe(other)} are not in the same unit. Use "
                f"one unit, or pass --categorical {as_argument(self.name)}."
            )
        return next(iter(firsts), "")

    @property
    def has_booleans(self) -> bool:
        return all(str(cell).casefold() in _BOOLEANS for cell in self.distinct)

    def as_booleans(self) -> Any:
        return pd.array(self.spread(lambda cell: _BOOLEANS[str(cell).casefold()]), dtype="boolean")

    def as_texts(self) -> np.ndarray:
        return self.spread(numbers.as_text)

    def as_factor(self) -> pd.Categorical:
        """Return a factor with the column's own levels, or with its labels in order of code."""
        if self.is_factor:
            gone = [level for level in self.column.cat.categories if _plain(level) in self.absent]
            return self.column.array.remove_categories(gone)
        in_order = sorted(self.distinct, key=lambda cell: (isinstance(cell, str), cell))
        names = {cell: self.label_of(cell) or numbers.as_text(cell) for cell in in_order}
        # Two times on one day are the same date, but two codes with the same label stay distinct.
        if len(set(names.values())) < len(names) and not self.declared.spell:
            names = {code: f"{name} ({numbers.as_text(code)})" for code, name in names.items()}
        return pd.Categorical(self.spread(names.__getitem__), list(dict.fromkeys(names.values())))

    def as_categories(self, decimal: str) -> pd.Categorical:
        if self.is_factor or self.declared.labels or self.declared.spell:
            return self.as_factor()
        parsed = self.parsed(decimal)
        is_text = any(
            isinstance(cell, str) and (self.is_typed or numbers.sign_of(cell))
            for cell in self.distinct
        )
        # Codes such as 01 and 1, or 1.1 and 1.10, stay apart as text.
        if is_text or None in parsed or len(set(parsed)) < len(parsed):
            return pd.Categorical(self.as_texts())
        levels = [int(value) if value and value.is_integer() else value or 0 for value in parsed]
        level_of = dict(zip(self.distinct, levels, strict=True))
        return pd.Categorical(self.spread(level_of.__getitem__), categories=sorted(levels))

    def spread(self, convert: Callable[[Any], Any]) -> np.ndarray:
        """Return each row's converted cell, or None where the cell is missing."""
        return np.array([*map(convert, self.distinct), None], dtype=object)[self.codes]

    def describe(self, code: int) -> str:
        number = self.column.index[np.argmax(self.codes == code)]
        return f"{self.distinct[code]!r} in column {self.name!r} on {self._place} {number}"

    def hint_missing(self, code: int) -> str:
        return f"--missing {as_argument(f'{self.name}={self.distinct[code]}')}"


def _plain(cell: Any) -> Any:
    """Return the cell as a number, or else as tidy text."""
    if isinstance(cell, str):
        return tidy(cell)
    if not types.is_number(cell) or isinstance(cell, bool | complex):
        return str(cell)
    return cell if isinstance(cell, int) and abs(cell) > _LARGEST_EXACT else float(cell)
