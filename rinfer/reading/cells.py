"""Decide what a column of cells holds: numbers, booleans or categories."""

import re
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from rinfer.reading import numbers
from rinfer.reading.names import tidy

MISSING = frozenset({"", "NA", "?", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "<NA>"})

_BOOLEANS = {"true": True, "false": False}
_DATE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?\b.*|\d\d?[-/.]\d\d?[-/.]\d{2,4}\b.*|\d\d?:\d\d.*")
# Fewer distinct words than this are a believable factor, however short the table.
_FEW_LEVELS = 10


class Cells:
    """A column's distinct cells, tidied, and which of them each row has."""

    def __init__(self, name: Hashable, column: pd.Series, unit: str) -> None:
        self._name, self._column, self._unit = name, column, unit
        self._is_factor = isinstance(column.dtype, pd.CategoricalDtype)
        self._is_typed = types.is_numeric_dtype(column) or types.is_bool_dtype(column)
        codes, distinct = pd.factorize(column)
        cells = [_plain(cell) for cell in distinct.tolist()]
        is_present = np.array([cell not in MISSING for cell in cells] + [False])
        # Missing cells get the code -1, which picks the value appended to every lookup.
        self._codes = np.where(is_present, np.cumsum(is_present) - 1, -1)[codes]
        self._distinct = [cell for cell in cells if cell not in MISSING]

    def number_texts(self) -> Iterator[tuple[str, str]]:
        """Its text cells and where they are, if it starts as a column of numbers."""
        first = self._distinct[:100]
        if not self._is_factor and 2 * sum(map(numbers.looks_numeric, first)) > len(first):
            where = f"column {self._name!r}"
            yield from ((cell, where) for cell in self._distinct if isinstance(cell, str))

    def infer(self, decimal: str) -> Any:
        if self._is_typed:
            return self._column.array
        parsed = [numbers.parse(cell, decimal) for cell in self._distinct]
        if not self._is_factor:
            if None not in parsed:
                return self.as_numbers(decimal, parsed)
            if all(str(cell).casefold() in _BOOLEANS for cell in self._distinct):
                return self._as_booleans()
        if not self._is_factor or len(parsed) > _FEW_LEVELS:
            self._refuse_stray_word(parsed)
        self._refuse_dates_and_identifiers()
        return self._column.array if self._is_factor else self._as_texts()

    def as_numbers(self, decimal: str, parsed: list[float | None] | None = None) -> np.ndarray:
        parsed = parsed or [numbers.parse(cell, decimal) for cell in self._distinct]
        for code, value in enumerate(parsed):
            if value is None or abs(value) == np.inf:
                raise ValueError(f"{self._describe(code)} is not a finite number; mend the cell.")
        return np.array([*parsed, np.nan])[self._codes]

    def as_categories(self, decimal: str) -> Any:
        if self._is_factor:
            return self._column.array
        parsed = [numbers.parse(cell, decimal) for cell in self._distinct]
        # Codes such as 01 and 1, or 1.1 and 1.10, stay apart as text.
        if None in parsed or len(set(parsed)) < len(parsed):
            return pd.Categorical(self._as_texts())
        levels = [int(value) if value and value.is_integer() else value or 0 for value in parsed]
        return pd.Categorical(self._spread(levels), categories=sorted(levels))

    def like(self, training: pd.Series, decimal: str) -> Any:
        """The column as the kind that the training data has, for points."""
        if types.is_numeric_dtype(training):
            is_words = all(str(cell).casefold() in _BOOLEANS for cell in self._distinct)
            return self._as_booleans() if is_words else self.as_numbers(decimal)
        levels = training.astype("category").cat.categories.tolist()
        by_text = {numbers.as_text(level): level for level in levels}
        by_value = {level: level for level in levels if not isinstance(level, str)}
        texts = map(numbers.as_text, self._distinct)
        return self._spread(
            [
                by_text.get(text, by_value.get(numbers.parse(cell, decimal), text))
                for text, cell in zip(texts, self._distinct, strict=True)
            ]
        )

    def _spread(self, values: list[Any]) -> np.ndarray:
        return np.array([*values, None], dtype=object)[self._codes]

    def _as_texts(self) -> np.ndarray:
        return self._spread([numbers.as_text(cell) for cell in self._distinct])

    def _as_booleans(self) -> Any:
        values = [_BOOLEANS[str(cell).casefold()] for cell in self._distinct]
        return pd.array(self._spread(values), dtype="boolean")

    def _describe(self, code: int) -> str:
        number = self._column.index[np.argmax(self._codes == code)]
        return f"{self._distinct[code]!r} in column {self._name!r} on {self._unit} {number}"

    def _refuse_stray_word(self, parsed: list[float | None]) -> None:
        is_number = np.array([value is not None for value in parsed])
        by_row = is_number[self._codes[self._codes >= 0]]
        if not is_number.all() and (by_row.mean() >= 0.5 or is_number.mean() > 0.5):
            raise ValueError(
                f"{self._describe(parsed.index(None))} is not a number, as most of the column is. "
                f"Mend the cell or write NA, or pass --categorical {self._name}."
            )

    def _refuse_dates_and_identifiers(self) -> None:
        if not self._is_factor and all(_DATE.fullmatch(str(cell)) for cell in self._distinct):
            raise ValueError(
                f"column {self._name!r} holds dates or times, such as {self._distinct[0]!r}. Turn "
                f"them into numbers, such as the day of the year, or pass --ignore {self._name}."
            )
        n_distinct, n_rows = len(self._distinct), np.count_nonzero(self._codes >= 0)
        if n_distinct >= _FEW_LEVELS and n_distinct > n_rows / 2:
            raise ValueError(
                f"column {self._name!r} looks like an identifier, with {n_distinct:,} different "
                f"values in {n_rows:,} rows. Pass --ignore {self._name}, or --categorical "
                f"{self._name} to use it."
            )


def _plain(cell: Any) -> Any:
    """A number, or else tidy text."""
    if isinstance(cell, str):
        return tidy(cell)
    is_number = types.is_number(cell) and not isinstance(cell, bool | complex)
    return float(cell) if is_number else str(cell)
