"""Draw predictions over two coordinates as two maps: their values, and their intervals' widths."""

import re
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from scipy import spatial

from rinfer.common.arrays import Booleans, Floats
from rinfer.results.plots import style
from rinfer.results.plots.joint import Wording
from rinfer.table.blocks import LATITUDE

# From this many points on, a grid need fill only this share of its rectangle.
_FEWEST_POINTS, _LEAST_FILLED, _FEWEST_STEPS = 200, 0.15, 8
# Larger grids, and many scattered points, are averaged within pixels.
_MOST_PIXELS, _MOST_DOTS, _POINTS_PER_PIXEL = 1200, 5000, 4
_NORTH = re.compile(f"{LATITUDE.pattern}|lat.*|(.*[_. ])?north.*", re.I)
_OUTSIDE = "outside the training data"
# A point is far from the rows beyond this multiple of their usual spacing, and this share of their
# extent.
_SPACINGS, _SHARE_OF_EXTENT = 2, 0.05


def grid_among(features: pd.DataFrame) -> pd.DataFrame | None:
    """Return two numeric features in which the points form a regular grid, if there are any."""
    least_filled = _LEAST_FILLED if len(features) >= _FEWEST_POINTS else 1
    numbers = features.select_dtypes("number").dropna(axis=1)
    steps = {name: _count_steps(column.to_numpy(float)) for name, column in numbers.items()}
    names = [name for name, count in steps.items() if count >= _FEWEST_STEPS]
    for place, first in enumerate(names):
        for second in names[place + 1 :]:
            pair = features[[first, second]]
            is_filled = 1 >= len(pair) / (steps[first] * steps[second]) >= least_filled
            if is_filled and not pair.duplicated().any():
                return pair
    return None


def _count_steps(values: Floats) -> int:
    """Return the number of evenly spaced values that the range holds, or 0 if they are uneven."""
    distinct = np.unique(values)
    if not 1 < len(distinct) <= len(values) / 2:
        return 0
    gaps = np.diff(distinct)
    multiples = gaps / np.median(gaps)
    is_even = (np.abs(multiples - multiples.round()) < 0.05).all() and multiples.min() > 0.5
    return int(multiples.round().sum()) + 1 if is_even else 0


def are_far(places: Floats, known: Floats) -> Booleans:
    """Flag the points of a map that have no training row nearby."""
    known = np.unique(known[~np.isnan(known).any(axis=1)], axis=0)
    if len(known) < 2:
        return np.zeros(len(places), bool)
    scale = np.ptp(known, axis=0) + (np.ptp(known, axis=0) == 0)
    tree = spatial.KDTree(known / scale)
    spacing = np.quantile(tree.query(tree.data, 2)[0][:, 1], 0.95)
    reach = max(_SPACINGS * spacing, _SHARE_OF_EXTENT)
    return np.isinf(tree.query(places / scale, distance_upper_bound=reach)[0])


def plot_maps(
    frame: pd.DataFrame, places: pd.DataFrame, is_outside: Booleans, words: Wording, axes: Any
) -> Axes:
    if (first := str(places.columns[0]).strip()).lower() == "y" or _NORTH.fullmatch(first):
        places = places.iloc[:, ::-1]
    x, y = places.to_numpy(float).T
    # A degree of longitude is shorter than one of latitude.
    is_geographic = LATITUDE.fullmatch(str(places.columns[1])) and np.abs(y).max() <= 90
    aspect = 1 / np.cos(np.radians(min(abs(y.mean()), 80))) if is_geographic else 1
    shape = aspect * np.ptp(y) / (np.ptp(x) or 1)
    if axes is None:
        from matplotlib import pyplot

        size = (11, 1.4 + 3.6 * float(np.clip(shape, 0.5, 1.5)))
        axes = pyplot.subplots(1, 2, figsize=size, layout="compressed", sharex=True, sharey=True)[1]
    elif np.size(axes) != 2:
        raise ValueError("Two maps need two axes; pass both as ax, or leave it out.")
    panels = {
        words.quantity: (frame["mean"], "viridis"),
        f"width of the {100 * words.level:g}% interval": (frame["upper"] - frame["lower"], "magma"),
    }
    for ax, (title, (values, colours)) in zip(np.ravel(axes), panels.items(), strict=True):
        drawn = _draw(ax, x, y, values.to_numpy(), is_outside, colours)
        ax.figure.colorbar(drawn, ax=ax, shrink=0.8)
        ax.set_aspect(aspect if 0.1 < shape < 10 else "auto")
        ax.ticklabel_format(useOffset=False, style="plain")
        style.name_axes(ax, *places.columns)
        style.set_title(ax, title)
    if is_outside.any():
        hatched = Patch(facecolor="0.8", edgecolor="black", hatch="////", label=_OUTSIDE)
        keys = ax.get_legend_handles_labels()[0] or [hatched]
        ax.figure.legend(handles=keys, loc="outside lower right", frameon=False, fontsize="small")
    return np.ravel(axes)[0]


def _draw(
    ax: Axes, x: Floats, y: Floats, values: Floats, is_outside: Booleans, colours: str
) -> Any:
    counts = [_count_steps(each) for each in (x, y)]
    if not all(counts) and len(x) <= _MOST_DOTS:
        size = float(np.clip(20_000 / len(x), 8, 60))
        dots = ax.scatter(x, y, size, values, cmap=colours, linewidths=0)
        ax.scatter(
            x[is_outside], y[is_outside], size, "black", marker="x", linewidths=0.8, label=_OUTSIDE
        )
        return dots
    scattered = round(np.sqrt(len(x) / _POINTS_PER_PIXEL))
    counts = [min(each if all(counts) else scattered, _MOST_PIXELS) for each in counts]
    steps = [(np.ptp(v) or 1) / (count - 1) for v, count in zip((x, y), counts, strict=True)]
    column, row = (
        np.round((v - v.min()) / step).astype(int) for v, step in zip((x, y), steps, strict=True)
    )

    def pixels(of_points: Floats) -> Floats:
        cells, size = row * counts[0] + column, counts[0] * counts[1]
        sizes = np.bincount(cells, minlength=size)
        return (np.bincount(cells, of_points, size) / np.where(sizes, sizes, np.nan)).reshape(
            counts[::-1]
        )

    ends = [
        end
        for v, step in zip((x, y), steps, strict=True)
        for end in (v.min() - step / 2, v.max() + step / 2)
    ]
    how: dict[str, Any] = {"origin": "lower", "extent": ends}
    image = ax.imshow(pixels(values), colours, interpolation="nearest", **how)
    if is_outside.any():
        # Finer cells make the outline follow the pixels' edges, and the margin closes it.
        fine = max(400 // max(counts), 1)
        shares = np.nan_to_num(pixels(is_outside.astype(float)))
        marks = np.pad(shares.repeat(fine, axis=0).repeat(fine, axis=1), 1)
        across, upward = (
            ends[2 * j] + (np.arange(counts[j] * fine + 2) - 0.5) * steps[j] / fine for j in (0, 1)
        )
        ax.contourf(across, upward, marks, [0.49, 2], colors=[(1, 1, 1, 0.35)], hatches=["////"])
    return image
