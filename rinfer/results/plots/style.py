"""Define the colours and helpers that all plots share."""

import textwrap
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from pandas.api import types

from rinfer.common.arrays import Booleans, Floats

BLUE, RED, GREY = "#1f5fa8", "#c0392b", "#8a8a8a"

# Dollar signs in the user's names are text, never mathematics.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
_SLANTED: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
# More labels would overlap along an axis.
MOST_LABELS = 24


def new_axes(width: float, height: float) -> Axes:
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(width, height), layout="constrained")[1]


def label_places(ax: Axes, places: Floats, labels: Sequence[str], room: int = 60) -> None:
    """Label the horizontal axis, along which about ``room`` characters fit."""
    step = -(-len(labels) // min(MOST_LABELS, room // 2))
    shown = labels[::step]
    is_crowded = len(shown) * (max(map(len, shown)) + 1) > room
    ax.set_xticks(places[::step], shown, **(_SLANTED if is_crowded else {}), **LITERAL)
    ax.set_xlim(-0.6, len(labels) - 0.4)


def is_number(column: pd.Series) -> bool:
    is_numeric = types.is_numeric_dtype(column) and not types.is_bool_dtype(column)
    return bool(is_numeric and column.notna().all())


def shortened(text: str, most: int) -> str:
    """Cut the middle out of a long label, since labels often share a start or an end."""
    return text if len(text) <= most else f"{text[: most // 2]}\u2026{text[-(most // 2 - 1) :]}"


def wrapped(name: Hashable, width: int) -> str:
    return textwrap.fill(str(name), width, max_lines=3, placeholder="\u2026")


def legend_above(ax: Axes) -> None:
    where: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
    ax.legend(ncols=2, frameon=False, fontsize="small", **where)


def note_empty_rows(ax: Axes, is_empty: Booleans, notes: Sequence[str]) -> None:
    """Write the reason on each row that has nothing to draw."""
    look: dict[str, Any] = {"va": "center", "color": GREY, "fontsize": "small", **LITERAL}
    box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    for place in np.flatnonzero(is_empty).tolist():
        text = shortened(notes[place], 64)
        ax.text(0.02, place, text, transform=ax.get_yaxis_transform(), bbox=box, **look)


def note_too_few_trees(ax: Axes) -> None:
    """Write under the horizontal axis, since a figure travels without its warnings."""
    is_narrow = ax.bbox.width / ax.figure.dpi < 3.5
    text = "Too few trees:" + ("\n" if is_narrow else " ") + "these widths cannot be trusted"
    where: dict[str, Any] = {"xycoords": ax.xaxis.label, "textcoords": "offset points"}
    ax.annotate(text, (0.5, 0), (0, -3), ha="center", va="top", color=RED, size="small", **where)


def make_logarithmic(ax: Axes) -> None:
    """Put the horizontal axis on a log scale, with ticks that read as plain numbers."""
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    if high / low < 300:
        narrow, wide = ticker.MaxNLocator(7, steps=[1, 2, 5]), ticker.LogLocator(subs=(1, 2, 5))
        ax.xaxis.set_major_locator(narrow if high / low < 6 else wide)
    ax.xaxis.set_major_formatter("{x:.10g}")
    ax.xaxis.set_minor_locator(ticker.NullLocator())
