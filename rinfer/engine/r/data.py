"""Convert R's data frames to pandas, and many matrices to bytes that R can read.

R then copies each matrix whole, whereas cutting it from one array costs a tenth of the time to grow
a small tree. The layout and its codes are version 2 of the binary form in "R Internals", section
1.8.
"""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rinfer.common.arrays import Floats
from rinfer.diagnostics import DataWarning, warn
from rinfer.engine.r import session
from rinfer.errors import RError, listed
from rinfer.table.dates import UNKNOWN_ZONE, is_named_zone

_SUFFIXES = (".rds", ".rda", ".rdata")

_SYMBOL, _PAIR, _TEXT, _INTEGERS, _DOUBLES, _LIST, _NULL = 1, 2, 9, 13, 14, 19, 254
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10
_FORMAT, _R_2_3_0 = 2, 0x020300


def is_r_file(path: Any) -> bool:
    return isinstance(path, str | os.PathLike) and Path(path).suffix.lower() in _SUFFIXES


def saved_table(path: str, is_workspace: bool, name: str | None) -> dict[str, Any]:
    """Return the output of ``read_table.R`` for an rds file, or for one frame of a workspace."""
    if is_workspace:
        return session.call("rda_table", path=path, name=name)
    return session.call("rds_table", path=path)


def read_saved_frame(path: Any, name: str | None = None) -> pd.DataFrame:
    """Read a data frame from R's file. ``name`` chooses among those of a workspace."""
    if not is_r_file(path):
        raise TypeError(
            f"Only R's rds and rda files can be read here; got {path!r:.60}. Read it first, as "
            "with pandas.read_csv, and give the frame."
        )
    file = Path(path).expanduser()
    # Python's error for a missing file is clearer than R's.
    file.open("rb").close()
    try:
        table = saved_table(str(file), file.suffix.lower() != ".rds", name)
    except RError as error:
        cause = str(error).replace("--table", "datasets.load_r_dataset(NAME, FILE)")
        raise ValueError(f"{path}: {cause}.") from None
    frame = as_frame(table | {"row_names": table["all_row_names"]})
    is_unusable = [bool(each["unusable"]) for each in table["columns"]]
    if any(is_unusable):
        warn(
            f"Left out {listed(frame.columns[is_unusable])} of {path}, which a pandas frame "
            "cannot hold.",
            DataWarning,
        )
    return frame.loc[:, np.logical_not(is_unusable)]


def as_frame(table: dict[str, Any]) -> pd.DataFrame:
    """Build a frame from the output of ``read_table.R``. A column of lists or the like is NaN."""
    frame = pd.DataFrame(dict(enumerate(map(_column, table["columns"]))))
    frame.columns = pd.Index([column["name"][0] for column in table["columns"]])
    if table["row_names"] is not None:
        frame.index = pd.Index(table["row_names"])
    return frame


def _column(column: dict[str, Any]) -> Any:
    kind = column["kind"][0]
    if kind == "integer64":
        # bit64 keeps its integers in the bits of doubles.
        whole = column["values"].view(np.int64)
        return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)
    # R's NA is a signalling NaN, which numpy would warn about in arithmetic.
    values = np.where(np.isnan(column["values"]), np.nan, column["values"])
    if kind in ("factor", "ordered", "text"):
        codes = np.nan_to_num(values).astype(int) - 1
        labels = pd.Categorical.from_codes(codes, column["levels"], ordered=kind == "ordered")
        return labels.astype(object) if kind == "text" else labels
    if kind == "logical":
        return pd.array(values, dtype="boolean")
    if kind == "date":
        times = pd.to_datetime(values, unit="D").round("ms")
        if not column["zone"]:
            return times
        zone = name if is_named_zone(name := column["zone"][0]) else UNKNOWN_ZONE
        return times.tz_localize("UTC").tz_convert(zone)
    return values.astype(np.int64) if kind == "integer" and not np.isnan(values).any() else values


def serialised_matrices(stack: Floats) -> bytes:
    """Serialise an array of shape (count, a, b) as a list of R matrices, each b by a."""
    count, n_columns, n_rows = stack.shape
    head = _integers(_DOUBLES | _HAS_ATTRIBUTES, n_columns * n_rows)
    tail = _integers(_PAIR | _HAS_TAG, _SYMBOL, _TEXT, 3) + b"dim"
    tail += _integers(_INTEGERS, 2, n_rows, n_columns, _NULL)
    layout = [("head", f"V{len(head)}"), ("values", "f8", stack.shape[1:])]
    records = np.empty(count, [*layout, ("tail", f"V{len(tail)}")])
    records["head"], records["values"], records["tail"] = head, stack, tail
    return b"B\n" + _integers(_FORMAT, _R_2_3_0, _R_2_3_0, _LIST, count) + records.data


def _integers(*values: int) -> bytes:
    return np.array(values, dtype=np.intc).tobytes()
