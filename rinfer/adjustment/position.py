"""Adjust for a smooth function of the rows' position in time or space.

Its columns are the distances to some centres, which along a line span a linear spline. Each centre
is the position farthest from those before it, so one QR decomposition gives the fit at every
resolution.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import distance

from rinfer.common.arrays import Floats
from rinfer.table import Blocks, Table

_RESOLUTIONS = (0, 3, 5, 9, 17, 33, 65, 129)
# The finest smooth has this many distinct positions for each centre, and at most so many cells.
_POSITIONS_PER_CENTRE, _MOST_CELLS = 4, 6_500_000
# Halving the spacing of the centres removes about half of what is left of a random walk, and
# 15/16 of a smooth function. A feature with no more than these shares has no variation of its own.
_SHARE_LEFT, _SHARE_OF_COARSER, _ROUNDING = 0.02, 1 / 6, 1e-9


@dataclass(frozen=True, eq=False)
class Smooth:
    columns: tuple[int, ...]
    centres: Floats

    @property
    def width(self) -> int:
        return len(self.centres)

    def at(self, x: Floats) -> Floats:
        return distance.cdist(x[:, self.columns], self.centres)


def position_columns(table: Table) -> tuple[int, ...]:
    """Return the columns that ``screening.narrowed`` added for the position, which come last."""
    if not isinstance(table.groups, Blocks):
        return ()
    count = 3 if table.groups.kind == "longitude and latitude" else table.groups.positions.shape[1]
    return tuple(range(len(table.features) - count, len(table.features)))


def smooth_for(table: Table, x: Floats, y: Floats, most_columns: float) -> Smooth | None:
    """Choose the resolution from the residuals of a feature and of the response.

    Position confounds only at the scales on which both vary with it. Of their two choices by AIC
    take the coarser, and then go one finer, since what is just too weak to show can still confound.
    """
    finest = _finest(table, position_columns(table), most_columns)
    counts = [each for each in _RESOLUTIONS if each < finest.width] + [finest.width]
    n, variances = len(y), _variances_left(table, finest, np.hstack([x, y]))[counts]
    used = np.array(counts)[:, None] + 1
    criterion = n * np.log(variances * (n - used) + 1e-300) + 2 * used * n / (n - used - 1)
    best = min(each.sum(axis=1).argmin() for each in np.split(criterion, [x.shape[1]], axis=1))
    count = counts[min(best + 1, len(counts) - 1)]
    return Smooth(finest.columns, finest.centres[:count]) if count else None


def only_follows_position(table: Table, values: Floats) -> bool:
    """Return whether the values are a smooth function of position, with no local variation."""
    if not (columns := position_columns(table)) or not values.size:
        return False
    finest = _finest(table, columns, math.inf)
    left = _variances_left(table, finest, values).sum(axis=1)
    coarser = left[finest.width // 2 ** table.groups.positions.shape[1] + 1 :][:1]  # type: ignore[union-attr]
    is_smooth = left[-1] <= min(_SHARE_LEFT * left[0], _SHARE_OF_COARSER * coarser.sum())
    return bool(is_smooth or left[-1] <= _ROUNDING * left[0])


def _finest(table: Table, columns: tuple[int, ...], most_columns: float) -> Smooth:
    distinct = np.unique(table.x[:, columns], axis=0)
    most = len(distinct) / _POSITIONS_PER_CENTRE, _MOST_CELLS / len(table.y), _RESOLUTIONS[-1]
    nearest, chosen = np.full(len(distinct), np.inf), []
    for _ in range(int(min(*most, most_columns))):
        chosen.append(nearest.round(7).argmax())
        nearest = np.minimum(nearest, distance.cdist(distinct, distinct[chosen[-1:]])[:, 0])
    return Smooth(columns, distinct[chosen])


def _variances_left(table: Table, smooth: Smooth, values: Floats) -> Floats:
    """Return each column's residual variance with 0, 1, 2, ... of the centres."""
    n, straight = len(values), table.x[:, smooth.columns]
    design = np.hstack([np.ones((n, 1)), smooth.at(table.x), straight, values])
    squares = np.linalg.qr(table.weighted(design, 0.5), "r")[:, -values.shape[1] :] ** 2
    left = squares[::-1].cumsum(axis=0)[::-1][1:]
    # In space, no sum of distances is exactly a plane, so the finest fit gets that too.
    left[smooth.width] = left[min(smooth.width + straight.shape[1], len(left) - 1)]
    return left[: smooth.width + 1] / (n - 1 - np.arange(smooth.width + 1))[:, None]
