"""Write files atomically, and write CSV that is safe from formula injection."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to, which becomes ``path`` only if the block raises no error."""
    if path.exists() and not path.is_file():
        # A device or a pipe cannot be replaced, only written to.
        yield path
        return
    path = path.resolve()
    draft = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    try:
        yield draft
        if path.exists():
            draft.chmod(path.stat().st_mode)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")


def write_csv(path: Path, frame: pd.DataFrame) -> None:
    write_text(path, as_csv(frame))


def as_csv(frame: pd.DataFrame) -> str:
    """Return the columns as CSV, with an apostrophe before any text that would start a formula."""
    # DataFrame.map would turn a column of integers and missing values into floats.
    cells = [
        list(map(_as_inert_text, row))
        for row in with_dates_as_text(frame).astype(object).to_numpy()
    ]
    guarded = pd.DataFrame(cells, columns=frame.columns, dtype=object)
    guarded.columns = pd.Index([_as_inert_text(name) for name in frame.columns])
    # With both characters as the line end, the writer quotes a cell that holds either.
    return guarded.to_csv(index=False, lineterminator="\r\n")


def with_dates_as_text(frame: pd.DataFrame) -> pd.DataFrame:
    """Write dates in ISO form, without a time of day if all are at midnight."""
    frame = frame.copy(deep=False)
    for place in [j for j, dtype in enumerate(frame.dtypes) if dtype.kind == "M"]:
        frame.isetitem(place, (column := frame.iloc[:, place]).astype(str).where(column.notna()))
    return frame


def _as_inert_text(value: Any) -> Any:
    if isinstance(value, str) and (
        value.startswith(_FORMULA_STARTS) or value.lstrip().startswith(_FORMULA_STARTS)
    ):
        return f"'{value}"
    return value
