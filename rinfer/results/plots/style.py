"""Define the colours and helpers that all plots share."""

import math
import textwrap
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, dates, rcParams, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from pandas.api import types

from rinfer.common.arrays import Booleans, Floats

BLUE, RED, GREY = "#1f5fa8", "#c0392b", "#8a8a8a"

# Dollar signs in the user's names are text, never mathematics.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
_SLANTED: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
# In font sizes: the width of a character, and the space that a level or a slanted label needs.
_CHARACTER, _LINE, _SLANTED_LINE = 0.64, 1.3, 1.7
# The most characters in a label below the axes, and the height of each if it is slanted.
_LONGEST_BELOW, _SLANTED_INCHES = 24, 0.06


def new_axes(
    width: float, height: float, beside: Sequence[str] = (), below: Sequence[str] = ()
) -> Axes:
    """Make a figure of this many inches, plus room for the labels ``beside`` and ``below``."""
    from matplotlib import pyplot

    width = max(width, min(1.5 + 0.3 * len(below), 14))
    wider, taller = (
        0.08 * _longest(beside),
        _SLANTED_INCHES * _longest(all_shortened(below, _LONGEST_BELOW)),
    )
    size = width + wider, height + taller
    ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    # The layout is made only when the figure is drawn, but text is wrapped to the size before that.
    ax.set_position((0, 0, (width - 0.9) / size[0], (height - 1) / size[1]))
    ax.set_in_layout(True)
    ax.ticklabel_format(useOffset=False)
    return ax


def height_of_labels(ax: Axes) -> float:
    """Return the inches that any slanted labels take below the axes."""
    return _SLANTED_INCHES * _longest(
        [v.get_text() for v in ax.get_xticklabels() if v.get_rotation()]
    )


def _longest(texts: Sequence[str]) -> int:
    return max((len(line) for text in texts for line in text.splitlines()), default=0)


def size_of(ax: Axes) -> tuple[float, float]:
    """Return the width and the height in inches."""
    return ax.bbox.width / ax.figure.dpi, ax.bbox.height / ax.figure.dpi


def _room(inches: float) -> float:
    """Convert a length to font sizes of the tick labels."""
    return 72 * inches / FontProperties(size=rcParams["xtick.labelsize"]).get_size_in_points()


class _SpacedTicks(ticker.AutoLocator):
    """matplotlib allows three font sizes for a label, which numbers such as 179000 exceed."""

    axis: Any

    def tick_values(self, vmin: float, vmax: float) -> Any:
        room = _room(size_of(self.axis.axes)[0])
        for n_bins in ("auto", *range(7, 0, -1)):
            self.set_params(nbins=n_bins)
            ticks = super().tick_values(vmin, vmax)
            longest = _longest(self.axis.get_major_formatter().format_ticks(ticks))
            if room * (ticks[1] - ticks[0]) / abs(vmax - vmin) > _CHARACTER * (longest + 1.5):
                break
        return ticks


class _WholeTicks(ticker.ScalarFormatter):
    """Write any power of ten in each label, since a common one would overlap the axis's name."""

    def __init__(self) -> None:
        super().__init__(useOffset=False)
        self.set_scientific(False)

    def format_ticks(self, values: list[float]) -> list[str]:
        if 1e-4 <= np.abs(values).max(initial=0) < 1e7:
            return super().format_ticks(values)
        return [
            self.fix_minus(
                np.format_float_scientific(value, 12, trim="-", exp_digits=1) if value else "0"
            )
            for value in values
        ]


def name_axes(ax: Axes, across: Hashable, upward: Hashable = "") -> None:
    """Name both axes, and keep the numbers on the horizontal one apart."""
    width, height = size_of(ax)
    ax.set_xlabel(wrapped(across, max(int(12 * width), 20)), **LITERAL)
    ax.set_ylabel(wrapped(upward, max(int(12 * height), 20)), **LITERAL)
    if type(ax.xaxis.get_major_locator()) is ticker.AutoLocator:
        ax.xaxis.set_major_locator(_SpacedTicks())
        ax.xaxis.set_major_formatter(_WholeTicks())


def set_title(ax: Axes, *lines: str, **how: Any) -> None:
    width = max(int(12 * size_of(ax)[0]), 30)
    text = "\n".join(wrapped(line, width) for line in lines)
    ax.set_title(text, fontsize="medium", **how, **LITERAL)


def label_places(ax: Axes, labels: Sequence[str], longest: int = _LONGEST_BELOW) -> None:
    """Label 0, 1, ... on the horizontal axis. Labels are slanted, and then thinned, to fit."""
    # The vertical axis's labels will take some of the width.
    room, labels = 0.9 * _room(size_of(ax)[0]), all_shortened(labels, longest)
    step = math.ceil(len(labels) * _SLANTED_LINE / room)
    is_crowded = _CHARACTER * (max(map(len, labels)) + 1) > room * step / (len(labels) + 0.2)
    slant = _SLANTED if is_crowded else {}
    ax.set_xticks(range(0, len(labels), step), labels[::step], **slant, **LITERAL)
    ax.set_xlim(-0.6, len(labels) - 0.4)


def label_rows(ax: Axes, labels: Sequence[str]) -> None:
    """Label 0, 1, ... from the top down. Labels are thinned to fit."""
    n_lines = max(label.count("\n") for label in labels) + 1
    step = math.ceil(len(labels) * n_lines * _LINE / _room(size_of(ax)[1]))
    ax.set_yticks(range(0, len(labels), step), labels[::step], **LITERAL)
    ax.set_ylim(len(labels) - 0.4, -0.6)


def is_number(column: pd.Series) -> bool:
    is_numeric = types.is_numeric_dtype(column) and not types.is_bool_dtype(column)
    return bool((is_numeric or column.dtype.kind == "M") and column.notna().all())


def positions_on(axis: Axis, values: pd.Series | pd.Index) -> Floats:
    """Return the numbers at which to draw the values. For dates, label the axis with dates."""
    if values.dtype.kind != "M":
        return np.asarray(values, dtype=float)
    times = pd.DatetimeIndex(values)
    axis.set_major_locator(locator := dates.AutoDateLocator(times.tz, 3, 7))
    axis.set_major_formatter(dates.ConciseDateFormatter(locator, times.tz))
    return dates.date2num(times.to_numpy("M8[us]") if times.tz is None else times.tz_convert(None))


def looks_of_lines(count: int, is_ordered: bool = False) -> list[dict[str, Any]]:
    """Return a colour and a dash pattern for each line, so that no two of forty look alike."""
    if is_ordered:
        return [{"color": each} for each in colormaps["viridis"](np.linspace(0, 0.85, count))]
    dashes = ("-", "--", ":", "-.")
    return [
        {"color": colormaps["tab10"](line % 10), "linestyle": dashes[line // 10 % 4]}
        for line in range(count)
    ]


def shortened(text: str, most: int) -> str:
    """Cut the middle out of a long label, since labels often share a start or an end."""
    return text if len(text) <= most else f"{text[: most // 2]}\u2026{text[-(most // 2 - 1) :]}"


def all_shortened(texts: Sequence[str], most: int) -> list[str]:
    """Shorten the labels, but not so far that different ones look alike."""
    while len({shortened(text, most) for text in texts}) < len(set(texts)):
        most += 4
    return [shortened(text, most) for text in texts]


def number_text(value: float) -> str:
    """Give three digits, or all those of a whole number, which reads better than 1.23e+04."""
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e9 else f"{value:#.3g}".rstrip(".")


def wrapped(name: Hashable, width: int) -> str:
    return textwrap.fill(str(name), width, max_lines=4, placeholder="\u2026")


def legend_above(ax: Axes) -> None:
    where: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
    ax.legend(ncols=3 if size_of(ax)[0] > 5 else 2, frameon=False, fontsize="small", **where)


def legend_of_names(
    ax: Axes | Figure, handles: Sequence[Any], names: Sequence[str], **how: Any
) -> None:
    """Draw a legend of the user's own text, by default to the right of the axes."""
    how = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "fontsize": "small"} | how
    # matplotlib may leave out a label that starts with an underscore.
    legend = ax.legend(handles, [f" {name}" for name in names], frameon=False, **how)
    for text in (legend.get_title(), *legend.get_texts()):
        text.update(LITERAL)


def note_empty_rows(ax: Axes, is_empty: Booleans, notes: Sequence[str]) -> None:
    """Write the reason on each row that has nothing to draw."""
    look: dict[str, Any] = {"va": "center", "color": GREY, "fontsize": "small", **LITERAL}
    box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    for place in np.flatnonzero(is_empty).tolist():
        text = shortened(notes[place], 64)
        ax.text(0.02, place, text, transform=ax.get_yaxis_transform(), bbox=box, **look)


def note_too_few_trees(ax: Axes) -> None:
    """Write under the horizontal axis, since a figure travels without its warnings."""
    is_narrow = size_of(ax)[0] < 3.5
    text = "Too few trees" + ("\n" if is_narrow else " ") + "for a stable variance"
    where: dict[str, Any] = {"xycoords": ax.xaxis.label, "textcoords": "offset points"}
    ax.annotate(text, (0.5, 0), (0, -3), ha="center", va="top", color=RED, size="small", **where)


def make_logarithmic(ax: Axes) -> None:
    """Put the horizontal axis on a log scale, with ticks that read as plain numbers."""
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    if high / low < 300:
        narrow, wide = ticker.MaxNLocator(6, steps=[1, 2, 5]), ticker.LogLocator(subs=(1, 2, 5))
        ax.xaxis.set_major_locator(narrow if high / low < 6 else wide)
    ax.xaxis.set_major_formatter("{x:.10g}")
    ax.xaxis.set_minor_locator(ticker.NullLocator())
