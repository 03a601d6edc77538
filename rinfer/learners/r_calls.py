"""Have R grow a sample's trees: the table crosses once, and no call lasts long."""

import time
from collections import OrderedDict
from typing import Any

import numpy as np

from rinfer.learners.base import Sample
from rinfer.r import session
from rinfer.table import Table

# R cannot be interrupted, so each call to it is kept about this short.
_SECONDS_PER_CALL = 0.3
_FIRST_CALL_TREES = 8
_MOST_TABLES_IN_R = 8
_MOST_BYTES_IN_R = 64_000_000

_bytes_in_r: OrderedDict[str, int] = OrderedDict()
_trees_per_call: OrderedDict[tuple[Any, ...], int] = OrderedDict()


def grow_in_r(learner: str, setup: dict[str, Any], table: Table, sample: Sample) -> list[Any]:
    """What ``grow_batch`` returns for consecutive pieces of the sample."""
    workload = (
        learner,
        sample.rows.shape[1],
        len(sample.columns),
        np.shape(setup.get("points", ())),
        *setup["control"].values(),
    )
    pieces, done = [], 0
    while done < len(sample.rows):
        with session.lock:
            _send_once(table)
            piece = sample[done : done + _trees_per_call.get(workload, _FIRST_CALL_TREES)]
            started = time.perf_counter()
            grown = session.call(
                "grow_batch",
                token=table.token,
                learner=learner,
                setup=setup,
                columns=piece.columns + 1,
                rows=piece.rows + 1,
                responses=piece.responses,
                seeds=piece.seeds,
                permuted=None if piece.permuted is None else piece.permuted + 1,
                donors=None if piece.donors is None else piece.donors + 1,
            )
            _remember_pace(workload, len(piece.rows) / (time.perf_counter() - started))
        pieces.append(grown)
        done += len(piece.rows)
    return pieces


def _send_once(table: Table) -> None:
    """Have R hold the table. Small ones stay, so that threads do not evict each other's."""
    if table.token in _bytes_in_r:
        _bytes_in_r.move_to_end(table.token)
        return
    while _bytes_in_r and (
        len(_bytes_in_r) >= _MOST_TABLES_IN_R or sum(_bytes_in_r.values()) > _MOST_BYTES_IN_R
    ):
        session.call("drop_table", token=_bytes_in_r.popitem(last=False)[0])
    session.call("store_table", token=table.token, features=table.x)
    _bytes_in_r[table.token] = table.x.nbytes


def _remember_pace(workload: tuple[Any, ...], trees_per_second: float) -> None:
    _trees_per_call[workload] = max(1, int(trees_per_second * _SECONDS_PER_CALL))
    if len(_trees_per_call) > 64:
        _trees_per_call.popitem(last=False)
