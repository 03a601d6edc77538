"""Plot importances, with the largest first."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rinfer.results.plots import style
from rinfer.results.plots.joint import Wording
from rinfer.results.plots.style import BLUE, GREY, LITERAL

# More rows would not be legible.
_MOST_ROWS, _ALPHA = 40, 0.05

# As many as varImpPlot shows.
_MOST_FEATURES = 30


def plot_bounds(frame: pd.DataFrame, title: str, whose: str, level: float, ax: Axes | None) -> Axes:
    shown, ax = frame.head(_MOST_ROWS), _with_rows(frame, title, ax)
    places, bounds = np.arange(len(shown)), shown["at_least"].to_numpy()
    label = f"{whose} importance: {100 * level:g}% lower bound"
    ax.hlines(places, 0, bounds, colors=BLUE, linewidth=4, alpha=0.5)
    ax.plot(np.where(bounds > 0, bounds, np.nan), places, ">", color=BLUE, ms=7, label=label)
    # Hide a negative estimate where the lower bound shows that the feature matters.
    own = shown["importance"].mask((bounds > 0) & (shown["importance"] < 0))
    ax.plot(own, places, "o", color=GREY, mfc="none", ms=5, label="the ensemble's estimate")
    is_empty = np.isnan(own.to_numpy()) & ~(bounds > 0)
    style.note_empty_rows(ax, is_empty, shown["note"].tolist())
    style.name_axes(ax, "increase in squared error when the feature is permuted")
    # A bound holds for its own feature alone, so of many some pass 0 by chance.
    right = ax.secondary_yaxis("right")
    right.set_yticks(places, ["" if np.isnan(p) else f"{p:.2g}" for p in shown["pvalue_holm"]])
    right.set_ylabel("Holm-adjusted p")
    style.legend_above(ax)
    return ax


def plot_importance(frame: pd.DataFrame, title: str, level: float, ax: Axes | None) -> Axes:
    """Plot a result that has no lower bounds, such as one that release 0.2 pickled."""
    frame = frame.sort_values("importance", ascending=False, kind="stable")
    shown, ax = frame.head(_MOST_ROWS), _with_rows(frame, title, ax)
    places, is_found = np.arange(len(shown)), (shown["pvalue_holm"] < _ALPHA).to_numpy()
    colours = np.where(is_found, BLUE, GREY).tolist()
    ax.hlines(places, shown["lower"], shown["upper"], colors=colours, linewidth=1.5)
    for rows, colour, name in ((is_found, BLUE, "under"), (~is_found, GREY, "not under")):
        if rows.any():
            label = f"Holm's p {name} {_ALPHA:g}"
            ax.plot(shown["importance"][rows], places[rows], "o", color=colour, ms=5, label=label)
    style.note_empty_rows(ax, shown["importance"].isna().to_numpy(), shown["note"].tolist())
    style.name_axes(ax, f"increase in out-of-bag squared error, with {100 * level:g}% interval")
    style.legend_above(ax)
    return ax


def _with_rows(frame: pd.DataFrame, title: str, ax: Axes | None) -> Axes:
    labels = style.all_shortened([str(label) for label in frame.index[:_MOST_ROWS]], 44)
    ax = ax or style.new_axes(6.2, 2.2 + 0.26 * len(labels), labels)
    ax.axvline(0, color=GREY, linewidth=1)
    ax.set_yticks(np.arange(len(labels)), labels, **LITERAL)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    part = f" (the top {len(labels)} of {len(frame):,})" if len(labels) < len(frame) else ""
    style.set_title(ax, title + part, pad=22)
    return ax


def plot_ranked(frame: pd.DataFrame, measure: str, words: Wording, ax: Axes | None) -> Axes:
    shown = frame.sort_values("mean", ascending=False, kind="stable").head(_MOST_FEATURES)
    labels = style.all_shortened([str(label) for label in shown.index], 36)
    places = np.arange(len(shown))
    ax = ax or style.new_axes(6, 1.7 + 0.26 * len(labels), labels)
    ax.axvline(0, color=GREY, linewidth=1)
    ax.grid(axis="y", color=GREY, linestyle=":", linewidth=0.6)
    ax.hlines(places, shown["lower"], shown["upper"], color=BLUE, alpha=0.5, linewidth=3.5)
    ax.plot(shown["mean"], places, "o", color=BLUE, markersize=5)
    ax.set_yticks(places, labels, **LITERAL)
    ax.set_ylim(len(shown) - 0.4, -0.6)
    ranks = zip(shown["best_rank"], shown["worst_rank"], strict=True)
    right = ax.secondary_yaxis("right")
    right.set_yticks(places, [str(a) if a == b else f"{a}\u2013{b}" for a, b in ranks])
    right.set_ylabel("possible ranks")
    style.name_axes(ax, f"{measure}, with {100 * words.level:g}% interval")
    part = f" (the top {len(shown)} of {len(frame):,})" if len(shown) < len(frame) else ""
    style.set_title(ax, words.quantity + part)
    return ax
