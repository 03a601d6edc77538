"""Find the values of a curve that require extrapolation, from the features alone.

A curve sets a feature to one value in every row. A row lacks overlap (positivity) at that value if
similar rows almost never have it. Rows are similar if they have similar propensity scores, which
here are ridge predictions of the feature from the other features.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from rinfer.adjustment.rows import FEWEST_UNITS
from rinfer.analyses.effects.axes import default_axis
from rinfer.common.arrays import Booleans, Floats, Integers
from rinfer.diagnostics import ExtrapolationWarning, warn
from rinfer.engine.execution import one_blas_thread
from rinfer.errors import listed
from rinfer.results.labels import label_texts
from rinfer.table import Table

# Overlap is poor at a value if this share of the rows lack it.
_POOR_SHARE = 1 / 3
# Intervals widen as overlap gets poorer, which is often enough. Coverage falls where an error of
# one standard deviation of y, in the rows that lack overlap, is over this many standard errors.
_MOST_STANDARD_ERRORS = 2.5
# The rows near a number are the nearest fifth, and those near a level are the rows that have it.
_NEAR_SHARE = 0.2
# A row lacks overlap if similar rows are near the value under a tenth as often as all rows are.
_SELDOM = 0.1
# The similar rows are a twentieth of the table, or so many that ten would be near by chance.
_SIMILAR_SHARE, _EXPECTED_NEAR = 0.05, 10
# These bound the time of the propensity model: its rows, its columns, the levels of a factor, and
# the columns whose products it also has.
_MOST_ROWS, _MOST_COLUMNS, _MOST_LEVELS, _MOST_MULTIPLIED = 2000, 100, 30, 5
# A pair of values has no data if a box around it is empty. The box reaches a tenth of each default
# axis, like too.far in mgcv's vis.gam. It grows up to twofold, until chance would put five rows in.
_TOO_FAR, _EXPECTED_IN_BOX = 0.1, 5


class Overlap(NamedTuple):
    """How the training rows support each value of a curve, for each subgroup in turn."""

    #: The share of the rows averaged over that lack overlap.
    share_lacking: Floats
    #: Outside a feature's range, or a pair of values that no row comes near.
    has_no_data: Booleans
    #: A level that under five rows or groups have.
    is_rare: Booleans

    @classmethod
    def of(
        cls,
        table: Table,
        columns: list[int],
        values: Floats,
        rows: Sequence[Floats],
        weights: Sequence[Floats],
    ) -> "Overlap":
        """``rows`` has each subgroup's points, and ``weights`` theirs unless it is empty."""
        kept = [_evenly(len(each)) for each in rows]
        points = np.vstack([each[own] for each, own in zip(rows, kept, strict=True)])
        others = [j for j in range(len(table.features)) if j not in columns]
        lacks, is_rare = np.zeros((len(values), len(points)), bool), np.zeros(len(values), bool)
        with one_blas_thread():
            for column, own in zip(columns, values.T, strict=True):
                distinct, place = np.unique(own, return_inverse=True)
                lacks |= _lacks_overlap(table, column, others, distinct, points)[place]
                is_rare |= _is_rare(table, column, own)
            has_no_data = _has_no_data(table, columns, values)
        of_each = np.split(lacks, np.cumsum([len(own) for own in kept[:-1]], dtype=int), axis=1)
        shares = [
            np.average(each, axis=1, weights=weights[code][kept[code]] if weights else None)
            for code, each in enumerate(of_each)
        ]
        return cls(np.concatenate(shares), *(np.tile(v, len(rows)) for v in (has_no_data, is_rare)))

    @property
    def requires_extrapolation(self) -> Booleans:
        return (self.share_lacking >= _POOR_SHARE) | self.has_no_data | self.is_rare

    def warn(self, table: Table, columns: list[int], std_error: Floats, index: pd.Index) -> None:
        """Warn about the values whose intervals are too narrow for so poor an overlap.

        ``std_error`` and ``index`` have an entry for each class of each value.
        """
        share, width = self.share_lacking, len(index) // len(self.share_lacking)
        errors = relative_errors(table, std_error).min(axis=1)
        is_warned = (share >= _POOR_SHARE) & (share > _MOST_STANDARD_ERRORS * errors)
        if not is_warned.any():
            return
        labels = index.droplevel(-1)[::width] if width > 1 else index
        form = "({})" if labels.nlevels > 1 else "{}"
        places = listed(map(form.format, np.array(label_texts(labels))[is_warned]), 4, str)
        name = " and ".join(str(table.names[j]) for j in columns)
        warn(
            f"For {name}, the intervals at {is_warned.sum():,} of {len(labels):,} values may be "
            f"too narrow because of poor overlap. Those values ({places}) require extrapolation "
            f"for up to {share[is_warned].max():.0%} of the rows, since rows with similar other "
            "features almost never have them. Choose other values, or pass as rows= (--at) only "
            "the rows that could have them.",
            ExtrapolationWarning,
            index[is_warned.repeat(width)],
        )


def relative_errors(table: Table, std_error: Floats) -> Floats:
    """Divide standard errors by the standard deviation of y, with a column for each class."""
    spread = np.sqrt(table.mean((table.observed - table.mean(table.observed)) ** 2))
    errors = std_error.reshape(-1, len(spread))
    return np.divide(errors, spread, out=np.full_like(errors, np.inf), where=spread > 0)


def _evenly(count: int) -> Integers:
    return np.linspace(0, count - 1, min(count, _MOST_ROWS)).astype(int)


def _has_levels(table: Table, column: int) -> bool:
    return table.features[column].kind != "number" or pd.Series(table.x[:, column]).nunique() <= 2


def _is_rare(table: Table, column: int, values: Floats) -> Booleans:
    if not _has_levels(table, column):
        return np.zeros(len(values), dtype=bool)
    counts = pd.Series(table.units).groupby(table.x[:, column]).nunique()
    return np.isin(values, counts.index[counts < FEWEST_UNITS])


def _has_no_data(table: Table, columns: list[int], values: Floats) -> Booleans:
    x = table.x[:, columns]
    is_outside = ((values < np.fmin.reduce(x)) | (values > np.fmax.reduce(x))).any(axis=1)
    x = x[~np.isnan(x).any(axis=1)]
    if len(columns) == 1 or not len(x):
        return is_outside | (not len(x))
    near, places = [], []
    # Halves cannot overflow when they are subtracted.
    for column, own, present in zip(columns, values.T / 2, x.T / 2, strict=True):
        distinct, place = np.unique(own, return_inverse=True)
        reaches = np.zeros(len(distinct))
        if not _has_levels(table, column):
            share = min(np.sqrt(_EXPECTED_IN_BOX / len(x)), 1)
            least = _TOO_FAR * np.ptp(default_axis(table, column) / 2)
            reaches = np.clip([_reach(present, v, share) for v in distinct], least, 2 * least)
        boxes = zip(distinct, reaches, strict=True)
        near.append([np.packbits(np.abs(present - value) <= reach) for value, reach in boxes])
        places.append(place)
    is_empty = [not (near[0][i] & near[1][j]).any() for i, j in zip(*places, strict=True)]
    return is_outside | np.array(is_empty)


def _reach(x: Floats, value: float, share: float) -> float:
    """Return the distance from the value that takes in this share of ``x``."""
    rank = int(share * (len(x) - 1))
    return float(np.partition(np.abs(x - value), rank)[rank])


def _is_near(x: Floats, value: float, share: float) -> Booleans:
    distances, reach = np.abs(x - value), _reach(x, value, share)
    # One common value, such as 0, would otherwise count as near to all the others.
    is_common = np.mean(distances == reach) > _NEAR_SHARE and reach > distances.min()
    return distances < reach if is_common else distances <= reach


def _lacks_overlap(
    table: Table, column: int, others: list[int], values: Floats, points: Floats
) -> Booleans:
    """Return a flag for each value at each point."""
    lacks = np.zeros((len(values), len(points)), dtype=bool)
    used = np.flatnonzero(~np.isnan(table.x[:, column]))
    if not others or not len(used):
        return lacks
    used = used[_evenly(len(used))]
    x, n, has_levels = table.x[used, column], len(used), _has_levels(table, column)
    if table.features[column].kind == "number":
        share = 0 if has_levels else _NEAR_SHARE
        is_near = np.array([_is_near(x / 2, value / 2, share) for value in values])
    else:
        is_near = x == values[:, None]
    targets = 1.0 * is_near.T if has_levels else _ranks(x, x)[:, None]
    scores, at_points = _propensity(table, others, table.x[used], targets, points)
    # The rows of a group count as one if they share the feature's value.
    expected = _EXPECTED_NEAR * max(n / table.count_units_of(column), 1)
    for place, near in enumerate(is_near):
        if near.sum() <= expected:
            continue
        count = round(max(expected / near.mean(), _SIMILAR_SHARE * n))
        score, at = (each[:, place if has_levels else 0] for each in (scores, at_points))
        order = np.argsort(score, kind="stable")
        first = np.clip(score[order].searchsorted(at) - count // 2, 0, n - count)
        # Rows with equal scores are equally similar, so all of them count.
        last = score[order].searchsorted(score[order[first + count - 1]], "right")
        first = score[order].searchsorted(score[order[first]])
        so_far = np.append(0, np.cumsum(near[order]))
        lacks[place] = so_far[last] - so_far[first] < _SELDOM * (last - first) * near.mean()
    return lacks


def _propensity(
    table: Table, others: list[int], x: Floats, targets: Floats, points: Floats
) -> tuple[Floats, Floats]:
    """Predict the targets at the rows ``x`` and at ``points``."""
    n, targets = len(x), targets - targets.mean(axis=0)
    unit_targets, ranked = targets / np.maximum(np.linalg.norm(targets, axis=0), 1e-9), []
    for j in others:
        own = _coded(table, j, x[:, j], x[:, j])
        own -= own.mean(axis=0)
        z = np.abs(unit_targets.T @ own).max(axis=0) / np.maximum(own.std(axis=0), 1e-9)
        ranked += [(-each, j, place) for place, each in enumerate(z.round(9))]
    ranked.sort()
    if len(ranked) > (most := min(_MOST_COLUMNS, n // 10)):
        # Among many columns the best would fit by chance, so they must pass Bonferroni's bound.
        bound = special.ndtri(0.025 / (len(ranked) * targets.shape[1]))
        ranked = [each for each in ranked[:most] if each[0] < bound]
    coded = {
        j: _coded(table, j, x[:, j], np.append(x[:, j], points[:, j]))
        for j in {j for _, j, _ in ranked}
    }
    terms = [coded[j][:, place] - coded[j][:n, place].mean() for _, j, place in ranked]
    terms += [one * other for one, other in itertools.combinations(terms[:_MOST_MULTIPLIED], 2)]
    design = np.column_stack([np.empty((n + len(points), 0)), *terms])
    design -= design[:n].mean(axis=0)
    gram = design[:n].T @ design[:n] + np.eye(len(terms))
    # Rounding lets equal rows tie.
    fitted = (design @ np.linalg.solve(gram, design[:n].T @ targets)).round(9)
    return fitted[:n], fitted[n:]


def _coded(table: Table, column: int, x: Floats, values: Floats) -> Floats:
    """Code ``values`` as indicators of the commonest levels of ``x``, or as a spline of ranks."""
    distinct, counts = np.unique(x[~np.isnan(x)], return_counts=True)
    if table.features[column].kind == "factor":
        return 1.0 * (
            values[:, None] == distinct[np.argsort(-counts, kind="stable")[:_MOST_LEVELS]]
        )
    ranks = _ranks(x, values)
    return np.column_stack([ranks, np.abs(ranks)] if len(distinct) > 2 else [ranks])


def _ranks(x: Floats, values: Floats) -> Floats:
    """Return the values' midranks among ``x``, from -1 to 1. A missing value gets 0."""
    ordered = np.sort(x[~np.isnan(x)])
    total = ordered.searchsorted(values, "left") + ordered.searchsorted(values, "right")
    return np.where(np.isnan(values), 0, total / max(len(ordered), 1) - 1)
