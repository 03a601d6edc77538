"""Grow each stage on the out-of-bag residuals of those before it (Ghosal and Hooker 2018)."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from rinfer.common.arrays import Floats
from rinfer.engine.forest.forest import AS_GIVEN, Forest, Variant
from rinfer.engine.forest.out_of_bag import out_of_bag_means
from rinfer.engine.forest.run import EMPTY_LEAF, Run
from rinfer.engine.sampling import ENSEMBLE

# Every stage costs another ensemble, so "auto" stops here.
MOST_AUTOMATIC_STAGES = 5


def residuals_for(
    run: Run, forest: Forest, n_stages: int, variant: Variant = AS_GIVEN
) -> tuple[Floats, ...]:
    """Return the residuals that each stage after the first is grown on."""
    run.expect(forest.plan[ENSEMBLE].n_trees * (n_stages - 1))
    residuals = _after_each_stage(run, forest, variant)
    return tuple(next(residuals) for _ in range(n_stages - 1))


def residuals_while_they_shrink(run: Run, forest: Forest) -> tuple[Floats, ...]:
    """Return the residuals for each later stage, up to and including the first that fails.

    A stage fails if it does not lower the out-of-bag error.
    """
    run.expect(forest.plan[ENSEMBLE].n_trees * (MOST_AUTOMATIC_STAGES - 1))
    found: list[Floats] = []
    after_each = _after_each_stage(run, forest, AS_GIVEN)
    for _ in range(MOST_AUTOMATIC_STAGES - 1):
        residuals = next(after_each)
        if found and out_of_bag_error(forest, residuals) >= out_of_bag_error(forest, found[-1]):
            break
        found.append(residuals)
    return tuple(found)


def with_stages_for(run: Run, forest: Forest, variants: Iterable[Variant]) -> Forest:
    """Return the forest with all of its stages for each variant, on that variant's residuals."""
    lacking = [variant for variant in variants if variant not in forest.residuals]
    added = {each: residuals_for(run, forest, forest.n_stages, each) for each in lacking}
    return replace(forest, residuals={**forest.residuals, **added})


def _after_each_stage(run: Run, forest: Forest, variant: Variant) -> Iterator[Floats]:
    residuals = forest.response
    while True:
        found = out_of_bag_means(run, forest.one_stage_on(residuals), variant)
        if n_lacking := np.count_nonzero(found.n_trees == 0):
            raise ValueError(
                f"A second stage needs each row's out-of-bag residual, and {n_lacking:,} row(s) "
                f"are in all {forest.plan[ENSEMBLE].n_trees:,} trees. Use more trees, or "
                "n_stages=1."
            )
        if np.isnan(found.mean).any():
            raise ValueError(EMPTY_LEAF)
        residuals = residuals - found.mean
        yield residuals


def out_of_bag_error(forest: Forest, residuals: Floats) -> float:
    if (response := forest.table.response).is_probability:
        residuals = forest.response - response.clip(forest.response - residuals)
    return float(forest.table.mean(residuals**2))
