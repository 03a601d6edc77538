"""Build points for a plot from a typical row, with one feature varied."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from rinfer.common.arrays import Floats
from rinfer.common.settings import check_count
from rinfer.errors import suggest
from rinfer.table.columns import Feature, learn_features
from rinfer.table.frames import as_frame


def typical_points(
    X: Any,
    vary: Hashable | None = None,
    values: Iterable[Any] | None = None,
    *,
    n_values: int = 20,
) -> pd.DataFrame:
    """Build a typical row of ``X``, repeated with one feature varied.

    Numbers are held at their mean, and categories and booleans at their most frequent value (the
    first, in a tie). Missing values are left out of both.

    Parameters
    ----------
    X : DataFrame or array of shape (n, p)
        The training features.
    vary : column name, optional
        The feature to vary. Without it, the result is the typical row alone.
    values : iterable, optional
        Its values. By default every level, or every distinct number if there are at most
        ``n_values``, or else that many evenly spaced from the smallest to the largest.
    n_values : int, default 20
        The most values that a numeric feature gets by default.

    Returns
    -------
    DataFrame
        A row for each value, with the columns of ``X``, indexed by the value.

    Examples
    --------
    >>> typical_points({"dose": [1, 2, 6], "site": ["a", "b", "b"]}, "site")["dose"].tolist()
    [3.0, 3.0]
    """
    frame = as_frame(X, "X")
    check_count("n_values", n_values, 2)
    if vary is None and values is not None:
        raise ValueError(
            "values was given without vary. Pass vary, the name of the feature that takes them."
        )
    if vary is not None and vary not in frame.columns:
        raise ValueError(f"X has no column {vary!r} to vary. {suggest(vary, frame.columns)}")
    typical, varied = {}, None
    for feature, (name, column) in zip(learn_features(frame), frame.items(), strict=True):
        encoded = feature.encode(column, "X")
        present = encoded[~np.isnan(encoded)]
        typical[name] = feature.decode(np.array([_typical_value(feature, present)]))
        if vary is not None and name == vary:
            varied = list(_grid(feature, present, n_values) if values is None else values)
    row = pd.DataFrame(typical)
    if varied is None:
        return row
    if not varied:
        raise ValueError(f"There are no values of {vary!r} to vary over; give some as values.")
    points = row.iloc[[0] * len(varied)].copy()
    points[vary] = varied
    points.index = pd.Index(varied, name=vary)
    return points


def _typical_value(feature: Feature, present: Floats) -> float:
    if not len(present):
        return np.nan
    if feature.kind == "number":
        return float(present.mean().round() if feature.time_unit else present.mean())
    distinct, counts = np.unique(present, return_counts=True)
    return float(distinct[counts.argmax()])


def _grid(feature: Feature, present: Floats, n_values: int) -> Any:
    distinct = np.unique(present)
    if feature.kind == "number" and len(distinct) > n_values:
        grid = np.linspace(distinct[0], distinct[-1], n_values)
        return feature.decode(grid.round()) if feature.time_unit else grid
    return feature.decode(distinct)
