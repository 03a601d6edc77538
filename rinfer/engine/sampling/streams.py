"""Draw random numbers that depend only on the seed, a stream and their position in that stream.

So any batch can be made anywhere, in any order. Only PCG64's raw output is used: numpy promises
to keep that the same between versions, and makes no such promise for the methods of ``Generator``.
"""

import enum

import numpy as np

from rinfer.common.arrays import Floats, Integers


class Stream(enum.IntEnum):
    """Independent sources of randomness. Stored models depend on these numbers."""

    ENSEMBLE = 0
    GROUPS = 1
    SINGLE_TREES = 2
    FIXED_ROWS = 3
    PERMUTATION = 4
    TEST_ROWS = 5
    SUBSAMPLE_SHUFFLE = 6
    NOISE_SCALE = 7
    HALVES = 8
    ROWS_OF_HALF = 9
    GROUP_SHUFFLE = 10
    AVERAGED_ROWS = 11
    ADJUSTMENT = 12
    REDRAWS = 13
    BOOTSTRAP = 14
    FOLDS = 15
    OUT_OF_BAG_SHUFFLE = 16


def permutation(seed: int, key: tuple[int, ...], n: int) -> Integers:
    return np.argsort(raw_bits(seed, key, 0, n), kind="stable").astype(np.int32)


def raw_bits(seed: int, key: tuple[int, ...], skip: int, count: int) -> np.ndarray:
    generator = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=tuple(map(int, key))))
    generator.advance(int(skip))
    return generator.random_raw(count)


def subsets(seed: int, stream: Stream, n: int, size: int, start: int, stop: int) -> Integers:
    """Draw uniform subsets of ``range(n)``, each sorted, at a cost that does not grow with n."""
    count = stop - start
    if 2 * size > n:
        # Redrawing repeats would be slow for over half of the rows, so draw those to leave out.
        kept = np.ones((count, n), dtype=bool)
        np.put_along_axis(kept, subsets(seed, stream, n, n - size, start, stop), False, axis=1)
        return np.nonzero(kept)[1].astype(np.int32).reshape(count, size)
    return subsets_by_redrawing(seed, stream, np.full(count, n), size, start)


def subsets_by_redrawing(
    seed: int, stream: Stream, limits: Integers, size: int, start: int
) -> Integers:
    """Draw a sorted subset of the numbers below each limit, which is at least twice ``size``.

    Repeats are drawn again until none is left. That treats all numbers alike, so all subsets
    are equally likely.
    """
    count, limits = len(limits), limits.astype(np.uint64)

    def bits(attempt: int) -> np.ndarray:
        return raw_bits(seed, (stream, attempt), start * size, count * size).reshape(count, size)

    chosen = (bits(1) % limits[:, None]).astype(np.int32)
    chosen.sort(axis=1)
    unsettled, attempt = np.arange(count), 1
    while True:
        pending = chosen[unsettled]
        which, place = np.divmod(np.flatnonzero(pending[:, 1:] == pending[:, :-1]), size - 1)
        if not len(which):
            return chosen
        attempt += 1
        pending[which, place] = bits(attempt)[unsettled[which], place] % limits[unsettled[which]]
        pending.sort(axis=1)
        chosen[unsettled] = pending
        unsettled = unsettled[which[np.diff(which, prepend=-1) > 0]]


def uniforms(seed: int, key: tuple[int, ...], count: int) -> Floats:
    return (raw_bits(seed, key, 0, count) >> np.uint64(11)) / 2.0**53
