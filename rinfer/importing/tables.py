"""Hand the user's table to their R code, and rebuild from it the table that the forest saw."""

import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from rinfer.diagnostics import DataWarning, warn
from rinfer.engine.r.data import as_frame
from rinfer.errors import listed
from rinfer.importing.names import with_levels
from rinfer.table import dates
from rinfer.table.columns import Feature, plain
from rinfer.table.dates import zone_for_r

_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "empty")


def table_for_r(frame: pd.DataFrame) -> dict[str, Any]:
    """Return what ``as_table`` in ``users_code.R`` takes."""
    has_row_names = frame.index.is_unique and frame.index.inferred_type == "string"
    return {
        # pandas names a column that has no header, and R calls it X.
        "names": [re.sub(r"^Unnamed: \d+$", "", str(name)) for name in frame.columns],
        "columns": [_column_for_r(plain(column)) for _, column in frame.items()],
        "row_names": frame.index.tolist() if has_row_names and not frame.index.hasnans else [],
    }


def _column_for_r(column: pd.Series) -> dict[str, Any]:
    content = types.infer_dtype(column.dropna())
    if content in ("categorical", "string"):
        labels = pd.Categorical(column)
        levels = [_as_level(level) for level in labels.categories]
        if len(set(levels)) < len(levels) or any("\0" in level for level in levels):
            raise ValueError(
                f"Column {column.name!r} has levels that R cannot hold or tell apart, among "
                f"{listed(labels.categories)}; rename them."
            )
        kind = "text" if content == "string" else "ordered" if labels.ordered else "factor"
        codes = np.where(labels.codes < 0, np.nan, labels.codes + 1.0)
        return {"kind": kind, "values": codes, "levels": levels}
    if content in ("date", "datetime", "datetime64"):
        times = pd.DatetimeIndex(column)
        seconds = (times - pd.Timestamp(0, tz=times.tz and "UTC")).total_seconds().to_numpy()
        if times.tz is None and not (seconds % 86400 > 0).any():
            return {"kind": "Date", "values": seconds / 86400}
        zone = zone_for_r(times, f"Column {column.name!r}")
        return {"kind": "POSIXct", "values": seconds, "levels": zone}
    if content in ("timedelta", "timedelta64"):
        return {"kind": "difftime", "values": pd.TimedeltaIndex(column).total_seconds()}
    if content not in (*_NUMBERS, "boolean"):
        raise TypeError(
            f"Column {column.name!r} holds {content} values, which R's tables do not. Convert it "
            "with pandas.to_numeric or astype(str), or drop it."
        )
    values = column.to_numpy(float, na_value=np.nan)
    is_integer = content == "integer" and not (np.abs(values) >= 2**31).any()
    kind = "logical" if content == "boolean" else "integer" if is_integer else "double"
    return {"kind": kind, "values": values}


def _as_level(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def table_seen(frame: pd.DataFrame, seen: dict[str, Any], features: list[str]) -> pd.DataFrame:
    """Return the features with R's values, and with the user's names and labels where they apply.

    If R's rows were traced to the user's, the result also has the user's other rows and columns.
    """
    table, rows = as_frame(seen["table"]), seen["rows"]
    columns, changed, times = {}, [], []
    for number, (name, column) in enumerate(table.items()):
        if name not in features:
            continue
        place, described = seen["places"][number], seen["table"]["columns"][number]
        own = None if place < 0 else plain(frame.iloc[:, place])
        if own is not None and seen["is_time"][number]:
            if rows is not None and _is_same_date(own.iloc[rows], column):
                column = own.iloc[rows]
            else:
                times.append(own.name)
        elif own is not None and not seen["is_same"][number]:
            changed.append(own.name)
        if described["levels"] is not None:
            is_own = own is not None and seen["is_same"][number] and rows is not None
            labels = own.iloc[rows] if own is not None and is_own else column
            is_ordered = described["kind"] == ["ordered"]
            column = pd.Series(with_levels(labels, described["levels"], is_ordered))
        columns[name if own is None else own.name] = column.reset_index(drop=True)
    if changed:
        warn(
            f"The call changed the values of {listed(changed)}. The model uses the changed "
            "values, so change any points in the same way.",
            DataWarning,
        )
    if times:
        warn(
            f"R split {listed(times)} as numbers, so give points that way: days since 1970-01-01 "
            "for a date, and seconds for a time.",
            DataWarning,
        )
    result = pd.DataFrame(columns)
    if rows is None:
        warn(
            "The call's rows could not be traced to those of data. The model has them in R's "
            "order, so a value for each row of data does not line up with them.",
            DataWarning,
        )
        return result
    result = result.set_axis(rows).reindex(range(len(frame))).set_axis(frame.index)
    whole = frame.copy(deep=False)
    for name, column in result.items():
        whole[name] = column.array
    return whole


def _is_same_date(own: pd.Series, in_r: pd.Series) -> bool:
    if not dates.holds_dates(own):
        return False
    values = Feature.of_dates(own).encode(own, "data")
    return np.allclose(values, in_r.to_numpy(float, na_value=np.nan), 0, 1e-5, equal_nan=True)


def about_text(names: pd.Index) -> str:
    """Return a hint for R's error, since a script from before R 4.0 expects factors."""
    hint = f"\nR had {listed(names)} as text; for a factor, use astype('category')."
    return hint if len(names) else ""
