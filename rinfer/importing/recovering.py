"""Recover arguments whose values R did not keep, from their effects on the forest."""

import math
from collections.abc import Callable

import numpy as np
from scipy import stats

from rinfer.common.arrays import Floats, Integers
from rinfer.engine.learners import ForestCall, SavedForest
from rinfer.engine.sampling import Design
from rinfer.table import Table

# The significance level of the test for stratified sampling.
_LEVEL = 1e-4
# A trial forest has about this many trees times rows, within these limits on its trees.
_TRIAL_WORK, _FEWEST_TRIAL_TREES, _MOST_TRIAL_TREES = 60_000, 5, 200


def times_in_bag(saved: SavedForest) -> Floats | None:
    if saved.counts is not None:
        return np.count_nonzero(saved.counts, axis=0).astype(float)
    return (
        None
        if saved.times_out_of_bag is None
        else np.subtract(saved.n_trees, saved.times_out_of_bag, dtype=float)
    )


def replaces(saved: SavedForest) -> bool | None:
    if saved.counts is not None:
        return bool(saved.counts.max() > 1)
    # Without replacement every tree holds equally many rows, which is otherwise a rare accident.
    return None if (times := times_in_bag(saved)) is None else bool(times.sum() % saved.n_trees)


def is_stratified(saved: SavedForest, strata: Integers) -> bool:
    """Check whether each tree drew a fixed number of rows from each of these strata."""
    if saved.counts is not None:
        totals = np.array(
            [saved.counts[:, strata == code].sum(axis=1) for code in np.unique(strata)]
        )
        # A few trees can have equal totals by chance.
        return (
            saved.n_trees >= 5
            and not (saved.counts == 1).all()
            and not np.ptp(totals, axis=1).any()
        )
    if (times := times_in_bag(saved)) is None or not 0 < (
        share := times.mean() / saved.n_trees
    ) < 1:
        return False
    totals, sizes = np.bincount(strata, times), np.bincount(strata)
    if not (totals % saved.n_trees).any():
        return True
    noise = saved.n_trees * share * (1 - share) * sizes
    statistic = ((totals - sizes * times.mean()) ** 2 / noise).sum()
    return bool(stats.chi2.sf(statistic, max(len(sizes) - 1, 1)) < _LEVEL)


def were_drawn_with(saved: SavedForest, chances: Floats) -> bool:
    """Check whether each row was in as many trees as its chance of being in one suggests."""
    if (times := times_in_bag(saved)) is None:
        return True
    # Adding 1 keeps a row that is almost always in bag, or out of bag, from dominating.
    noise = saved.n_trees * chances * (1 - chances) + 1
    statistic = ((times - saved.n_trees * chances) ** 2 / noise).sum()
    return bool(stats.chi2.sf(statistic, len(times)) > _LEVEL / 100)


def chances_of(size: int, with_replacement: bool, weights: Floats) -> Floats:
    """Return each row's chance of being among the draws. Without replacement, weights are equal."""
    return (
        -np.expm1(size * np.log1p(-np.minimum(weights / weights.sum(), 1 - 1e-12)))
        if with_replacement
        else np.full(len(weights), size / len(weights))
    )


def sizes_drawn(saved: SavedForest, strata: Integers, with_replacement: bool) -> list[int] | None:
    """Return how many rows a tree drew from each stratum."""
    if saved.counts is not None:
        return np.bincount(strata, saved.counts[0]).astype(int).tolist()
    if (times := times_in_bag(saved)) is None:
        return None
    sizes, held = np.bincount(strata), np.bincount(strata, times) / saved.n_trees
    if not with_replacement:
        return np.round(held).astype(int).tolist()
    found = []
    for size, count in zip(sizes.tolist(), held, strict=True):
        if size == 1:
            found.append(1)
            continue
        # k draws from n rows hold n (1 - (1 - 1/n)^k) of them on average.
        drawn = math.log(max(1 - count / size, 1 / math.e / 2)) / math.log(1 - 1 / size)
        error = math.sqrt(size * (math.expm1(drawn / size) - drawn / size) / saved.n_trees)
        usual = [each for each in (size, int(sizes.min())) if abs(each - drawn) < 4 * error]
        found.append(usual[0] if usual else min(max(round(drawn), 1), size))
    return found


def most_leaves(saved: SavedForest) -> int | None:
    """Return the limit on a tree's leaves, if the trees' sizes pile up against one."""
    counts = np.bincount((saved.nodes.n_nodes + 1) // 2)
    return len(counts) - 1 if len(counts) > 2 and counts[-1] >= max(5, 2 * counts[-2]) else None


def size_of_nodes(
    saved: SavedForest,
    table: Table,
    design: Design,
    call_with: Callable[[int], ForestCall],
    usual: int,
) -> int:
    """Return the nodesize at which trial trees have as many leaves as the forest's trees."""
    n_trees = min(max(_TRIAL_WORK // design.n, _FEWEST_TRIAL_TREES), _MOST_TRIAL_TREES)
    leaves, excess = (saved.nodes.n_nodes + 1) / 2, dict[int, float]()

    def is_too_deep(size: int) -> bool:
        trees = call_with(size).grow_forest(table, table.y, design, n_trees, 1).compact
        excess[size] = float(np.diff(trees.split_starts).mean() + 1 - leaves.mean())
        return excess[size] > 0

    low, high = (usual, 2 * usual) if is_too_deep(usual) else (0, usual)
    noise = 2.5 * leaves.std() * math.sqrt(1 / n_trees + 1 / len(leaves))
    if abs(excess[usual]) <= noise:
        return usual
    while low and high < design.k and is_too_deep(high):
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if is_too_deep(middle) else (low, middle)
    nearest = min(excess, key=lambda size: abs(excess[size]))
    # Neighbouring sizes grow nearly the same trees, and people choose round ones.
    if (rounded := max(5 * round(nearest / 5), 1)) not in excess:
        is_too_deep(rounded)
    return rounded if abs(excess[rounded]) <= noise else nearest
