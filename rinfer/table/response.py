"""The response: a number, or one of two labels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import DataConversionWarning

from rinfer.common.arrays import Floats
from rinfer.errors import listed, warn
from rinfer.table import columns
from rinfer.table.frames import refuse_unless_in_memory, unmasked

# Trees and variances square the response, and the jackknife squares that again.
_SMALLEST_SCALE, _LARGEST_SCALE = 1e-60, 1e60


@dataclass(frozen=True)
class Response:
    """With ``labels``, the first is coded 0 and predictions are probabilities of the second."""

    name: str
    labels: tuple[Any, ...] = ()

    @classmethod
    def learn(cls, y: pd.Series) -> "Response":
        name = "y" if y.name is None else str(y.name)
        kind = columns.kind_of(y, "y")
        if kind == "boolean":
            return cls(name, (False, True))
        if kind == "number":
            values = columns.as_numbers(y, "y")
            _check_scale(values)
            is_binary = np.array_equal(np.unique(values[~np.isnan(values)]), [0, 1])
            return cls(name, (0, 1) if is_binary else ())
        declared, present = columns.levels_of(y), set(y.dropna().unique())
        labels = declared if len(declared) == 2 else tuple(v for v in declared if v in present)
        if len(labels) != 2:
            mend = (
                f"Model one label against the rest, with a column of {name} == {labels[0]!r}."
                if len(labels) > 2
                else "Include rows with another label."
            )
            raise ValueError(
                f"{name} has {len(labels):,} label(s): {listed(labels)}. The response must be "
                f"numeric or have exactly two. {mend}"
            )
        return cls(name, labels)

    def encode(self, y: pd.Series) -> Floats:
        if self.labels and self.labels != (0, 1):
            return columns.as_codes(y, self.labels, "y")
        return columns.as_numbers(y, "y")

    @property
    def target(self) -> str:
        """What a prediction is of."""
        return f"P({self.name} = {self.labels[1]})" if self.labels else self.name


def as_response_column(y: Any) -> pd.Series:
    if y is None:
        raise ValueError("Ensemble requires y to be passed, but the target y is None.")
    refuse_unless_in_memory(y, "y")
    if hasattr(y, "to_pandas"):
        y = y.to_pandas()
    if isinstance(y, list | tuple):
        y = np.array(y, dtype=object)
    elif not isinstance(y, pd.Series | pd.DataFrame | pd.api.extensions.ExtensionArray):
        y = np.asarray(unmasked(y))
    if y.ndim == 2 and y.shape[1] == 1:
        warn(
            "A column-vector y was passed when a 1d array was expected; its one column is used.",
            DataConversionWarning,
        )
        y = y.iloc[:, 0] if isinstance(y, pd.DataFrame) else y[:, 0]
    if y.ndim != 1:
        raise ValueError(f"y must be one column of values, but has shape {y.shape}; pass one.")
    return columns.plain(pd.Series(y))


def _check_scale(values: Floats) -> None:
    scale = np.abs(values[~np.isnan(values)]).max(initial=0.0)
    if scale and not _SMALLEST_SCALE <= scale <= _LARGEST_SCALE:
        raise ValueError(
            f"y is of size {scale:.3g}, at which its squares cannot be summed accurately. "
            f"Change its unit, to lie between {_SMALLEST_SCALE:g} and {_LARGEST_SCALE:g}."
        )
