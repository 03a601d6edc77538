"""Encode the y that a model is scored on, and check that it can be compared with the model's."""

import functools
import numbers
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from rinfer.common.arrays import Booleans, Floats
from rinfer.diagnostics import DataWarning, UsageWarning, warn
from rinfer.errors import listed
from rinfer.table.frames import warn_if_reordered
from rinfer.table.response import Response, as_response_column
from rinfer.table.weights import as_weight_column, effective_size, weighted_quantile

_TEXT, _NUMBERS, _BOOLEANS = "text", "numbers", "booleans"
# The response is on another scale if undoing the transformation would divide the error by this.
_GAIN = 2
# The significance level of the tests for a difference in distribution or in mean.
_CHANCE = 1e-3


def truth_to_score(response: Response, y: Any, n_rows: int) -> Floats:
    """Return y as the model codes it: NaN if it is missing, and -1 for a new class."""
    column = as_response_column(y)
    if len(column) != n_rows:
        raise ValueError(f"X has {n_rows:,} rows but y has {len(column):,} values.")
    if column.isna().all():
        raise ValueError("y is missing in every row; give rows that have a response.")
    if not response.labels:
        return response.encode(column)
    places, distinct = pd.factorize(column)
    given = distinct.tolist()
    _refuse_other_types(given, response)
    if not response.classes:
        return response.encode(column)
    code_of = {label: code for code, label in enumerate(response.classes)}
    codes = [code_of.get(label, -1) for label in given]
    if max(codes) < 0:
        # A small fold of a cross-validation can hold only new classes, so this is only a warning.
        warn(
            f"No label of y ({listed(given)}) is among the classes {listed(response.classes)}, so "
            "every prediction counts as wrong. If they are the same classes, spell them the same "
            "way.",
            DataWarning,
        )
    return np.array([*codes, np.nan])[places]


def weights_to_score(X: Any, weights: Any, known: Booleans, was_weighted: bool) -> Floats | None:
    """Return the weights of the rows that have a response."""
    if weights is not None:
        if isinstance(X, pd.DataFrame | pd.Series):
            warn_if_reordered(X.index, weights, "sample_weight")
        return as_weight_column(weights, known)[known]
    if was_weighted:
        warn(
            "The model was fitted with weights, and score was given none, so each row counts once. "
            "For the population's score pass sample_weight; in a search or a cross-validation, "
            "route it with set_score_request(sample_weight=True).",
            UsageWarning,
        )
    return None


def about_scale(name: str, training: Floats, y: Floats, predicted: Floats) -> str | None:
    """Return a warning if y seems to be a transformation of the response that the model predicts.

    Replacing each y by the training response of the same rank undoes any monotone transformation.
    That does not reduce the error of new rows that merely have different features, since their
    predictions shift too.
    """
    if not np.ptp(y) or not np.ptp(training):
        return None
    places = (stats.rankdata(y) - 0.5) / len(y)
    undone = min(
        np.mean((np.quantile(training, each) - predicted) ** 2) for each in (places, 1 - places)
    )
    # Errors are relative to the smaller variance, since errors on a log scale are always small.
    as_given = np.mean((y - predicted) ** 2) * max(training.var() / y.var(), 1)
    if as_given <= _GAIN * undone or stats.ks_2samp(y, training, method="asymp").pvalue > _CHANCE:
        return None
    return (
        f"y seems to be on another scale than {name}, which the model predicts, or from another "
        f"population or period. The middle half of y is {_middle_half(y)}, but that of the "
        f"training rows is {_middle_half(training)}, and the features do not explain the "
        "difference. If the response was transformed for the fit, as by a logarithm, transform y "
        "in the same way."
    )


def about_scale_of_baseline(y: Floats, own: Floats, other: Floats, weights: Floats) -> str | None:
    """Return a warning if another model's predictions are far from y, and ours are not."""
    mean, df = functools.partial(np.average, weights=weights), max(effective_size(weights) - 1, 1)
    errors, (low, high) = other - y, weighted_quantile(y, weights, np.array([0.25, 0.75]))
    bias, spread = abs(mean(errors)), np.sqrt(mean((errors - mean(errors)) ** 2))
    is_biased = bias > max(
        stats.t.isf(_CHANCE / 2, df) * spread / np.sqrt(df), 2 * abs(mean(own - y))
    )
    if not is_biased or low <= mean(other) <= high or mean(errors**2) <= mean((y - mean(y)) ** 2):
        return None
    return (
        f"against seems to predict on another scale. The middle half of its predictions is "
        f"{_middle_half(other)}, and that of y is {_middle_half(y)}. If it was fitted to a "
        "transformed response, transform its predictions back and give them as an array."
    )


def _middle_half(values: Floats) -> str:
    return "{:.4g} to {:.4g}".format(*np.quantile(values, [0.25, 0.75]))


def _refuse_other_types(given: list[Any], response: Response) -> None:
    known = set(response.labels)
    own = {_type_of(label) for label in known}
    # True and False are 1 and 0, but if there is also a class 2, that match is accidental.
    takes_booleans = known == {0, 1} or _BOOLEANS in own
    for label in given:
        kind = _type_of(label)
        if label in known:
            fits = kind != _BOOLEANS or takes_booleans
        elif kind == _NUMBERS and not response.classes and response.labels == (0, 1):
            # R squared can be computed against true probabilities, or against counts of rare
            # events.
            fits = own == {_NUMBERS} or 0 < label < 1
        elif kind == _NUMBERS and own == {_NUMBERS} and all(each % 1 == 0 for each in known):
            fits = label % 1 == 0
        else:
            fits = kind in own
        if not fits:
            raise ValueError(
                f"y has {kind}, such as {label!r}, and the model's labels are the "
                f"{' and '.join(sorted(own))} {listed(response.labels)}. {_fix(kind, own)}"
            )


def _type_of(label: Any) -> str:
    if isinstance(label, bool | np.bool_):
        return _BOOLEANS
    if isinstance(label, str):
        return _TEXT
    return _NUMBERS if isinstance(label, numbers.Number) else f"{type(label).__name__} values"


def _fix(kind: str, own: set[str]) -> str:
    if kind == _TEXT and own == {_NUMBERS}:
        return "Give pandas.to_numeric(y), or map y to those labels."
    if kind != _TEXT and own == {_TEXT}:
        return "Give y.astype(str), or map y to those labels."
    return "Map y to those labels."
