"""R's data frames as pandas frames."""

from typing import Any

import numpy as np
import pandas as pd

from rinfer.r import session


def read_r_table(function: str, **arguments: Any) -> pd.DataFrame:
    """The data frame that a function of ``read_table.R`` finds."""
    table = session.call(function, **arguments)
    frame = pd.DataFrame(dict(enumerate(map(_column, table["columns"]))))
    frame.columns = pd.Index([column["name"][0] for column in table["columns"]])
    if table["row_names"] is not None:
        frame.index = pd.Index(table["row_names"])
    return frame


def _column(column: dict[str, Any]) -> Any:
    kind = column["kind"][0]
    # R's NA is a signalling NaN, which numpy would warn of in arithmetic.
    values = np.where(np.isnan(column["values"]), np.nan, column["values"])
    if kind in ("factor", "ordered", "text"):
        codes = np.nan_to_num(values).astype(int) - 1
        labels = pd.Categorical.from_codes(codes, column["levels"], ordered=kind == "ordered")
        return labels.astype(object) if kind == "text" else labels
    if kind == "logical":
        return pd.array(values, dtype="boolean")
    if kind == "date":
        return pd.to_datetime(values, unit="D")
    return values.astype(np.int64) if kind == "integer" and not np.isnan(values).any() else values
