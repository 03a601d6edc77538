"""Find the leaf of each point in each tree, a block of points at a time.

A small tree is walked split by split, and each split moves on the points that have reached it. That
visits every point at every split, but with no branch, so the processor handles 16 points or more in
one step. If the tree is large or the points are few, the points go down one by one.
"""

from typing import NamedTuple

import numpy as np

from rinfer.common.arrays import Floats, Integers
from rinfer.common.compiling import compiled, compiled_in_place, compiled_part
from rinfer.engine.trees.compact import LEFT, RIGHT, UNDECIDED, CompactTrees
from rinfer.engine.trees.points import LEVELS_WITH_A_BIT, MISSING_RANK, PointMatrix, Ranked

# The work on a block of this size stays in the processor's fastest cache.
_POINTS_AT_ONCE = 2048
# Rough costs of starting on a split and of sending one point down alone, counted in visits of a
# point to a split. They choose the method, and change no result. The second also keeps the node
# numbers of a small tree within 16 bits.
_COST_OF_A_SPLIT, _COST_OF_A_POINT = 250, 1000
# A move is a split in 16-bit numbers like the ranks, so the processor can take the most at once.
_MOVE = np.dtype([(name, np.int16) for name in ("cut", "left", "right", "otherwise")])


class _Room(NamedTuple):
    """Scratch arrays. Python allocates them, since numba takes a second longer to compile that."""

    #: One for each split of the largest tree.
    moves: np.ndarray
    #: The rest have a place for each point of a block.
    leaves: Integers
    at: Integers
    moving: Integers
    moving_at: Integers


def walk(
    trees: CompactTrees,
    points: PointMatrix,
    which: slice = slice(None),
    add_to: Floats | None = None,
) -> Floats:
    """Return the values of the points' leaves in ``which`` trees, with a row for each tree.

    A row has each point's values in turn. They are added to ``add_to`` if that is given: to a
    row for each tree, or all to one vector.
    """
    start, stop, _ = which.indices(trees.n_trees)
    n_values = len(points) * trees.values.shape[1]
    out = np.empty((stop - start, n_values)) if add_to is None else add_to
    assert out.shape in ((stop - start, n_values), (n_values,))
    rows, adds = out.reshape(-1, n_values), add_to is not None
    trees = trees.writeable()
    ends = trees.split_starts[start : stop + 1]
    most_splits = (ends[1:] - ends[:-1]).max(initial=0)
    of_points = (np.empty(_POINTS_AT_ONCE, kind) for kind in ("u4", "i2", "u4", "u4"))
    room, values = _Room(np.empty(most_splits, _MOVE), *of_points), trees.values.reshape(-1)
    for first, ranked in points.ranked.items():
        _look_up_values(trees, values, start, stop, ranked, room, rows, first, adds)
    return out


@compiled
def _look_up_values(
    trees: CompactTrees,
    all_values: Floats,
    start: int,
    stop: int,
    points: Ranked,
    room: _Room,
    out: Floats,
    first_point: int,
    adds: bool,
) -> None:
    n_points, width = points.ranks.shape[1], trees.values.shape[1]
    for tree in range(start, stop):
        splits = trees.splits[trees.split_starts[tree] : trees.split_starts[tree + 1]]
        values = all_values[trees.value_starts[tree] * width :]
        _in_16_bits(splits, points, room.moves)
        for first in range(0, n_points, len(room.leaves)):
            leaves = room.leaves[: n_points - first]
            _find_leaves(splits, trees.sides, points, first, room, leaves)
            block = out[(tree - start) % len(out), (first_point + first) * width :]
            _fill(block, values, leaves, width, adds)


@compiled_part
def _fill(block: Floats, values: Floats, leaves: Integers, width: int, adds: bool) -> None:
    if width == 1:
        # One column gets a loop of its own, which the compiler can make several times as quick.
        for point in range(len(leaves)):
            value = values[leaves[point]]
            block[point] = block[point] + value if adds else value
        return
    for point in range(len(leaves)):
        for column in range(width):
            place, value = point * width + column, values[leaves[point] * width + column]
            block[place] = block[place] + value if adds else value


@compiled_part
def _in_16_bits(splits: np.ndarray, points: Ranked, moves: np.ndarray) -> None:
    """Replace each cut by the number of points below it, so that ranks can stand in for values."""
    for number in range(len(splits)):
        split, move = splits[number], moves[number]
        move.left, move.right, move.otherwise = split.left, split.right, split.otherwise
        # This binary search has no branch for the processor to predict.
        low, size = 0, points.in_order.shape[1]
        while size > 1:
            low += size // 2 * (points.in_order[split.feature, low + size // 2 - 1] < split.cut)
            size -= size // 2
        move.cut = low + (points.in_order[split.feature, low] < split.cut)


@compiled_in_place
def _find_leaves(
    splits: np.ndarray, sides: Integers, points: Ranked, first: int, room: _Room, leaves: Integers
) -> None:
    """Fill ``leaves`` for one tree and the points from ``first`` on."""
    n_points, at = len(leaves), room.at[: len(leaves)]
    if len(splits) * (n_points + _COST_OF_A_SPLIT) < n_points * _COST_OF_A_POINT:
        _split_by_split(splits, sides, points, first, room, at)
        for point in range(n_points):
            leaves[point] = ~at[point]
    else:
        _point_by_point(splits, sides, points, first, room, leaves)


@compiled_in_place
def _split_by_split(
    splits: np.ndarray, sides: Integers, points: Ranked, first: int, room: _Room, at: Integers
) -> None:
    moves, root = room.moves, 0 if len(splits) else ~0
    for point in range(len(at)):
        at[point] = root
    is_reached = True
    for number in range(len(splits)):
        split, here = splits[number], np.int16(number)
        # A surrogate is reached only from the split before it, and mostly by no point.
        is_reached = not split.is_surrogate or (is_reached and _is_any_at(at, here))
        if not is_reached:
            continue
        if not split.n_levels:
            has_missing = np.isnan(points.in_order[split.feature, -1])
            _move_by_rank(at, here, moves[number], points.ranks[split.feature, first:], has_missing)
        elif split.n_levels <= LEVELS_WITH_A_BIT:
            own_sides = sides[np.intp(split.cut) :][: split.n_levels]
            _move_by_bit(at, here, moves[number], points.bits[split.feature, first:], own_sides)
        else:
            for turn in range(_list_those_at(at, here, room.moving)):
                point = room.moving[turn]
                at[point] = _step(split, moves[number].cut, sides, points, first + point)


@compiled_part
def _is_any_at(at: Integers, here: np.int16) -> bool:
    # A minimum compiles to quicker code than a search does.
    least = np.uint16(1)
    for point in range(len(at)):
        distance = np.uint16(at[point] ^ here)
        least = distance if distance < least else least
    return least == 0


@compiled_part
def _list_those_at(at: Integers, here: np.int16, found: Integers) -> int:
    count = 0
    for point in range(len(at)):
        found[count] = point
        count += at[point] == here
    return count


@compiled_part
def _move_by_rank(
    at: Integers, here: np.int16, move: np.record, ranks: Integers, has_missing: bool
) -> None:
    cut, left, right, otherwise = move.cut, move.left, move.right, move.otherwise
    for point in range(len(at)):
        to = left if ranks[point] < cut else right
        if has_missing:
            to = otherwise if ranks[point] == MISSING_RANK else to
        at[point] = to if at[point] == here else at[point]


@compiled_part
def _move_by_bit(
    at: Integers, here: np.int16, move: np.record, bits: Integers, sides: Integers
) -> None:
    left, right, otherwise = move.left, move.right, move.otherwise
    go_left = go_right = 0
    for level in range(len(sides)):
        go_left |= (sides[level] == LEFT) << level
        go_right |= (sides[level] == RIGHT) << level
    for point in range(len(at)):
        to = left if np.uint16(bits[point] & go_left) else otherwise
        to = right if np.uint16(bits[point] & go_right) else to
        at[point] = to if at[point] == here else at[point]


@compiled_part
def _point_by_point(
    splits: np.ndarray, sides: Integers, points: Ranked, first: int, room: _Room, leaves: Integers
) -> None:
    """Advance the points in turn, so that their memory reads overlap."""
    n_moving, moves, moving, at = len(leaves), room.moves, room.moving, room.moving_at
    for point in range(n_moving):
        moving[point], at[point] = point, 0
    while n_moving:
        n_before, n_moving = n_moving, 0
        for turn in range(n_before):
            point, number = moving[turn], at[turn]
            to = _step(splits[number], moves[number].cut, sides, points, first + point)
            leaves[point], moving[n_moving], at[n_moving] = ~to, point, to
            n_moving += to >= 0


@compiled_part
def _step(split: np.record, cut: int, sides: Integers, points: Ranked, point: int) -> int:
    """Return where a split sends a point. Arithmetic picks the side, since a branch would stall."""
    rank = points.ranks[split.feature, point]
    if rank == MISSING_RANK:
        return split.otherwise
    if split.n_levels:
        side = sides[np.intp(split.cut + points.in_order[split.feature, rank]) - 1]
    else:
        side = RIGHT + (LEFT - RIGHT) * (rank < cut)
    if side == UNDECIDED:
        return split.otherwise
    return split.left + (split.right - split.left) * ((side - LEFT) >> 1)
