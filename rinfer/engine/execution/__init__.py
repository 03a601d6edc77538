"""Run tasks in order: in this process, on joblib's workers, or on a Dask cluster."""

from rinfer.engine.execution.blas import one_blas_thread
from rinfer.engine.execution.placement import (
    Work,
    check_n_jobs,
    count_workers,
    map_in_order,
    perform,
)
from rinfer.engine.execution.progress import Progress

__all__ = [
    "Progress",
    "Work",
    "check_n_jobs",
    "count_workers",
    "map_in_order",
    "one_blas_thread",
    "perform",
]
