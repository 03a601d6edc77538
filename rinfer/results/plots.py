"""Plots of results. Imported on first use, since matplotlib is slow to load."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from pandas.api import types

from rinfer.common.arrays import Floats
from rinfer.errors import suggest
from rinfer.results.report import RunInfo

BLUE, RED, GREY = "#1f5fa8", "#c0392b", "#8a8a8a"

# Dollar signs in the user's names are text, never mathematics.
_LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
_SLANTED: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
_MOST_LABELS = 24
_SMALLEST_PVALUE = 1e-20


def plot_intervals(
    frame: pd.DataFrame,
    points: pd.DataFrame,
    x: Hashable | None,
    label: str,
    quantity: str,
    info: RunInfo,
    ax: Axes | None,
) -> Axes:
    """Draw the columns mean, lower and upper, and mark any that have trees_agree."""
    mean, lower, upper = frame[["mean", "lower", "upper"]].to_numpy().T
    along, is_slice = _horizontal(points, x)
    ax = ax or _new_axes(6.8, 4.2)
    is_numeric = types.is_numeric_dtype(along) and not types.is_bool_dtype(along)
    if is_numeric and along.notna().all():
        places = along.to_numpy(dtype=float)
    else:
        places, is_slice = np.arange(len(along), dtype=float), False
        _label_places(ax, places, [str(label) for label in along])

    order = np.argsort(places, kind="stable")
    if is_slice and len(places) > 2:
        band = (places[order], lower[order], upper[order])
        ax.fill_between(*band, color=BLUE, alpha=0.2, linewidth=0, label=label)
        style = ".-"
    else:
        ax.vlines(places, lower, upper, color=BLUE, alpha=0.5, linewidth=2, label=label)
        style = "o" if len(places) <= _MOST_LABELS else "."
    ax.plot(places[order], mean[order], style, color=BLUE, label="prediction")
    if (agree := np.asarray(frame.get("trees_agree", False))).any():
        flagged = "all trees agree: no interval"
        ax.plot(places[agree], mean[agree], "x", color=RED, markersize=9, label=flagged)

    ax.set_xlabel("point" if along.name is None else str(along.name), **_LITERAL)
    ax.set_ylabel(quantity, **_LITERAL)
    ax.set_title(f"n = {info.n:,}, k = {info.k:,}, m = {info.m:,}", fontsize="medium")
    # Room above the highest interval, so that the legend covers none.
    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom, top + 0.1 * (top - bottom))
    ax.legend(frameon=False, loc="upper center", ncols=3, fontsize="small")
    return ax


def plot_pvalues(pvalues: pd.Series, alpha: float, title: str, ax: Axes | None) -> Axes:
    ax = ax or _new_axes(6.8, 1.7 + 0.3 * len(pvalues))
    pvalues = pvalues.sort_values(kind="stable")
    shown = np.maximum(pvalues.to_numpy(dtype=float), _SMALLEST_PVALUE)
    places = np.arange(len(shown))
    ax.hlines(places, 1, shown, color=GREY, linewidth=1)
    ax.scatter(shown, places, color=[BLUE if p < alpha else GREY for p in shown], zorder=3)
    ax.axvline(alpha, color=RED, linestyle="--", linewidth=1, label=f"level {alpha:g}")
    ax.set_xscale("log")
    ax.set_xlim(1.5, min(shown.min(), alpha) / 4)
    ax.set_ylim(len(shown) - 0.4, -0.6)
    ax.set_yticks(places, [str(label) for label in pvalues.index], **_LITERAL)
    name = "Holm-adjusted p-value" if pvalues.name == "pvalue_holm" else "p-value"
    floor = f" (drawn no smaller than {_SMALLEST_PVALUE:g})" if pvalues.min() < shown.min() else ""
    ax.set_xlabel(name + floor)
    ax.set_title(title, fontsize="medium", **_LITERAL)
    ax.legend(frameon=False, loc="lower right")
    return ax


def plot_differences(frame: pd.DataFrame, title: str, ax: Axes | None) -> Axes:
    ax = ax or _new_axes(6.8, 4.2)
    places = np.arange(len(frame), dtype=float)
    ax.axhline(0, color=GREY, linewidth=1)
    ax.errorbar(places, frame["difference"], 2 * frame["std_error"], fmt="o", color=BLUE)
    _label_places(ax, places, [str(label) for label in frame.index])
    ax.set_xlabel("point" if frame.index.name is None else str(frame.index.name), **_LITERAL)
    ax.set_ylabel("difference in prediction, \u00b1 2 standard errors")
    ax.set_title(title, fontsize="medium", **_LITERAL)
    return ax


def plot_fit(observed: Floats, predicted: Floats, target: str, title: str, ax: Axes | None) -> Axes:
    ax = ax or _new_axes(5.2, 5.0)
    is_crowded = len(observed) > 2000
    opacity = float(np.clip(300 / len(observed), 0.05, 0.6))
    ax.scatter(
        predicted,
        observed,
        6 if is_crowded else 16,
        BLUE,
        alpha=opacity,
        linewidths=0,
        rasterized=is_crowded,
    )
    limits = (*ax.get_xlim(), *ax.get_ylim())
    _finish_with_diagonal(ax, min(limits), max(limits), "observed = predicted", title)
    ax.set_xlabel(f"out-of-bag prediction of {target}", **_LITERAL)
    ax.set_ylabel(f"observed {target}", **_LITERAL)
    return ax


def plot_calibration(bins: pd.DataFrame, target: str, title: str, ax: Axes | None) -> Axes:
    ax = ax or _new_axes(5.2, 5.0)
    label = "95% interval of the share"
    ax.vlines(bins["predicted"], bins["lower"], bins["upper"], color=BLUE, alpha=0.5, label=label)
    ax.plot(bins["predicted"], bins["observed"], "o", color=BLUE, label="rows predicted alike")
    highest = min(1.05 * max(bins["upper"].max(), bins["predicted"].max()), 1)
    _finish_with_diagonal(ax, -0.03 * highest, 1.03 * highest, "perfect calibration", title)
    ax.set_xlabel(f"out-of-bag prediction of {target}", **_LITERAL)
    ax.set_ylabel("observed share")
    return ax


def _finish_with_diagonal(ax: Axes, low: float, high: float, label: str, title: str) -> None:
    ax.plot([low, high], [low, high], color=GREY, linewidth=1, zorder=0, label=label)
    ax.set(xlim=(low, high), ylim=(low, high))
    ax.set_title(title, fontsize="medium", **_LITERAL)
    ax.legend(frameon=False, loc="lower right", fontsize="small")


def _new_axes(width: float, height: float) -> Axes:
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(width, height), layout="constrained")[1]


def _horizontal(points: pd.DataFrame, x: Hashable | None) -> tuple[pd.Series, bool]:
    """What goes along the axis, and whether the points differ in that alone."""
    varying = [name for name, column in points.items() if column.nunique(dropna=False) > 1]
    if x is not None and x not in points.columns:
        raise ValueError(f"There is no feature {x!r} to plot along. {suggest(x, points.columns)}")
    if x is None and len(varying) != 1:
        return pd.Series(points.index.astype(object).map(str), name=points.index.name), False
    name = varying[0] if x is None else x
    return points[name], varying == [name]


def _label_places(ax: Axes, places: Floats, labels: Sequence[str]) -> None:
    step = -(-len(labels) // _MOST_LABELS)
    shown = labels[::step]
    is_crowded = len(shown) * (max(map(len, shown)) + 1) > 60
    ax.set_xticks(places[::step], shown, **(_SLANTED if is_crowded else {}), **_LITERAL)
    ax.set_xlim(-0.6, len(labels) - 0.4)
