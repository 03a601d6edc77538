"""Plot a model's scores, and its predictions against the response."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rinfer.common.arrays import Floats
from rinfer.results.plots import style
from rinfer.results.plots.joint import Wording
from rinfer.results.plots.style import BLUE, GREY, LITERAL, label_places, new_axes, shortened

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


def plot_fit(
    observed: Floats,
    predicted: Floats,
    weights: Floats | None,
    target: str,
    title: str,
    ax: Axes | None,
) -> Axes:
    """A point's area shows its weight."""
    ax = ax or new_axes(5.2, 5.0)
    # Many points are drawn small, faint and rasterised. The cut-offs are matters of taste.
    is_crowded = len(observed) > 2000
    opacity = float(np.clip(300 / len(observed), 0.05, 0.6))
    ax.scatter(
        predicted,
        observed,
        (6 if is_crowded else 16) * (1 if weights is None else weights),
        BLUE,
        alpha=opacity,
        linewidths=0,
        rasterized=is_crowded,
    )
    limits = (*ax.get_xlim(), *ax.get_ylim())
    _finish_with_diagonal(ax, min(limits), max(limits), "observed = predicted", title)
    ax.set_xlabel(f"out-of-bag prediction of {target}", **LITERAL)
    ax.set_ylabel(f"observed {target}", **LITERAL)
    return ax


def plot_calibration(bins: pd.DataFrame, target: str, title: str, ax: Axes | None) -> Axes:
    ax = ax or new_axes(5.2, 5.0)
    label = "95% interval of the share"
    ax.vlines(bins["predicted"], bins["lower"], bins["upper"], color=BLUE, alpha=0.5, label=label)
    ax.plot(bins["predicted"], bins["observed"], "o", color=BLUE, label="rows predicted alike")
    highest = min(1.05 * max(bins["upper"].max(), bins["predicted"].max()), 1)
    _finish_with_diagonal(ax, -0.03 * highest, 1.03 * highest, "perfect calibration", title)
    ax.set_xlabel(f"out-of-bag prediction of {target}", **LITERAL)
    ax.set_ylabel("observed share")
    return ax


def plot_confusion(counts: pd.DataFrame, title: str, ax: Axes | None) -> Axes:
    side = 3.2 + 0.35 * len(counts)
    ax = ax or new_axes(side + 0.6, side)
    shares = counts.div(counts.sum(axis=1).replace(0, 1), axis=0).to_numpy()
    ax.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), count in np.ndenumerate(counts.to_numpy()):
        colour = "white" if shares[row, column] > 0.6 else "black"
        ax.text(column, row, f"{count:,.0f}", ha="center", va="center", color=colour, size="small")
    labels, places = [shortened(str(label), 20) for label in counts.index], np.arange(len(counts))
    label_places(ax, places.astype(float), labels, room=48)
    ax.set_xlim(-0.5, len(counts) - 0.5)
    ax.set_yticks(places, labels, **LITERAL)
    ax.set(xlabel="likeliest class, out of bag", ylabel="observed class")
    ax.set_title(title, fontsize="medium", **LITERAL)
    return ax


def _finish_with_diagonal(ax: Axes, low: float, high: float, label: str, title: str) -> None:
    ax.plot([low, high], [low, high], color=GREY, linewidth=1, zorder=0, label=label)
    ax.set(xlim=(low, high), ylim=(low, high))
    ax.set_title(title, fontsize="medium", **LITERAL)
    ax.legend(frameon=False, loc="lower right", fontsize="small")
