"""Detect a stored response that a script overwrote, and find the one that grew the trees."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import linalg as sparse_linalg

from rinfer.common.arrays import Floats
from rinfer.diagnostics import DataWarning, warn
from rinfer.engine.learners import SavedForest
from rinfer.engine.trees import PointMatrix
from rinfer.importing.description import Description
from rinfer.importing.verifying import leaves_of
from rinfer.table import Table

_TREES_TO_SOLVE = 200


def was_changed_in_the_forest(found: Description, given: pd.Series | None) -> bool:
    """Check for a script that rewrote the forest's copy of its response, as to undo a logarithm.

    The trees' root nodes still hold the means of the original response.
    """
    if found.classes or found.y is None or given is None or found.package != "randomForest":
        return False
    if not pd.api.types.is_numeric_dtype(given):
        return False
    low, high = np.quantile(_means_at_roots(found), [0.1, 0.9])
    return bool(low < given.mean() < high and not _is_on_the_trees_scale(found, found.y))


def without_the_changes(found: Description) -> Description:
    """Drop the forest's rewritten response, and its out-of-bag values if they were too."""
    if found.out_of_bag is not None and _is_on_the_trees_scale(found, found.out_of_bag):
        return replace(found, y=None)
    warn(
        f"The forest's own copy of {found.response} is on another scale than its trees, so it was "
        "rewritten before it was saved. Its out-of-bag values cannot be used, and its error may "
        "differ a little from the one that R printed.",
        DataWarning,
    )
    return replace(found, y=None, out_of_bag=None, times_out_of_bag=None)


def recovered_from_leaves(found: Description, table: Table, saved: SavedForest) -> Floats | None:
    """Solve for a rewritten response, since each leaf is the mean of its in-bag rows."""
    if found.classes or found.y is None or found.counts is None:
        return None
    if _is_on_the_trees_scale(found, found.y):
        return None
    points, n, blocks, totals = PointMatrix(table.x), len(table.y), [], []
    for tree, counts in enumerate(found.counts[:_TREES_TO_SOLVE].astype(float)):
        leaves, values = leaves_of(table, saved, tree, points)
        blocks.append(sparse.csr_array((counts, (leaves, np.arange(n))), (len(values), n)))
        totals.append(values[:, 0] * blocks[-1].sum(axis=1))
    matrix, total = sparse.vstack(blocks), np.concatenate(totals)
    tolerance = 1e-9 * np.abs(total).max()
    # Case weights also shift the root means, even if the response is unchanged.
    if np.abs(matrix @ found.y - total).max() <= tolerance:
        return None
    # If the leaves do not determine every response, two starting points give different solutions.
    starts = np.zeros(n), np.random.default_rng(0).normal(size=n) * total.std()
    y, other = (sparse_linalg.lsqr(matrix, total, 0, 0, 0, x0=each)[0] for each in starts)
    if max(np.abs(y - other).max(), np.abs(matrix @ y - total).max()) > tolerance:
        return None
    warn(
        f"The forest's own copy of {found.response} was rewritten on another scale than its trees, "
        "so the response was recovered from their leaves. Results are on the trees' scale.",
        DataWarning,
    )
    return y


def _means_at_roots(found: Description) -> Floats:
    sizes = found.nodes.n_nodes
    return found.nodes.value[np.cumsum(sizes) - sizes]


def _is_on_the_trees_scale(found: Description, values: Floats) -> bool:
    roots = _means_at_roots(found)
    return bool(roots.min() <= np.nanmean(values) <= roots.max())
