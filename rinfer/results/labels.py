"""Lay out and print the labels of a result's rows, and find a row again from its printed label."""

import contextlib
import numbers
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rinfer.errors import listed
from rinfer.table.frames import index_of, levels_of

# Six digits is the default of the "g" format, and seventeen tell any two floats apart.
_USUAL_DIGITS, _MOST_DIGITS = 6, 17

CLASS = "class"


def label_text(label: Any, digits: int = _USUAL_DIGITS) -> str:
    if isinstance(label, tuple):
        return ", ".join(label_text(part, digits) for part in label)
    if isinstance(label, pd.Timestamp):
        return str(label).removesuffix(" 00:00:00")
    return f"{label:.{digits}g}" if isinstance(label, float) else str(label)


def label_texts(labels: Iterable[Any]) -> list[str]:
    """Format the labels with as many digits as it takes to tell them apart."""
    labels = list(labels)
    if labels and all(isinstance(each, tuple) and len(each) == len(labels[0]) for each in labels):
        levels = map(label_texts, zip(*labels, strict=True))
        return [", ".join(parts) for parts in zip(*levels, strict=True)]
    floats = {label for label in labels if isinstance(label, float) and not pd.isna(label)}
    digits = _USUAL_DIGITS
    while len({label_text(each, digits) for each in floats}) < len(floats):
        # A long number is often a date or a code, which is then shown whole.
        digits = min(max(digits + 1, *(len(f"{abs(each):.0f}") for each in floats)), _MOST_DIGITS)
    return [label_text(label, digits) for label in labels]


def with_distinct_labels(index: pd.Index) -> pd.Index:
    """Return an index for printing, since pandas would show 20240102.0 and 20240103.0 alike."""
    levels = levels_of(index)
    if not any(map(_prints_alike, levels)):
        return index
    levels = [pd.Index(label_texts(v), name=v.name) if _prints_alike(v) else v for v in levels]
    return index_of(levels)


def _prints_alike(level: pd.Index) -> bool:
    distinct = level.dropna().unique()
    return distinct.dtype.kind == "f" and len(set(_as_pandas_prints(distinct))) < len(distinct)


def _as_pandas_prints(level: pd.Index) -> list[str]:
    if level.dtype.kind != "f" or level.empty:
        return ["NaN" if pd.isna(label) is True else label_text(label) for label in level]
    return pd.DataFrame({"": ""}, level.rename(None)).to_string(header=False).split()


def crossed(slow: pd.Index, fast: pd.Index) -> pd.Index:
    both = slow.repeat(len(fast)), fast[np.tile(np.arange(len(fast)), len(slow))]
    return index_of([level for each in both for level in levels_of(each)])


def terms_of(index: pd.Index) -> list[str]:
    """Format each label as a term of a contrast, such as "north" or "(Temp=60)".

    The brackets keep a sign from being taken for a part of the label.
    """
    levels = [label_texts(level) for level in levels_of(index)]

    def term(row: int, label: Any) -> str:
        if isinstance(label, str):
            return f"({label})" if "-" in label or "+" in label or label[:1].isdigit() else label
        parts = zip(index.names, (level[row] for level in levels), strict=True)
        named = (f"point {text}" if name is None else f"{name}={text}" for name, text in parts)
        return f"({', '.join(named)})"

    terms = [term(row, label) for row, label in enumerate(index.tolist())]
    counts = Counter(terms)
    return [f"{each}[{row}]" if counts[each] > 1 else each for row, each in enumerate(terms)]


def names_rows(keys: Sequence[Any], index: pd.Index) -> bool:
    spellings = _spellings_of_rows(index)
    return all(_rows_spelled(key, spellings) for key in keys)


def find_rows(keys: Sequence[Any], index: pd.Index) -> list[int]:
    """Return the row that each key names, by its value or as any table or contrast prints it."""
    exact = {label: row for row, label in enumerate(index.tolist())}
    if all(key in exact for key in keys):
        return [exact[key] for key in keys]
    spellings = _spellings_of_rows(index)
    found = [[exact[key]] if key in exact else _rows_spelled(key, spellings) for key in keys]
    if unknown := [key for key, rows in zip(keys, found, strict=True) if not rows]:
        as_text = "({})".format if index.nlevels > 1 else repr if isinstance(index[0], str) else str
        shown = listed(label_texts(index), as_text=as_text)
        raise ValueError(
            f"The weights name {listed(unknown)}, but this estimate has {shown}. To match by "
            "position, pass a list or an array."
        )
    if vague := [key for key, rows in zip(keys, found, strict=True) if len(rows) > 1]:
        raise ValueError(f"{listed(vague)} matches more than one label; give more of its digits.")
    return [rows[0] for rows in found]


#: The ways to write a whole label, and each of its levels.
_Spellings = tuple[set[Any], list[set[Any]]]


def _spellings_of_rows(index: pd.Index) -> list[_Spellings]:
    levels = []
    for level in levels_of(index):
        forms = zip(level, label_texts(level), _as_pandas_prints(level), strict=True)
        levels.append([_spellings_of(*each) for each in forms])
    wholes = zip(terms_of(index), label_texts(index), strict=True)
    return [
        ({term, term.removeprefix("(").removesuffix(")"), text}, list(parts))
        for (term, text), parts in zip(wholes, zip(*levels, strict=True), strict=True)
    ]


def _spellings_of(label: Any, *texts: str) -> set[Any]:
    spellings = {label, str(label), *texts}
    if isinstance(label, float):
        spellings |= {float(text) for text in texts}
    return spellings


def _rows_spelled(key: Any, rows: list[_Spellings]) -> list[int]:
    parts = key if isinstance(key, tuple) else (key,)
    return [
        row
        for row, (whole, levels) in enumerate(rows)
        if key in whole
        or (len(parts) == len(levels) and all(map(set.intersection, levels, map(_readings, parts))))
    ]


def _readings(part: Any) -> set[Any]:
    """Return the values that one part of a key may mean.

    A number may be typed as text, and may carry rounding error, as 0.1 + 0.2 does.
    """
    if isinstance(part, str):
        with contextlib.suppress(ValueError):
            return {part, float(part)}
    if isinstance(part, numbers.Real):
        # Twelve digits drop floating-point error, which lies near the sixteenth.
        return {part, str(part), float(f"{float(part):.12g}")}
    return {part}


def by_class(frame: pd.DataFrame, classes: tuple[Any, ...]) -> pd.DataFrame:
    """Repeat each row for each class, adding the class as the last column and index level."""
    if not classes:
        return frame
    index = index_by_class(frame.index, classes)
    repeated = frame.iloc[np.arange(len(frame)).repeat(len(classes))].set_axis(index)
    labels = pd.Categorical(index.get_level_values(-1), classes)
    return repeated.assign(**{_free_name([*frame, *frame.index.names]): labels})


def has_every_class(index: pd.Index, classes: tuple[Any, ...]) -> bool:
    if not classes or index.nlevels == 1:
        return False
    return index.get_level_values(-1).tolist() == list(classes) * (len(index) // len(classes))


def index_by_class(index: pd.Index, classes: tuple[Any, ...]) -> pd.Index:
    return crossed(index, pd.Index(list(classes), name=_free_name(list(index.names))))


def _free_name(taken: list[Any]) -> str:
    """Return a name for the class column, allowing for a feature that is also called "class"."""
    return CLASS if CLASS not in taken else f"{CLASS} (response)"
