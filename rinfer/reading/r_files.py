"""Read the columns of a data frame that R has saved."""

from typing import Any

import numpy as np
import pandas as pd

from rinfer.r import session
from rinfer.r.data import as_frame, saved_table
from rinfer.reading import time_formats, weight_marks
from rinfer.reading.source import WILD_DATES, Declared, TypedColumn, WeightMark, holding

# zoo, tsibble and chron mark plain numbers as dates with these classes.
_DATE_CLASSES = {"yearmon", "yearqtr", "yearmonth", "yearquarter", "yearweek", "dates"}


def read_columns(
    path: str, is_workspace: bool, name: str | None
) -> tuple[list[TypedColumn], WeightMark | None]:
    # A command starts R without it, and a table or its columns may be of an S4 class.
    session.package_version("methods")
    table = saved_table(path, is_workspace, name)
    columns = [_typed(column) for column in table["columns"]]
    settings = dict(zip(table["stata_keys"], table["stata_values"], strict=True))
    return columns, weight_marks.of_svyset(settings, [str(column.name) for column in columns])


def _typed(column: dict[str, Any]) -> TypedColumn:
    name = column["name"][0]
    try:
        with np.errstate(over="raise"):
            values = as_frame({"columns": [column], "row_names": None}).iloc[:, 0]
    except (ArithmeticError, pd.errors.OutOfBoundsDatetime):
        return TypedColumn(name, pd.Series(column["values"]), WILD_DATES)
    return TypedColumn(name, values, _declared(column))


def _declared(column: dict[str, Any]) -> Declared:
    if column["unusable"]:
        return holding(column["unusable"][0])
    kind, unit = column["kind"][0], "".join(column["unit"])
    is_date = kind == "date" or not _DATE_CLASSES.isdisjoint(column["classes"])
    if kind in ("number", "integer") and not unit:
        # haven converts days and moments, but leaves months and the like as counts.
        for program, display in zip(column["programs"], column["displays"], strict=True):
            shown = time_formats.declared_by(program, display)
            is_date, unit = is_date or shown.is_date, "" if shown.is_date else shown.unit
    labels = dict(zip(column["codes"].tolist(), column["labels"], strict=True))
    return Declared(labels, unit, is_date=is_date)
