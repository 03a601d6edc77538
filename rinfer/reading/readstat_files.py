"""Read the columns of an SPSS, Stata or SAS file."""

import functools
import warnings
from typing import Any

from rinfer.reading import precision, time_formats
from rinfer.reading.source import Declared, TypedColumn

#: Each format's program, and the function of pyreadstat that reads it.
FORMATS = {
    "SPSS": ("spss", "read_sav"),
    "SPSS portable": ("spss", "read_por"),
    "Stata": ("stata", "read_dta"),
    "SAS": ("sas", "read_sas7bdat"),
    "SAS transport": ("sas", "read_xport"),
}
WITH_ENCODING = FORMATS.keys() - {"SPSS portable"}


def read_columns(path: str, name: str, encoding: str | None) -> tuple[list[TypedColumn], list[str]]:
    """Read the columns, with declared missing values as NaN, and name those stored as numbers."""
    import pyreadstat

    program, function = FORMATS[name]
    more = {"encoding": encoding} if name in WITH_ENCODING else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # pyreadstat's own conversion stops at one wild date, and drops the days of a duration.
        frame, facts = getattr(pyreadstat, function)(path, disable_datetime_conversion=True, **more)
    columns = [
        TypedColumn(column, values, _declared(column, program, facts))
        for column, values in frame.infer_objects().items()
    ]
    return columns, [each for each in frame if facts.readstat_variable_types[each] != "string"]


def _declared(column: str, program: str, facts: Any) -> Declared:
    labels, storage = facts.variable_value_labels.get(column), facts.readstat_variable_types[column]
    if storage == "string":
        return Declared(labels)
    shown = time_formats.declared_by(program, facts.original_variable_types.get(column) or "")
    declared = shown._replace(labels=labels)
    if storage == "float":
        return declared._replace(as_stored=precision.in_single)
    if program == "sas" and 0 < (n_bytes := facts.variable_storage_width[column]) < 8:
        return declared._replace(as_stored=functools.partial(precision.cut_short, n_bytes=n_bytes))
    return declared
