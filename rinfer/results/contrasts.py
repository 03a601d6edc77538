"""Turn each way of asking for contrasts into a matrix of weights with labels."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rinfer.common import memory
from rinfer.common.arrays import Floats
from rinfer.errors import listed, suggest
from rinfer.results.labels import find_rows, terms_of

_SCHEMES = ("reference", "sequential", "pairwise")
# A contrast with more terms is labelled by its number, to stay readable.
_MOST_TERMS = 4
# The memory check allows for this many copies of the covariance matrix, which is kept in several
# parts. The count is a rough allowance.
_MATRIX_COPIES = 12


def weights_of(request: Any, index: pd.Index, is_ratio: bool = False) -> tuple[Floats, pd.Index]:
    """Return the matrix of weights and the labels of its rows.

    The matrix has a row for each contrast and a column for each entry of ``index``.
    """
    names = None
    if isinstance(request, str):
        weights = _of_scheme(request, len(index))
    else:
        if isinstance(request, Mapping):
            request = pd.Series(
                list(request.values()), pd.Index(list(request), object, tupleize_cols=False), object
            )
        if isinstance(request, pd.Series):
            request = _by_label(request.to_frame().T, index)
        elif isinstance(request, pd.DataFrame):
            names = None if isinstance(request.index, pd.RangeIndex) else request.index
            request = _by_label(request, index)
        weights = _as_matrix(request, len(index))
    if names is None:
        labels, spell = terms_of(index), _as_ratio if is_ratio else _as_sum
        names = pd.Index(
            [
                spell(row, labels) if np.count_nonzero(row) <= _MOST_TERMS else f"contrast {place}"
                for place, row in enumerate(weights, 1)
            ]
        )
    return weights, names.rename("contrast") if names.nlevels == 1 and not names.name else names


def _of_scheme(scheme: str, count: int) -> Floats:
    if scheme not in _SCHEMES:
        raise ValueError(f"There are no {scheme!r} contrasts. {suggest(scheme, _SCHEMES)}")
    if count < 2:
        raise ValueError(f"{scheme!r} contrasts need two values or more, and this estimate has 1.")
    _require_room(count * (count - 1) // 2 if scheme == "pairwise" else count - 1)
    later = np.arange(1, count)
    earlier = later - 1 if scheme == "sequential" else np.zeros_like(later)
    if scheme == "pairwise":
        earlier, later = np.triu_indices(count, 1)
    return np.eye(count)[later] - np.eye(count)[earlier]


def _by_label(frame: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    """Align the weights with ``index``. Values that the frame does not name get a weight of 0."""
    if index.has_duplicates or frame.columns.has_duplicates:
        raise ValueError("Labels repeat, so weights cannot go by them; pass a list or an array.")
    rows = find_rows(frame.columns.tolist(), index)
    if len(set(rows)) < len(rows):
        raise ValueError("The weights name one value twice, in different ways; give it once.")
    weights = np.zeros((len(frame), len(index)), dtype=object)
    weights[:, rows] = frame.to_numpy()
    return pd.DataFrame(weights)


def _as_matrix(request: Any, count: int) -> Floats:
    try:
        weights = np.atleast_2d(np.asarray(request, dtype=float))
    except (TypeError, ValueError):
        weights = np.full((1, count), np.nan)
    if not np.isfinite(weights).all():
        raise ValueError(
            f"Weights must be finite numbers in rows of equal length, or one of {listed(_SCHEMES)}."
        )
    if weights.ndim != 2 or weights.shape[1] != count or not len(weights):
        raise ValueError(
            f"A contrast needs a weight for each of the {count:,} values, and several need a row "
            f"each; got shape {np.shape(request)}."
        )
    if not weights.any(axis=1).all():
        raise ValueError("A contrast has only zeros for weights; give it some others.")
    _require_room(len(weights))
    return weights


def _require_room(n_contrasts: int) -> None:
    request = f"The covariance of {n_contrasts:,} contrasts"
    memory.require_room(_MATRIX_COPIES * n_contrasts**2, request, "Ask for fewer")


def _as_sum(weights: Floats, labels: list[str]) -> str:
    used = sorted(np.flatnonzero(weights), key=lambda j: weights[j] < 0)
    terms = [
        f"{'-' if weights[j] < 0 else '+'} "
        + ("" if abs(weights[j]) == 1 else f"{abs(weights[j]):.3g} ")
        + labels[j]
        for j in used
    ]
    return " ".join(terms).removeprefix("+ ")


def _as_ratio(weights: Floats, labels: list[str]) -> str:
    def product(powers: Floats) -> str:
        factors = [
            _bracketed(labels[j]) + ("" if powers[j] == 1 else f"^{powers[j]:.3g}")
            for j in np.flatnonzero(powers > 0)
        ]
        return factors[0] if len(factors) == 1 else f"({' * '.join(factors)})"

    return f"{product(weights)} / {product(-weights)}"


def _bracketed(term: str) -> str:
    is_one = re.fullmatch(r"\([^()]*\)", term) or not re.search("[/*^]", term)
    return term if is_one else f"({term})"
