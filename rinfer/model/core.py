"""The last two steps of every estimate: linearise its values, and build the result.

A unit influences a value in two ways. It trains some of the trees, which the variance method
measures. It can also act directly, as a row that is averaged over or through its residual.
"""

import math
import zlib
from collections.abc import Iterable
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from rinfer.common.arrays import Booleans, Floats, Integers
from rinfer.engine.sampling import ENSEMBLE, Batch
from rinfer.model.limits import warn_of_sample_bias
from rinfer.model.model import Model
from rinfer.results.estimand import Estimand
from rinfer.results.estimate import Estimate
from rinfer.results.labels import by_class
from rinfer.results.report import RunInfo
from rinfer.table import Groups
from rinfer.variance import Bootstrap, Jackknife, Tally
from rinfer.variance.influence import InfluenceMethod
from rinfer.variance.linearised import Linearised
from rinfer.variance.parts import VarianceParts

Result = TypeVar("Result", bound=Estimate)


def parts_of_trees(
    model: Model, tally: Tally, contributions: Iterable[tuple[Batch, Floats]]
) -> VarianceParts:
    """Return the variance that comes through the trees, from each tree's contributions."""
    sums = model.method.sums(model.design, tally)
    for batch, values in contributions:
        sums.add(batch, values)
    return sums.parts()


def by_unit(model: Model, rows: Integers, terms: Floats) -> Floats:
    """Turn the terms of some training rows, which may repeat, into every unit's influence."""
    influence = np.zeros((model.design.n_units, *terms.shape[rows.ndim :]))
    np.add.at(influence, model.table.units[rows], terms)
    return influence


def on_all_units(model: Model, rows: Integers, influence: Floats) -> Floats:
    """Expand an influence that was computed on ``table.subset(rows)`` to all units."""
    found = np.zeros((model.design.n_units, influence.shape[1]))
    found[pd.unique(model.table.units[rows])] = influence
    return found


def from_trees(
    model: Model,
    values: Floats,
    trees: VarianceParts,
    direct: Floats | None = None,
    is_floored: bool = False,
) -> Linearised:
    """Linearise a function of the trees, on which the units may also have a ``direct`` influence.

    Subtracting Monte Carlo noise can remove too much. With ``is_floored`` the variance is at least
    the direct one.
    """
    is_unmeasured = trees.spread <= model.rounding
    if model.stands_for:
        # The values are the saved forest's, so they carry the noise of its fewer trees.
        trees = trees.with_noise_of(model.stands_for)
    parts = trees.times(model.variance_factor)
    if direct is not None:
        parts, is_unmeasured = parts.with_influence(direct), is_unmeasured & ~direct.any(axis=0)
        parts = parts.with_margin((direct**2).sum(axis=0)) if is_floored else parts
    if not (model.has_unequal_units if is_floored else model.rests_on_few_units):
        parts = replace(parts, influence=None, fourth_powers=None)
    return _linearised(model, values, parts, is_unmeasured)


def with_jackknife(model: Model) -> Model:
    """Return the model with a method that finds each unit's influence from the same trees."""
    if isinstance(model.method, Bootstrap):
        return replace(model, method=Bootstrap(model.method.n_trees))
    if isinstance(model.method, InfluenceMethod):
        return model
    # The paper's fixed rows are in far more trees than the rest.
    method, design = (
        Jackknife(model.forest.plan[ENSEMBLE].n_trees),
        replace(model.design, is_unequal=True),
    )
    return replace(model, method=method, design=design)


def from_out_of_bag_scores(
    model: Model,
    values: Floats,
    trees: VarianceParts,
    direct: Floats,
    floor: Floats,
    groups: Groups | None,
) -> Linearised:
    """Linearise an out-of-bag score. Its variance is at least that of the influence ``floor``.

    If the trees drew rows that fall in ``groups``, a group's influence is the total of its rows'.
    """
    parts, n_groups = trees.with_influence(direct), model.table.n_groups
    if groups is not None:
        assert parts.influence is not None
        n_groups, factor = len(groups), math.sqrt(len(groups) / (len(groups) - 1))
        parts = parts.in_coarser_units(factor * groups.totals(parts.influence))
        floor = factor * groups.totals(floor)
    parts = parts.at_least(floor.T @ floor)
    return replace(_linearised(model, values, parts), n_groups=n_groups)


def from_influence(
    model: Model,
    values: Floats,
    influence: Floats,
    shortfall: Floats | None = None,
    trees: VarianceParts | None = None,
    for_bias: Floats | float = 0.0,
    rounding: float = 0.0,
) -> Linearised:
    """Linearise a weighted sum over the units, such as a slope or a score on new rows.

    Its variance is the sandwich estimate, plus any ``shortfall`` needed to reach a floor. Any
    variance of the ``trees`` is added in full, as a margin for the remaining bias. A standard error
    within ``rounding`` counts as unmeasured.
    """
    parts = replace(
        trees or VarianceParts.without_trees(len(values)),
        from_residuals=influence.T @ influence + for_bias,
        shortfall=shortfall,
        influence=influence,
        share_of_fourth_powers=1.0,
    )
    return _linearised(model, values, parts, np.sqrt(parts.variance) <= rounding)


def _linearised(
    model: Model, values: Floats, parts: VarianceParts, is_unmeasured: Booleans | bool = False
) -> Linearised:
    table = model.table
    is_unmeasured = is_unmeasured | (parts.variance == 0) | np.isnan(values)
    return Linearised(values, parts, is_unmeasured, table.n_groups, model.growth, table.n_effective)


def as_estimate(
    model: Model,
    core: Linearised,
    estimand: Estimand,
    points: pd.DataFrame,
    info: RunInfo,
    result: type[Result] = Estimate,  # type: ignore[assignment]
) -> Result:
    """Build the result and give its warnings. ``points`` labels the values, classes aside."""
    scale, table = estimand.scale, model.table
    checksum = zlib.crc32(table.x.ravel("K").data, zlib.crc32(table.y.ravel().data))
    estimand = replace(estimand, features=tuple(table.names), checksum=checksum)
    if estimand.is_of_response:
        estimand = replace(estimand, limits=_limits_of(model.table.observed))
        scale = scale if estimand.corrected else model.interval_scale
        if not estimand.corrected:
            warn_of_sample_bias(model)
    if len(points) < len(core.values):
        points = by_class(points, info.classes)
    if core.parts.has_trees:
        model.method.warn_of_settings()
    return result._of(core, estimand, points, info, scale)


def _limits_of(observed: Floats) -> tuple[float, float]:
    if observed.min() < 0:
        return -math.inf, math.inf
    return 0, 1 if observed.max() <= 1 else math.inf
