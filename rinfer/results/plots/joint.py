"""Plot joint estimates as curves with bands, as dots with whiskers, or over two features.

Each function takes a frame with ``mean``, the pointwise ``lower`` and ``upper``, and the
simultaneous band's ``low`` and ``high``.
"""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from rinfer.common.arrays import Floats
from rinfer.results.labels import label_texts
from rinfer.results.plots import style
from rinfer.results.plots.style import BLUE, GREY, LITERAL

# Beyond these limits, lines give way to a heat map and labels are thinned, to stay legible.
_MOST_LINES = 8
_MOST_ROW_LABELS, _LONGEST_ROW_LABEL = 60, 64


class Wording(NamedTuple):
    quantity: str
    level: float
    has_legend: bool = True

    @property
    def each(self) -> str:
        return f"{100 * self.level:g}% for each"

    @property
    def all_at_once(self) -> str:
        return f"{100 * self.level:g}% for all at once"


def plot_curve(
    frame: pd.DataFrame, along: pd.Series, rug: Floats | None, words: Wording, ax: Axes | None
) -> Axes:
    ax = ax or style.new_axes(6.8, 4.2)
    frame = frame.set_axis(along.to_numpy(dtype=float)).sort_index(kind="stable")
    shade: dict[str, Any] = {"color": BLUE, "linewidth": 0}
    ax.fill_between(
        frame.index, frame["lower"], frame["upper"], alpha=0.25, label=words.each, **shade
    )
    ax.fill_between(
        frame.index, frame["low"], frame["high"], alpha=0.12, label=words.all_at_once, **shade
    )
    ax.plot(frame.index, frame["mean"], color=BLUE)
    _draw_rug(ax, rug)
    _name_axes(ax, along.name, words.quantity)
    return _with_legend(ax, words)


def plot_rows(
    frame: pd.DataFrame,
    null: float | None,
    words: Wording,
    ax: Axes | None,
    notes: Sequence[str] = (),
) -> Axes:
    """Draw each estimate on its own row, so that many or long labels stay readable."""
    labels = [style.shortened(text, _LONGEST_ROW_LABEL) for text in label_texts(frame.index)]
    height = 1.5 + 0.24 * min(len(frame), _MOST_ROW_LABELS)
    ax = ax or style.new_axes(5.6 + 0.07 * max(map(len, labels)), height)
    places, step = np.arange(len(frame)), math.ceil(len(frame) / _MOST_ROW_LABELS)
    if null is not None:
        ax.axvline(null, color=GREY, linewidth=1)
    _draw_whiskers(ax.hlines, places, frame, words)
    ax.plot(frame["mean"], places, "o", color=BLUE, markersize=5)
    style.note_empty_rows(ax, frame["mean"].isna().to_numpy(), notes)
    ax.set_yticks(places[::step], labels[::step], **LITERAL)
    ax.set_ylim(len(frame) - 0.4, -0.6)
    names = [str(name) for name in frame.index.names if name not in (None, "contrast")]
    _name_axes(ax, words.quantity, ", ".join(names) if len(frame) > 5 else "")
    if names and len(frame) <= 5:
        ax.set_ylabel(style.shortened(", ".join(names), 12 + 3 * len(frame)), **LITERAL)
    return _with_legend(ax, words)


def label_of_level(feature: str, level: str, reference: str) -> str:
    """Shorten each part, so that a row's label keeps the word between them."""
    parts = feature, level, reference
    room = _LONGEST_ROW_LABEL - len(": " + " against ")
    most = max(size for size in range(room + 1) if sum(min(len(v), size) for v in parts) <= room)
    return "{}: {} against {}".format(*(style.shortened(each, most) for each in parts))


def plot_levels(frame: pd.DataFrame, along: pd.Series, words: Wording, ax: Axes) -> Axes:
    """Draw vertical whiskers, for a panel whose vertical scale is shared."""
    places = np.arange(len(frame), dtype=float)
    _draw_whiskers(ax.vlines, places, frame, words)
    ax.plot(places, frame["mean"], "o", color=BLUE, markersize=4)
    style.label_places(ax, places, [style.shortened(v, 14) for v in label_texts(along)], room=24)
    _name_axes(ax, along.name, words.quantity)
    return _with_legend(ax, words)


def plot_two_features(
    frame: pd.DataFrame,
    points: pd.DataFrame,
    rugs: Mapping[Hashable, Floats],
    kind: str | None,
    words: Wording,
    ax: Axes | None,
) -> Axes:
    """Draw lines or a heat map, with the first column of ``points`` on the horizontal axis."""
    along, other = points.iloc[:, 0], points.iloc[:, 1]
    if kind == "heatmap" or (kind is None and other.nunique() > _MOST_LINES):
        return _heat_map(frame, along, other, words, ax)
    ax = ax or style.new_axes(7.6, 4.2)
    codes, levels = pd.factorize(other, sort=True)
    is_ordered = style.is_number(other) or getattr(other.dtype, "ordered", False)
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(levels)))
    # The palette tab10 has ten colours.
    if not is_ordered and len(levels) <= 10:
        colours = colormaps["tab10"](np.arange(len(levels)))
    places, labels = pd.factorize(along, sort=True)
    # A line between two values would suggest that those between them were asked about.
    is_line = style.is_number(along) and len(labels) > 2
    for code, (level, colour) in enumerate(zip(label_texts(levels), colours, strict=True)):
        # matplotlib leaves a label that starts with an underscore out of the legend.
        rows, name = frame[codes == code], " " + style.shortened(level, 28)
        if is_line:
            rows = rows.set_axis(along.to_numpy(dtype=float)[codes == code]).sort_index()
            ax.fill_between(
                rows.index, rows["lower"], rows["upper"], color=colour, alpha=0.13, lw=0
            )
            ax.plot(rows.index, rows["mean"], color=colour, label=name)
        else:
            shifted = places[codes == code] + 0.6 * ((code + 0.5) / len(levels) - 0.5)
            ax.vlines(shifted, rows["lower"], rows["upper"], color=colour, alpha=0.6)
            ax.plot(shifted, rows["mean"], "o", color=colour, markersize=4, label=name)
    if is_line:
        _draw_rug(ax, rugs.get(along.name))
    else:
        texts = [style.shortened(text, 24) for text in label_texts(labels)]
        style.label_places(ax, np.arange(len(labels), dtype=float), texts)
    title = style.wrapped(other.name, 24)
    legend = ax.legend(title=title, frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    for text in (legend.get_title(), *legend.get_texts()):
        text.update(LITERAL)
    _name_axes(ax, along.name, words.quantity)
    ax.set_title(f"intervals of {words.each}", fontsize="small", loc="right")
    return ax


def plot_panel(
    draws: Sequence[Callable[[Axes, bool], Axes]], quantity: str, axes: Any
) -> np.ndarray:
    """Call each of ``draws`` on its own axes, and give them all one vertical scale."""
    is_ours = axes is None
    if is_ours:
        from matplotlib import pyplot

        n_columns = min(math.ceil(math.sqrt(len(draws))), 4) if len(draws) > 3 else len(draws)
        n_rows = math.ceil(len(draws) / n_columns)
        size = (max(3.1 * n_columns, 4.5) + 0.4, 2.8 * n_rows + 0.4)
        shared: dict[str, Any] = {"sharey": True, "squeeze": False, "layout": "constrained"}
        figure, axes = pyplot.subplots(n_rows, n_columns, figsize=size, **shared)
        for spare in axes.ravel()[len(draws) :]:
            spare.remove()
    axes = np.ravel(axes)[: len(draws)]
    for draw, ax in zip(draws, axes, strict=True):
        draw(ax, not is_ours and ax is axes[0])
    limits = [limit for ax in axes for limit in ax.get_ylim()]
    for ax in axes:
        ax.set_ylim(min(limits), max(limits))
        if is_ours or ax is not axes[0]:
            ax.set_ylabel("")
    if is_ours:
        figure.supylabel(style.wrapped(quantity, 32 * n_rows), fontsize="medium", **LITERAL)
        entries = axes[0].get_legend_handles_labels()
        figure.legend(*entries, loc="outside upper right", ncols=4, frameon=False, fontsize="small")
    return axes


def as_part_of_panel(ax: Axes, has_legend: bool) -> Axes:
    """Remove the axes' subtitle and any spare legend, since the panel has one legend for all."""
    ax.set_title("", loc="right")
    if not has_legend and (legend := ax.get_legend()):
        legend.remove()
    return ax


def _heat_map(
    frame: pd.DataFrame, along: pd.Series, other: pd.Series, words: Wording, ax: Axes | None
) -> Axes:
    (columns, across), (rows, upward) = (pd.factorize(each, sort=True) for each in (along, other))
    ax = ax or style.new_axes(7.2, max(4.8, 1.5 + 0.2 * min(len(upward), _MOST_ROW_LABELS)))
    means = np.empty((len(upward), len(across)))
    means[rows, columns] = frame["mean"]
    x, y = (
        np.asarray(values, dtype=float)
        if style.is_number(each)
        else np.arange(len(values), dtype=float)
        for each, values in ((along, across), (other, upward))
    )
    mesh = ax.pcolormesh(x, y, means, shading="nearest", cmap="viridis")
    ax.figure.colorbar(mesh, ax=ax).set_label(style.wrapped(words.quantity, 50), **LITERAL)
    if not style.is_number(along):
        style.label_places(ax, x, [style.shortened(text, 24) for text in label_texts(across)])
        ax.set_xlim(-0.5, len(x) - 0.5)
    if not style.is_number(other):
        step = math.ceil(len(y) / _MOST_ROW_LABELS)
        texts = [style.shortened(text, 28) for text in label_texts(upward)]
        ax.set_yticks(y[::step], texts[::step], **LITERAL)
    _name_axes(ax, along.name, other.name)
    margin = float(np.median(frame["upper"] - frame["lower"])) / 2
    title = f"a typical {100 * words.level:g}% interval is \u00b1 {margin:.3g}"
    ax.set_title(title, fontsize="small", loc="right")
    return ax


def _draw_whiskers(lines: Any, places: np.ndarray, frame: pd.DataFrame, words: Wording) -> None:
    lines(places, frame["lower"], frame["upper"], color=BLUE, alpha=0.5, lw=3.5, label=words.each)
    lines(places, frame["low"], frame["high"], color=BLUE, lw=1, label=words.all_at_once)


def _draw_rug(ax: Axes, rug: Floats | None) -> None:
    if rug is not None:
        limits = ax.get_xlim()
        ax.vlines(
            rug, 0, 0.025, transform=ax.get_xaxis_transform(), color="black", alpha=0.3, lw=0.8
        )
        ax.set_xlim(limits)
        ax.margins(y=0.08)


def _name_axes(ax: Axes, across: Hashable, upward: Hashable) -> None:
    width, height = ax.bbox.width / ax.figure.dpi, ax.bbox.height / ax.figure.dpi
    ax.set_xlabel(style.wrapped(across, int(12 * width)), **LITERAL)
    ax.set_ylabel(style.wrapped(upward, max(int(13 * height), 20)), **LITERAL)


def _with_legend(ax: Axes, words: Wording) -> Axes:
    if words.has_legend:
        style.legend_above(ax)
    return ax
