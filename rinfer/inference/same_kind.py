"""Test whether two forests were grown by the same call on the same data.

Given the data, each forest's trees are independent draws. So two of one kind agree, within their
trees' noise, in what they predict and in how large their trees are. That one check catches a lost
argument and other data alike, and needs nothing of a saved forest but its trees.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from rinfer.common.arrays import Floats, Integers
from rinfer.table import Table

#: More trees would find differences too small to bear on a variance.
MOST_TREES = 1000
_MOST_ROWS = 300
# The chance that each of the two tests refuses a right table.
_LEVEL = 1e-4
# Versions of a package break ties differently, which changes the trees by less than these.
_LEAST_DISAGREEMENT, _LEAST_CHANGE_IN_SIZE = 1.15, 0.015


class Sketch(NamedTuple):
    """Some trees' predictions at the probes, and their numbers of leaves."""

    predictions: Floats
    n_leaves: Integers


def probes(table: Table) -> Floats:
    """Return training rows, which show how rows were drawn, and as many mixtures of two."""
    # numpy promises never to change the stream of RandomState.
    generator, (n, width) = np.random.RandomState(0), table.x.shape
    own, first, second = (table.x[generator.permutation(n)[:_MOST_ROWS]] for _ in range(3))
    return np.vstack([own, np.where(generator.rand(len(own), width) < 0.5, first, second)])


def difference(saved: Sketch, regrown: Sketch) -> str | None:
    """Say how the two forests differ, with the likely cause, or return None if they do not."""
    ours, theirs = (float(each.n_leaves.mean()) for each in (regrown, saved))
    noise = np.sqrt(_pooled(saved.n_leaves, regrown.n_leaves).var() * _noise_share(saved, regrown))
    if abs(ours - theirs) > max(stats.norm.isf(_LEVEL / 2) * noise, _LEAST_CHANGE_IN_SIZE * theirs):
        return (
            f"its trees have {theirs:.1f} leaves on average, and theirs {ours:.1f}. The likely "
            "cause is a nodesize, maxnodes, sampsize or mtry other than the one that it had"
        )
    ratio, pvalue = disagreement(saved, regrown)
    if ratio > _LEAST_DISAGREEMENT and pvalue < _LEVEL:
        return (
            f"their predictions differ {ratio:.1f} times as much as the trees' noise allows. The "
            "likely cause is an argument that R did not keep, such as weights or strata, or an X "
            "or y with other values"
        )
    return None


def disagreement(saved: Sketch, regrown: Sketch) -> tuple[float, float]:
    """Return the squared distance of the mean predictions over its expectation, and a p-value."""
    distance = ((saved.predictions.mean(axis=0) - regrown.predictions.mean(axis=0)) ** 2).sum()
    deviations = _pooled(saved.predictions, regrown.predictions)
    products, m = deviations @ deviations.T, len(deviations)
    trace = np.trace(products) / (m - 2)
    if trace <= np.finfo(float).eps ** 2 * (saved.predictions**2).mean() * m**2:
        return 1.0, 1.0
    # The distance is a weighted sum of chi-squares. One on these degrees of freedom has the same
    # skewness (Pearson's approximation), which decides so small a tail.
    np.fill_diagonal(products, 0)
    products /= trace
    second = (products**2).sum() / m**2
    third = max(float(((products @ products) * products).sum()) / m**3, second**2)
    ratio, df = distance / trace / _noise_share(saved, regrown), second**3 / third**2
    return float(ratio), float(stats.chi2.sf(df + (ratio - 1) * np.sqrt(df / second), df))


def _pooled(first: np.ndarray, second: np.ndarray) -> Floats:
    return np.concatenate([first - first.mean(axis=0), second - second.mean(axis=0)])


def _noise_share(saved: Sketch, regrown: Sketch) -> float:
    return 1 / len(saved.n_leaves) + 1 / len(regrown.n_leaves)
