"""Infer the type of a column, or convert it to match the training data."""

import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from rinfer.errors import as_argument
from rinfer.reading import missing, numbers
from rinfer.reading.cells import Cells, Concern
from rinfer.reading.names import tidy
from rinfer.reading.numbers import in_other_precision
from rinfer.table import dates

_DATE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?\b.*|\d\d?[-/.]\d\d?[-/.]\d{2,4}\b.*")
_CLOCK = re.compile(r"\d\d?:[0-5]\d(:[0-5]\d([.,]\d+)?)?\s*([ap]\.?m\.?|Z|[-+][\d:]+)?", re.I)
# A suffix of over ten characters is taken for a word, not a unit.
_WITH_UNIT = re.compile(r"[-+]?\d[\d.,]* ?([^\d\s.,]\S{0,9})")
# A word this near the end may start notes, so the error also suggests --footer.
_ROWS_OF_NOTES = 5
# Fewer distinct words than this are a believable factor, however short the table.
_FEW_LEVELS = 10
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}


def infer(cells: Cells, decimal: str, is_response: bool) -> Any:
    if types.is_bool_dtype(cells.column):
        return cells.column.array
    if cells.declared.labels and not is_response and _is_all_labelled(cells):
        return cells.as_factor()
    if (times := _as_dates(cells)) is not None:
        return times
    if cells.declared.is_date and cells.distinct:
        raise _dates_error(cells)
    if not cells.is_factor and not any(isinstance(cell, str) for cell in cells.distinct):
        return cells.as_numbers(decimal)
    if cells.is_typed:
        return _declared_text(cells, decimal)
    if None not in cells.parsed(decimal):
        return cells.as_numbers(decimal)
    if cells.has_booleans:
        return cells.as_booleans()
    _refuse_stray_word(cells, decimal)
    _refuse_dates_and_identifiers(cells)
    _note_if_na_may_be_a_level(cells)
    return cells.as_texts()


def as_numbers(cells: Cells, decimal: str) -> Any:
    """Return the column as numbers, whatever the file declares."""
    cells.choose_missing(cells.absent | (missing.USUAL - cells.user_codes.not_missing))
    return cells.as_numbers(decimal)


def like(cells: Cells, training: pd.Series, unit: str, decimal: str) -> Any:
    """Return the column as the kind that the training data has, and in its unit."""
    if training.dtype.kind == "M":
        cells.choose_missing(cells.absent | (missing.USUAL - cells.user_codes.not_missing))
        if (times := _as_dates(cells)) is None and cells.distinct:
            raise ValueError(
                f"column {cells.name!r} holds dates in the data. Write them here in the form "
                "2020-12-31, or 2020-12-31 23:59:00."
            )
        return cells.as_numbers(decimal) if times is None else times
    if types.is_numeric_dtype(training):
        if cells.distinct and cells.has_booleans:
            return cells.as_booleans()
        values = as_numbers(cells, decimal)
        return values if types.is_bool_dtype(training) else _in_unit(cells, values, training, unit)
    levels = training.astype("category").cat.categories.tolist()
    by_text = {tidy(numbers.as_text(level)): level for level in levels}
    by_value = {level: level for level in levels if not isinstance(level, str)}
    cells.choose_missing(cells.absent - (by_text.keys() - {""}))
    if cells.is_factor and set(cells.as_factor().dropna()) <= set(levels):
        return cells.as_factor().astype(object)
    # Either file may have its levels in single precision.
    for level in [level for level in by_value if isinstance(level, float)]:
        for form in in_other_precision(level):
            by_value.setdefault(form, level)

    def level_of(cell: Any) -> Any:
        code, label = numbers.as_text(cell), cells.label_of(cell)
        names = [f"{label} ({code})", label, code] if label else [code]
        found = next((by_text[name] for name in names if name in by_text), None)
        return by_value.get(numbers.parse(cell, decimal), code) if found is None else found

    return cells.spread(level_of)


def _as_dates(cells: Cells) -> Any:
    """Return the column as dates, if the file declares them or they are all written the ISO way."""

    def text(cell: Any) -> str:
        return (
            cells.label_of(cell) if cells.declared.spell and isinstance(cell, float) else str(cell)
        )

    if cells.is_factor or not cells.distinct:
        return None
    if not all(dates.ISO_DATE.fullmatch(text(cell)) for cell in cells.distinct):
        return None
    return dates.as_times(pd.Series(cells.spread(text)), f"column {cells.name!r}").array


def _in_unit(cells: Cells, values: np.ndarray, training: pd.Series, unit: str) -> np.ndarray:
    own = cells.unit
    if own != unit and own in _SECONDS and unit in _SECONDS:
        return values * _SECONDS[own] / _SECONDS[unit]
    # A bare number is in the data's unit, but if that is %, a bare 12 is probably meant as 12%.
    is_hundredfold = unit == "%" and (np.abs(values) > max(1, 2 * training.abs().max())).any()
    is_other = (
        own != unit and own != "" and (unit != "" or own in _SECONDS or cells.declared.is_date)
    )
    if is_other or (is_hundredfold and not own):
        raise ValueError(
            f"column {cells.name!r} is in {own or 'no unit'} here, and in {unit or 'no unit'} in "
            "the data. Write both in the same unit."
        )
    return values


def _is_all_labelled(cells: Cells) -> bool:
    return bool(cells.distinct) and set(cells.distinct) <= set(cells.declared.labels or ())


def _declared_text(cells: Cells, decimal: str) -> Any:
    """Keep declared text as text, unless it is numbers with too many values to be a factor."""
    amounts = [numbers.parse(cell, decimal) for cell in cells.distinct if cell not in missing.USUAL]
    are_codes = None in amounts or any(re.match(r"0\d", str(cell)) for cell in cells.distinct)
    if not cells.is_factor and not are_codes and _is_mostly_distinct(cells):
        fact = f"column {cells.name!r} is stored as text, but is read as numbers"
        advice = (
            "It has too many different numbers to be categories. Confirm with --numeric {0}, or "
            "pass --categorical {0}."
        )
        cells.concerns.append(Concern(fact, advice, [cells.name]))
        return as_numbers(cells, decimal)
    _refuse_dates_and_identifiers(cells)
    if cells.is_factor:
        return cells.as_factor()
    return cells.as_texts()


def _refuse_stray_word(cells: Cells, decimal: str) -> None:
    parsed = cells.parsed(decimal)
    is_number = np.array([value is not None for value in parsed])
    if is_number[cells.codes[cells.codes >= 0]].mean() >= 0.5 or is_number.mean() > 0.5:
        code = parsed.index(None)
        from_end = len(cells.codes) - int(np.argmax(cells.codes == code))
        # In a short table, only the last quarter counts as the bottom.
        is_at_foot = from_end <= min(_ROWS_OF_NOTES, len(cells.codes) / 4)
        raise ValueError(
            f"{cells.describe(code)} is not a number, although most of the column is numeric. Fix "
            f"the cell, or pass {cells.hint_missing(code)} or --categorical "
            f"{as_argument(cells.name)}."
            + (
                f" If it starts notes at the bottom, pass --footer {from_end}."
                if is_at_foot
                else ""
            )
        )


def _is_mostly_distinct(cells: Cells) -> bool:
    # With fewer than two rows per value, a column is unlikely to be a factor.
    return len(cells.distinct) >= _FEW_LEVELS and 2 * len(cells.distinct) > sum(cells.codes >= 0)


def _dates_error(cells: Cells) -> ValueError:
    name, first = as_argument(cells.name), cells.distinct[0]
    counts = f"--numeric {name} for {cells.declared.unit or 'the numbers that are stored'}, "
    return ValueError(
        f"column {cells.name!r} holds dates, such as "
        f"{cells.label_of(first) or numbers.as_text(first)!r}. Write them in the form 2020-12-31, "
        f"or pass --ignore {name}, {'' if isinstance(first, str) else counts}or "
        f"--categorical {name} to use them as categories."
    )


def _refuse_dates_and_identifiers(cells: Cells) -> None:
    name = as_argument(cells.name)
    ways_out = f"--ignore {name}, or --categorical {name} to use them as categories"
    # A sheet's durations are seconds by now, and must not hide the times of day beside them.
    texts = [cell for cell in cells.distinct if isinstance(cell, str) or not cells.declared.spell]
    for pattern, what, fix in (
        (_DATE, "dates", "Write them in the form 2020-12-31"),
        (_CLOCK, "times or ratios", "Turn them into numbers, such as minutes or a quotient"),
    ):
        if not cells.is_factor and all(pattern.fullmatch(str(cell)) for cell in texts):
            raise ValueError(
                f"column {cells.name!r} holds {what}, such as {texts[0]!r}. {fix}, or "
                f"pass {ways_out}."
            )
    if not cells.is_factor and len(cells.distinct) >= _FEW_LEVELS and _share_a_unit(cells):
        fact = f"{cells.name!r} holds numbers with a unit, such as {cells.distinct[0]!r}"
        if _is_mostly_distinct(cells):
            raise ValueError(f"column {fact}. Remove the unit from the cells, or pass {ways_out}.")
        advice = "Remove the unit to get numbers, or confirm with --categorical {0}."
        fact = f"column {fact}, and is read as categories"
        cells.concerns.append(Concern(fact, advice, [cells.name]))
    if _is_mostly_distinct(cells):
        raise ValueError(
            f"column {cells.name!r} looks like an identifier, with {len(cells.distinct):,} "
            f"different values in {sum(cells.codes >= 0):,} rows. Pass {ways_out}."
        )


def _share_a_unit(cells: Cells) -> bool:
    units = {found and found[1] for found in map(_WITH_UNIT.fullmatch, map(str, cells.distinct))}
    return len(units) == 1 and None not in units


def _note_if_na_may_be_a_level(cells: Cells) -> None:
    """NA may be a code, as it is for Namibia, North America and sodium."""
    is_open = "NA" in cells.absent and "NA" not in cells.user_codes.missing and cells.had("NA")
    if is_open and all(re.fullmatch("[A-Z]{2}", str(cell)) for cell in cells.distinct):
        fact = f"column {cells.name!r} has two-letter codes, and its NA is read as missing"
        advice = "If NA is one of the codes, pass --not-missing {0}, and otherwise --missing {0}."
        cells.concerns.append(Concern(fact, advice, [f"{cells.name}=NA"]))
