"""Decide what kind of feature a column is, and encode its values as numbers."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandas.api import types

from rinfer.common.arrays import Floats
from rinfer.diagnostics import DataWarning, warn_once_for_all
from rinfer.errors import as_argument, listed
from rinfer.table import dates

Kind = Literal["number", "boolean", "factor", "ordered"]

_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal", "empty"}
_DATES = {"datetime64", "datetime", "date"}
_OTHER_TIMES = {
    **dict.fromkeys(
        ["timedelta64", "timedelta"], "durations. Convert them with .dt.total_seconds()"
    ),
    "time": "times of day. Convert them to numbers, such as hours since midnight",
    "period": "periods. Convert them with .dt.to_timestamp()",
}


@dataclass(frozen=True)
class Feature:
    """A column's name and kind. Levels are coded 1, 2, ... as in R, and NaN is missing."""

    name: Hashable
    kind: Kind
    levels: tuple[Any, ...] = ()
    #: A level in R, such as blank text, that pandas reads as a missing value.
    missing_is: str | None = None
    #: A date is a number that counts these since 1970.
    time_unit: dates.TimeUnit | None = None
    zone: str | None = None

    @classmethod
    def of_dates(cls, column: pd.Series) -> "Feature":
        times = dates.as_times(column, f"Column {column.name!r}")
        return cls(column.name, "number", (), None, *dates.unit_and_zone(times))

    def encode(self, column: pd.Series, argument: str) -> Floats:
        label = f"Column {self.name!r} of {argument}"
        column = plain(column)
        if self.time_unit and (dates.holds_dates(column) or dates.spells_dates(column)):
            return dates.since_1970(dates.as_times(column, label), self.time_unit, self.zone, label)
        if self.time_unit and kind_of(column, label) == "factor":
            raise ValueError(
                f"{label} holds text, such as {column.dropna().iloc[0]!r}, where the training data "
                "has dates. Convert it with pandas.to_datetime."
            )
        if not self.levels:
            return as_numbers(column, label)
        codes = as_codes(column, self.levels, label) + 1
        if self.missing_is is not None:
            codes[np.isnan(codes)] = self.levels.index(self.missing_is) + 1
        return codes

    def decode(self, values: Floats) -> Any:
        if self.time_unit:
            return dates.dates_of(values, self.time_unit, self.zone)
        if self.levels:
            codes = np.nan_to_num(values).astype(int) - 1
            return pd.Categorical.from_codes(codes, list(self.levels), self.kind == "ordered")
        if self.kind == "boolean" and np.isin(values[~np.isnan(values)], (0, 1)).all():
            return pd.array(values, dtype="boolean")
        return values


def plain(column: pd.Series) -> pd.Series:
    """Convert a sparse or Arrow dictionary column to an ordinary pandas one."""
    if isinstance(column.dtype, pd.SparseDtype):
        return column.sparse.to_dense()
    if isinstance(column.dtype, pd.ArrowDtype) and hasattr(column.dtype.pyarrow_dtype, "ordered"):
        import pyarrow

        return pyarrow.array(column).to_pandas()
    return column


def kind_of(column: pd.Series, label: str) -> Kind:
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return "ordered" if dtype.ordered else "factor"
    if types.is_bool_dtype(dtype):
        return "boolean"
    if types.is_complex_dtype(dtype):
        raise ValueError(f"Complex data not supported. {label} is complex; pass its real part.")
    if types.is_numeric_dtype(dtype):
        return "number"
    present = column.dropna().astype(object)
    content = types.infer_dtype(present)
    if content in _NUMBERS:
        return "number"
    if content in ("boolean", "string"):
        return "boolean" if content == "boolean" else "factor"
    if content in _DATES:
        raise ValueError(
            f"{label} holds dates, where numbers are needed. R counts a Date in days since "
            "1970-01-01, and a POSIXct in seconds."
        )
    if content in _OTHER_TIMES:
        raise ValueError(f"{label} holds {_OTHER_TIMES[content]}, or drop the column.")
    held = sorted({type(value).__name__ for value in present})
    raise TypeError(
        f"{label} holds {' and '.join(held)} values, but each argument must be a string or a "
        "number throughout a column. Convert it with pandas.to_numeric or astype('category')."
    )


def levels_of(column: pd.Series) -> tuple[Any, ...]:
    """Return a categorical's own levels, or text in code-point order, which no locale changes."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return tuple(column.cat.categories.tolist())
    return tuple(sorted(str(level) for level in column.dropna().unique()))


def as_numbers(column: pd.Series, label: str) -> Floats:
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    if kind_of(column, label) == "factor":
        raise ValueError(
            f"{label} holds text, such as {column.dropna().iloc[0]!r}, where the training data "
            "has numbers. Convert it with pandas.to_numeric."
        )
    values = np.full(len(column), np.nan)
    present = column.notna().to_numpy()
    values[present] = column[present].to_numpy(dtype=float)
    infinite = np.flatnonzero(np.isinf(values))
    if len(infinite):
        raise ValueError(
            f"{label} holds infinity, first at position {infinite[0]}. Replace it with a finite "
            "number or with NaN."
        )
    return values


def as_codes(column: pd.Series, levels: tuple[Any, ...], label: str) -> Floats:
    """Return each value's zero-based position in ``levels``, matched by value and never by code."""
    places, distinct = pd.factorize(column)
    code_of = {level: code for code, level in enumerate(levels)}
    values = distinct.tolist()
    if unseen := [value for value in values if value not in code_of]:
        raise unseen_levels(label, unseen, levels)
    return np.array([*(code_of[value] for value in values), np.nan])[places]


def unseen_levels(label: str, unseen: list[Any], known: tuple[Any, ...]) -> ValueError:
    return ValueError(
        f"{label} has the level {listed(unseen)}, which is not in the training data. Use one of "
        f"{listed(known)}, or leave those rows out."
    )


def learn_features(frame: pd.DataFrame) -> tuple[Feature, ...]:
    """Describe each column, with one warning for all those that hold numbers as text."""
    features, suspects = [], []
    for name, column in frame.items():
        if dates.holds_dates(column := plain(column)):
            features.append(replace(Feature.of_dates(column), name=name))
            continue
        kind = kind_of(column, f"Column {name!r}")
        levels = () if kind in ("number", "boolean") else levels_of(column)
        features.append(Feature(name, kind, levels))
        if levels and not isinstance(column.dtype, pd.CategoricalDtype):
            numeric = pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce").notna()
            # A majority is enough, since a few stray words can turn a numeric column into text.
            if numeric.mean() > 0.5:
                suspects.append(features[-1])
    facts = [
        f"column {each.name!r} holds numbers as text, and is treated as {len(each.levels):,} "
        "categories"
        for each in suspects
    ]
    names = as_argument(*(each.name for each in suspects))
    advice = (
        "Convert it with pandas.to_numeric, or confirm with astype('category') "
        f"(--numeric {names} or --categorical {names} on the command line)."
    )
    warn_once_for_all(facts, advice, DataWarning)
    return tuple(features)
