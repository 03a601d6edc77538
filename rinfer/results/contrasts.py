"""Turn each way of asking for contrasts into a matrix of weights with labels."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rinfer.common import memory
from rinfer.common.arrays import Floats
from rinfer.errors import listed, suggest
from rinfer.results.labels import (
    crossed,
    find_rows,
    has_every_class,
    index_by_class,
    names_rows,
    terms_of,
)
from rinfer.table.frames import index_of, levels_of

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
        raise ValueError(
            "The labels are not unique, so weights cannot be matched to them; pass a list or an "
            "array."
        )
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
        raise ValueError(
            "All the weights of a contrast are 0; give it at least one non-zero weight."
        )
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


class Layout(NamedTuple):
    """An index whose first ``n_by`` levels name a subgroup, and whose last may name a class."""

    labels: pd.Index
    classes: tuple[Any, ...]
    n_by: int
    #: Whether the values are contrasts already, so that a scheme goes on to compare the subgroups.
    are_contrasts: bool

    def weights_of(self, request: Any, is_ratio: bool) -> tuple[Floats, pd.Index]:
        """Like ``weights_of``, but weights that omit the class apply within each class."""
        index, classes = self.labels, self.classes
        if not has_every_class(index, classes):
            return self._by_subgroup(request, index, is_ratio)
        points = index.droplevel(-1)[:: len(classes)]
        if isinstance(request, Mapping | pd.Series | pd.DataFrame):
            keys = list(dict(request.items()))
            own = index.get_level_values(-1)
            # At a single point, a class alone names its row.
            if len(points) == 1 and names_rows(keys, own) and not names_rows(keys, points):
                return weights_of(request, own, is_ratio)
            lengths = [len(key) if isinstance(key, tuple) else 1 for key in keys]
            is_within = index.nlevels not in lengths and not names_rows(keys, index)
        else:
            count = np.shape(np.array(request, object))[-1:]
            is_within = count in ((), (len(points),)) or (self.n_by > 0 and count != (len(index),))
        if not is_within:
            return weights_of(request, index, is_ratio)
        matrix, labels = self._by_subgroup(request, points, is_ratio)
        return np.kron(matrix, np.eye(len(classes))).astype(float), index_by_class(labels, classes)

    def n_by_among(self, labels: pd.Index) -> int:
        """Return how many levels of some contrasts' labels still name a subgroup."""
        are_kept = labels.names[: self.n_by] == self.labels.names[: self.n_by]
        return self.n_by if are_kept and labels.nlevels > self.n_by else 0

    def _by_subgroup(
        self, request: Any, index: pd.Index, is_ratio: bool
    ) -> tuple[Floats, pd.Index]:
        """Apply weights within each subgroup, or between the subgroups at each value."""
        if not self.n_by:
            return weights_of(request, index, is_ratio)
        levels = levels_of(index)
        outer = index_of(levels[: self.n_by])
        count = len(outer.unique())
        values = index_of(levels[self.n_by :])[: len(index) // count]
        subgroups = outer[:: len(values)]
        is_within, is_between = _is_for(request, values), _is_for(request, subgroups)
        if is_between and count > 1 and (self.are_contrasts or len(values) == 1 or not is_within):
            matrix, labels = weights_of(request, subgroups, is_ratio)
            names = crossed(labels.rename("between") if labels.nlevels == 1 else labels, values)
            return np.kron(matrix, np.eye(len(values))).astype(float), names
        if not is_within:
            return weights_of(request, index, is_ratio)
        matrix, labels = weights_of(request, values, is_ratio)
        return np.kron(np.eye(count), matrix).astype(float), crossed(subgroups, labels)


def _is_for(request: Any, index: pd.Index) -> bool:
    if isinstance(request, Mapping | pd.Series | pd.DataFrame):
        return names_rows(list(dict(request.items())), index)
    return isinstance(request, str) or np.shape(np.array(request, object))[-1:] == (len(index),)
