"""Read the formats that know their columns' types: those of R, Arrow, SPSS, Stata and SAS."""

import contextlib
import functools
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from rinfer.common import temporary
from rinfer.engine.r import session
from rinfer.engine.r.data import as_frame, saved_table
from rinfer.reading import time_formats, weight_marks
from rinfer.reading.names import tidy
from rinfer.reading.numbers import cut_short, in_single
from rinfer.reading.source import (
    INVALID_DATES,
    Declared,
    FileOptions,
    Source,
    TypedColumn,
    WeightMark,
    holding,
)

# zoo, tsibble and chron mark plain numbers as dates with these classes.
_DATE_CLASSES = {"yearmon", "yearqtr", "yearmonth", "yearquarter", "yearweek", "dates"}

#: Each format's program, and the function of pyreadstat that reads it.
FORMATS = {
    "SPSS": ("spss", "read_sav"),
    "SPSS portable": ("spss", "read_por"),
    "Stata": ("stata", "read_dta"),
    "SAS": ("sas", "read_sas7bdat"),
    "SAS transport": ("sas", "read_xport"),
}
WITH_ENCODING = FORMATS.keys() - {"SPSS portable"}


def read_r(raw: bytes, is_workspace: bool, options: FileOptions) -> Source:
    with _as_file(raw) as path:
        columns, mark = _r_columns(path, is_workspace, options.table)
    return _source(columns, "R data", options, mark)


def read_typed(raw: bytes, name: str, options: FileOptions) -> Source:
    try:
        if name in FORMATS:
            with _as_file(raw) as path:
                columns, numeric = _readstat_columns(path, name, options.encoding)
            mark = weight_marks.in_file(raw, name, numeric)
        else:
            from rinfer.reading import arrow_files

            columns, mark = arrow_files.read_columns(raw, name), None
    except (ImportError, Warning, temporary.TemporaryFolderError):
        raise
    except Exception as error:
        fix = "Fetch or save it again."
        if name in WITH_ENCODING:
            fix = "If the cause is its text encoding, name the --encoding."
        raise ValueError(f"it is not a readable {name} file ({error}). {fix}") from None
    return _source(columns, name, options, mark)


def _source(
    columns: list[TypedColumn], name: str, options: FileOptions, mark: WeightMark | None
) -> Source:
    frame = pd.DataFrame({place: column.values for place, column in enumerate(columns)})
    frame = frame.iloc[: max(len(frame) - (options.footer or 0), 0)]
    if frame.empty:
        raise ValueError("it has no rows of data.")
    names = [tidy(str(column.name)) for column in columns]
    frame = frame.set_axis(names, axis=1).set_axis(pd.RangeIndex(1, len(frame) + 1))
    declared = [column.declared for column in columns]
    if mark:
        mark = mark._replace(columns=tuple(map(tidy, mark.columns)))
    return Source(frame, "row", [name], True, dict(zip(names, declared, strict=True)), mark)


@contextlib.contextmanager
def _as_file(raw: bytes) -> Iterator[str]:
    with temporary.Folder() as folder:
        with temporary.writing_in(folder.parent):
            (path := folder / "table").write_bytes(raw)
        yield str(path)


def _r_columns(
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
        return TypedColumn(name, pd.Series(column["values"]), INVALID_DATES)
    return TypedColumn(name, values, _declared(column))


def _declared(column: dict[str, Any]) -> Declared:
    if column["unusable"]:
        return holding(column["unusable"][0])
    kind, unit = column["kind"][0], "".join(column["unit"])
    is_date = kind == "date" or not _DATE_CLASSES.isdisjoint(column["classes"])
    if kind in ("number", "integer") and not unit:
        # haven converts dates and times, but leaves months and the like as counts.
        for program, display in zip(column["programs"], column["displays"], strict=True):
            shown = time_formats.declared_by(program, display)
            is_date, unit = is_date or shown.is_date, "" if shown.is_date else shown.unit
    labels = dict(zip(column["codes"].tolist(), column["labels"], strict=True))
    return Declared(labels, unit, is_date=is_date)


def _readstat_columns(
    path: str, name: str, encoding: str | None
) -> tuple[list[TypedColumn], list[str]]:
    """Read the columns, with declared missing values as NaN, and name those stored as numbers."""
    import pyreadstat

    program, function = FORMATS[name]
    more = {"encoding": encoding} if name in WITH_ENCODING else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # pyreadstat's own conversion stops at one out-of-range date, and drops the days of a
        # duration.
        frame, facts = getattr(pyreadstat, function)(path, disable_datetime_conversion=True, **more)
    columns = [
        TypedColumn(column, values, _declared_in_readstat(column, program, facts))
        for column, values in frame.infer_objects().items()
    ]
    return columns, [each for each in frame if facts.readstat_variable_types[each] != "string"]


def _declared_in_readstat(column: str, program: str, facts: Any) -> Declared:
    labels, storage = facts.variable_value_labels.get(column), facts.readstat_variable_types[column]
    if storage == "string":
        return Declared(labels)
    shown = time_formats.declared_by(program, facts.original_variable_types.get(column) or "")
    declared = shown._replace(labels=labels)
    if storage == "float":
        return declared._replace(as_stored=in_single)
    if program == "sas" and 0 < (n_bytes := facts.variable_storage_width[column]) < 8:
        return declared._replace(as_stored=functools.partial(cut_short, n_bytes=n_bytes))
    return declared
