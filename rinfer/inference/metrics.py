"""Score predictions, and say how each score moves with each row and with each prediction."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import stats

from rinfer.common.arrays import Booleans, Floats, Integers
from rinfer.results.scales import Range

# An error rate and an AUC are steps in the predictions, so their slopes are those of a normal
# kernel of this width. A narrower one adds noise, and a wider one blurs the boundary.
_KERNEL = 0.1
_GRID = np.linspace(0, 1, 201)


class Metric(NamedTuple):
    value: float
    #: Each row's own influence, were the predictions fixed.
    terms: Floats
    #: Rows by classes: the slope in each prediction.
    gradient: Floats
    range: Range

    def complement(self) -> "Metric":
        return Metric(1 - self.value, -self.terms, -self.gradient, self.range)


def of_numbers(y: Floats, predicted: Floats, variance: float | None) -> dict[str, Metric]:
    """``variance`` is the one in R squared, where it is not the mean square of these rows."""
    everyone, errors = np.ones(len(y), bool), predicted - y
    mse = _mean(errors**2, 2 * errors[:, None], everyone, Range("log"))
    root, spread = (
        np.sqrt(mse.value),
        _mean((y - y.mean()) ** 2, 0 * errors[:, None], everyone, mse.range),
    )
    variance = variance or spread.value or np.nan
    unexplained = (mse.terms - mse.value * spread.terms / (spread.value or 1)) / variance
    slope = 0.5 / root if root else 0
    return {
        "mse": mse,
        "rmse": Metric(root, slope * mse.terms, slope * mse.gradient, mse.range),
        "r2": Metric(
            1 - mse.value / variance,
            -np.nan_to_num(unexplained),
            -np.nan_to_num(mse.gradient / variance),
            Range("log", start=1, length=-1),
        ),
    }


def of_labels(
    codes: Integers,
    shares: Floats,
    wrong: Floats,
    cutoff: Floats,
    units: Integers,
    labels: list[str],
) -> dict[str, Metric]:
    """``wrong`` says whether each row's predicted label is."""
    n_classes, everyone = shares.shape[1], np.ones(len(codes), bool)

    def among(rows: Booleans) -> Range:
        return Range("score", n_units=len(np.unique(units[rows])))

    slopes, errors = _slopes_of_errors(codes, shares, cutoff), shares - np.eye(n_classes)[codes]
    # For two classes it is half of the sum, as in scikit-learn.
    weight = 0.5 if n_classes == 2 else 1
    brier = weight * (errors**2).sum(axis=1), 2 * weight * errors
    found = {
        "error_rate": _mean(wrong, slopes, everyone, among(everyone)),
        "brier": _mean(*brier, everyone, Range("score", length=2 * weight, n_units=np.inf)),
        "auc": _auc(
            codes,
            shares,
            min((among(codes == c) for c in np.unique(codes)), key=lambda r: r.n_units),
        ),
    }
    each = [_mean(wrong, slopes, codes == code, among(codes == code)) for code in range(n_classes)]
    if n_classes == 2:
        return found | {"sensitivity": each[1].complement(), "specificity": each[0].complement()}
    return found | {f"error of {label}": own for label, own in zip(labels, each, strict=True)}


def rangers_brier(codes: Integers, shares: Floats) -> Metric:
    """ranger scores only the share of a row's own class, which for two classes is the same."""
    errors = (shares - 1) * np.eye(shares.shape[1])[codes]
    return _mean((errors**2).sum(axis=1), 2 * errors, np.ones(len(codes), bool), Range("score"))


def _mean(losses: Floats, slopes: Floats, rows: Booleans, within: Range) -> Metric:
    if not (count := int(rows.sum())):
        return Metric(np.nan, np.zeros(len(rows)), np.zeros_like(slopes), within)
    value = float(losses[rows].mean())
    terms = rows * (losses - value) / np.sqrt(count * max(count - 1, 1))
    return Metric(value, terms, slopes * rows[:, None] / count, within)


def _slopes_of_errors(codes: Integers, shares: Floats, cutoff: Floats) -> Floats:
    weights, rows = cutoff.mean() / cutoff, np.arange(len(codes))
    others = shares * weights
    own, others[rows, codes] = others[rows, codes], -np.inf
    rival = others.argmax(axis=1)
    # A share that rises is taken from the rival, so the margin moves twice as far.
    width = _KERNEL * (weights[codes] + weights[rival])
    density = stats.norm.pdf(own - others[rows, rival], scale=width)
    slopes = np.zeros_like(shares)
    slopes[rows, codes], slopes[rows, rival] = -density * weights[codes], density * weights[rival]
    return slopes


def _auc(codes: Integers, shares: Floats, within: Range) -> Metric:
    """The terms are DeLong's. For more than two classes it is Hand and Till's mean over pairs."""
    present = np.unique(codes)
    pairs = (
        [(1, 0)]
        if shares.shape[1] == len(present) == 2
        else list(itertools.permutations(present, 2))
    )
    values, terms, gradient = [], np.zeros(len(codes)), np.zeros_like(shares)
    for first, second in pairs:
        for own, other, sign in ((first, second, 1), (second, first, -1)):
            rows, scores, others = (
                codes == own,
                shares[:, first],
                np.sort(shares[codes == other, first]),
            )
            below = (
                (others.searchsorted(scores) + others.searchsorted(scores, "right"))
                / 2
                / len(others)
            )
            density = np.interp(scores, _GRID, _density(others))
            side = _mean(below if sign > 0 else 1 - below, sign * density[:, None], rows, within)
            terms += side.terms / len(pairs)
            gradient[:, first] += side.gradient[:, 0] / len(pairs)
        values.append(side.value)
    return Metric(float(np.mean(values)) if values else np.nan, terms, gradient, within)


def _density(scores: Floats) -> Floats:
    counts = np.bincount(np.rint(scores * (len(_GRID) - 1)).astype(int), minlength=len(_GRID))
    return stats.norm.pdf(_GRID[:, None] - _GRID, scale=_KERNEL) @ counts / len(scores)


def roc_curve(is_positive: Booleans, scores: Floats) -> Floats:
    """Return the false and the true positive rates, as two rows."""
    order = np.argsort(-scores, kind="stable")
    ends = np.append(np.flatnonzero(np.diff(scores[order])), len(scores) - 1)
    counts = np.cumsum([~is_positive[order], is_positive[order]], axis=1)[:, ends]
    return np.column_stack([[0, 0], counts / np.maximum(counts[:, -1:], 1)])
