"""The columns of an adjustment: each feature's main effect, and the terms that can be added."""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import linalg

from rinfer.common.arrays import Floats
from rinfer.table import Table

#: Beyond this many levels, a dense column for each would take too much time and memory.
MOST_LEVELS = 200
# Singular values below this share of the largest come from rounding features to single precision.
RANK_TOLERANCE = 1e-6
# In a product, a factor has this many of its levels for each piece of a spline.
_LEVELS_PER_PIECE = 4


@dataclass(frozen=True, eq=False)
class MainEffect:
    """One feature's columns, from either ``knots`` or ``levels``. Missing values get a column."""

    knots: Floats
    #: The commonest level comes first. It is the reference, and has no column.
    levels: Floats
    is_number: bool
    has_missing: bool
    half_range: float

    @classmethod
    def of(cls, table: Table, column: int, n_knots: int) -> "MainEffect":
        values = table.x[:, column]
        present = values[~np.isnan(values)]
        distinct, counts = np.unique(present, return_counts=True)
        facts = (table.features[column].kind == "number", len(present) < len(values))
        if not facts[0] or len(distinct) <= n_knots + 2:
            levels = distinct[np.argsort(-counts, kind="stable")[:MOST_LEVELS]]
            return cls(np.empty(0), levels, *facts, 1.0)
        knots = np.quantile(present, np.arange(n_knots + 1) / (n_knots + 1), method="lower")
        return cls(np.unique(knots), np.empty(0), *facts, float(np.ptp(distinct / 2)))

    @property
    def width(self) -> int:
        return len(self.knots) + len(self.levels[1:]) + self.has_missing

    def at(self, values: Floats) -> Floats:
        """Return a row of terms for each value. A missing value gives NaN if the table had none."""
        is_missing, in_order = np.isnan(values), np.sort(self.levels)
        if len(self.knots):
            # Halve the values first, so that no difference overflows.
            terms = np.maximum(values[:, None] / 2 - self.knots / 2, 0) / self.half_range
        elif self.is_number and len(self.levels) > 1:
            lines = [np.interp(values, in_order, in_order == each) for each in self.levels[1:]]
            terms = np.transpose(lines)
        else:
            terms = (values[:, None] == self.levels[1:]).astype(float)
        terms[is_missing] = 0 if self.has_missing else np.nan
        return np.column_stack([terms, is_missing]) if self.has_missing else terms


def main_effects(table: Table, columns: Iterable[int], n_knots: int) -> Floats:
    each = (MainEffect.of(table, j, n_knots).at(table.x[:, j]) for j in columns)
    return np.hstack([np.empty((len(table.y), 0)), *each])


class Term(Protocol):
    """Some columns that are added to an additive fit."""

    @property
    def columns(self) -> tuple[int, ...]:
        """The features that it depends on."""

    @property
    def width(self) -> int:
        """About how many columns it has."""

    def at(self, x: Floats) -> Floats:
        """Evaluate it at whole rows."""


@dataclass(frozen=True, eq=False)
class Spline:
    """A linear spline of one feature, or the tensor product of those of several.

    A factor contributes indicators of its commonest levels. The spline is flat beyond the data.
    """

    columns: tuple[int, ...]
    n_pieces: int
    #: For each feature, its knots or levels, and whether they are knots.
    margins: tuple[tuple[Floats, bool], ...]

    @classmethod
    def of(cls, table: Table, columns: tuple[int, ...], n_pieces: int) -> "Spline":
        margins: list[tuple[Floats, bool]] = []
        for j in columns:
            present = table.x[~np.isnan(table.x[:, j]), j]
            distinct, counts = np.unique(present, return_counts=True)
            if is_ordered := table.features[j].kind != "factor":
                shares = np.linspace(0, 1, n_pieces + 1)
                knots = np.unique(np.quantile(present, shares, method="lower"))
                margins.append((distinct if len(distinct) <= n_pieces + 1 else knots, is_ordered))
            else:
                commonest = np.argsort(-counts, kind="stable")[: _LEVELS_PER_PIECE * n_pieces]
                margins.append((distinct[commonest], is_ordered))
        return cls(columns, n_pieces, tuple(margins))

    @property
    def width(self) -> int:
        return math.prod(len(knots) for knots, _ in self.margins)

    def at(self, x: Floats) -> Floats:
        blocks = (
            hat_functions(x[:, j], knots) if is_ordered else 1.0 * (x[:, [j]] == knots)
            for j, (knots, is_ordered) in zip(self.columns, self.margins, strict=True)
        )
        return functools.reduce(products, blocks)


@dataclass(frozen=True, eq=False)
class Edge:
    """Indicators of one or two half-planes of a pair of features, and of their intersection."""

    columns: tuple[int, ...]
    #: The two features' scales, which ``normals`` and ``cuts`` apply to.
    scales: Floats
    #: A column for each half-plane.
    normals: Floats
    cuts: Floats

    @property
    def width(self) -> int:
        return 2 * len(self.cuts) - 1

    def at(self, x: Floats) -> Floats:
        # A row with a missing value lies in no half-plane.
        sides = (x[:, self.columns] / self.scales) @ self.normals > self.cuts
        if len(self.cuts) > 1:
            sides = np.column_stack([sides, sides.all(axis=1)])
        return sides.astype(float)


@dataclass(frozen=True, eq=False)
class Wave:
    """A periodic function of one feature, whose size and phase may drift across its range."""

    columns: tuple[int, ...]
    #: The ends of the feature's range, and the number of cycles between them.
    ends: Floats
    n_cycles: float
    n_harmonics: int = 1

    @property
    def width(self) -> int:
        return 2 * self.n_harmonics + 2

    def at(self, x: Floats) -> Floats:
        position = (x[:, self.columns] / 2 - self.ends[0] / 2) / np.diff(self.ends / 2)
        angles = 2 * np.pi * self.n_cycles * position * np.arange(1, self.n_harmonics + 1)
        waves = np.stack([np.cos(angles), np.sin(angles)], axis=2)
        drift = waves[:, 0] * (np.clip(position, 0, 1) - 0.5)
        return np.nan_to_num(np.hstack([waves.reshape(len(x), -1), drift]))


def hat_functions(values: Floats, knots: Floats) -> Floats:
    """Return the linear B-splines, each 1 at its own knot. A missing value is 0 in all of them."""
    rows, hats = np.flatnonzero(~np.isnan(values)), np.zeros((len(values), len(knots) + 1))
    # Halve the values first, so that no difference overflows.
    position = np.interp(values[rows] / 2, knots / 2, np.arange(len(knots)))
    left = position.astype(int)
    hats[rows, left], hats[rows, left + 1] = 1 - (position - left), position - left
    return hats[:, :-1]


def products(first: Floats, second: Floats) -> Floats:
    """Multiply each column of ``first`` by each of ``second``, which varies fastest."""
    width = first.shape[1] * second.shape[1]
    return (first[:, :, None] * second[:, None, :]).reshape(len(first), width)


def standardised_columns(terms: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the columns at mean 0 and length 1 (0 if constant), and their means and lengths."""
    means = terms.mean(axis=0)
    centred = terms - means
    centred[:, (terms == terms[:1]).all(axis=0)] = 0
    lengths = np.sqrt(np.einsum("ij,ij->j", centred, centred))
    lengths[lengths == 0] = np.inf
    centred /= lengths
    return centred, means, lengths


def span_of(columns: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the SVD of columns of length at most 1, without directions that are only rounding."""
    if not columns.shape[1]:
        return columns, np.empty(0), np.empty((0, 0))
    left, values, right = linalg.svd(columns, full_matrices=False, lapack_driver="gesvd")
    kept = values > RANK_TOLERANCE * max(values[0], 1)
    return left[:, kept], values[kept], right[kept].T


def projected(table: Table, root: Floats, values: Floats) -> Floats:
    """Return the weighted least-squares fit, given a root of its symmetric hat matrix."""
    return table.weighted(root @ (root.T @ table.weighted(values, 0.5)), -0.5)
