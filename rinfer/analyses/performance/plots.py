"""Plot a model's scores, and its predictions against the response."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import integrate

from rinfer.common.arrays import Floats
from rinfer.results.plots import style
from rinfer.results.plots.joint import Wording
from rinfer.results.plots.style import BLUE, GREY, LITERAL, RED

_LOWER_IS_BETTER = re.compile("mse|rmse|mae|error.*|.*brier")
_AGAINST_REST = "one class against the rest (AUC)"
_NAMES = {"rmse": "RMSE", "r2": "R\u00b2", "auc": "AUC", "squared_correlation": "r\u00b2"}


def _score_text(frame: pd.DataFrame, metric: str, words: Wording) -> str:
    value, low, high = map(style.number_text, frame.loc[metric, ["mean", "lower", "upper"]])
    return f"{_NAMES[metric]} {value} ({100 * words.level:g}% CI {low} to {high})"


def plot_roc(
    curves: Mapping[str, Floats], frame: pd.DataFrame, words: Wording, ax: Axes | None
) -> Axes:
    """Draw the positive class's curve, or each class's against the rest with its own AUC."""
    names, auc = style.all_shortened(list(curves), 32), _score_text(frame, "auc", words)
    is_single = len(curves) == 1
    height = max(5.0, 1.2 + 0.2 * len(curves))
    ax = ax or style.new_axes(5.4, height, [] if is_single else [*names, _AGAINST_REST])
    ax.plot([0, 1], [0, 1], color=GREY, linewidth=1)
    ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02), xlabel="1 - specificity", ylabel="sensitivity")
    if is_single:
        lines = ax.plot(*next(iter(curves.values())), color=BLUE)
        where = {"loc": "lower right", "bbox_to_anchor": None}
        style.legend_of_names(ax, lines, names, title="positive class", **where)
        style.set_title(ax, words.quantity, auc)
        return ax
    # A class that no scored row has, or that every row has, has no curve.
    drawn = {name: v for name, v in zip(names, curves.values(), strict=True) if v[:, -1].all()}
    areas = {name: integrate.trapezoid(rates[1], rates[0]) for name, rates in drawn.items()}
    looks = dict(zip(names, style.looks_of_lines(len(names)), strict=True))
    # The legend then lists the curves in the order in which they lie.
    order = sorted(areas, key=lambda name: -areas[name])
    lines = [ax.plot(*drawn[name], **looks[name])[0] for name in order]
    entries = [f"{name} ({areas[name]:.2f})" for name in order]
    style.legend_of_names(ax, lines, entries, title=_AGAINST_REST)
    style.set_title(ax, words.quantity, f"mean pairwise {auc}")
    return ax


def plot_scores(
    frame: pd.DataFrame,
    titles: Sequence[str],
    baseline: str | None,
    words: Wording,
    ax: Axes | None,
) -> Axes:
    """Draw scores that have no unit, and so can share an axis."""
    labels = style.all_shortened([str(name) for name in frame.index], 40)
    across = f"score, with {100 * words.level:g}% interval"
    if baseline:
        across = f"this model minus {_short_name(baseline)}, with {100 * words.level:g}% interval"
        sides = ("below" if _LOWER_IS_BETTER.fullmatch(name) else "above" for name in frame.index)
        labels = [f"{label} (better {side} 0)" for label, side in zip(labels, sides, strict=True)]
    ax = ax or style.new_axes(5.8, 2.2 + 0.28 * len(labels), labels)
    places = np.arange(len(frame))
    ax.axvline(0, color=GREY, linewidth=1)
    ax.hlines(places, frame["lower"], frame["upper"], color=BLUE, alpha=0.5, linewidth=3.5)
    ax.plot(frame["mean"], places, "o", color=BLUE, markersize=5)
    style.label_rows(ax, labels)
    style.name_axes(ax, across)
    style.set_title(ax, *titles)
    return ax


def plot_regression(
    frame: pd.DataFrame,
    scatter: Floats | None,
    n_scored: int,
    response: str,
    baseline: str | None,
    words: Wording,
    ax: Axes | None,
) -> Axes:
    """Draw observed against predicted, with the scores in the title."""
    scores = [_score_text(frame, metric, words) for metric in _NAMES if metric in frame.index]
    titles = [words.quantity, *(f"difference in {each}" if baseline else each for each in scores)]
    if scatter is None:
        # Earlier releases pickled no predictions.
        return plot_scores(frame.loc[["r2"]], titles, baseline, words, ax)
    observed, weights, *predictions = scatter
    part = f"{len(observed):,} of the {n_scored:,} rows" if len(observed) < n_scored else ""
    labels = (
        [f"this model, {part}" if part else "this model", _short_name(baseline)]
        if baseline
        else [part]
    )
    predicted = dict(zip(labels, predictions, strict=True))
    names = f"predicted {response}", f"observed {response}"
    return plot_fit(observed, predicted, weights, names, titles, ax)


def _short_name(baseline: str) -> str:
    # Earlier releases pickled a pipeline's whole repr.
    name = re.sub(r"^Pipeline\(.*\)", "a pipeline", baseline)
    # How it was fitted is left to the summary.
    return style.shortened(re.sub(r"(?<=\)), [^()]*$", "", name), 56)


def plot_fit(
    observed: Floats,
    predicted: Mapping[str, Floats],
    weights: Floats | None,
    names: tuple[str, str],
    titles: Sequence[str],
    ax: Axes | None,
) -> Axes:
    """Draw observed against predicted, for one or two models. A point's area shows its weight."""
    ax = ax or style.new_axes(5.8, 5.8)
    # Many points are drawn small, faint and rasterised. The cut-offs are matters of taste.
    is_crowded = len(observed) > 2000
    opacity = float(np.clip(300 / len(observed), 0.05, 0.6))
    sizes = (6 if is_crowded else 16) * (1 if weights is None else weights / weights.mean())
    for (label, values), colour in zip(predicted.items(), (BLUE, RED), strict=False):
        ax.scatter(
            values, observed, sizes, colour, alpha=opacity, lw=0, rasterized=is_crowded, label=label
        )
    limits = (*ax.get_xlim(), *ax.get_ylim())
    _finish_with_diagonal(ax, min(limits), max(limits), "observed = predicted", titles)
    style.name_axes(ax, *names)
    return ax


def plot_calibration(bins: pd.DataFrame, target: str, title: str, ax: Axes | None) -> Axes:
    ax = ax or style.new_axes(5.2, 5.0)
    label = "95% interval"
    ax.vlines(bins["predicted"], bins["lower"], bins["upper"], color=BLUE, alpha=0.5, label=label)
    ax.plot(bins["predicted"], bins["observed"], "o", color=BLUE, label="a bin of rows")
    highest = min(1.05 * max(bins["upper"].max(), bins["predicted"].max()), 1)
    _finish_with_diagonal(ax, -0.03 * highest, 1.03 * highest, "perfect calibration", [title])
    style.name_axes(ax, f"out-of-bag prediction of {target}", "observed proportion")
    return ax


def plot_confusion(counts: pd.DataFrame, title: str, ax: Axes | None) -> Axes:
    labels = style.all_shortened([str(label) for label in counts.index], 24)
    side = 3.2 + 0.35 * len(counts) + 0.04 * max(map(len, labels))
    ax = ax or style.new_axes(side + 0.6, side)
    shares = counts.div(counts.sum(axis=1).replace(0, 1), axis=0).to_numpy()
    ax.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), count in np.ndenumerate(counts.to_numpy()):
        colour = "white" if shares[row, column] > 0.6 else "black" if count else GREY
        ax.text(column, row, f"{count:,.0f}", ha="center", va="center", color=colour, size="small")
    style.label_places(ax, labels)
    ax.set_xlim(-0.5, len(counts) - 0.5)
    ax.set_yticks(range(len(counts)), labels, **LITERAL)
    ax.set(xlabel="predicted class, out of bag", ylabel="observed class")
    style.set_title(ax, title)
    return ax


def _finish_with_diagonal(
    ax: Axes, low: float, high: float, label: str, titles: Sequence[str]
) -> None:
    ax.plot([low, high], [low, high], color=GREY, linewidth=1, zorder=0, label=label)
    ax.set(xlim=(low, high), ylim=(low, high))
    style.set_title(ax, *titles)
    handles, labels = ax.get_legend_handles_labels()
    style.legend_of_names(ax, handles, labels, loc="lower right", bbox_to_anchor=None)
