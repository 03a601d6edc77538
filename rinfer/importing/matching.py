"""Rebuild the user's X as R saw it, with the forest's columns, levels and rows."""

import re
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rinfer.errors import listed
from rinfer.importing.description import Description
from rinfer.table import Classes, Response, Table
from rinfer.table.columns import kind_of, levels_of, plain
from rinfer.table.frames import as_frame, has_names


def table_of(found: Description, X: Any) -> Table:
    frame = as_frame(X, "X")
    named = has_names(X, frame)
    kept = _rows_for(found, len(frame))
    y = _response(found, frame.iloc[kept])
    frame = frame.iloc[:, _columns_for(found["names"], frame, named)]
    used = frame.iloc[kept].copy()
    if len(gappy := used.columns[used.isna().any()]):
        raise ValueError(
            f"Column {listed(gappy)} of X has missing values, and the forest was grown on none. "
            "If R filled them in, as na.roughfix does, give X as it was filled."
        )
    for place, (name, column) in enumerate(used.items()):
        used[name] = _as_in_r(plain(column), found, place)
    kind = Response if found["classes"] is None else Classes
    table = Table.from_data(used, y.set_axis(used.index), kind=kind)
    return replace(table, positions=kept, index=frame.index.copy(deep=True), named=named)


def _columns_for(wanted: list[str], frame: pd.DataFrame, named: bool) -> list[int]:
    has_no_names = wanted == [str(number + 1) for number in range(len(wanted))]
    if has_no_names or not named or isinstance(frame.columns, pd.RangeIndex):
        if frame.shape[1] != len(wanted):
            raise ValueError(
                f"The forest has the {len(wanted):,} features {listed(wanted)}, and X has "
                f"{frame.shape[1]:,} columns. Give it those alone, in that order."
            )
        return list(range(len(wanted)))
    places = {_as_r_name(name): place for place, name in enumerate(frame.columns)}
    places |= {str(name): place for place, name in enumerate(frame.columns)}
    if absent := [name for name in wanted if name not in places]:
        raise ValueError(
            f"X lacks the forest's column {listed(absent)}. Add it under that name: a term of a "
            "formula, such as log(x), with its values; and for caret, its column for each level, "
            "as model.matrix(fit$terms, data) makes them in R."
        )
    return [places[name] for name in wanted]


def _as_r_name(name: Hashable) -> str:
    """Respell a name as R's read.csv and data.frame would."""
    text = re.sub(r"[^\w.]", ".", str(name))
    return text if re.match(r"[^\W\d_]|\.(?!\d)", text) else f"X{text}"


def _rows_for(found: Description, n_given: int) -> np.ndarray:
    n, dropped = len(found["y"]), found["dropped_rows"] - 1
    if n_given == n + len(dropped):
        return np.setdiff1d(np.arange(n_given), dropped)
    if n_given != n:
        aside = f", after na.action had dropped {len(dropped):,}" if len(dropped) else ""
        raise ValueError(
            f"The forest was grown on {n:,} rows{aside}, and X has {n_given:,}. Give the rows "
            "that it was grown on, in their order."
        )
    return np.arange(n)


def _as_in_r(column: pd.Series, found: Description, place: int) -> Any:
    if pd.api.types.is_datetime64_any_dtype(column):
        raise ValueError(
            f"Column {column.name!r} holds dates. Give it as the numbers that R split: days since "
            "1970-01-01 for a Date, or seconds for a POSIXct."
        )
    levels, kind = found["levels"][place], kind_of(column, f"Column {column.name!r}")
    if levels:
        return _with_levels(column, levels, is_ordered=found["n_categories"][place] < len(levels))
    if kind in ("number", "boolean"):
        return column
    # R took it as numbers, or as the ranks of levels whose order the forest does not keep.
    own = levels_of(column)
    if not any(isinstance(level, str) for level in own) and kind != "ordered":
        return pd.to_numeric(column.astype(object))
    if kind != "ordered" and found["inbag"] is None:
        raise ValueError(
            f"R took column {column.name!r} by the order of its levels, which the forest does not "
            "keep. Make it an ordered categorical, with the levels in R's order."
        )
    if not isinstance(column.dtype, pd.CategoricalDtype):
        own = tuple(sorted(own, key=lambda level: (level.casefold(), level.swapcase())))
    return pd.Categorical(column.astype(object), list(own), ordered=True)


def _with_levels(column: pd.Series, levels: list[str], is_ordered: bool) -> pd.Categorical:
    """Give the column R's levels in the types of X's own values, so that points can use those."""
    values = column.astype(object)
    own = {_as_r_text(value, levels): value for value in values.unique()}
    if unknown := [value for text, value in own.items() if text not in levels]:
        raise ValueError(
            f"Column {column.name!r} of X has the level {listed(unknown)}, where the forest has "
            f"{listed(levels)}. Give X the levels that R had."
        )
    if not any(isinstance(value, str) for value in own.values()):
        # A level that no row has is then a number too.
        numbers = pd.to_numeric(pd.Series(levels), errors="coerce").set_axis(levels).dropna()
        own = numbers.to_dict() | own
    return pd.Categorical(values, [own.get(text, text) for text in levels], ordered=is_ordered)


def _as_r_text(value: Any, levels: list[str]) -> str:
    if str(value) in levels or isinstance(value, str):
        return str(value)
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    numbers = pd.to_numeric(pd.Series(levels), errors="coerce")
    # R writes a number as a level with 15 significant digits, hence the tolerance.
    same = np.flatnonzero(np.isclose(numbers, value, rtol=1e-14, atol=0))
    return levels[same[0]] if len(same) else str(value)


def _response(found: Description, given: pd.DataFrame) -> pd.Series:
    """Return the response. Classes are R's text, unless X has them as labels of its own type."""
    y, name = found["y"], found["response"][0]
    if found["classes"] is not None:
        labels = pd.Categorical.from_codes(y.astype(int) - 1, found["classes"])
        column = re.sub(r"^(?:as\.)?factor\((.*)\)$", r"\1", name)
        if list(given).count(column) == 1 and given[column].notna().all():
            own = given[column].astype(object)
            texts = {value: _as_r_text(value, found["classes"]) for value in own.unique()}
            if (own.map(texts).to_numpy() == np.asarray(labels)).all():
                labels = _with_levels(own, found["classes"], is_ordered=False)
        return pd.Series(labels, name=name)
    # R subtracted the mean from y and added it back, which can leave a 0 or a 1 off by a rounding
    # error. The tolerance is some tens of times a double's precision.
    is_whole = np.allclose(y, np.round(y), rtol=0, atol=1e-14 * np.abs(y).max())
    return pd.Series(np.round(y) + 0.0 if is_whole else y, name=name)
