"""Draw the studies' figures. They do not go through pyplot, so they need no display."""

import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rinfer.common.arrays import Floats
from rinfer.results.plots.style import BLUE, GREY, RED, new_axes


class Histogram(NamedTuple):
    title: str
    values: Floats
    #: The frozen scipy distribution that the values should follow, if any.
    limit: Any = None
    critical_value: float | None = None


def plot_agreement(table: pd.DataFrame, title: str, ax: Axes | None) -> Axes:
    """Draw each replicated value, with its Monte Carlo margin, against the published one."""
    ax, known = ax or new_axes(5.5, 5), table.dropna(subset=["published", "replicated"])
    for verdict, rows in known.groupby("verdict"):
        x, y, margin = (
            rows[name].to_numpy(float) for name in ("published", "replicated", "mc_error")
        )
        ax.errorbar(x, y, np.nan_to_num(margin), fmt="o", markersize=4, label=str(verdict))
    middle = known["published"].median() if len(known) else 0
    ax.axline((middle, middle), slope=1, color=GREY, linewidth=1, label="equal")
    ax.set(xlabel="published", ylabel="replicated")
    ax.set_title(textwrap.fill(title, 55), fontsize="medium")
    ax.legend()
    return ax


def panels(count: int, n_columns: int, width: float = 4.0) -> tuple[Figure, list[Axes]]:
    n_rows = -(-count // n_columns)
    figure = Figure(figsize=(width * n_columns, 3.0 * n_rows), layout="constrained")
    return figure, [figure.add_subplot(n_rows, n_columns, place + 1) for place in range(count)]


def histograms(all_panels: Sequence[Histogram], n_columns: int, x: str, limit: str) -> Figure:
    figure, axes = panels(len(all_panels), n_columns)
    for ax, panel in zip(axes, all_panels, strict=True):
        ax.hist(panel.values, bins="sqrt", density=True, color=BLUE, alpha=0.45)
        if panel.limit is not None:
            low, high = panel.limit.ppf([0.001, 0.999])
            grid = np.linspace(min(low, panel.values.min()), max(high, panel.values.max()), 300)
            ax.plot(grid, panel.limit.pdf(grid), color="black", linewidth=1.2, label=limit)
        if panel.critical_value is not None:
            ax.axvline(panel.critical_value, color=RED, linestyle="--", label="critical value")
        ax.set(xlabel=x, ylabel="density")
        ax.set_title(panel.title, fontsize="medium")
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
    )
    return figure


def interval_ladders(cases: Sequence[tuple[str, Floats, Floats, float]]) -> Figure:
    """Draw every interval of each (title, lower, upper, theta), in red if it misses theta."""
    figure, axes = panels(len(cases), 2, width=5.5)
    for ax, (title, lower, upper, theta) in zip(axes, cases, strict=True):
        covers = (lower <= theta) & (theta <= upper)
        colours = [GREY if hit else RED for hit in covers]
        ax.vlines(np.arange(1, len(lower) + 1), lower, upper, colors=colours, linewidth=0.8)
        ax.axhline(theta, color=BLUE, linewidth=1.2)
        ax.set(xlabel="data set", ylabel="95% interval")
        ax.set_title(
            f"{title}: {covers.sum()} of {len(covers)} cover {theta:.2f}", fontsize="medium"
        )
    return figure


def interval_series(series: dict[str, pd.DataFrame], y: str) -> Figure:
    """Draw a panel for each title, with its frame's mean, lower and upper along the index."""
    figure, axes = panels(len(series), len(series), width=5.0)
    for ax, (title, frame) in zip(axes, series.items(), strict=True):
        places = np.arange(len(frame))
        ax.vlines(places, frame["lower"], frame["upper"], color=BLUE, alpha=0.5, linewidth=2)
        ax.plot(places, frame["mean"], "o", color=BLUE)
        labels = [f"{label:g}" if isinstance(label, float) else str(label) for label in frame.index]
        ax.set_xticks(places, labels, parse_math=False)
        ax.set(xlabel=frame.index.name, ylabel=y)
        ax.set_title(f"{title}, 95% intervals", fontsize="medium")
    return figure
