"""Compute each score, with its influence values and its gradient in the predictions."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import stats

from rinfer.common.arrays import Booleans, Floats, Integers
from rinfer.results.scales import Range
from rinfer.table.weights import effective_size

# An error rate and an AUC are step functions of the predictions, so they are smoothed with a normal
# kernel of this width. A narrower kernel adds noise, and a wider one adds bias.
_KERNEL = 0.1
# Trees on small subsamples give less variable predictions, so the kernel narrows with sqrt(k / n),
# down to this width.
_NARROWEST_KERNEL = 0.025
_FEW_FOR_DELONG = 30
#: Two rare classes may meet in only a fold or two. With fewer pairs than this, they are pooled.
FEWEST_PAIRS_IN_FOLDS = 10
# With fewer discordant rows or groups, the standard error of a difference of rates is unreliable.
_FEW_DISCORDANT = 5
_GRID = np.linspace(0, 1, 201)
_SMOOTHER = np.exp(-(((_GRID[:, None] - _GRID) / _KERNEL) ** 2) / 2) / _KERNEL / np.sqrt(2 * np.pi)


class Metric(NamedTuple):
    value: float
    #: Each row's influence on the score, with the predictions held fixed.
    terms: Floats
    #: The derivative of the score in each prediction, as rows by classes.
    gradient: Floats
    range: Range
    #: For a rate, each row's error, which is 0 for the rows that the rate does not count.
    errors: Floats | None = None

    def complement(self) -> "Metric":
        return self._replace(value=1 - self.value, terms=-self.terms, gradient=-self.gradient)


def of_numbers(
    y: Floats, predicted: Floats, weights: Floats, units: Integers, variance: float | None
) -> dict[str, Metric]:
    """Score a numeric response. ``variance`` replaces the denominator of R squared, if given."""
    errors, centred = predicted - y, y - np.average(y, weights=weights)
    within = Range("log", n_units=count_units(units, weights))
    mse = mean_of(errors**2, 2 * errors[:, None], weights, within)
    root, spread = np.sqrt(mse.value), mean_of(centred**2, 0 * errors[:, None], weights, within)
    variance = variance or spread.value or np.nan
    unexplained = (mse.terms - mse.value * spread.terms / (spread.value or 1)) / variance
    slope = 0.5 / root if root else 0
    # An unseen kind of row might be predicted no better than by the mean.
    bad = max(spread.value, 2 * mse.value) or np.nan
    return {
        "mse": mse._replace(range=within._replace(length=bad)),
        "rmse": Metric(
            root,
            slope * mse.terms,
            slope * mse.gradient,
            within._replace(length=np.sqrt(bad), power=0.5),
        ),
        "r2": Metric(
            1 - mse.value / variance,
            -np.nan_to_num(unexplained),
            -np.nan_to_num(mse.gradient / variance),
            within._replace(start=1, length=-bad / variance),
        ),
    }


class Labelled(NamedTuple):
    """Rows with a class each, and their predictions."""

    codes: Integers
    shares: Floats
    #: The indicators of the predicted classes.
    chosen: Floats
    cutoff: Floats
    #: k / n.
    share_drawn: float
    units: Integers
    weights: Floats

    def range_among(self, rows: Booleans) -> Range:
        return Range("score", n_units=count_units(self.units[rows], self.weights[rows]))

    def slopes_of_losing(self, own: Integers) -> tuple[Floats, Integers]:
        """Return the gradient of the smoothed chance that class ``own`` loses, and the winner."""
        weights, rows = self.cutoff.mean() / self.cutoff, np.arange(len(own))
        others = self.shares * weights
        best, others[rows, own] = others[rows, own], -np.inf
        runner_up = others.argmax(axis=1)
        kernel = max(_KERNEL * self.share_drawn**0.5, _NARROWEST_KERNEL)
        # What one class gains is lost by the runner-up, so the margin moves twice as far.
        width = kernel * (weights[own] + weights[runner_up])
        density = stats.norm.pdf(best - others[rows, runner_up], scale=width)
        slopes = np.zeros_like(others)
        slopes[rows, own] = -density * weights[own]
        slopes[rows, runner_up] = density * weights[runner_up]
        return slopes, runner_up


def of_labels(
    labelled: Labelled, labels: list[str], positive: int, folds: Integers | None = None
) -> dict[str, Metric]:
    """``positive`` is the code of the class whose rate is the sensitivity, if there are two."""
    codes, shares, chosen, _, _, units, weights = labelled
    n_classes, among = shares.shape[1], labelled.range_among
    wrong, slopes = 1 - chosen[np.arange(len(codes)), codes], labelled.slopes_of_losing(codes)[0]
    errors = shares - np.eye(n_classes)[codes]

    def error_rate(rows: Booleans) -> Metric:
        return mean_of(wrong, slopes, weights * rows, among(rows))._replace(errors=wrong * rows)

    # For two classes the Brier score is half of the sum, as in scikit-learn.
    factor = 0.5 if n_classes == 2 else 1
    brier = factor * (errors**2).sum(axis=1), 2 * factor * errors
    of_rarest = min((among(codes == code) for code in np.unique(codes)), key=lambda r: r.n_units)
    # With K classes, each class is in a share 2 / K of the pairs.
    of_rarest = of_rarest._replace(n_units=of_rarest.n_units * max(len(np.unique(codes)) / 2, 1))
    found = {
        "error_rate": error_rate(codes >= 0),
        "brier": mean_of(*brier, weights, _range_of_brier(units, weights, 2 * factor)),
        "auc": _auc(codes, shares, weights, of_rarest, folds),
    }
    each = [error_rate(codes == code) for code in range(n_classes)]
    if n_classes == 2:
        return found | {
            "sensitivity": each[positive].complement(),
            "specificity": each[1 - positive].complement(),
        }
    return found | {f"error of {label}": own for label, own in zip(labels, each, strict=True)}


def rangers_brier(codes: Integers, shares: Floats, weights: Floats, units: Integers) -> Metric:
    """ranger scores only the observed class's probability. For two classes this equals brier."""
    errors = (shares - 1) * np.eye(shares.shape[1])[codes]
    return mean_of((errors**2).sum(axis=1), 2 * errors, weights, _range_of_brier(units, weights, 1))


def _range_of_brier(units: Integers, weights: Floats, worst: float) -> Range:
    # An unseen row that is misclassified costs about a quarter of the worst score, or more.
    return Range("score", length=worst, n_units=4 * count_units(units, weights))


def range_of_delong(auc: Metric) -> Range:
    """Return the range for DeLong's interval, which is the one that papers print.

    Near 0 and 1 it is far too narrow for a small class, and is then widened. An unseen row that is
    ranked at random would lose half of its pairs.
    """
    widened = "near the ends" if auc.range.n_units < _FEW_FOR_DELONG else "never"
    return Range("plain", n_units=2 * auc.range.n_units, widened=widened)


def range_of_difference(first: Metric, second: Metric, units: Integers) -> Range:
    """Return the range of one model's score minus another's.

    The interval is widened where the standard error is unreliable. For two rates, that is when the
    models disagree in only a few rows or groups. For other scores, it is when one is perfect, and
    so adds nothing to the standard error.
    """
    found = Range.of_sum([first.range, second.range], [1, -1])
    if first.errors is not None:
        n_discordant = len(np.unique(units[first.errors != second.errors]))
        is_unreliable = n_discordant < min(_FEW_DISCORDANT, found.n_units)
    else:
        is_unreliable = first.range.form != "log" and bool({first.value, second.value} & {0, 1})
    return found._replace(widened="always") if is_unreliable else found


def count_units(units: Integers, weights: Floats) -> float:
    count = len(np.unique(units))
    return count and min(count, effective_size(weights))


def mean_of(losses: Floats, slopes: Floats, weights: Floats, within: Range) -> Metric:
    """A weight of 0 leaves a row out."""
    if not (count := int(np.count_nonzero(weights))):
        return Metric(np.nan, np.zeros(len(weights)), np.zeros_like(slopes), within)
    value, shares = float(np.average(losses, weights=weights)), weights / weights.sum()
    terms = shares * (losses - value) * np.sqrt(count / max(count - 1, 1))
    return Metric(value, terms, slopes * shares[:, None], within)


def _auc(
    codes: Integers, shares: Floats, weights: Floats, within: Range, folds: Integers | None
) -> Metric:
    """Use DeLong's influence values, and for over two classes Hand and Till's mean over pairs.

    Two classes are compared only within any ``folds``, unless those hold too few of their pairs.
    """
    present = np.unique(codes)
    pairs = (
        [(1, 0)]
        if shares.shape[1] == len(present) == 2
        else list(itertools.permutations(present, 2))
    )
    values, terms, gradient = [], np.zeros(len(codes)), np.zeros_like(shares)
    for first, second in pairs:
        scores, sets = shares[:, first], [np.arange(len(codes))]
        if folds is not None:
            sizes = [np.bincount(folds, codes == code) for code in (first, second)]
            if (in_folds := sizes[0] * sizes[1]).sum() >= FEWEST_PAIRS_IN_FOLDS:
                sets = [np.flatnonzero(folds == each) for each in np.flatnonzero(in_folds)]
        for own, other, sign in ((first, second, 1), (second, first, -1)):
            is_other = codes == other
            below, n_pairs = np.zeros((2, len(codes)))
            for rows in sets:
                others = rows[is_other[rows]]
                below[rows] = _share_below(scores[rows], scores[others], weights[others])
                n_pairs[rows] = weights[others].sum() / weights[is_other].sum()
            density = np.interp(scores, _GRID, _density(scores[is_other], weights[is_other]))
            wins = below if sign > 0 else 1 - below
            side = mean_of(
                wins, sign * density[:, None], weights * n_pairs * (codes == own), within
            )
            terms += side.terms / len(pairs)
            gradient[:, first] += side.gradient[:, 0] / len(pairs)
        values.append(side.value)
    return Metric(float(np.mean(values)) if values else np.nan, terms, gradient, within)


def _share_below(scores: Floats, others: Floats, weights: Floats) -> Floats:
    """A tie counts as half."""
    order = others.argsort()
    so_far = np.append(0, np.cumsum(weights[order]))
    places = (others[order].searchsorted(scores, side) for side in ("left", "right"))
    return np.sum([so_far[each] for each in places], axis=0) / 2 / so_far[-1]


def _density(scores: Floats, weights: Floats) -> Floats:
    counts = np.bincount(np.rint(scores * (len(_GRID) - 1)).astype(int), weights, len(_GRID))
    return _SMOOTHER @ counts / weights.sum()


def roc_curve(is_positive: Booleans, scores: Floats, weights: Floats) -> Floats:
    """Return the false and the true positive rates, as two rows."""
    order = np.argsort(-scores, kind="stable")
    ends = np.append(np.flatnonzero(np.diff(scores[order])), len(scores) - 1)
    counts = np.cumsum((weights * [~is_positive, is_positive])[:, order], axis=1)[:, ends]
    return np.column_stack([[0, 0], counts / np.where(counts[:, -1:], counts[:, -1:], 1)])
