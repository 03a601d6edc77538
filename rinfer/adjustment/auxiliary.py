"""What importance, slopes and interactions share: adjustments, an ensemble, and warnings."""

import functools
import math
import weakref
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rinfer.adjustment.notes import Note
from rinfer.adjustment.partialling_out import PartialledOut, Untestable, partial_out
from rinfer.adjustment.residualizer import nuisance_trees
from rinfer.adjustment.screening import SCREENED, Screen, screen_of
from rinfer.adjustment.series import facts_on_lags
from rinfer.adjustment.standardising import Standardised, responses_of
from rinfer.common import memory
from rinfer.diagnostics import RinferWarning, warn
from rinfer.engine.execution import one_blas_thread
from rinfer.engine.forest import for_each
from rinfer.engine.learners import ForestCall, RLearner
from rinfer.errors import listed
from rinfer.model.fitting import with_stages
from rinfer.model.model import Model
from rinfer.model.regrowth import require_same_call
from rinfer.results.methods import BY_POSITION, SELECTED
from rinfer.table import Blocks, Table
from rinfer.variance import Bootstrap, Jackknife
from rinfer.version import Versions

# An auxiliary ensemble has 25 sqrt(n) trees by default, within these limits. Fewer add Monte Carlo
# error, and more cost time for every feature.
_FEWEST_TREES, _MOST_TREES, _TREES_PER_ROOT = 1000, 4000, 25
# A small table is redrawn in several copies, which averages out the noise of one permutation. The
# copies total about 2,000 rows.
_REDRAWN_ROWS, _FEWEST_COPIES, _MOST_COPIES = 2000, 2, 8

# All models' cached adjustments may take this share of the memory limit.
_SHARE_OF_MEMORY = 1 / 8

#: For each model's table, what was computed from it and how many numbers that holds.
_cache: "weakref.WeakKeyDictionary[Table, dict[Hashable, tuple[Any, int]]]" = (
    weakref.WeakKeyDictionary()
)


class Adjusted(NamedTuple):
    parts: list[PartialledOut | Untestable]
    #: The table that they were computed from.
    scaled: Standardised
    versions: Versions

    @property
    def facts(self) -> dict[str, str]:
        is_screened = any(isinstance(v, PartialledOut) and v.screened for v in self.parts)
        facts = {"Others": f"{SELECTED}, and then by out-of-bag rpart trees"}
        facts |= SCREENED if is_screened else {}
        facts |= BY_POSITION if isinstance(self.scaled.table.groups, Blocks) else {}
        parts = [each for each in self.parts if isinstance(each, PartialledOut)]
        return facts | facts_on_lags([note for each in parts for note in each.notes])


def adjust_each(
    model: Model, sets: Sequence[tuple[int, ...]], falls_back: bool = False
) -> Adjusted:
    """Partial the other features out of each set of features, unless an earlier call has."""
    require_variation(model)
    table, scaled = model.table, standardised_table(model.table)

    def key(columns: tuple[int, ...], falls_back: bool) -> Hashable:
        return columns, falls_back, model.design.seed, model.engine

    known = _cache.get(table, {})
    found = {v: known[key(v, falls_back)][0] for v in sets if key(v, falls_back) in known}
    if new := [each for each in dict.fromkeys(sets) if each not in found]:
        work = functools.partial(
            partial_out,
            table=scaled.table,
            screen=screen_for(table),
            seed=model.design.seed,
            engine=model.engine,
            falls_back=falls_back,
        )
        learner = nuisance_trees(table, model.engine)[0]
        parts, versions = for_each(work, new, "features", learner, model.n_jobs)
        for columns, part in zip(new, parts, strict=True):
            found[columns] = part, versions
            size = part.n_numbers if isinstance(part, PartialledOut) else 0
            _remember(table, key(columns, falls_back), found[columns], size)
            if (
                isinstance(part, PartialledOut)
                and not part.is_determined_by_trees
                and key(columns, falls_back) in _cache[table]
            ):
                _remember(table, key(columns, not falls_back), found[columns], 0)
    versions = {name: version for _, own in found.values() for name, version in own.items()}
    return Adjusted([found[each][0] for each in sets], scaled, versions)


def standardised_table(table: Table) -> Standardised:
    return _remembered(
        table, "standardised", lambda: Standardised.for_residuals(table), table.x.size
    )


def screen_for(table: Table) -> Screen | None:
    """Return the screen of the standardised table, if it is wide."""
    scaled = standardised_table(table).table
    with one_blas_thread():
        return _remembered(
            table, "screen", lambda: screen_of(scaled, responses_of(scaled)), 4 * table.x.size
        )


def _remembered(table: Table, key: Hashable, compute: Callable[[], Any], size: int) -> Any:
    if key in _cache.get(table, {}):
        return _cache[table][key][0]
    _remember(table, key, value := compute(), size * (value is not None))
    return value


def _remember(table: Table, key: Hashable, value: Any, size: int) -> None:
    """Cache a value of this many numbers if it fits, at the cost of other tables' values."""

    def fits() -> bool:
        held = sum(count for own in _cache.values() for _, count in own.values())
        return 8 * (held + size) <= _SHARE_OF_MEMORY * memory.limit_in_bytes()

    own = _cache.setdefault(table, {})
    for other in [each for each in _cache if each is not table]:
        if not fits():
            del _cache[other]
    if fits():
        own[key] = value, size


def require_variation(model: Model) -> None:
    if np.ptp(model.table.y) == 0:
        raise ValueError(
            f"{model.table.response.name} is the same in every row, so no feature can matter to "
            "it. Give a response that varies."
        )


def auxiliary_ensemble(
    model: Model, n_trees: int | None, for_residuals: bool = True
) -> tuple[Model, Standardised]:
    """Return the auxiliary ensemble, and its table with the sizes of that table's units.

    It has the model's learner, k and stages, on fewer subsamples that are drawn uniformly.
    """
    require_variation(model)
    if model.saved and model.saved.call_to_regrow:
        require_same_call(model)
    # A scikit-learn learner may be tuned to the user's units.
    is_tree = isinstance(model.learner, RLearner)
    standardise = standardised_table if for_residuals else Standardised.of
    table, *_ = scaled = (standardise if is_tree else Standardised.as_given)(model.table)
    if n_trees is None:
        wanted = round(_TREES_PER_ROOT * math.sqrt(model.design.n), -2)
        n_trees = int(min(max(wanted, _FEWEST_TREES), _MOST_TREES))
    method = (Bootstrap if model.design.with_replacement else Jackknife)(n_trees)
    auxiliary = replace(model, table=table, method=method, residuals=(), saved=None)
    auxiliary.method.plan(auxiliary.design)
    if isinstance(auxiliary.learner, ForestCall):
        auxiliary.learner.check(table)
    return with_stages(auxiliary, model.n_stages), scaled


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
