"""Estimate partial dependence: the mean prediction as one or two features are varied.

The uncorrected curve is that of Friedman (2001), taken over a sample of the rows. The corrected
curve adds the one-step correction of ``corrected``.
"""

import itertools
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rinfer.analyses.effects.averaged_rows import AveragedRows, averaged_rows
from rinfer.analyses.effects.axes import (
    about_the_grid,
    axes_of,
    present_values,
    warn_of_values_outside,
)
from rinfer.analyses.effects.corrected import corrected_means
from rinfer.analyses.effects.correction import Means, Subgroups, wants_correction
from rinfer.analyses.effects.overlap import Overlap, relative_errors
from rinfer.analyses.effects.result import Curve
from rinfer.analyses.predictions.estimate import Cells, estimate_means, require_room
from rinfer.common.arrays import Floats
from rinfer.model.model import Model
from rinfer.results.estimate import Estimate
from rinfer.table import Table
from rinfer.table.frames import levels_of

_MOST_IN_A_RUG = 200


class Grid(NamedTuple):
    """The varied features' columns, their values in each cell, and the points of every cell."""

    #: Without the rows that a correction cannot use, if those are many.
    model: Model
    columns: list[int]
    #: Any subgroups' labels, which vary slowest, and then the varied features.
    frame: pd.DataFrame
    means: Means
    is_corrected: bool
    facts: dict[str, str]
    is_sampled: bool
    overlap: Overlap


def partial_dependence(grid: Grid) -> Estimate:
    model, overlap = grid.model, grid.overlap
    described = Curve(
        facts=grid.facts,
        corrected=grid.is_corrected,
        n_by=grid.frame.shape[1] - len(grid.columns),
        rugs={model.table.names[column]: _rug(model.table, column) for column in grid.columns},
        is_sampled=grid.is_sampled,
        is_unsupported=overlap.has_no_data,
    )
    marks = overlap.requires_extrapolation.repeat(model.width)
    if not grid.is_corrected:
        # Its intervals are for the trees' own expectation, which they cover anywhere.
        found = estimate_means(model, grid.means.cells, described, grid.frame)
        return replace(found, extrapolation=marks)
    found = corrected_means(model, grid.means, grid.columns, described, grid.frame)
    overlap.warn(model.table, grid.columns, found.std_error, found.points.index)
    assert found.extrapolation is not None
    marks |= found.extrapolation
    # Next to the data the correction can still swing far beyond any observed y.
    is_wild = relative_errors(model.table, found.std_error).min(axis=1) > 1
    low, high = found._estimand.limits
    is_wild |= ((found.mean < low) | (found.mean > high)).reshape(len(is_wild), -1).any(axis=1)
    is_unsupported = overlap.has_no_data | (is_wild & marks[:: model.width])
    assert isinstance(found._estimand, Curve)
    described = replace(found._estimand, is_unsupported=is_unsupported)
    return replace(found, extrapolation=marks, _estimand=described)


def make_grid(
    model: Model, features: Any, values: Any, rows: Any, corrected: Any, by: Any = None
) -> Grid:
    is_corrected = wants_correction(model, corrected)
    table = model.table
    columns = table.find_in_order(features)
    if len(columns) > 2 or len(set(columns)) < len(columns):
        raise ValueError(
            "A curve varies one feature, or two different ones. For a curve of each of several, "
            "use plot_partial_dependence."
        )
    axes = axes_of(table, columns, values)
    warn_of_values_outside(table, columns, axes, is_corrected)
    over = averaged_rows(model, columns, rows, by, is_corrected)
    n_values, sizes = math.prod(map(len, axes)), [len(each) for each in over.points]
    request = f"A curve of {n_values:,} values over {sum(sizes):,} rows"
    way_out = "Use fewer values or rows" if by is None else "Use fewer values, rows or subgroups"
    require_room(over.model, n_values * len(sizes), n_values * sum(sizes), request, way_out)

    combinations = np.array(list(itertools.product(*axes)))
    points = np.vstack([np.tile(each, (n_values, 1)) for each in over.points])
    cell_sizes = np.repeat(sizes, n_values)
    points[:, columns] = np.repeat(np.tile(combinations, (len(sizes), 1)), cell_sizes, axis=0)
    model.learner.check_points(table, points)
    subgroups = Subgroups(over.codes, np.arange(len(sizes)).repeat(n_values), over.terms)
    cells = Cells(
        points,
        cell_sizes,
        _for_each_value(over.samples, n_values),
        _for_each_value(over.weights, n_values),
    )
    means = Means(cells, np.eye(len(cell_sizes)), over.usable, over.notes, subgroups)
    if is_corrected:
        means = _centred_on_all_rows(over, columns, means)
    frame = _labels(table, columns, combinations, over.labels)
    is_sampled = rows is None and sum(sizes) < len(over.usable)
    facts = over.facts | about_the_grid(table, columns, values)
    overlap = Overlap.of(over.model.table, columns, combinations, over.points, over.weights)
    return Grid(over.model, columns, frame, means, is_corrected, facts, is_sampled, overlap)


def _for_each_value(of_subgroups: list[np.ndarray], n_values: int) -> np.ndarray | None:
    return np.concatenate([np.tile(v, n_values) for v in of_subgroups]) if of_subgroups else None


def _labels(
    table: Table, columns: list[int], combinations: Floats, subgroups: pd.Index | None
) -> pd.DataFrame:
    decoded: dict[Any, Any] = {}
    names = [table.names[column] for column in columns]
    if subgroups is not None:
        for labels in levels_of(subgroups):
            name = f"{labels.name} (subgroup)" if labels.name in names else labels.name
            decoded[name] = labels.repeat(len(combinations))
        combinations = np.tile(combinations, (len(subgroups), 1))
    for column, each in zip(columns, combinations.T, strict=True):
        decoded[table.names[column]] = table.features[column].decode(each)
    frame = pd.DataFrame(dict(enumerate(decoded.values())))
    frame.columns = pd.Index(list(decoded), tupleize_cols=False)
    return frame.set_index(list(decoded), drop=False)


def _centred_on_all_rows(over: AveragedRows, columns: list[int], means: Means) -> Means:
    """Take a curve's shape from its sample, and its height at a typical value from all its rows."""
    table, (cells, combination, *_, subgroups) = over.model.table, means
    for code, sample in enumerate(over.samples):
        if len(sample) == len(members := over.usable[over.codes == code]):
            continue
        assert cells.rows is not None and subgroups is not None
        rows = np.append(sample, members)
        points = table.x[rows]
        for column in columns:
            present = present_values(table, column)
            distinct, counts = np.unique(present, return_counts=True)
            is_number = table.features[column].kind == "number"
            middle = np.quantile(present, 0.5, method="lower")
            points[:, column] = middle if is_number else distinct[counts.argmax()]
        sizes = np.append(cells.sizes, [len(sample), len(members)])
        weights = cells.weights
        if weights is not None:
            weights = np.concatenate([weights, over.weights[code], table.row_weights[members]])
        cells = Cells(
            np.vstack([cells.points, points]), sizes, np.append(cells.rows, rows), weights
        )
        combination = np.hstack([combination, np.outer(subgroups.of_values == code, [-1.0, 1.0])])
    return means._replace(cells=cells, combination=combination)


def _rug(table: Table, column: int) -> Floats:
    """Return the feature's values, thinned evenly by rank."""
    ordered = np.sort(present_values(table, column))
    # Plots count dates in days.
    ordered = ordered / 86_400 if table.features[column].time_unit == "second" else ordered
    return ordered[np.linspace(0, len(ordered) - 1, min(len(ordered), _MOST_IN_A_RUG)).astype(int)]
