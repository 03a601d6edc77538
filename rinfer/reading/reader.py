"""From a path to a typed frame, whatever the format."""

import hashlib
import io
import itertools
import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from rinfer.errors import RError, listed, warn
from rinfer.r.data import read_r_table
from rinfer.reading import numbers
from rinfer.reading.cells import Cells
from rinfer.reading.delimited import read_delimited
from rinfer.reading.names import find_column, fold, tidy
from rinfer.reading.source import FileOptions, Source

# What R, readr and pandas call a column of row names when they read or write one.
_ROW_NAMES = re.compile(r"|Unnamed: 0(\.\d+)?|\.\.\.1|row\.?names")
# read.csv's name for it, which could also be a real feature.
_MAYBE_ROW_NAMES = re.compile(r"X(\.\d+)?")


@dataclass(frozen=True)
class Reading:
    frame: pd.DataFrame
    #: One line that says how the file was read.
    description: str
    #: The SHA-256 of the bytes that were read.
    checksum: str


def read_table(
    path: Path,
    expected: Sequence[str],
    options: FileOptions = FileOptions(),  # noqa: B008 (it is frozen)
    *,
    ignore: Sequence[str] = (),
    categorical: Sequence[str] = (),
    like: pd.DataFrame | None = None,
) -> Reading:
    """Read a table whose header has some of the ``expected`` names.

    With ``like``, keep just that frame's columns, under its names and as its kinds.
    """
    raw = path.read_bytes()
    try:
        source = _read_source(path, raw, expected, options)
        cells, facts = _without_row_names(source.cells, expected), list(source.facts)
        if cells.shape[1] < source.cells.shape[1]:
            facts.append("row names dropped")
        if cells.columns.has_duplicates:
            repeated = cells.columns[cells.columns.duplicated()].unique()
            raise ValueError(f"more than one column is named {listed(repeated)}; rename them.")

        def find(name: Hashable) -> Hashable:
            return find_column(name, cells.columns, "the file")

        for name in expected:
            find(name)
        ignored, factors = set(map(find, ignore)), set(map(find, categorical))
        names = [name for name in cells if name not in ignored] if like is None else like.columns
        columns = {name: Cells(name, cells[find(name)], source.unit) for name in names}
        decimal = options.decimal or numbers.detect_decimal(
            itertools.chain.from_iterable(
                column.number_texts() for name, column in columns.items() if name not in factors
            )
        )
        typed = {}
        for name, column in columns.items():
            if like is not None:
                typed[name] = column.like(like[name], decimal)
            else:
                typed[name] = (column.as_categories if name in factors else column.infer)(decimal)
    except (ValueError, RError) as error:
        raise ValueError(f"{path}: {error}") from None
    frame = pd.DataFrame(typed)
    if like is None:
        _warn_of_row_counters(frame)
    return Reading(frame, _describe(path, frame, facts, decimal), hashlib.sha256(raw).hexdigest())


def _read_source(path: Path, raw: bytes, expected: Sequence[str], options: FileOptions) -> Source:
    suffix = path.suffix.lower()
    if not raw:
        raise ValueError("it is empty; give a table with a header and rows of data.")
    if suffix == ".rds":
        return _typed(read_r_table("rds_table", path=str(path.resolve())), "R data")
    if suffix in (".rda", ".rdata"):
        frame = read_r_table("rda_table", path=str(path.resolve()), name=options.table)
        return _typed(frame, "R data")
    if raw.startswith(b"PAR1"):
        try:
            return _typed(pd.read_parquet(io.BytesIO(raw)), "Parquet")
        except (OSError, ValueError) as error:
            raise ValueError(f"it is not a readable Parquet file ({error}).") from None
    if raw.startswith(b"PK\x03\x04"):
        from rinfer.reading.workbook import read_workbook

        return read_workbook(raw, expected, options)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("it is an old or protected Excel file; save it as plain xlsx or CSV.")
    if raw.startswith(b"\x1f\x8b"):
        raise ValueError("it is compressed; unpack it, or name it .rds or .rda if R saved it.")
    return read_delimited(raw, expected, options)


def _typed(frame: pd.DataFrame, format_name: str) -> Source:
    if frame.empty:
        raise ValueError("it has no rows of data.")
    for name, column in frame.items():
        if column.dtype == object and not column.map(pd.api.types.is_scalar).all():
            raise ValueError(f"column {name!r} holds lists; save the table without it.")
    named = frame.set_axis([tidy(str(name)) for name in frame.columns], axis=1)
    return Source(named.set_axis(pd.RangeIndex(1, len(frame) + 1)), "row", [format_name])


def _without_row_names(cells: pd.DataFrame, expected: Sequence[str]) -> pd.DataFrame:
    """Drop leading columns of row names: a file that was read and saved again has several."""
    wanted = {fold(name) for name in expected}
    while cells.shape[1] > 1 and fold(name := cells.columns[0]) not in wanted:
        is_unsure = cells.shape[1] > 2 and _MAYBE_ROW_NAMES.fullmatch(name)
        if not (_ROW_NAMES.fullmatch(name) or (is_unsure and _counts_rows(cells.iloc[:, 0]))):
            break
        cells = cells.iloc[:, 1:]
    return cells


def _counts_rows(column: pd.Series) -> bool:
    values = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float, na_value=np.nan)
    return bool(values[0] in (0, 1) and (np.diff(values) == 1).all())


def _warn_of_row_counters(frame: pd.DataFrame) -> None:
    for name, column in frame.select_dtypes("number").items():
        if len(frame) > 20 and column.iloc[:2].isin([0, 1, 2]).all() and _counts_rows(column):
            warn(f"Column {name!r} just counts the rows. If it is an identifier, use --ignore.")


def _describe(path: Path, frame: pd.DataFrame, facts: list[str], decimal: str) -> str:
    words = [name for name in frame if not pd.api.types.is_numeric_dtype(frame[name])]
    n_missing = int(frame.isna().sum().sum())
    contents = [
        f"{len(frame):,} rows",
        f"{frame.shape[1]} columns",
        *([f"{n_missing:,} missing cells"] if n_missing else []),
        *([f"categories in {listed(words)}"] if words else []),
    ]
    facts = [*facts, "decimal commas"] if decimal == "," else facts
    return f"read {path} as {', '.join(facts)}: {', '.join(contents)}"
