"""Divide rows in time or space into contiguous blocks, which then act as groups.

Blocks that are large beside the reach of the dependence are nearly independent, so a variance
between them is valid (Bester, Conley and Hansen 2011).
"""

import re
import warnings
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.cluster import vq

from rinfer.common.arrays import Floats, Integers
from rinfer.common.settings import check_count
from rinfer.diagnostics import VarianceWarning, warn
from rinfer.errors import listed
from rinfer.table import dates
from rinfer.table.columns import as_numbers, kind_of, plain
from rinfer.table.frames import as_frame
from rinfer.table.groups import FEWEST_GROUPS, FEWEST_TO_TRUST, Groups

N_BLOCKS = 20
_LONGITUDE = re.compile(r"(decimal|.*[_. ])?(lon|long|lng|longitude)([_. ].*)?", re.I)
LATITUDE = re.compile(r"(decimal|.*[_. ])?(lat|latitude)([_. ].*)?", re.I)
_TIME = re.compile(r"year|quarter|month|week|day(.?of.?\w+)?|date|time|hour|minute", re.I)
# Groups that reach this many times as far as blocks would make the blocks overlap widely.
_MOST_REACH = 2
_STEPS_OF_K_MEANS = 30
_TWO_WAY = "That needs two-way clustering, which rinfer does not do."


@dataclass(frozen=True, eq=False)
class Blocks(Groups):
    """Groups that were made from the rows' positions."""

    #: A row for each row of the table. Dates are days since 1970.
    positions: Floats
    #: "time", "position", "coordinates", or "longitude and latitude" in that order.
    kind: str

    def take(self, rows: Integers) -> "Blocks":
        return replace(self, codes=super().take(rows).codes, positions=self.positions[rows])

    @property
    def coordinates(self) -> Floats:
        """The positions on one scale for all axes, on which distances are Euclidean."""
        return _coordinates(self.positions, self.kind)

    def as_given(self) -> pd.DataFrame:
        """Return positions from which ``blocks_of`` would make the same coordinates."""
        if self.kind == "time":
            return pd.DataFrame({"time": dates.dates_of(self.positions[:, 0], "day", None)})
        names = self.kind.split(" and ") if " and " in self.kind else None
        return pd.DataFrame(self.positions.copy(), columns=names)


def position_table(positions: Any, n_rows: int, n_blocks: int | None) -> pd.DataFrame | None:
    if positions is None:
        if n_blocks is not None:
            raise ValueError("n_blocks divides the positions; give those too, or leave it out.")
        return None
    if len(frame := _as_table(positions)) != n_rows:
        raise ValueError(
            f"X has {n_rows:,} rows but positions has {len(frame):,}; give one for each row. "
            "Coordinates go in the columns of a table."
        )
    return frame


def _as_table(positions: Any) -> pd.DataFrame:
    if isinstance(positions, str) or (
        isinstance(positions, list) and 0 < len(positions) <= 3 and isinstance(positions[0], str)
    ):
        raise TypeError(f"positions needs the values themselves, such as data[{positions!r}].")
    if isinstance(positions, pd.MultiIndex):
        return positions.to_frame(index=False)
    if isinstance(positions, pd.Index) or (
        not hasattr(positions, "columns") and np.ndim(positions) == 1
    ):
        return (positions if isinstance(positions, pd.Series) else pd.Series(positions)).to_frame()
    return as_frame(positions, "positions")


def blocks_of(frame: pd.DataFrame, groups: Groups | None, n_blocks: int | None) -> Blocks:
    """``frame`` has the position of each row that is used. Any ``groups`` stay whole."""
    count = check_count("n_blocks", N_BLOCKS if n_blocks is None else n_blocks, FEWEST_GROUPS)
    positions, kind = _read(frame)
    points = _coordinates(positions, kind)
    codes = _contiguous(points, count, "distinct positions")
    if groups is not None:
        centres = _centres(points, groups)
        # As many groups as blocks are the blocks themselves, however far each reaches.
        reach, of_blocks = (_spread(points, each) for each in (groups, Groups(codes)))
        if reach > _MOST_REACH * of_blocks and reach > _spread(points, None) / count:
            raise ValueError(
                "The groups reach across many blocks, as in a panel whose units are all followed "
                f"over the same times. {_TWO_WAY} Give either groups or positions, whichever has "
                "the stronger dependence, and make the other a feature."
            )
        is_settled = len(groups) == count
        codes = (
            groups.codes
            if is_settled
            else _contiguous(centres, count, "groups at distinct positions")
        )
    found = Blocks(pd.factorize(codes)[0], positions, kind)
    if len(found) < FEWEST_TO_TRUST:
        warn(
            f"There are only {len(found)} blocks, so intervals and tests may not hold their level. "
            f"The variance is unstable with fewer than about {FEWEST_TO_TRUST}.",
            VarianceWarning,
        )
    if 2 * found.sizes.max() > len(codes):
        warn(
            f"One block holds {found.sizes.max():,} of the {len(codes):,} rows. Results depend "
            "mostly on that one block, and intervals may not hold their level.",
            VarianceWarning,
        )
    return found


def _read(frame: pd.DataFrame) -> tuple[Floats, str]:
    if not 1 <= frame.shape[1] <= 3:
        raise ValueError(
            f"positions has {frame.shape[1]} columns. Give one of dates, times or numbers, or two "
            "or three of coordinates."
        )
    columns, is_time = zip(*(_numbers(plain(v), name) for name, v in frame.items()), strict=True)
    positions, names = np.column_stack(columns), [str(name) for name in frame]
    if len(missing := np.flatnonzero(np.isnan(positions).any(axis=1))):
        raise ValueError(
            f"positions is missing in {len(missing):,} of the rows that are used, first at "
            f"{frame.index[missing[0]]!r}. Give each row a position, or drop it."
        )
    if len(names) == 1:
        return positions, "time" if is_time[0] else "position"
    if all(map(_TIME.fullmatch, names)):
        raise ValueError(f"positions has {listed(names)}. Combine them with pandas.to_datetime.")
    if any(is_time) or any(map(_TIME.fullmatch, names)):
        raise ValueError(
            f"positions has both a time and a place. {_TWO_WAY} Give the one with the stronger "
            "dependence, and make the other a feature."
        )
    order = [j for v in (_LONGITUDE, LATITUDE) for j, name in enumerate(names) if v.fullmatch(name)]
    if len(set(order)) != 2 or (np.abs(positions[:, order]).max(axis=0) > (360, 180)).any():
        return positions, "coordinates"
    if len(names) == 3:
        raise ValueError(
            "positions has longitude, latitude and a third column in another unit. Leave that out, "
            "or project all three to one unit."
        )
    if np.abs(positions[:, order[1]]).max() > 90:
        raise ValueError(
            f"The latitude {names[order[1]]!r} goes beyond 90 degrees. Check whether the two "
            "columns are swapped."
        )
    return positions[:, order], "longitude and latitude"


def _numbers(column: pd.Series, name: Hashable) -> tuple[Floats, bool]:
    label = "positions" if name == 0 else f"Column {name!r} of positions"
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if column.dtype.kind == "m":
        return column.dt.total_seconds().to_numpy(float, na_value=np.nan), False
    if dates.holds_dates(column) or dates.spells_dates(column):
        times = dates.as_times(column, label)
        return dates.since_1970(times, "day", times.tz and "UTC", label), True
    if kind_of(column, label) != "number":
        raise ValueError(
            f"{label} holds labels, which have no distances. Convert dates with "
            "pandas.to_datetime, and pass the names of sites as groups."
        )
    return as_numbers(column, label), False


def _coordinates(positions: Floats, kind: str) -> Floats:
    if kind == "longitude and latitude":
        east, north = np.radians(positions.T)
        positions = np.transpose(
            [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
        )
    lowest = positions.min(axis=0)
    # Rounding makes the blocks the same in any unit.
    return ((positions - lowest) / ((positions - lowest).max() or 1)).round(9)


def _centres(points: Floats, groups: Groups) -> Floats:
    return (groups.totals(points) / groups.sizes[:, None]).round(9)[groups.codes]


def _spread(points: Floats, groups: Groups | None) -> float:
    """Return the root mean square distance of the rows from their group's centre."""
    centres = points.mean(axis=0) if groups is None else _centres(points, groups)
    return float(np.sqrt(((points - centres) ** 2).sum(axis=1).mean()))


def _contiguous(points: Floats, count: int, what: str) -> Integers:
    """Label the blocks. They depend on neither the seed nor the order of the rows."""
    distinct, codes, sizes = np.unique(points, axis=0, return_inverse=True, return_counts=True)
    if len(distinct) < count:
        fewer = f"lower n_blocks to {len(distinct)}, or " * (len(distinct) >= FEWEST_GROUPS)
        raise ValueError(
            f"There are only {len(distinct)} {what}, too few for {count} blocks. If they are "
            f"independent of each other, {fewer}use them as groups or as a feature."
        )
    labels = _bisected(distinct, sizes, count)
    if points.shape[1] > 1:
        # k-means then moves the borders into the gaps between clumps.
        rows, start = distinct.repeat(sizes, axis=0), Groups(labels.repeat(sizes))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "One of the clusters is empty")
            first = start.totals(rows) / start.sizes[:, None]
            centres = vq.kmeans2(rows, first, _STEPS_OF_K_MEANS, minit="matrix")[0]
        labels = vq.vq(distinct, centres)[0]
    return pd.factorize(labels[codes.ravel()])[0]


def _bisected(points: Floats, sizes: Integers, count: int) -> Integers:
    """Cut across the widest axis again and again, into parts with equal numbers of rows."""
    labels = np.zeros(len(points), int)
    if count == 1:
        return labels
    order, half = points[:, points.var(axis=0).argmax()].argsort(kind="stable"), count // 2
    cut = np.abs(sizes[order].cumsum() - sizes.sum() * half / count).argmin() + 1
    first, second = np.split(order, [np.clip(cut, half, len(points) - count + half)])
    labels[first] = _bisected(points[first], sizes[first], half)
    labels[second] = half + _bisected(points[second], sizes[second], count - half)
    return labels
