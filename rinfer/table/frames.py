"""Convert the user's data, in any supported container, to a pandas frame."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from rinfer.diagnostics import DataWarning, warn
from rinfer.errors import listed


def has_names(data: Any, frame: pd.DataFrame) -> bool:
    """Return whether the user named the columns of ``frame``, which was made from ``data``."""
    is_pandas = isinstance(data, pd.Series | pd.DataFrame)
    return is_pandas or isinstance(data, Mapping) or not isinstance(frame.columns, pd.RangeIndex)


def levels_of(index: pd.Index) -> list[pd.Index]:
    """Return each level. pandas would confuse a level's position with a name such as 0 or 1."""
    if not isinstance(index, pd.MultiIndex):
        return [index]
    unnamed = index.set_names([None] * index.nlevels)
    return [unnamed.get_level_values(place).rename(name) for place, name in enumerate(index.names)]


def index_of(levels: list[pd.Index]) -> pd.Index:
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)


def unmasked(data: Any) -> Any:
    """Make a masked array's masked cells missing, since ``asarray`` would expose their values."""
    if isinstance(data, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(data), np.array(None), data.data.astype(object))
    return data


def as_frame(data: Any, argument: str) -> pd.DataFrame:
    """Return ``data`` as a frame, and refuse an empty one. Arrays get the names 0, 1, ..."""
    frame = _convert(data, argument)
    if frame.shape[1] == 0:
        raise ValueError(
            f"{argument} has 0 feature(s) (shape={frame.shape}) while a minimum of 1 is required."
        )
    if frame.shape[0] == 0:
        raise ValueError(f"{argument} has no rows; give at least one.")
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()].unique().tolist()
        raise ValueError(
            f"{argument} has more than one column named {listed(repeated)}; rename or drop them."
        )
    return frame


def rows_to_predict(X: Any, points: Any) -> Any:
    """Return the rows, which scikit-learn calls X and the rest of rinfer calls points."""
    if (X is None) == (points is None):
        raise TypeError("Give the rows to predict exactly once: by position, as X= or as points=.")
    return points if X is None else X


def warn_if_reordered(index: pd.Index, other: Any, name: str) -> None:
    """Warn if ``other`` has X's ``index`` in another order, since rows are paired by position."""
    is_pandas = isinstance(other, pd.DataFrame | pd.Series)
    if not is_pandas or index.equals(other.index):
        return
    fix = f"{name}.loc[X.index]"
    if set(index) != set(other.index):
        # R's row numbers come as text.
        ours, theirs = (list(map(str, each)) for each in (index, other.index))
        if ours == theirs or set(ours) != set(theirs):
            return
        fix = f"{name}.rename(index=str).loc[X.rename(index=str).index]"
    message = (
        f"X and {name} have the same index in a different order, and rows are paired by "
        f"position. To pair them by label, pass {fix}."
    )
    warn(message, DataWarning)


def refuse_unless_in_memory(data: Any, argument: str) -> None:
    """Refuse sparse and lazy data, which numpy would wrap as one object or misread."""
    if sparse.issparse(data):
        raise TypeError(f"{argument} is sparse, which is not supported; pass {argument}.toarray().")
    if callable(getattr(type(data), "collect", None)) and not hasattr(type(data), "to_pandas"):
        raise TypeError(f"{argument} is a lazy frame; pass {argument}.collect().")
    if callable(getattr(type(data), "compute", None)) and hasattr(type(data), "divisions"):
        raise TypeError(f"{argument} is a Dask frame; pass {argument}.compute().")


def _convert(data: Any, argument: str) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return data.to_frame()
    refuse_unless_in_memory(data, argument)
    if hasattr(data, "to_pandas"):
        return pd.DataFrame(data.to_pandas())
    if isinstance(data, Mapping):
        is_one_row = all(np.ndim(value) == 0 for value in data.values())
        return pd.DataFrame([data] if is_one_row else data)
    is_list = isinstance(data, list | tuple)
    if is_list and data and all(isinstance(row, Mapping) for row in data):
        return pd.DataFrame(list(data))
    # Convert a list to objects, so that its numbers do not become text beside a text column.
    array = np.array(data, dtype=object) if is_list else np.asarray(unmasked(data))
    if array.dtype.names:
        return pd.DataFrame(array)
    if array.ndim != 2:
        raise ValueError(
            f"{argument} must be a table of rows of equal length, but has {array.ndim} "
            "dimension(s). Reshape your data: reshape(-1, 1) for a single feature, "
            "reshape(1, -1) for a single row."
        )
    return pd.DataFrame(array, copy=False)
