"""The metrics that are given on request. Most are functions of the confusion matrix."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from rinfer.analyses.performance.metrics import Labelled, Metric, count_units, mean_of
from rinfer.common.arrays import Floats, Integers
from rinfer.errors import listed, suggest
from rinfer.results.scales import Range
from rinfer.table import Response

#: Maps the shares of the rows, by observed and predicted class, to a value for each class or all.
Formula = Callable[[np.ndarray], np.ndarray]

_OF_NUMBERS = ("mae", "squared_correlation")
_DEFAULTS = {
    False: ("mse", "rmse", "r2"),
    True: ("error_rate", "brier", "auc", "sensitivity", "specificity"),
}
# An imaginary step gives a derivative with no rounding error.
_STEP = 1e-30


def _excess_agreement(table: np.ndarray) -> Any:
    return np.trace(table) - table.sum(axis=0) @ table.sum(axis=1)


def _kappa(table: np.ndarray) -> Any:
    return _excess_agreement(table) / (1 - table.sum(axis=0) @ table.sum(axis=1))


def _mcc(table: np.ndarray) -> Any:
    """For over two classes this is Gorodkin's form."""
    spreads = (1 - table.sum(axis=axis) @ table.sum(axis=axis) for axis in (0, 1))
    return _excess_agreement(table) / np.sqrt(np.prod(list(spreads)))


def _tss(table: np.ndarray) -> np.ndarray:
    observed, hits = table.sum(axis=1), np.diag(table)
    return hits / observed - (table.sum(axis=0) - hits) / (1 - observed)


def _f1(table: np.ndarray) -> np.ndarray:
    """As in yardstick, a class with no precision or no recall has no F1."""
    predicted, observed = table.sum(axis=0), table.sum(axis=1)
    return np.where(
        (predicted * observed).real > 0, 2 * np.diag(table) / (predicted + observed), np.nan
    )


_FORMULAS: dict[str, Formula] = {
    "kappa": _kappa,
    "mcc": _mcc,
    "tss": _tss,
    "precision": lambda table: np.diag(table) / table.sum(axis=0),
    "f1": _f1,
}


def chosen(metrics: Any, response: Response) -> tuple[str, ...]:
    """Check the names, which may include those of the default metrics."""
    if metrics is None:
        return ()
    names = [metrics] if isinstance(metrics, str) or not isinstance(metrics, Iterable) else metrics
    names = [str(name).lower() for name in names]
    own = ("accuracy", *_FORMULAS) if response.is_probability else _OF_NUMBERS
    for name in names:
        if name in own or name in _DEFAULTS[response.is_probability]:
            continue
        if name in ("accuracy", *_FORMULAS, *_OF_NUMBERS, *_DEFAULTS[not response.is_probability]):
            kind = "labels" if response.is_probability else "a number"
            raise ValueError(f"{response.name} is {kind}, so it has no {name}. Use {listed(own)}.")
        raise ValueError(f"There is no metric {name!r}. {suggest(name, own)}")
    return tuple(dict.fromkeys(names))


def of_numbers(
    names: tuple[str, ...], y: Floats, predicted: Floats, weights: Floats, units: Integers
) -> dict[str, Metric]:
    n_units, errors, found = count_units(units, weights), predicted - y, {}
    for name in names:
        if name == "mae":
            spread = np.average(np.abs(y - np.average(y, weights=weights)), weights=weights)
            bad = max(spread, 2 * np.average(np.abs(errors), weights=weights)) or np.nan
            within = Range("log", length=bad, n_units=n_units)
            found[name] = mean_of(np.abs(errors), np.sign(errors)[:, None], weights, within)
        elif name == "squared_correlation":
            found[name] = _squared_correlation(
                y, predicted, weights, Range("score", n_units=n_units)
            )
    return found


def _squared_correlation(y: Floats, predicted: Floats, weights: Floats, within: Range) -> Metric:
    shares = weights / weights.sum()
    if not (np.ptp(y) and np.ptp(predicted)):
        return Metric(np.nan, 0 * y, 0 * y[:, None], within)
    first, second = (each - shares @ each for each in (y, predicted))
    spread = np.sqrt(shares @ second**2)
    first, second = first / np.sqrt(shares @ first**2), second / spread
    r = float(shares @ (first * second))
    terms = 2 * r * shares * (first * second - r * (first**2 + second**2) / 2)
    gradient = 2 * r * shares * (first - r * second) / spread
    return Metric(r**2, terms * np.sqrt(len(y) / (len(y) - 1)), gradient[:, None], within)


def of_labels(
    names: tuple[str, ...], labelled: Labelled, positive: int, error_rate: Metric
) -> dict[str, Metric]:
    """For over two classes, a metric that each class has is the plain mean over the classes."""
    return {
        name: error_rate.complement()
        if name == "accuracy"
        else _of_confusion(name, labelled, positive)
        for name in names
        if name in ("accuracy", *_FORMULAS)
    }


def _of_confusion(name: str, labelled: Labelled, positive: int) -> Metric:
    codes, chosen_classes, n_classes = labelled.codes, labelled.chosen, labelled.shares.shape[1]
    shares = labelled.weights / labelled.weights.sum()
    table = np.eye(n_classes)[codes].T @ (shares[:, None] * chosen_classes)
    with np.errstate(all="ignore"):
        each = np.atleast_1d(_FORMULAS[name](table))
        # A class that is never observed or never predicted may have no value.
        counts = np.isfinite(each) & (np.arange(len(each)) == positive if len(each) == 2 else True)
        if name in ("kappa", "mcc") and _is_constant(table, name):
            counts &= False
        if not counts.any():
            return Metric(np.nan, 0 * shares, 0 * labelled.shares, _range(name, labelled, positive))
        steps = 1j * _STEP * np.eye(table.size).reshape(-1, *table.shape)
        moved = [np.atleast_1d(_FORMULAS[name](table + step))[counts].mean() for step in steps]
    slopes = (np.imag(moved) / _STEP).reshape(table.shape)
    terms = shares * ((slopes[codes] * chosen_classes).sum(axis=1) - (slopes * table).sum())
    best = (labelled.shares / labelled.cutoff).argmax(axis=1)
    towards, runner_up = labelled.slopes_of_losing(best)
    gradient = towards * (shares * (slopes[codes, runner_up] - slopes[codes, best]))[:, None]
    errors = chosen_classes @ np.arange(n_classes)
    terms *= np.sqrt(len(codes) / max(len(codes) - 1, 1))
    value = float(each[counts].mean())
    return Metric(value, terms, gradient, _range(name, labelled, positive), errors)


def _is_constant(table: Floats, name: str) -> bool:
    """Rounding can hide the 0 in the denominator, which comes from a single class."""
    is_single = [np.count_nonzero(table.sum(axis=axis)) == 1 for axis in (0, 1)]
    return any(is_single) if name == "mcc" else all(is_single) and bool(np.trace(table))


def _range(name: str, labelled: Labelled, positive: int) -> Range:
    """One more row of a rare class can move these scores far, so those rows set the widening."""
    codes, is_of_two = labelled.codes, labelled.shares.shape[1] == 2
    if is_of_two and name in ("precision", "f1"):
        rows = (labelled.chosen[:, positive] > 0) | ((codes == positive) & (name == "f1"))
        return labelled.range_among(rows)
    present = np.unique(codes)
    rarest = min(labelled.range_among(codes == code).n_units for code in present)
    if name in ("precision", "f1"):
        return Range("score", n_units=rarest * len(present))
    return Range("score", start=-1, length=2, n_units=rarest * len(present))
