"""List each tree's rows, seed and predictions, from which a user can rebuild any result."""

from collections.abc import Iterable

import numpy as np

from rinfer.common import memory
from rinfer.common.arrays import Floats, Integers
from rinfer.engine.forest import Forest, Predictions, Run
from rinfer.engine.sampling import Batch
from rinfer.errors import suggest
from rinfer.model.model import Model
from rinfer.table import Points


def subsamples(model: Model, part: str) -> Integers | list[Integers]:
    if model.saved is not None and model.saved.counts is None:
        raise ValueError(
            "This forest does not record which rows each tree drew. Grow it again in R with "
            "keep.inbag = TRUE, which gives the same trees from the same seed."
        )
    forest, k = _part(model, part), model.design.k
    memory.require_room(
        forest.n_trees * k,
        f"Listing {forest.n_trees:,} subsamples of {k:,} rows",
        "Write them to a file with export_r, use fewer trees",
    )
    if model.design.with_replacement and model.design.groups is not None:
        of_each = (rows for batch in forest.batches() for rows in batch.rows)
        return [model.table.positions[rows[rows >= 0]] for rows in of_each]
    positions = np.empty((forest.n_trees, k), dtype=np.int64)
    with model.run(forest.n_trees) as run:
        batches: Iterable[Batch] = forest.batches()
        if forest.is_drawn_in_r:
            batches = (
                each for each, _ in run.ask(forest, Predictions(forest.at(model.table.x[:1])))
            )
        for batch in batches:
            positions[batch.start : batch.stop] = model.table.positions[batch.rows]
    return positions


def tree_seeds(model: Model, part: str) -> Integers:
    draws = _part(model, part).plan[part]
    memory.refuse_if_huge(2 * draws.n_trees, f"Listing {draws.n_trees:,} seeds")
    return draws.seeds(0, draws.n_trees)


def tree_predictions(model: Model, points: Points, part: str) -> Floats:
    return all_predictions(_part(model, part), points.values, model.n_jobs)


def all_predictions(forest: Forest, points: Floats, n_jobs: int | None) -> Floats:
    """Return the prediction of every tree of a one-part forest at every point."""
    at = forest.at(points)
    require_room_for_predictions(forest.n_trees, at.n_values)
    predictions = np.empty((forest.n_trees, at.n_values))
    with Run(forest.n_trees, n_jobs) as run:
        for batch, answer in run.ask(forest, Predictions(at)):
            predictions[batch.start : batch.stop] = answer
    return predictions


def require_room_for_predictions(n_trees: int, n_points: int) -> None:
    memory.require_room(
        n_trees * n_points,
        f"Keeping the predictions of {n_trees:,} trees at {n_points:,} points",
        "Use estimate or predict, which keep only sums; ask for a few points at a time",
    )


def _part(model: Model, part: str) -> Forest:
    if part not in (plan := model.forest.plan):
        raise ValueError(f"{model.method!r} has no part {part!r}. {suggest(part, plan)}")
    return model.forest.only(part)
