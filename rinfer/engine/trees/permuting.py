"""Find how much each tree's out-of-bag error rises as each feature is permuted.

A tree's out-of-bag rows are shuffled once. Each feature then gives every row the value of the row a
random number of places later. Only the features on a row's own path can change its leaf, so the
work does not grow with the number of columns.
"""

import numpy as np

from rinfer.common.arrays import Booleans, Floats, Integers
from rinfer.common.compiling import compiled, compiled_part
from rinfer.engine.trees.compact import LEFT, UNDECIDED, CompactTrees


@compiled
def shuffled(
    lacks: Booleans, units: Integers, key: np.uint64, n_features: int
) -> tuple[Integers, Integers]:
    """Return a tree's out-of-bag rows in random order, and each feature's shift."""
    rows, count = np.empty(len(units), np.int64), 0
    for row in range(len(units)):
        if lacks[units[row]]:
            place = _below(key, row, count + 1)
            rows[count] = rows[place]
            rows[place] = row
            count += 1
    shifts = np.empty(n_features, np.int64)
    for feature in range(n_features):
        shifts[feature] = 1 + _below(key, len(units) + feature, max(count - 1, 1))
    return rows[:count], shifts


@compiled
def add_rises(
    trees: CompactTrees,
    x: Floats,
    column: Integers,
    target: Floats,
    units: Integers,
    weights: Floats,
    lacks: Booleans,
    keys: np.ndarray,
    shares: Floats,
    totals: Floats,
    of_units: Floats,
) -> float:
    """Add each row's rise in squared error to its tree's ``totals``, and to ``of_units``.

    ``trees`` holds each stage's trees in turn, and a prediction is the sum over the stages. A row's
    error is that of its own ``column`` of the leaves against its ``target``. The rise is weighted
    by both the row and its donor, and is added to the units of both, times the tree's ``shares``
    for those units. Return the weighted total of the errors before any rise.
    """
    width, n_trees, error, stamp = x.shape[1], len(keys), 0.0, 0
    seen, moved = np.zeros(width, np.int64), np.empty(width, np.int64)
    # For each feature that moves the row to another leaf, the sums of the old and the new leaves.
    is_moved, old, new = np.zeros(width, np.bool_), np.zeros(width), np.zeros(width)
    path = np.empty(np.diff(trees.split_starts).max(), np.int64)
    splits, sides, values = trees.splits, trees.sides, trees.values
    for tree in range(n_trees):
        rows, shifts = shuffled(lacks[tree], units, keys[tree], width)
        for place in range(len(rows)):
            row, predicted, n_moved = rows[place], 0.0, 0
            for stage in range(tree, len(trees.split_starts) - 1, n_trees):
                first, leaves = trees.split_starts[stage], trees.value_starts[stage]
                # A tree with no split is its first leaf.
                leaf, depth = 0 if trees.split_starts[stage + 1] > first else ~0, 0
                while leaf >= 0:
                    path[depth], split = leaf, splits[first + leaf]
                    depth += 1
                    leaf = _step(split, sides, x[row, split.feature])
                value = values[leaves + ~leaf, column[row]]
                predicted += value
                stamp += 1
                for step in range(depth):
                    at = path[step]
                    feature = splits[first + at].feature
                    if seen[feature] == stamp:
                        continue
                    seen[feature] = stamp
                    lent = x[rows[place + shifts[feature] - len(rows)], feature]
                    while at >= 0:
                        split = splits[first + at]
                        kept = x[row, split.feature]
                        at = _step(split, sides, lent if split.feature == feature else kept)
                    if at == leaf:
                        continue
                    if not is_moved[feature]:
                        is_moved[feature], old[feature], new[feature] = True, 0.0, 0.0
                        moved[n_moved] = feature
                        n_moved += 1
                    old[feature] += value
                    new[feature] += values[leaves + ~at, column[row]]
            before = (target[row] - predicted) ** 2
            error += weights[row] * before
            for each in range(n_moved):
                feature = moved[each]
                is_moved[feature] = False
                rise = (target[row] - (predicted - old[feature] + new[feature])) ** 2 - before
                if rise != 0:
                    donor = rows[place + shifts[feature] - len(rows)]
                    rise *= weights[row] * weights[donor]
                    own, other = units[row], units[donor]
                    totals[tree, feature] += rise
                    of_units[own, feature] += rise * shares[tree, own]
                    of_units[other, feature] += rise * shares[tree, other] * (other != own)
    return error


@compiled_part
def _step(split: np.record, sides: Integers, value: float) -> int:
    if np.isnan(value):
        return split.otherwise
    if not split.n_levels:
        return split.left if value < split.cut else split.right
    side = sides[int(split.cut + value) - 1]
    if side == UNDECIDED:
        return split.otherwise
    return split.left if side == LEFT else split.right


@compiled_part
def _below(key: np.uint64, count: int, limit: int) -> int:
    """Return the count-th number of this key's SplitMix64 stream, scaled to below the limit."""
    bits = key + np.uint64(count + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int(((bits >> np.uint64(32)) * np.uint64(limit)) >> np.uint64(32))
