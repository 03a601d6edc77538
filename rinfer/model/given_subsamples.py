"""Grow trees on the caller's own subsamples."""

from typing import Any

import numpy as np

from rinfer.common.arrays import Floats, Integers
from rinfer.common.settings import LARGEST_R_INTEGER
from rinfer.engine.forest import Forest
from rinfer.engine.learners import as_learner
from rinfer.engine.sampling import ENSEMBLE, GivenDraws
from rinfer.model.each_tree import all_predictions, require_room_for_predictions
from rinfer.table import Table


def grow(
    learner: Any,
    X: Any,
    y: Any,
    subsamples: Any,
    points: Any,
    seeds: Any = None,
    *,
    n_jobs: int | None = None,
) -> Floats:
    """Grow a tree on each of the given subsamples, and predict with it.

    Parameters
    ----------
    learner : Rpart, RandomForest or a scikit-learn regressor
    X, y
        The training data, as for :meth:`Ensemble.fit`.
    subsamples : array of int, shape (m, k)
        Zero-based positions in ``X``, used in the order given. A row may repeat, as in a
        bootstrap sample. A row with no response is left out of its subsample, as rpart does.
    points : DataFrame or array of shape (N, p)
    seeds : array of int, shape (m,), optional
        What R's ``set.seed()`` gets before each tree; 1, 2, ..., m by default.
    n_jobs : int, optional
        Worker processes, as for :class:`Ensemble`.

    Returns
    -------
    ndarray of shape (m, N)

    Examples
    --------
    >>> grow(Rpart(), [[1], [2], [3], [4]], [0, 0, 8, 8], [[0, 1, 2], [0, 2, 3]], [[2.2]])
    array([[0.],
           [8.]])
    """
    learner = as_learner(learner)
    table = Table.from_data(X, y, may_have_copies=True)
    learner.check(table)
    at = table.points(points, may_be_far=range(len(table.features))).values
    learner.check_points(table, at)
    rows = _rows_of_table(subsamples, table, len(y) if hasattr(y, "__len__") else len(table.y))
    seeds = _check_seeds(seeds, len(rows))
    require_room_for_predictions(len(rows), len(at))

    predictions = np.empty((len(rows), len(at)))
    sizes = (rows >= 0).sum(axis=1)
    for size in np.unique(sizes):
        trees = sizes == size
        alike = rows[trees]
        draws = GivenDraws(alike[alike >= 0].reshape(-1, size), seeds[trees], len(table.y))
        predictions[trees] = all_predictions(
            Forest(table, learner, {ENSEMBLE: draws}, table.y), at, n_jobs
        )
    return predictions


def _rows_of_table(subsamples: Any, table: Table, n_given: int) -> Integers:
    """Return the table's row for each position in the user's X, or -1 if it has no response."""
    positions = _whole_numbers(subsamples, "subsamples")
    if positions.ndim != 2 or not positions.size:
        raise ValueError(
            f"subsamples must have shape (m, k), a row for each tree; got {positions.shape}."
        )
    if positions.min() < 0 or positions.max() >= n_given:
        raise ValueError(
            f"subsamples must hold positions from 0 to {n_given - 1}, but runs from "
            f"{positions.min()} to {positions.max()}. Subtract 1 from row numbers made in R."
        )
    row_at = np.full(n_given, -1, dtype=np.int32)
    row_at[table.positions] = np.arange(len(table.positions))
    rows = row_at[positions]
    if len(empty := np.flatnonzero((rows < 0).all(axis=1))):
        raise ValueError(f"No row of subsamples[{empty[0]}] has a response; choose other rows.")
    return rows


def _check_seeds(seeds: Any, n_trees: int) -> Integers:
    if seeds is None:
        return np.arange(1, n_trees + 1)
    seeds = _whole_numbers(seeds, "seeds")
    if seeds.shape != (n_trees,):
        raise ValueError(
            f"seeds must have one value for each of the {n_trees:,} subsamples; "
            f"got shape {seeds.shape}."
        )
    if np.abs(seeds.astype(float)).max() > LARGEST_R_INTEGER:
        raise ValueError(f"seeds must be R integers, of size at most {LARGEST_R_INTEGER}.")
    return seeds


def _whole_numbers(values: Any, argument: str) -> Integers:
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{argument} must have rows of equal length.") from None
    if array.dtype.kind == "f" and (np.abs(array) < 2**53).all() and (array % 1 == 0).all():
        return array.astype(np.int64)
    if array.dtype.kind not in "iu":
        raise ValueError(f"{argument} must hold whole numbers; got values of type {array.dtype}.")
    return array
