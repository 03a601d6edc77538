"""Importances, the largest first."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rinfer.results.plots import style
from rinfer.results.plots.style import BLUE, GREY, LITERAL

_MOST_ROWS, _ALPHA = 40, 0.05


def plot_importance(frame: pd.DataFrame, title: str, level: float, ax: Axes | None) -> Axes:
    shown = frame.sort_values("importance", ascending=False, kind="stable").head(_MOST_ROWS)
    labels = [style.shortened(str(label), 44) for label in shown.index]
    ax = ax or style.new_axes(5.8 + 0.07 * max(map(len, labels)), 1.8 + 0.26 * len(shown))
    places, is_found = np.arange(len(shown)), (shown["pvalue_holm"] < _ALPHA).to_numpy()
    ax.axvline(0, color=GREY, linewidth=1)
    colours = np.where(is_found, BLUE, GREY).tolist()
    ax.hlines(places, shown["lower"], shown["upper"], colors=colours, linewidth=1.5)
    for rows, colour, name in ((is_found, BLUE, "under"), (~is_found, GREY, "not under")):
        if rows.any():
            label = f"Holm's p {name} {_ALPHA:g}"
            ax.plot(shown["importance"][rows], places[rows], "o", color=colour, ms=5, label=label)
    style.note_empty_rows(ax, shown["importance"].isna().to_numpy(), shown["note"].tolist())
    ax.set_yticks(places, labels, **LITERAL)
    ax.set_ylim(len(shown) - 0.4, -0.6)
    ax.set_xlabel(f"rise in out-of-bag squared error, with {100 * level:g}% interval")
    part = f" (the top {len(shown)} of {len(frame):,})" if len(shown) < len(frame) else ""
    ax.set_title(style.wrapped(title + part, 60), fontsize="medium", pad=22, **LITERAL)
    style.legend_above(ax)
    return ax
