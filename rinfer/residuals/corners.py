"""Find where a varied feature jumps as two others both pass a threshold, as eligibility does."""

from typing import NamedTuple

import numpy as np

from rinfer.common.arrays import Floats
from rinfer.table import Table

# Each feature is cut at up to this many places, evenly in rank.
_N_CUTS = 255
# A corner with fewer rows than this would only single them out.
_FEWEST_ROWS = 10


class Corner(NamedTuple):
    features: tuple[int, int]
    cuts: tuple[float, float]

    def at(self, x: Floats) -> Floats:
        """Return each feature's step and their product. A missing value is below the cut."""
        first, second = (x[:, j] > cut for j, cut in zip(self.features, self.cuts, strict=True))
        return np.column_stack([first, second, first & second]).astype(float)


def best_corner(table: Table, pair: tuple[int, int], residuals: Floats) -> Corner | None:
    """Return the cuts of a pair whose four quadrants best predict the residuals."""
    if any(table.features[j].kind == "factor" for j in pair):
        return None
    cuts, bins = [], []
    for values in table.x[:, pair].T:
        ordered = np.sort(values[~np.isnan(values)])
        cuts.append(np.unique(ordered[np.arange(1, _N_CUTS + 1) * len(ordered) // (_N_CUTS + 1)]))
        bins.append(np.where(np.isnan(values), 0, cuts[-1].searchsorted(values)))
    height, width = (len(each) + 1 for each in cuts)

    def in_quadrants(values: Floats) -> Floats:
        totals = np.bincount(bins[0] * width + bins[1], values, height * width)
        below = totals.reshape(height, width).cumsum(axis=0).cumsum(axis=1)
        both, first, second = below[:-1, :-1], below[:-1, -1:], below[-1:, :-1]
        return np.array([both, first - both, second - both, below[-1, -1] - first - second + both])

    sizes = in_quadrants(np.ones(len(residuals)))
    squares = [in_quadrants(each) ** 2 / np.maximum(sizes, 1) for each in residuals.T]
    gain = np.where(sizes.min(axis=0) >= _FEWEST_ROWS, np.sum(squares, axis=(0, 1)), 0)
    row, column = np.unravel_index(gain.argmax(), gain.shape)
    return Corner(pair, (cuts[0][row], cuts[1][column])) if gain.any() else None
