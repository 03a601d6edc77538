"""Read the columns of a Parquet file, a Feather file or an Arrow stream."""

import base64
import contextlib
import io
import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api import types
from pyarrow import feather, parquet

from rinfer.diagnostics import DataWarning, warn
from rinfer.reading.numbers import in_half, in_single
from rinfer.reading.source import INVALID_DATES, Declared, TypedColumn, holding

# Kept nullable: as floats, long identifiers with missing values would lose their last digits.
_NULLABLE = {
    pa.int64(): pd.Int64Dtype(),
    pa.uint64(): pd.UInt64Dtype(),
    pa.bool_(): pd.BooleanDtype(),
}
_AS_STORED = {pa.float32(): in_single, pa.float16(): in_half}
_END_OF_STREAM = b"\xff\xff\xff\xff\x00\x00\x00\x00"


def read_columns(raw: bytes, name: str) -> list[TypedColumn]:
    """Convert each column alone, so that one that fails to convert can still be ignored."""
    with left_as_stored():
        if name == "Parquet":
            table, categories = parquet.read_table(io.BytesIO(raw)), _saved_as_categories(raw)
        else:
            table, categories = _read_feather(raw) if name == "Feather" else _read_stream(raw), {}
    columns = [
        _typed(field, column, categories.get(field.name))
        for field, column in zip(table.schema, table.columns, strict=True)
    ]
    saved = table.schema.pandas_metadata or {}
    in_index = saved.get("index_columns", [])
    others = [column for column in columns if column.name not in in_index]
    taken = {None, *(column.name for column in others)}
    index = [each for each in _index_levels(saved, columns, len(table)) if each.name not in taken]
    return [*index, *others]


def _read_feather(raw: bytes) -> pa.Table:
    if raw.startswith(b"ARROW1"):
        return pa.ipc.open_file(pa.BufferReader(raw)).read_all()
    # Only this function reads Feather's first version, and pyarrow 24 deprecates it.
    return feather.read_table(io.BytesIO(raw))


def _read_stream(raw: bytes) -> pa.Table:
    source = pa.BufferReader(raw)
    table = pa.ipc.open_stream(source).read_all()
    if source.tell() < len(raw):
        raise ValueError("there is more data after the end of its table")
    if not raw.endswith(_END_OF_STREAM):
        warn(
            f"The Arrow stream may be truncated. It stops after {len(table):,} rows with no end "
            "marker. If it should have more rows, fetch or save it again.",
            DataWarning,
        )
    return table


def _saved_as_categories(raw: bytes) -> dict[str, bool]:
    """Return whether each column that was saved as categories is ordered.

    Parquet itself gives back only categories of text.
    """
    file = parquet.ParquetFile(io.BytesIO(raw))
    # Arrow's schema comes first, since pandas' notes outlive a change to a column's type.
    if encoded := (file.metadata.metadata or {}).get(b"ARROW:schema"):
        schema = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(encoded)))
        return {e.name: e.type.ordered for e in schema if pa.types.is_dictionary(e.type)}
    return {
        each.get("field_name", each["name"]): bool((each["metadata"] or {}).get("ordered"))
        for each in (file.schema_arrow.pandas_metadata or {}).get("columns", [])
        if each["pandas_type"] == "categorical"
    }


def _index_levels(
    saved: dict[str, Any], columns: list[TypedColumn], n_rows: int
) -> Iterator[TypedColumn]:
    """Yield the saved index's levels. pandas saves only the ends and step of a range."""
    names = {each.get("field_name"): each["name"] for each in saved.get("columns", [])}
    by_field = {column.name: column for column in columns}
    for level in saved.get("index_columns", []):
        if isinstance(level, dict):
            values = pd.Series(range(level["start"], level["stop"], level["step"]))
            if len(values) == n_rows:
                yield TypedColumn(level["name"], values, Declared(is_index=True))
        elif level in by_field:
            _, values, declared = by_field[level]
            yield TypedColumn(names.get(level), values, declared._replace(is_index=True))


def _typed(field: pa.Field, column: pa.ChunkedArray, is_ordered: bool | None) -> TypedColumn:
    """Convert one column. ``is_ordered`` is None unless it was saved as categories."""
    name, kind = field.name, field.type
    is_date = pa.types.is_date(kind) or pa.types.is_timestamp(kind)
    try:
        values = (_from_dictionary if pa.types.is_dictionary(kind) else _as_series)(column, field)
        if is_date:
            # An out-of-range date fails only when it is converted to text.
            str(values.dropna().min()), str(values.dropna().max())
    except (ArithmeticError, KeyError, NotImplementedError, TypeError, ValueError) as error:
        problem = f"has the type {kind}, which pyarrow {pa.__version__} cannot convert ({error})"
        declared = Declared(unusable=problem, fix="Save it as numbers or text")
        blank = pd.Series(np.nan, range(len(column)))
        return TypedColumn(name, blank, INVALID_DATES if is_date else declared)
    if odd := _odd_content(values):
        return TypedColumn(name, values, holding(odd))
    is_date = is_date or isinstance(values.dtype, pd.PeriodDtype)
    if isinstance(values.dtype, pd.IntervalDtype):
        is_ordered = is_ordered is not False
    is_settled = is_date or pa.types.is_dictionary(kind) or pa.types.is_boolean(kind)
    if is_ordered is not None and not is_settled:
        codes, levels = pd.factorize(values, sort=True)
        values = _as_factor(codes, levels.tolist(), is_ordered)
    if types.is_timedelta64_dtype(values):
        return TypedColumn(name, values.dt.total_seconds(), Declared(unit="secs"))
    as_stored = _AS_STORED.get(kind.value_type if pa.types.is_dictionary(kind) else kind, float)
    return TypedColumn(name, values, Declared(is_date=is_date, as_stored=as_stored))


def _as_series(column: pa.Array | pa.ChunkedArray, field: pa.Field) -> pd.Series:
    if (restored := _with_pandas_type(column, field)) is not None:
        return restored
    if pa.types.is_integer(column.type) and column.type not in _NULLABLE:
        column = column.cast(pa.int64())
    values = pa.table({"values": column}).to_pandas(types_mapper=_NULLABLE.get)["values"]
    return values.astype(float) if types.is_float_dtype(values) else values


def _from_dictionary(column: pa.ChunkedArray, field: pa.Field) -> pd.Series:
    """Build a factor here, since pyarrow fails on pandas' bins and gives periods as numbers."""
    code_of: dict[Any, int] = {}
    codes = [np.empty(0, dtype=int)]
    for chunk in column.chunks:
        levels = _as_series(chunk.dictionary, field).tolist()
        own = [-1 if pd.isna(each) else code_of.setdefault(each, len(code_of)) for each in levels]
        codes.append(np.array([*own, -1])[chunk.indices.cast(pa.int64()).fill_null(-1).to_numpy()])
    return _as_factor(np.concatenate(codes), list(code_of), column.type.ordered)


def _as_factor(codes: np.ndarray, levels: list[Any], is_ordered: bool) -> pd.Series:
    """Build a factor. Bins and periods become text, so that options and points can name them."""
    levels = [str(each) if isinstance(each, pd.Interval | pd.Period) else each for each in levels]
    return pd.Series(pd.Categorical.from_codes(codes, levels, is_ordered))


def _odd_content(values: pd.Series) -> str:
    if values.dtype != object:
        return ""
    if not values.map(types.is_scalar).all():
        return "lists"
    return "bytes" if types.infer_dtype(values) == "bytes" else ""


@contextlib.contextmanager
def left_as_stored() -> Iterator[None]:
    """Switch off pandas' own readers of periods and bins, which fail on categories of them.

    Those readers are in force once pandas has used Arrow.
    """
    samples = pd.period_range("2000", periods=1, freq="D"), pd.interval_range(0, 1)
    kinds = [pa.array(sample.array).type for sample in samples]
    for kind in kinds:
        pa.unregister_extension_type(kind.extension_name)
    try:
        yield
    finally:
        for kind in kinds:
            pa.register_extension_type(kind)


def _with_pandas_type(stored: pa.Array | pa.ChunkedArray, field: pa.Field) -> pd.Series | None:
    """Return the periods or bins, or None if the field has neither."""
    notes = field.metadata or {}
    name, details = notes.get(b"ARROW:extension:name"), notes.get(b"ARROW:extension:metadata", b"")
    if name == b"pandas.period":
        counts = stored.fill_null(pd.NaT.value).to_numpy()
        return pd.Series(pd.PeriodIndex.from_ordinals(counts, freq=json.loads(details)["freq"]))
    if name == b"pandas.interval":
        left, right = (ends.to_pandas() for ends in stored.flatten())
        return pd.Series(pd.IntervalIndex.from_arrays(left, right, json.loads(details)["closed"]))
    return None
