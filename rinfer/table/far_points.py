"""Warn about points that lie far outside the training data."""

from collections.abc import Container, Sequence

import numpy as np

from rinfer.common.arrays import Booleans, Floats
from rinfer.diagnostics import ExtrapolationWarning, warn
from rinfer.errors import listed
from rinfer.table.columns import Feature

# New rows often pass the end of a long tail. So a point is far only if it passes the end by twice
# the range of the last ten training values.
_TAIL_ROWS, _TAILS_BEYOND = 10, 2
# That margin is kept within these fractions of the range. With less, rounding at a sharp boundary
# would trigger a warning; with more, one outlier would excuse almost any point.
_LEAST_MARGIN, _MOST_MARGIN = 0.1, 1.0
_MOST_DESCRIBED = 3


def warn_of_far_points(
    points: Floats, features: Sequence[Feature], x: Floats, may_be_far: Container[int]
) -> None:
    is_far = np.zeros(len(points), dtype=bool)
    described = {}
    for j, feature in enumerate(features):
        if feature.kind == "factor" or j in may_be_far:
            continue
        asked, present = points[:, j], x[~np.isnan(x[:, j]), j]
        if len(present) and (here := _are_far(asked, present)).any():
            is_far |= here
            described[feature.name] = _describe(feature, asked[here][0], present)
    if not described:
        return
    names, texts = list(described), list(described.values())
    more = f"; likewise for {listed(rest)}" if (rest := names[_MOST_DESCRIBED:]) else ""
    which = (
        "The point lies" if len(points) == 1 else f"{is_far.sum():,} of {len(points):,} points lie"
    )
    message = (
        f"{which} far outside the data: {'; '.join(texts[:_MOST_DESCRIBED])}{more}. The trees' "
        "predictions are constant there, and the intervals do not reflect the extrapolation. "
        "Check the units, or choose points within the data."
    )
    warn(message, ExtrapolationWarning)


def _are_far(asked: Floats, present: Floats) -> Booleans:
    low, high = present.min(), present.max()
    if not ((asked < low) | (asked > high)).any():
        return np.zeros(len(asked), dtype=bool)
    ordered, last = np.sort(present), min(_TAIL_ROWS, len(present))
    with np.errstate(over="ignore"):
        tails = np.array([ordered[last - 1] - low, high - ordered[-last]])
        # A constant has no range, but may have been rounded to single precision.
        span = high - low or 1e-5 * abs(high)
        below, above = np.clip(_TAILS_BEYOND * tails, _LEAST_MARGIN * span, _MOST_MARGIN * span)
        return (asked < low - below) | (asked > high + above)


def _describe(feature: Feature, value: float, present: Floats) -> str:
    values = np.array([value, present.min(), present.max()])
    asked, low, high = (
        map(repr, feature.decode(values).tolist())
        if feature.levels
        else (str(each).removesuffix(" 00:00:00") for each in feature.decode(values))
        if feature.time_unit
        else (f"{each:.7g}" for each in values)
    )
    return f"{feature.name!r} is {asked}, where the data range from {low} to {high}"
