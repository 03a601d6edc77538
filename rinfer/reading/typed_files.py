"""Formats that know their columns' types: R's, Arrow's, and those of SPSS, Stata and SAS."""

import contextlib
import io
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from pandas.api import types

from rinfer.r import session
from rinfer.r.data import as_frame
from rinfer.reading.names import tidy
from rinfer.reading.source import Declared, FileOptions, Source

_READSTAT = {
    "SPSS": "read_sav",
    "Stata": "read_dta",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}

_Typed = tuple[pd.DataFrame, list[Declared]]


def read_r(raw: bytes, is_workspace: bool, options: FileOptions) -> Source:
    with _as_file(raw) as path:
        if is_workspace:
            table = session.call("rda_table", path=path, name=options.table)
        else:
            table = session.call("rds_table", path=path)
    declared = [
        Declared(
            labels=dict(zip(column["codes"].tolist(), column["labels"], strict=True)),
            unit="".join(column["unit"]),
            unusable="".join(column["unusable"]),
        )
        for column in table["columns"]
    ]
    return _source(as_frame(table), declared, "R data", options)


def read_typed(raw: bytes, name: str, options: FileOptions) -> Source:
    try:
        found = _with_readstat(raw, name, options) if name in _READSTAT else _with_arrow(raw, name)
    except ImportError:
        raise
    except Exception as error:
        hint = " If its text is at fault, name the --encoding." if name in _READSTAT else ""
        raise ValueError(f"it is not a readable {name} file ({error}).{hint}") from None
    return _source(*found, name, options)


def _with_arrow(raw: bytes, name: str) -> _Typed:
    import pyarrow
    from pyarrow import feather, parquet

    table = (parquet if name == "Parquet" else feather).read_table(io.BytesIO(raw))
    # As floats, long identifiers with gaps would run together.
    nullable = {pyarrow.int64(): pd.Int64Dtype(), pyarrow.uint64(): pd.UInt64Dtype()}
    frame = table.to_pandas(types_mapper={**nullable, pyarrow.bool_(): pd.BooleanDtype()}.get)
    in_index = [each for each in frame.index.names if each is not None and each not in frame]
    frame = frame.reset_index(in_index) if in_index else frame
    declared = []
    for place, (_, column) in enumerate(frame.items()):
        declared.append(Declared(unusable=_odd_content(column), is_index=place < len(in_index)))
        if types.is_timedelta64_dtype(column):
            frame.isetitem(place, column.dt.total_seconds())
            declared[-1] = declared[-1]._replace(unit="secs")
    return frame, declared


def _odd_content(column: pd.Series) -> str:
    if column.dtype != object:
        return ""
    if not column.map(types.is_scalar).all():
        return "lists"
    return "bytes" if types.infer_dtype(column) == "bytes" else ""


def _with_readstat(raw: bytes, name: str, options: FileOptions) -> _Typed:
    """Declared missing values arrive as NaN."""
    import pyreadstat

    with _as_file(raw) as path, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        frame, facts = getattr(pyreadstat, _READSTAT[name])(path, encoding=options.encoding)
    labels = facts.variable_value_labels
    return frame.infer_objects(), [Declared(labels.get(column)) for column in frame]


def _source(frame: pd.DataFrame, declared: list[Declared], name: str, how: FileOptions) -> Source:
    frame = frame.iloc[: max(len(frame) - (how.footer or 0), 0)]
    if frame.empty:
        raise ValueError("it has no rows of data.")
    names = [tidy(str(each)) for each in frame.columns]
    frame = frame.set_axis(names, axis=1).set_axis(pd.RangeIndex(1, len(frame) + 1))
    return Source(frame, "row", [name], True, dict(zip(names, declared, strict=True)))


@contextlib.contextmanager
def _as_file(raw: bytes) -> Iterator[str]:
    with tempfile.TemporaryDirectory(prefix="rinfer-") as folder:
        (path := Path(folder, "table")).write_bytes(raw)
        yield str(path)
