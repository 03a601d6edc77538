"""Test whether two forests were grown by the same call on the same data.

Given the data, each forest's trees are independent draws. So two forests from one call agree,
within Monte Carlo error, in what they predict, how large they are, what they split first and how
much they vary. That detects both a lost argument and different data, and needs nothing of a saved
forest but its trees.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from rinfer.common.arrays import Floats, Integers
from rinfer.engine.trees import CompactTrees, PointMatrix, walk
from rinfer.table import Table

#: More trees would find differences too small to affect a variance.
MOST_TREES = 1000
_MOST_ROWS = 300
# The significance level of each test.
_LEVEL = 1e-4
# Versions of a package break ties differently, which changes the trees by less than these.
_LEAST_DISAGREEMENT, _LEAST_CHANGE_IN_SIZE, _LEAST_CHANGE_AT_ROOTS = 1.15, 0.015, 0.05
_LEAST_CHANGE_IN_NOISE = 1.1
_VALUES_AT_ONCE = 1_000_000


class Sketch(NamedTuple):
    """Some trees' predictions at the probes, numbers of leaves, and first features to be split."""

    predictions: Floats
    n_leaves: Integers
    #: Counted from 1, with 0 for a tree that has no split.
    root: Integers
    #: See ``_leaf_noise``. It is empty unless the training rows were given.
    leaf_noise: Floats

    @classmethod
    def of(
        cls,
        trees: CompactTrees,
        points: PointMatrix,
        count: int,
        training: tuple[PointMatrix, Floats] | None,
    ) -> "Sketch":
        n_splits, first = np.diff(trees.split_starts)[:count], trees.split_starts[:-1][:count]
        root = np.append(trees.splits["feature"] + 1, 0)[np.where(n_splits, first, -1)]
        surrogates = np.append(0, trees.splits["is_surrogate"].cumsum())[trees.split_starts]
        n_splits = n_splits - np.diff(surrogates)[:count]
        noise = _leaf_noise(trees, len(first), *training) if training else np.zeros(0)
        return cls(walk(trees, points, slice(0, len(first))), n_splits + 1, root, noise)


def _leaf_noise(trees: CompactTrees, count: int, rows: PointMatrix, y: Floats) -> Floats:
    """Return each tree's squared distance from the means of all the rows that reach its leaves.

    A leaf is the mean of the rows that were drawn, so this grows as a tree draws fewer.
    """
    numbered = trees._replace(values=np.arange(len(trees.values), dtype=float)[:, None])
    step, noise = max(_VALUES_AT_ONCE // len(rows), 1), np.zeros(count)
    for start in range(0, count, step):
        own = slice(start, min(start + step, count))
        leaves = walk(numbered, rows, own).astype(int)
        sizes = np.bincount(leaves.ravel())
        for values, observed in zip(trees.values.T, y.reshape(len(rows), -1).T, strict=True):
            totals = np.bincount(leaves.ravel(), (values[leaves] - observed).ravel())
            noise[own] += ((totals / np.maximum(sizes, 1))[leaves] ** 2).sum(axis=1)
    return noise


def probes(table: Table) -> Floats:
    """Return training rows, which show how rows were drawn, and as many mixtures of two."""
    # numpy promises never to change the stream of RandomState.
    generator, (n, width) = np.random.RandomState(0), table.x.shape
    own, first, second = (table.x[generator.permutation(n)[:_MOST_ROWS]] for _ in range(3))
    return np.vstack([own, np.where(generator.rand(len(own), width) < 0.5, first, second)])


def difference(saved: Sketch, regrown: Sketch) -> str | None:
    """Describe how the two forests differ, with the likely cause, or return None if they do not."""
    ours, theirs = (float(each.n_leaves.mean()) for each in (regrown, saved))
    noise = np.sqrt(_pooled(saved.n_leaves, regrown.n_leaves).var() * _noise_share(saved, regrown))
    if abs(ours - theirs) > max(stats.norm.isf(_LEVEL / 2) * noise, _LEAST_CHANGE_IN_SIZE * theirs):
        return (
            f"its trees have {theirs:.1f} leaves on average, and the regrown trees have "
            f"{ours:.1f}. The likely cause is a different node size, limit on tree size, number "
            "of rows drawn or mtry"
        )
    if _differ_at_their_roots(saved.root, regrown.root):
        return (
            "its trees split on different features at the root. The likely cause is a different "
            "mtry, or weights or strata that R did not keep"
        )
    ratio, pvalue = disagreement(saved, regrown)
    if ratio > _LEAST_DISAGREEMENT and pvalue < _LEVEL:
        return (
            f"their predictions differ {ratio:.1f} times as much as Monte Carlo error explains. "
            "The likely cause is an argument that R did not keep, such as weights or strata, or "
            "an X or y with different values"
        )
    if change := _change_in_noise(saved, regrown):
        return (
            f"its trees vary {change:.2f} times as much as the regrown trees. The likely cause is "
            f"a {'smaller' if change > 1 else 'larger'} sample.fraction"
        )
    return None


def _change_in_noise(saved: Sketch, regrown: Sketch) -> float | None:
    """Detect shallow trees that draw fewer rows: they vary more, with the same size and mean."""
    if not len(saved.leaf_noise):
        return None
    centre = np.concatenate([saved.predictions, regrown.predictions]).mean(axis=0)
    spreads = [((each.predictions - centre) ** 2).sum(axis=1) for each in (saved, regrown)]
    # Ignore differences that are only rounding error from the order of summation.
    least = 1e-18 * (centre**2).sum()
    for theirs, ours in ((saved.leaf_noise, regrown.leaf_noise), spreads):
        ratio = (theirs.mean() + least) / (ours.mean() + least) if least else 1
        is_large = max(ratio, 1 / ratio) > _LEAST_CHANGE_IN_NOISE
        if is_large and stats.mannwhitneyu(theirs, ours).pvalue < _LEVEL / 2:
            return float(ratio)
    return None


def disagreement(saved: Sketch, regrown: Sketch) -> tuple[float, float]:
    """Return the squared distance of the mean predictions over its expectation, and a p-value."""
    distance = ((saved.predictions.mean(axis=0) - regrown.predictions.mean(axis=0)) ** 2).sum()
    deviations = _pooled(saved.predictions, regrown.predictions)
    m = len(deviations)
    trace = np.vdot(deviations, deviations) / (m - 2)
    if trace <= np.finfo(float).eps ** 2 * (saved.predictions**2).mean() * m**2:
        return 1.0, 1.0
    # The distance is a weighted sum of chi-squares. Pearson's approximation matches its skewness,
    # which matters this far into the tail. Single precision is enough for those moments.
    scaled = (deviations / np.sqrt(trace)).astype(np.float32)
    np.fill_diagonal(products := scaled @ scaled.T, 0)
    second = float((products**2).sum()) / m**2
    # The matrix is symmetric, and its transpose lets BLAS do half the work.
    third = max(float(((products @ products.T) * products).sum()) / m**3, second**2)
    ratio, df = distance / trace / _noise_share(saved, regrown), second**3 / third**2
    return float(ratio), float(stats.chi2.sf(df + (ratio - 1) * np.sqrt(df / second), df))


def _differ_at_their_roots(first: Integers, second: Integers) -> bool:
    size = max(first.max(), second.max()) + 1
    counts = np.array([np.bincount(each, minlength=size) for each in (first, second)])
    # Chi-squared needs a few trees in each cell, so rare features share one.
    is_rare = counts.sum(axis=0) * min(len(first), len(second)) < 5 * counts.sum()
    counts = np.column_stack([counts[:, ~is_rare], counts[:, is_rare].sum(axis=1)])
    counts = counts[:, counts.any(axis=0)]
    moved = np.abs(counts[0] / len(first) - counts[1] / len(second)).sum() / 2
    return bool(moved > _LEAST_CHANGE_AT_ROOTS and stats.chi2_contingency(counts)[1] < _LEVEL)


def _pooled(first: np.ndarray, second: np.ndarray) -> Floats:
    return np.concatenate([first - first.mean(axis=0), second - second.mean(axis=0)])


def _noise_share(saved: Sketch, regrown: Sketch) -> float:
    return 1 / len(saved.n_leaves) + 1 / len(regrown.n_leaves)
