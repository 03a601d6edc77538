"""Plot the results of feature tests and interaction tests."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rinfer.results.labels import label_texts
from rinfer.results.plots import style
from rinfer.results.plots.style import BLUE, GREY, RED

# A log axis cannot show 0, and one tiny p-value would squeeze the rest.
_SMALLEST_PVALUE = 1e-20
# More rows would not be legible.
_MOST_PAIRS = 30


def plot_pvalues(pvalues: pd.Series, alpha: float, title: str, ax: Axes | None) -> Axes:
    pvalues = pvalues.sort_values(kind="stable")
    labels = style.all_shortened(label_texts(pvalues.index), 68)
    ax = ax or style.new_axes(6, 1.7 + 0.3 * len(labels), labels)
    shown = np.maximum(pvalues.to_numpy(dtype=float), _SMALLEST_PVALUE)
    places = np.arange(len(shown))
    ax.hlines(places, 1, shown, color=GREY, linewidth=1)
    ax.scatter(shown, places, color=[BLUE if p < alpha else GREY for p in shown], zorder=3)
    ax.axvline(alpha, color=RED, linestyle="--", linewidth=1, label=f"level {alpha:g}")
    ax.set_xscale("log")
    ax.set_xlim(1.5, min(shown.min(), alpha) / 4)
    style.label_rows(ax, labels)
    name = "Holm-adjusted p-value" if pvalues.name == "pvalue_holm" else "p-value"
    floor = f" (drawn no smaller than {_SMALLEST_PVALUE:g})" if pvalues.min() < shown.min() else ""
    ax.set_xlabel(name + floor)
    style.set_title(ax, title)
    ax.legend(frameon=False, loc="lower right")
    return ax


def plot_pairs(pvalues: pd.Series, alpha: float, title: str, ax: Axes | None) -> Axes:
    shown = pvalues.dropna().sort_values(kind="stable").head(_MOST_PAIRS)
    if shown.empty:
        raise ValueError("No pair could be tested, so there is nothing to draw; see the notes.")
    shown.index = [
        " \u00d7 ".join(style.shortened(str(n), 32) for n in pair) for pair in shown.index
    ]
    part = f" ({len(shown)} of {len(pvalues):,} pairs)" if len(shown) < len(pvalues) else ""
    return plot_pvalues(shown, alpha, title + part, ax)


def plot_differences(frame: pd.DataFrame, titles: list[str], ax: Axes | None) -> Axes:
    labels = label_texts(frame.index)
    ax = ax or style.new_axes(6.8, 4.8, below=labels)
    ax.axhline(0, color=GREY, linewidth=1)
    places = np.arange(len(frame))
    ax.errorbar(places, frame["difference"], 2 * frame["std_error"], fmt="o", color=BLUE)
    style.label_places(ax, labels)
    across = ", ".join("point" if name is None else str(name) for name in frame.index.names)
    style.name_axes(ax, across, "difference in prediction, \u00b1 2 standard errors")
    style.set_title(ax, *titles)
    return ax
