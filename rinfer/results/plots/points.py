"""Plot intervals at separate points."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rinfer.errors import suggest
from rinfer.results.labels import label_texts
from rinfer.results.plots import style
from rinfer.results.plots.style import BLUE, RED
from rinfer.results.report import RunInfo

# More points get smaller dots.
_MOST_LARGE_DOTS = 24


def plot_intervals(
    frame: pd.DataFrame,
    points: pd.DataFrame,
    x: Hashable | None,
    label: str,
    quantity: str,
    info: RunInfo,
    ax: Axes | None,
) -> Axes:
    """Draw the columns mean, lower and upper, and mark the points where all trees agree."""
    mean, lower, upper = frame[["mean", "lower", "upper"]].to_numpy().T
    along, is_slice = _horizontal(points, x)
    labels = [] if style.is_number(along) else label_texts(along)
    ax = ax or style.new_axes(6.8, 4.2, below=labels)
    if style.is_number(along):
        places = style.positions_on(ax.xaxis, along)
    else:
        places, is_slice = np.arange(len(along), dtype=float), False
        style.label_places(ax, labels)

    order = np.argsort(places, kind="stable")
    if is_slice and len(places) > 2:
        band = (places[order], lower[order], upper[order])
        ax.fill_between(*band, color=BLUE, alpha=0.2, linewidth=0, label=label)
        marker = ".-"
    else:
        ax.vlines(places, lower, upper, color=BLUE, alpha=0.5, linewidth=2, label=label)
        marker = "o" if len(places) <= _MOST_LARGE_DOTS else "."
    ax.plot(places[order], mean[order], marker, color=BLUE, label="prediction")
    if (agree := np.asarray(frame.get("trees_agree", False))).any():
        flagged = "all trees agree" + ("" if (upper > lower)[agree].any() else ": no interval")
        ax.plot(places[agree], mean[agree], "x", color=RED, markersize=9, label=flagged)

    style.name_axes(ax, "point" if along.name is None else along.name, quantity)
    style.set_title(ax, f"n = {info.n:,}, k = {info.k:,}, m = {info.m:,}")
    # Leave room above the highest interval, so that the legend covers no interval.
    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom, top + 0.1 * (top - bottom))
    ax.legend(frameon=False, loc="upper center", ncols=3, fontsize="small")
    return ax


def _horizontal(points: pd.DataFrame, x: Hashable | None) -> tuple[pd.Series, bool]:
    """Return the horizontal axis's values, and whether the points differ in nothing else."""
    varying = [name for name, column in points.items() if column.nunique(dropna=False) > 1]
    if x is not None and x not in points.columns:
        raise ValueError(f"There is no feature {x!r} to plot along. {suggest(x, points.columns)}")
    if x is None and len(varying) != 1:
        return pd.Series(points.index.astype(object).map(str), name=points.index.name), False
    name = varying[0] if x is None else x
    return points[name], varying == [name]
