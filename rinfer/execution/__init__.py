"""Grow trees in batches: in this process, on joblib's workers, or on a Dask cluster."""

from rinfer.execution.job import Batch, Job, Variant
from rinfer.execution.progress import progress_bar
from rinfer.execution.run import Run, check_n_jobs, map_in_order

__all__ = ["Batch", "Job", "Run", "Variant", "check_n_jobs", "map_in_order", "progress_bar"]
