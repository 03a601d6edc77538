"""Plot a model's performance, and its ranked importances."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rinfer.common.arrays import Floats
from rinfer.results.plots import style
from rinfer.results.plots.joint import Wording
from rinfer.results.plots.style import BLUE, GREY, LITERAL

# As many as varImpPlot shows.
_MOST_FEATURES = 30
_HIGHER_IS_BETTER = ("r2", "auc", "sensitivity", "specificity")


def plot_roc(curves: Mapping[str, Floats], auc: pd.Series, words: Wording, ax: Axes | None) -> Axes:
    ax = ax or style.new_axes(5.0, 5.0)
    ax.plot([0, 1], [0, 1], color=GREY, linewidth=1)
    for label, rates in curves.items():
        colour = BLUE if len(curves) == 1 else None
        ax.plot(*rates, color=colour, label=" " + style.shortened(label, 28))
    legend = ax.legend(
        title="against the rest" if len(curves) > 1 else "positive",
        frameon=False,
        loc="lower right",
    )
    for text in legend.get_texts():
        text.update(LITERAL)
    ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02), xlabel="1 - specificity", ylabel="sensitivity")
    interval = f"{100 * words.level:g}% interval {auc['lower']:.3f} to {auc['upper']:.3f}"
    title = f"{style.wrapped(words.quantity, 50)}\nAUC {auc['mean']:.3f}, {interval}"
    ax.set_title(title, fontsize="medium", **LITERAL)
    return ax


def plot_each_on_its_scale(
    frame: pd.DataFrame, rival: str | None, positive: object, words: Wording, ax: Axes | None
) -> Axes:
    """Metrics differ in their units, so each row fills the width and has its numbers written."""
    ax = ax or style.new_axes(6.4, 1.2 + 0.55 * len(frame) + 0.4 * bool(rival))
    ends = frame[["lower", "mean", "upper"]].to_numpy()
    reach = np.abs(ends).max(axis=1, keepdims=True)
    for place, (row, drawn) in enumerate(
        zip(ends, ends / np.where(reach > 0, reach, 1), strict=True)
    ):
        ax.plot(
            drawn[::2], [place, place], color=BLUE, alpha=0.5, linewidth=3.5, solid_capstyle="butt"
        )
        ax.plot(drawn[1], place, "o", color=BLUE, markersize=5)
        text = "{1:.3g} ({0:.3g} to {2:.3g})".format(*row)
        middle = float(np.nan_to_num(drawn[1]))
        side = "center" if abs(middle) < 0.5 else "right" if middle > 0 else "left"
        where = (middle if side == "center" else np.sign(middle), place - 0.16)
        ax.text(*where, text, ha=side, size="small", bbox={"color": "white", "pad": 0})
    ax.axvline(0, color=GREY, linewidth=1, zorder=0)
    ax.set(
        xlim=(-1.08 if rival or (ends < 0).any() else -0.05, 1.08),
        ylim=(len(frame) - 0.5, -0.7),
    )
    ax.set_xticks([0], ["0"])
    labels = [style.shortened(str(name), 32) for name in frame.index]
    below = f"each on its own scale, with {100 * words.level:g}% interval"
    if rival:
        sides = ("above" if name in _HIGHER_IS_BETTER else "below" for name in frame.index)
        labels = [f"{label}\n(better {v} 0)" for label, v in zip(labels, sides, strict=True)]
        below = f"{style.wrapped(f'this model less {style.shortened(rival, 100)}', 62)}\n{below}"
    if positive is not None:
        below += f"\npositive class: {style.shortened(str(positive), 40)}"
    ax.set_yticks(range(len(frame)), labels, **LITERAL)
    ax.set_xlabel(below, **LITERAL)
    ax.set_title(style.wrapped(words.quantity, 56), fontsize="medium", **LITERAL)
    return ax


def plot_ranked(frame: pd.DataFrame, measure: str, words: Wording, ax: Axes | None) -> Axes:
    shown = frame.sort_values("mean", ascending=False, kind="stable").head(_MOST_FEATURES)
    labels, places = [style.shortened(str(v), 36) for v in shown.index], np.arange(len(shown))
    ax = ax or style.new_axes(5.8 + 0.07 * max(map(len, labels)), 1.5 + 0.26 * len(labels))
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
    ax.set_xlabel(f"{measure}, with {100 * words.level:g}% interval")
    part = f" (the top {len(shown)} of {len(frame):,})" if len(shown) < len(frame) else ""
    ax.set_title(style.wrapped(words.quantity + part, 60), fontsize="medium", **LITERAL)
    return ax
