"""Find the rows that ``subset`` or caret's ``indexFinal`` chose, if the model has no row names.

R runs nothing: comparisons and ranges are read as data. The trees then verify the rows.
"""

import contextlib
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from rinfer.common.arrays import Integers
from rinfer.importing.description import Description
from rinfer.importing.names import column_named_by

_OPERATORS: dict[str, Callable[..., Any]] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "&": operator.and_,
    "|": operator.or_,
    "!": operator.invert,
    "-": operator.neg,
    "(": lambda value: value,
    ":": lambda first, last: np.arange(first, last + 1),
    "c": lambda *parts: np.hstack(parts),
    "%in%": lambda column, values: column.isin(np.ravel(values)),
    "is.na": pd.isna,
    "which": lambda holds: np.flatnonzero(holds) + 1,
}
_UNREADABLE = (LookupError, TypeError, ValueError, AttributeError)


def rows_of_subset(found: Description, frame: pd.DataFrame) -> list[Integers]:
    """Apply subset, na.action and indexFinal in turn. X may already have been subsetted."""
    subset, final = found.stored.get("subset"), found.stored.get("index_final")
    if not subset and not final:
        return []
    choices: list[Integers] = [np.arange(len(frame))]
    with contextlib.suppress(*_UNREADABLE):
        choices += [_indexed(choices[0], _value(subset, frame))] if subset else []
    kept = [rows[~np.isin(np.arange(len(rows)) + 1, found.dropped_rows)] for rows in choices]
    if not final:
        return kept
    chosen = []
    for rows in kept + choices:
        with contextlib.suppress(*_UNREADABLE):
            chosen.append(_indexed(rows, _value(final, frame)))
    return chosen


def _indexed(rows: Integers, index: Any) -> Integers:
    """Index as R does: by flags, by positions from 1, or by negative positions to leave out."""
    index = np.ravel(index)
    if index.dtype == bool:
        return rows[index]
    index = index.astype(int)
    return np.delete(rows, -index - 1) if (index < 0).all() else rows[index[index > 0] - 1]


def _value(code: dict[str, Any], frame: pd.DataFrame) -> Any:
    if "values" in code:
        values = np.array(code["values"], bool if code["is_logical"][0] else None)
        return values.item() if values.size == 1 else values
    if (place := column_named_by(code["text"][0], frame)) is not None:
        return frame.iloc[:, place]
    return _OPERATORS[code["operator"][0]](*(_value(part, frame) for part in code["parts"]))
