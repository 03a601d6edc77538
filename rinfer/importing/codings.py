"""List the ways in which R may have coded a column of X as a feature."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from rinfer.importing.description import Description
from rinfer.importing.names import as_r_sorts, with_levels
from rinfer.table import dates
from rinfer.table.columns import Feature, kind_of, levels_of, plain

# R's read.csv takes these as levels, and pandas' as missing values.
_READ_AS_MISSING = ("", "None", "N/A", "n/a", "NULL", "null", "NaN", "nan", "#N/A", "NA", "<NA>")
# A column of numbers with more distinct values is not tried as a factor.
_MOST_LEVELS = 200


def codings_of(column: pd.Series, found: Description, place: int) -> list[Feature]:
    """Return the candidates, most likely first. There are several if R did not keep an order."""
    column = plain(column)
    allows_missing = found.nodes.routes_missing
    if levels := found.levels[place]:
        codings = _with_known_levels(column, levels, found.is_by_order[place] and len(levels) > 1)
    elif dates.holds_dates(column):
        codings = _as_dates(column)
    else:
        codings = list(
            dict.fromkeys(_by_order(column, place in found.were_ordered, allows_missing))
        )
        codings += _as_dates(column) if dates.spells_dates(column) else []
        if not found.is_by_order[place]:
            # Older versions of ranger do not keep the levels of a factor that they partition.
            codings = [replace(each, kind="factor") for each in codings if each.levels] or codings
    if column.isna().any() and codings[0].missing_is is None and not allows_missing:
        raise ValueError(
            f"Column {column.name!r} of X has missing values, and the forest was grown on none. "
            "If R filled them in, as na.roughfix does, give X as it was filled."
        )
    return codings


def _as_dates(column: pd.Series) -> list[Feature]:
    """R may have had a Date, a POSIXct, or a file's text, which it splits by rank."""
    own = Feature.of_dates(column)
    if own.time_unit == "second":
        return [own]
    days = sorted(dates.as_times(column, "X").dropna().unique())
    as_ranks = [Feature(column.name, "ordered", tuple(days))] * dates.holds_dates(column)
    return [own, replace(own, time_unit="second"), *as_ranks]


def _with_known_levels(column: pd.Series, levels: list[str], is_ordered: bool) -> list[Feature]:
    own = tuple(with_levels(column, levels, is_ordered).categories.tolist())
    lost = [each for each in _READ_AS_MISSING if each in levels and not (column == each).any()]
    feature = Feature(column.name, "ordered" if is_ordered else "factor", own)
    return [replace(feature, missing_is=each) for each in lost if column.isna().any()] or [feature]


def _by_order(column: pd.Series, was_ordered: bool, allows_missing: bool) -> Iterator[Feature]:
    """Yield the candidates for a column that R split by order: numbers, or the ranks of levels."""
    name, kind = column.name, kind_of(column, f"Column {column.name!r}")
    if kind == "ordered":
        yield Feature(name, "ordered", levels_of(column))
    present = column.dropna().astype(object).unique().tolist()
    if not any(isinstance(value, str) for value in present):
        yield Feature(name, "boolean" if kind == "boolean" else "number")
        if len(present) <= _MOST_LEVELS:
            own = levels_of(column) if kind == "factor" else tuple(sorted(present))
            yield Feature(name, "ordered", own)
            yield from [Feature(name, "ordered", own[::-1])] * was_ordered
        return
    if isinstance(column.dtype, pd.CategoricalDtype):
        yield Feature(name, "ordered", levels_of(column))
    is_level = bool(column.isna().any()) and not allows_missing
    for missing_is in _READ_AS_MISSING[:2] if is_level else [None]:
        for order in as_r_sorts(np.unique([*map(str, present), *[missing_is] * is_level]).tolist()):
            yield Feature(name, "ordered", tuple(order), missing_is)
