"""Derive each tree's rows, seed and permutation from the model's seed alone."""

from rinfer.engine.sampling.batches import Batch, Plan, batch_size, batches, rows_from
from rinfer.engine.sampling.draws import (
    ENSEMBLE,
    BootstrapDraws,
    CrossedDraws,
    Design,
    DrawnInR,
    Draws,
    FixedPointDraws,
    GivenDraws,
    UniformDraws,
    rows_to_average,
    rows_to_test_at,
)
from rinfer.engine.sampling.shuffles import Shuffle, SubsampleShuffle, TableShuffle
from rinfer.engine.sampling.streams import Stream

__all__ = [
    "ENSEMBLE",
    "Batch",
    "BootstrapDraws",
    "CrossedDraws",
    "Design",
    "DrawnInR",
    "Draws",
    "FixedPointDraws",
    "GivenDraws",
    "Plan",
    "Shuffle",
    "Stream",
    "SubsampleShuffle",
    "TableShuffle",
    "UniformDraws",
    "batch_size",
    "batches",
    "rows_from",
    "rows_to_average",
    "rows_to_test_at",
]
