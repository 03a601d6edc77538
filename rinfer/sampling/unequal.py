"""Draw rows so that they stand for a weighted population."""

import numpy as np

from rinfer.common.arrays import Floats, Integers
from rinfer.sampling.streams import Stream, uniforms


def in_proportion(seed: int, key: tuple[int, ...], weights: Floats) -> Integers:
    """Draw as many rows as there are, systematically, in proportion to their weights."""
    ends, count = np.cumsum(weights), len(weights)
    places = (np.arange(count) + uniforms(seed, key, 1)) * (ends[-1] / count)
    return np.minimum(ends.searchsorted(places, side="right"), count - 1)


def by_priority(seed: int, weights: Floats, count: int) -> tuple[Integers, Floats]:
    """Return up to ``count`` rows, and weights with which they stand for all the rows.

    A uniform draw would often miss the heaviest rows. This is priority sampling: it keeps those
    whose weight over a uniform number is largest, and raises the lighter of them to the cut-off.
    """
    if len(weights) <= count:
        return np.arange(len(weights)), weights
    priorities = weights / (1 - uniforms(seed, (Stream.AVERAGED_ROWS, 0), len(weights)))
    order = np.argsort(-priorities, kind="stable")
    rows = np.sort(order[:count])
    return rows, np.maximum(weights[rows], priorities[order[count]])
