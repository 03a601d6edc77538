"""Adjust for a smooth function of the rows' position in time or space.

Its columns are the distances to some centres, which along a line span a linear spline. Each centre
is the position farthest from those before it, so one QR decomposition gives the fit at every
resolution.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import distance

from rinfer.adjustment.rows import FEWEST_ROWS
from rinfer.common.arrays import Floats
from rinfer.table import Blocks, Table

_RESOLUTIONS = (0, 3, 5, 9, 17, 33, 65, 129)
# The finest smooth has this many distinct positions for each centre, and at most so many cells.
_POSITIONS_PER_CENTRE, _MOST_CELLS = 4, 6_500_000
# Halving the spacing of the centres removes about half of what is left of a random walk, and
# 15/16 of a smooth function. A feature with no more than these shares has no variation of its own.
_SHARE_LEFT, _SHARE_OF_COARSER, _ROUNDING = 0.02, 1 / 6, 1e-9
# Holidays and weekends have shorter runs than this, and vary locally.
_SHORTEST_RUN = 4


@dataclass(frozen=True, eq=False)
class Smooth:
    columns: tuple[int, ...]
    centres: Floats

    @classmethod
    def finest(cls, table: Table, columns: tuple[int, ...], most_columns: float) -> "Smooth":
        return cls(columns, _centres(table.x[:, columns], most_columns))

    @property
    def resolutions(self) -> list[int]:
        """The numbers of centres to choose from."""
        return [each for each in _RESOLUTIONS if each < self.width] + [self.width]

    def coarser(self, n_centres: int) -> "Smooth":
        return replace(self, centres=self.centres[:n_centres])

    @property
    def width(self) -> int:
        return len(self.centres)

    def at(self, x: Floats) -> Floats:
        return distance.cdist(x[:, self.columns], self.centres)


def count_coordinates(table: Table) -> int:
    """``screening.narrowed`` adds this many columns for the position, after all others."""
    return table.groups.coordinates.shape[1] if isinstance(table.groups, Blocks) else 0


def smooth_for(table: Table, x: Floats, y: Floats, most_columns: float) -> Smooth | None:
    """Choose the resolution from the residuals of a feature and of the response.

    A pattern that is plain in one of them can confound while it is too weak to show in the other.
    So take the finer of their two choices by AIC, as double selection would, and go one finer.
    """
    columns = tuple(range(len(table.features)))[-count_coordinates(table) :]
    counts = (finest := Smooth.finest(table, columns, most_columns)).resolutions
    # With weights, the noise of a few heavy rows would pass for a fine pattern.
    unweighted = replace(table, weights=None)
    squares = squares_left(unweighted, finest.at(table.x), np.hstack([x, y]))[counts]
    n, used = len(y), np.array(counts)[:, None] + 1
    criterion = n * np.log(squares + 1e-300) + 2 * used * n / (n - used - 1)
    best = max(each.sum(axis=1).argmin() for each in np.split(criterion, [x.shape[1]], axis=1))
    count = counts[min(best + 1, len(counts) - 1)]
    return finest.coarser(count) if count else None


def only_follows_position(table: Table, column: int) -> bool:
    """Return whether a feature is a smooth function of position, with no local variation."""
    is_known = ~np.isnan(table.x[:, column])
    if not isinstance(table.groups, Blocks) or is_known.sum() < FEWEST_ROWS:
        return False
    table = table.subset(np.flatnonzero(is_known))
    assert isinstance(table.groups, Blocks)
    points, values = table.groups.coordinates, table.x[:, [column]]
    centres, n_axes = _centres(points, math.inf), table.groups.positions.shape[1]
    design = np.hstack([distance.cdist(points, centres), points])
    squares = squares_left(table, design, values - values.mean())[:, 0]
    left = squares / np.maximum(len(points) - 1 - np.arange(len(squares)), 1)
    most = min(_SHARE_LEFT * left[0], _SHARE_OF_COARSER * left[len(centres) // 2**n_axes + 1])
    return bool(left[-1] < max(most, _ROUNDING * left[0]))


def steps_with_position(table: Table, column: int) -> bool:
    """Return whether a feature stays constant over runs of positions along a line."""
    if count_coordinates(table) != 1:
        return False
    assert isinstance(table.groups, Blocks)
    pairs = np.column_stack([table.groups.positions, table.x[:, column]])
    positions, values = np.unique(pairs[~np.isnan(pairs[:, 1])], axis=0).T
    ends = np.flatnonzero(np.diff(values))
    runs = np.diff(ends, prepend=-1, append=len(values) - 1)
    return bool(len(ends) and np.diff(positions).all() and np.quantile(runs, 0.25) >= _SHORTEST_RUN)


def _centres(points: Floats, most_columns: float) -> Floats:
    distinct = np.unique(points, axis=0)
    most = len(distinct) / _POSITIONS_PER_CENTRE, _MOST_CELLS / len(points), _RESOLUTIONS[-1]
    nearest, chosen = np.full(len(distinct), np.inf), []
    for _ in range(int(min(*most, most_columns))):
        chosen.append(nearest.round(7).argmax())
        nearest = np.minimum(nearest, distance.cdist(distinct, distinct[chosen[-1:]])[:, 0])
    return distinct[chosen]


def squares_left(table: Table, design: Floats, values: Floats) -> Floats:
    """Return the values' residual sums of squares after 0, 1, 2, ... columns of the design."""
    whole = table.weighted(np.hstack([np.ones((len(values), 1)), design, values]), 0.5)
    squares = np.asarray(np.linalg.qr(whole, "r"))[:, -values.shape[1] :] ** 2
    return squares[::-1].cumsum(axis=0)[::-1][1 : design.shape[1] + 2]
