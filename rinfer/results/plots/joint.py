"""Plot joint estimates as curves with bands, as dots with whiskers, or over two features.

Each function takes a frame with ``mean``, the pointwise ``lower`` and ``upper``, and the
simultaneous band's ``low`` and ``high``. Values with ``extrapolation`` are drawn as open circles.
Over two features, those with ``unsupported`` are left blank.
"""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rinfer.common.arrays import Booleans, Floats
from rinfer.results.labels import label_texts
from rinfer.results.plots import style
from rinfer.results.plots.style import BLUE, GREY, LITERAL

# Beyond these limits, lines give way to a heat map and labels are thinned, to stay legible.
_MOST_LINES = 8
_MOST_ROW_LABELS, _LONGEST_ROW_LABEL, _LONGEST_LINE = 60, 112, 64
_EXTRAPOLATION, _NO_DATA = "requires extrapolation", "blank: too little data"


class Wording(NamedTuple):
    quantity: str
    level: float

    @property
    def pointwise(self) -> str:
        return f"{100 * self.level:g}% pointwise"

    @property
    def simultaneous(self) -> str:
        return f"{100 * self.level:g}% simultaneous"


def plot_curve(
    frame: pd.DataFrame, along: pd.Series, rug: Floats | None, words: Wording, ax: Axes | None
) -> Axes:
    ax = ax or style.new_axes(6.8, 4.2)
    frame = frame.set_axis(style.positions_on(ax.xaxis, along)).sort_index(kind="stable")
    shade: dict[str, Any] = {"color": BLUE, "linewidth": 0}
    ax.fill_between(
        frame.index, frame["lower"], frame["upper"], alpha=0.25, label=words.pointwise, **shade
    )
    ax.fill_between(
        frame.index, frame["low"], frame["high"], alpha=0.12, label=words.simultaneous, **shade
    )
    ax.plot(frame.index, frame["mean"], color=BLUE)
    _mark_extrapolation(ax, frame, frame.index, frame["mean"])
    _draw_rug(ax, rug)
    style.name_axes(ax, along.name, words.quantity)
    style.legend_above(ax)
    return ax


def plot_rows(
    frame: pd.DataFrame,
    null: float | None,
    words: Wording,
    ax: Axes | None,
    notes: Sequence[str] = (),
) -> Axes:
    """Draw each estimate on its own row, so that many or long labels stay readable."""
    labels = style.all_shortened(label_texts(frame.index), _LONGEST_ROW_LABEL)
    labels = [style.wrapped(label, _LONGEST_LINE) for label in labels]
    n_lines = max(label.count("\n") for label in labels) + 1
    height = 1.6 + (0.05 + 0.2 * n_lines) * min(len(frame), _MOST_ROW_LABELS)
    ax = ax or style.new_axes(6.2, height, labels)
    places = np.arange(len(frame))
    if null is not None:
        ax.axvline(null, color=GREY, linewidth=1)
    _draw_whiskers(ax.hlines, places, frame, words)
    ax.plot(frame["mean"], places, "o", color=BLUE, markersize=5)
    _mark_extrapolation(ax, frame, frame["mean"], places)
    style.note_empty_rows(ax, frame["mean"].isna().to_numpy(), notes)
    style.label_rows(ax, labels)
    names = [str(name) for name in frame.index.names if name not in (None, "contrast")]
    style.name_axes(ax, words.quantity, ", ".join(names) if len(frame) > 5 else "")
    if names and len(frame) <= 5:
        ax.set_ylabel(style.shortened(", ".join(names), 12 + 3 * len(frame)), **LITERAL)
    style.legend_above(ax)
    return ax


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
    _mark_extrapolation(ax, frame, places, frame["mean"])
    style.label_places(ax, label_texts(along), 16)
    style.name_axes(ax, along.name, words.quantity)
    style.legend_above(ax)
    return ax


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
    is_blank = _flags(frame, "unsupported")
    # An empty plot would say less than one in which every value is marked.
    if is_blank.any() and not is_blank.all():
        frame = frame.assign(extrapolation=_flags(frame, "extrapolation") & ~is_blank)
        frame.loc[is_blank, ["mean", "lower", "upper"]] = np.nan
    if kind == "heatmap" or (kind is None and other.nunique() > _MOST_LINES):
        return _heat_map(frame, along, other, words, ax)
    codes, levels = pd.factorize(other, sort=True)
    places, labels = pd.factorize(along, sort=True)
    # A line between two values would suggest that those between them were asked about.
    is_line = style.is_number(along) and len(labels) > 2
    names = style.all_shortened(label_texts(levels), 32)
    below = [] if is_line else label_texts(labels)
    ax = ax or style.new_axes(6.8, max(4.4, 1 + 0.2 * len(names)), names, below)
    is_ordered = style.is_number(other) or getattr(other.dtype, "ordered", False)
    handles: list[Any] = []
    for code, look in enumerate(style.looks_of_lines(len(levels), is_ordered)):
        rows, colour = frame[codes == code], look["color"]
        if is_line:
            rows = rows.set_axis(style.positions_on(ax.xaxis, along)[codes == code]).sort_index()
            x = rows.index.to_numpy()
            ax.fill_between(x, rows["lower"], rows["upper"], color=colour, alpha=0.13, lw=0)
            handles += ax.plot(x, rows["mean"], **look)
            # A value between two blanks has no line to show it.
            is_alone = rows["mean"].notna() & rows["mean"].rolling(3, 0, True).count().eq(1)
            if is_alone.any():
                ax.scatter(x[is_alone], rows["mean"][is_alone], 12, color=colour)
        else:
            x = places[codes == code] + 0.6 * ((code + 0.5) / len(levels) - 0.5)
            ax.vlines(x, rows["lower"], rows["upper"], color=colour, alpha=0.6)
            marker = "os^D"[code // 10 % 4]
            handles += ax.plot(x, rows["mean"], marker, color=colour, markersize=4)
        _mark_extrapolation(ax, rows, x, rows["mean"], colour)
    if is_line:
        _draw_rug(ax, rugs.get(along.name))
    else:
        style.label_places(ax, below)
    style.legend_of_names(ax, handles, names, title=style.wrapped(other.name, 24))
    style.name_axes(ax, along.name, words.quantity)
    _add_key(ax, frame, f"{words.pointwise} intervals")
    return ax


def plot_panel(draws: Sequence[Callable[[Axes], Axes]], axes: Any) -> np.ndarray:
    """Call each of ``draws`` on its own axes, and give them all one vertical scale."""
    is_ours = axes is None
    if is_ours:
        from matplotlib import pyplot

        n_columns = min(math.ceil(math.sqrt(len(draws))), 4) if len(draws) > 3 else len(draws)
        n_rows = math.ceil(len(draws) / n_columns)
        size = (max(3.6 * n_columns, 6) + 0.4, 3.1 * n_rows + 0.4)
        shared: dict[str, Any] = {"sharey": True, "squeeze": False, "layout": "constrained"}
        figure, axes = pyplot.subplots(n_rows, n_columns, figsize=size, **shared)
        for spare in axes.ravel()[len(draws) :]:
            spare.remove()
    axes = np.ravel(axes)[: len(draws)]
    for draw, ax in zip(draws, axes, strict=True):
        draw(ax)
    limits = [limit for ax in axes for limit in ax.get_ylim()]
    entries: dict[str, Any] = {}
    quantity = " ".join(axes[0].get_ylabel().split())
    for ax in axes:
        ax.set_ylim(min(limits), max(limits))
        legend = ax.get_legend()
        title = legend.get_title().get_text()
        # Not every feature has a mark, so the one legend takes its entries from all of them.
        own = zip((text.get_text() for text in legend.texts), legend.legend_handles, strict=True)
        marks = zip(*reversed(ax.get_legend_handles_labels()), strict=True)
        entries = dict(own) | dict(marks) | entries
        legend.remove()
        ax.set_title("", loc="right")
        if is_ours or ax is not axes[0]:
            ax.set_ylabel("")
    names = sorted(entries, key=lambda name: name == _EXTRAPOLATION)
    handles = [entries[name] for name in names]
    if is_ours:
        each_row = (axes[first : first + n_columns] for first in range(0, len(axes), n_columns))
        figure.set_figheight(size[1] + sum(max(map(style.height_of_labels, v)) for v in each_row))
        figure.supylabel(style.wrapped(quantity, 32 * n_rows), fontsize="medium", **LITERAL)
        n_across = max(int(12 * size[0]) // (max(map(len, names)) + 6), 1)
        where: dict[str, Any] = {"loc": "outside upper right", "ncols": n_across}
        style.legend_of_names(figure, handles, names, title=title, bbox_to_anchor=None, **where)
    else:
        style.legend_of_names(axes[0], handles, names, title=title, loc="best", bbox_to_anchor=None)
    return axes


def _heat_map(
    frame: pd.DataFrame, along: pd.Series, other: pd.Series, words: Wording, ax: Axes | None
) -> Axes:
    (columns, across), (rows, upward) = (pd.factorize(each, sort=True) for each in (along, other))
    labels = [] if style.is_number(other) else style.all_shortened(label_texts(upward), 32)
    below = [] if style.is_number(along) else label_texts(across)
    height = max(4.8, 1.5 + 0.25 * min(len(labels), _MOST_ROW_LABELS))
    ax = ax or style.new_axes(7.2, height, labels, below)
    means = np.empty((len(upward), len(across)))
    means[rows, columns] = frame["mean"]
    x, y = (
        style.positions_on(axis, values)
        if style.is_number(each)
        else np.arange(len(values), dtype=float)
        for each, values, axis in ((along, across, ax.xaxis), (other, upward, ax.yaxis))
    )
    mesh = ax.pcolormesh(x, y, means, shading="nearest", cmap="viridis")
    _mark_extrapolation(ax, frame, x[columns], y[rows], "black", 12)
    ax.figure.colorbar(mesh, ax=ax).set_label(style.wrapped(words.quantity, 50), **LITERAL)
    if below:
        style.label_places(ax, below)
        ax.set_xlim(-0.5, len(x) - 0.5)
    if labels:
        style.label_rows(ax, labels)
        ax.set_ylim(len(y) - 0.5, -0.5)
    style.name_axes(ax, along.name, other.name)
    margin = style.number_text((frame["upper"] - frame["lower"]).median() / 2)
    _add_key(ax, frame, f"a typical {100 * words.level:g}% interval is \u00b1 {margin}")
    return ax


def _flags(frame: pd.DataFrame, name: str) -> Booleans:
    return frame[name].to_numpy(bool) if name in frame else np.zeros(len(frame), dtype=bool)


def _mark_extrapolation(
    ax: Axes, frame: pd.DataFrame, x: Any, y: Any, colour: Any = BLUE, size: float = 28
) -> None:
    if (is_marked := _flags(frame, "extrapolation")).any():
        x, y = (np.asarray(each)[is_marked] for each in (x, y))
        ax.scatter(x, y, size, "white", edgecolors=[colour], zorder=3, label=_EXTRAPOLATION)


def _add_key(ax: Axes, frame: pd.DataFrame, about_intervals: str) -> None:
    """Explain the marks above the axes, since the legend or the colour bar is for the values."""
    marks = [f"\u25cb {_EXTRAPOLATION}"] * bool(_flags(frame, "extrapolation").any())
    marks += [_NO_DATA] * bool(frame["mean"].isna().any())
    lines = filter(None, [about_intervals, "; ".join(marks)])
    ax.set_title("\n".join(lines), fontsize="small", loc="right")


def _draw_whiskers(lines: Any, places: np.ndarray, frame: pd.DataFrame, words: Wording) -> None:
    lines(
        places, frame["lower"], frame["upper"], color=BLUE, alpha=0.5, lw=3.5, label=words.pointwise
    )
    if "low" in frame:
        lines(places, frame["low"], frame["high"], color=BLUE, lw=1, label=words.simultaneous)


def _draw_rug(ax: Axes, rug: Floats | None) -> None:
    if rug is not None:
        limits = ax.get_xlim()
        ax.vlines(
            rug, 0, 0.025, transform=ax.get_xaxis_transform(), color="black", alpha=0.3, lw=0.8
        )
        ax.set_xlim(limits)
        ax.margins(y=0.08)
