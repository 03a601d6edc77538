"""Have R grow a sample's trees, in a series of short calls."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from rinfer.common.arrays import Booleans
from rinfer.engine.learners.base import Sample
from rinfer.engine.r import session
from rinfer.engine.r.data import serialised_matrices
from rinfer.table import Table

Piece = TypeVar("Piece")

# R cannot be interrupted, so calls are kept short for Ctrl-C to feel prompt. None of these sizes
# changes a tree.
_SECONDS_PER_CALL = 0.3
# The first call is small because the pace is not yet known.
_FIRST_CALL_TREES = 8
# A call is also capped in size, because what it holds slows R's garbage collector.
_MOST_TREES_PER_CALL, _MOST_CELLS_PER_CALL = 500, 2_000_000
# How many kinds of work have their pace remembered.
_MOST_WORKLOADS = 64

_trees_per_call: dict[tuple[Any, ...], int] = {}


def grow_in_r(
    learner: str,
    setup: dict[str, Any],
    table: Table,
    sample: Sample,
    by_feature: bool,
    read: Callable[[Any, int], Piece],
    is_apart: bool = False,
) -> list[Piece]:
    """Grow the sample in several calls, and return ``read(output, n_trees)`` for each in order.

    ``by_feature`` says that R wants each feature's values together, and not each observation's.
    With ``is_apart`` the trees are grown in another process, so that a crash is only an error.
    """
    shape = (sample.rows.shape[1], len(sample.columns))
    workload = (learner, *shape, np.shape(setup.get("points", ())), *setup["control"].values())
    most = min(max(_MOST_CELLS_PER_CALL // (shape[0] * shape[1]), 1), _MOST_TREES_PER_CALL)
    pieces, done = [], 0
    while done < len(sample.rows):
        piece = sample[done : done + min(_trees_per_call.get(workload, _FIRST_CALL_TREES), most)]
        features = piece.features(table)
        has_empty_row: Booleans = np.zeros(len(features), dtype=bool)
        if table.has_missing[sample.columns].all():
            has_empty_row = np.any(np.isnan(features).all(axis=2) & (piece.rows >= 0), axis=1)
        weights = None
        if table.weights is not None:
            weights = serialised_matrices(table.weights.for_trees[piece.rows][:, None])
        if by_feature:
            features = features.swapaxes(1, 2)
        with session.lock:
            started = time.perf_counter()
            grown = session.call(
                "grow_batch_apart" if is_apart else "grow_batch",
                learner=learner,
                setup=setup,
                features=serialised_matrices(features),
                responses=serialised_matrices(piece.responses[:, None]),
                seeds=piece.seeds,
                has_empty_row=has_empty_row,
                weights=weights,
            )
            _remember_pace(workload, len(features) / (time.perf_counter() - started))
        pieces.append(read(grown, len(features)))
        done += len(features)
    return pieces


def _remember_pace(workload: tuple[Any, ...], trees_per_second: float) -> None:
    _trees_per_call[workload] = max(1, int(trees_per_second * _SECONDS_PER_CALL))
    if len(_trees_per_call) > _MOST_WORKLOADS:
        del _trees_per_call[next(iter(_trees_per_call))]
