"""Redraw features from their estimated distribution given the other features.

The conditional permutation of Chamma, Engemann and Thirion (2023) gives a row its own fitted value
plus another row's residual. They t-test the rise in loss; we measure that rise out of bag, and take
the p-value from the covariance measures in ``floodgate``.
"""

import math

import numpy as np

from rinfer.adjustment.partialling_out import PartialledOut
from rinfer.common.arrays import Floats, Integers
from rinfer.engine.sampling import Stream
from rinfer.engine.sampling.draws import in_proportion
from rinfer.engine.sampling.streams import permutation, raw_bits, uniforms
from rinfer.table import Table

# Redrawn values are rounded to this many bits of their range. That is far finer than the data, and
# far coarser than the last bits, in which one BLAS differs from another.
_BITS_KEPT = 40


def donors_of(table: Table, columns: tuple[int, ...], seed: int, number: int) -> Integers:
    """Choose a donor row for each row. Group-level features are permuted between groups.

    With weights, a row or group lends its value as often as its weight says.
    """
    groups, n, key = table.groups, len(table.y), (Stream.REDRAWS, number)
    if groups is None or not all(groups.is_constant(table.x[:, j]) for j in columns):
        return _lenders(seed, key, n, table.sample_weight)
    totals = None if table.weights is None else groups.totals(table.row_weights)
    partners = _lenders(seed, key, len(groups), totals)[groups.codes]
    places = raw_bits(seed, (*key, 1), 0, n) % groups.sizes[partners].astype(np.uint64)
    return groups.row_at(partners, places.astype(np.intp))


def _lenders(seed: int, key: tuple[int, ...], count: int, weights: Floats | None) -> Integers:
    order = permutation(seed, key, count)
    return order if weights is None else in_proportion(seed, (*key, 3), weights)[order]


def conditionally_permuted(
    part: PartialledOut, x: Floats, scales: Floats, donors: Integers, seed: int, number: int
) -> Floats:
    """Return each feature's fit plus the donor's residual.

    ``x`` has the features in the part's rows, in units that are ``scales`` times its own.
    """
    redrawn = np.empty_like(x)
    for place, (column, block) in enumerate(zip(part.columns, part.blocks, strict=True)):
        residuals = part.residuals[:, block.places]
        if block.levels is None:
            change = scales[place] * (residuals[donors] - residuals)[:, 0]
            redrawn[:, place] = _without_rounding_error(x[:, place] + change)
        else:
            uniform = uniforms(seed, (Stream.REDRAWS, number, 2, column), len(x))
            indicators = part.values[:, block.places]
            observed = (indicators @ np.arange(1, len(block.levels))).astype(np.intp)
            levels = x[np.unique(observed, return_index=True)[1], place]
            fitted = indicators - residuals
            redrawn[:, place] = levels[_redrawn_levels(fitted, observed, uniform, donors)]
    return redrawn


def _without_rounding_error(values: Floats) -> Floats:
    """Round off the last bits, which would pick the side of a value that lies exactly on a cut.

    Such values occur in balanced designs.
    """
    step = 2.0 ** (math.frexp(np.ptp(values))[1] - _BITS_KEPT)
    return np.round(values / step) * step


def _redrawn_levels(
    fitted: Floats, observed: Integers, uniform: Floats, donors: Integers
) -> Integers:
    """Redraw a factor by permuting its randomised probability integral transforms.

    A row's residual is a uniform draw within its level's interval of the fitted cumulative
    probabilities.
    """
    chances = np.maximum(np.column_stack([1 - fitted.sum(axis=1), fitted]), 0)
    chances /= chances.sum(axis=1, keepdims=True)
    ends, rows = np.cumsum(chances, axis=1), np.arange(len(observed))
    places = ends[rows, observed] - uniform * chances[rows, observed]
    return (ends[:, :-1] < places[donors, None]).sum(axis=1)
