"""Plot out-of-bag predictions against the response."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rinfer.common.arrays import Floats
from rinfer.results.plots.style import BLUE, GREY, LITERAL, label_places, new_axes, shortened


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
