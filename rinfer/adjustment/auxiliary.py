"""Provide what importance, slopes and interactions share: the auxiliary ensemble, and warnings."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import replace

import numpy as np

from rinfer.adjustment import Note, Standardised
from rinfer.common import memory
from rinfer.diagnostics import RinferWarning, warn
from rinfer.engine.learners import ForestCall, RLearner
from rinfer.errors import listed
from rinfer.model.fitting import with_stages
from rinfer.model.model import Model
from rinfer.model.regrowth import require_same_call
from rinfer.variance import Bootstrap, Jackknife

# An auxiliary ensemble has 25 sqrt(n) trees by default, within these limits. Fewer add Monte Carlo
# error, and more cost time for every feature.
_FEWEST_TREES, _MOST_TREES, _TREES_PER_ROOT = 1000, 4000, 25
# A small table is redrawn in several copies, which averages out the noise of one permutation. The
# copies total about 2,000 rows.
_REDRAWN_ROWS, _FEWEST_COPIES, _MOST_COPIES = 2000, 2, 8

HOW_ADJUSTED = {"Others": "held equal by an additive fit, and then by out-of-bag rpart trees"}


def require_variation(model: Model) -> None:
    if np.ptp(model.table.y) == 0:
        raise ValueError(
            f"{model.table.response.name} is the same in every row, so no feature can matter to "
            "it. Give a response that varies."
        )


def auxiliary_ensemble(
    model: Model, n_trees: int | None, for_residuals: bool = True
) -> tuple[Model, float]:
    """Return the auxiliary ensemble, and the size of its response's unit in the user's units.

    It has the model's learner, k and stages, on fewer subsamples that are drawn uniformly.
    """
    require_variation(model)
    require_same_call(model)
    # A scikit-learn learner may be tuned to the user's units.
    is_tree = isinstance(model.learner, RLearner)
    standardise = Standardised.for_residuals if for_residuals else Standardised.of
    table, _, scale = (standardise if is_tree else Standardised.as_given)(model.table)
    if n_trees is None:
        wanted = round(_TREES_PER_ROOT * math.sqrt(model.design.n), -2)
        n_trees = int(min(max(wanted, _FEWEST_TREES), _MOST_TREES))
    method = (Bootstrap if model.design.with_replacement else Jackknife)(n_trees)
    auxiliary = replace(model, table=table, method=method, residuals=(), saved=None)
    auxiliary.method.plan(auxiliary.design)
    if isinstance(auxiliary.learner, ForestCall):
        auxiliary.learner.check(table)
    return with_stages(auxiliary, model.n_stages), scale


def count_copies(n_rows: int) -> int:
    return min(max(_REDRAWN_ROWS // n_rows, _FEWEST_COPIES), _MOST_COPIES)


def require_room_for_copies(model: Model, perturbed_per_copy: int) -> None:
    """Check that the rows and their perturbed copies fit in memory."""
    n, width = model.table.x.shape
    # Count the points, their sorted values, their ranks, and the arrays that they were made from.
    numbers = 4 * (1 + perturbed_per_copy * count_copies(n)) * n * (width + 1)
    memory.require_room(numbers, f"Redrawing features in {n:,} rows", "Fit fewer rows or features")


def warn_of_notes(labels: Iterable[Hashable], notes: Iterable[Iterable[Note]]) -> None:
    """Give each note's warning once, naming every feature that it concerns."""
    affected: dict[tuple[str, type[RinferWarning]], dict[Hashable, None]] = {}
    for label, own in zip(labels, notes, strict=True):
        for note in own:
            if note.warning:
                affected.setdefault((note.warning, note.category), {})[label] = None
    for (warning, category), names in affected.items():
        warn(f"For {listed(names)}, {warning}", category, names)
