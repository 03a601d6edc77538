"""Take a saved forest's variance from a larger forest that R grows by the same call.

A forest's sampling variance belongs to the call and the data, not to its own few hundred trees.
"""

import math
import weakref
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from sklearn.base import clone

from rinfer.common.arrays import Floats
from rinfer.diagnostics import TooFewTreesWarning, warn
from rinfer.engine.forest import AS_GIVEN, Question, Variant
from rinfer.engine.learners import ForestCall, GrownTrees, RangerCall, SavedForest, Trees
from rinfer.engine.sampling import Batch
from rinfer.engine.trees import PointMatrix
from rinfer.model import same_kind
from rinfer.model.fitting import warn_if_over_half
from rinfer.model.model import Model
from rinfer.model.same_kind import Sketch

# With this many trees for each root of the rows, and no fewer than the next, most variances are
# steady.
_TREES_PER_ROOT, _FEWEST_TREES = 300, 10_000
# Unasked, it grows no more trees times rows than this, which takes randomForest some minutes.
_MOST_WORK, _FEWEST_UNASKED = 50_000_000, 1000
_HIDDEN_BY_DOTS = (
    "ranger does not keep sample.fraction, case.weights, inbag or most other arguments if they "
    "reach it through a function's `...`. "
)

# The forests whose kind has been checked, and those whose larger forest has been grown too.
_checked: weakref.WeakSet[SavedForest] = weakref.WeakSet()
_grown: weakref.WeakSet[SavedForest] = weakref.WeakSet()


def trees_to_regrow(n_rows: int) -> int:
    affordable = max(_MOST_WORK // n_rows // 500 * 500, _FEWEST_UNASKED)
    return min(_trees_for_a_steady_variance(n_rows), affordable)


def _trees_for_a_steady_variance(n_rows: int) -> int:
    return max(int(round(_TREES_PER_ROOT * math.sqrt(n_rows), -3)), _FEWEST_TREES)


def source_of_variance(model: Model) -> Model:
    """Return the model whose trees and their rows give the variance.

    That is the model itself, unless it has a forest to regrow. The first call grows that.
    """
    saved, learner = model.saved, model.learner
    call = saved.regrowth.call if saved and saved.regrowth else learner
    if isinstance(call, RangerCall):
        call.require_a_variance()
    if saved is not None and saved.regrowth is None and saved.counts is None:
        raise ValueError(
            "This forest does not say which rows each tree drew, and regrow=False forbids a larger "
            "one that would. Leave that out, or grow it again in R with keep.inbag = TRUE."
        )
    if isinstance(call, ForestCall):
        _require_rows_out_of_bag(model, call, needs_growing=saved is None or bool(saved.regrowth))
    if saved is None or saved.regrowth is None:
        return model
    larger = _regrown(model, saved.regrowth.n_trees)
    if saved not in _grown:
        _warn_before_growing(model, larger.forest.n_trees)
        _grow_and_check(model, larger)
        _grown.add(saved)
    return larger


def require_its_kind(model: Model) -> None:
    """Check the call of a saved forest, before other trees are grown in its image."""
    if (saved := model.saved) is not None and saved.regrowth and saved not in _checked:
        saved.regrowth.call.check(model.table)
        _grow_and_check(model, _regrown(model, min(saved.regrowth.n_trees, same_kind.MOST_TREES)))


def _regrown(model: Model, n_trees: int) -> Model:
    assert model.saved is not None and model.saved.regrowth is not None
    call, method = model.saved.regrowth.call, clone(model.method).set_params(n_trees=n_trees)
    return replace(model, learner=call, method=method, saved=None, stands_for=model.saved.n_trees)


def _require_rows_out_of_bag(model: Model, call: ForestCall, needs_growing: bool) -> None:
    if needs_growing:
        call.check(model.table)
    if n_hidden := call.rows_in_every_tree(model.table, model.design):
        raise ValueError(
            f"Every tree of this forest has the same {n_hidden:,} of its {model.design.n:,} rows, "
            "so no tree shows what they do to it, and it can only predict. Grow it with replace = "
            "TRUE, or a smaller sampsize."
        )


@dataclass(frozen=True, eq=False)
class _FirstTrees(Question[Sketch | None]):
    """Sketch the first trees. The rest are only grown."""

    #: The training rows and their response, if the leaves are to be compared with them.
    training: tuple[PointMatrix, Floats] | None

    def answer(self, batch: Batch, trees: Mapping[Variant, Trees]) -> Sketch | None:
        if batch.start >= same_kind.MOST_TREES:
            return None
        own = trees[AS_GIVEN]
        assert isinstance(own, GrownTrees)
        count = same_kind.MOST_TREES - batch.start
        return Sketch.of(own.compact, self.points, count, self.training)


def _warn_before_growing(model: Model, n_trees: int) -> None:
    n = model.design.n
    if not model.design.with_replacement:
        warn_if_over_half(model.table, model.design.k)
    if n_trees == trees_to_regrow(n) < (wanted := _trees_for_a_steady_variance(n)):
        warn(
            f"A steady variance on {n:,} rows takes about {wanted:,} trees, and R will grow only "
            f"{n_trees:,} unasked. regrow={wanted} (--regrow) takes {wanted / n_trees:.1f} times "
            "as long.",
            TooFewTreesWarning,
        )


def _grow_and_check(model: Model, larger: Model) -> None:
    assert model.saved is not None
    n_trees, table, is_ranger = larger.forest.n_trees, model.table, model.saved.package == "ranger"
    # randomForest records how often each row was drawn, which settles its draws. ranger does not.
    training = (PointMatrix(table.x), table.observed) if is_ranger else None
    question = _FirstTrees(model.forest.at(same_kind.probes(table)), training)
    with model.run(model.forest.n_trees) as run:
        saved = _joined(sketch for _, sketch in run.ask(model.forest, question))
    with larger.run(n_trees) as run:
        first: list[Sketch] = []
        for batch, sketch in run.ask(larger.forest, question):
            if sketch is None:
                continue
            first.append(sketch)
            is_last = batch.stop >= min(same_kind.MOST_TREES, n_trees)
            if is_last and (how := same_kind.difference(saved, _joined(first))):
                raise ValueError(
                    f"The saved forest is not of the kind of {larger.learner!r} on these rows: "
                    f"{how}. {_HIDDEN_BY_DOTS * is_ranger}Give what it had as from_r(..., "
                    "arguments={...}) (--argument). If the call is right, R may break ties "
                    "otherwise here than where it was saved."
                    + " It has counts, so you can leave out regrow."
                    * (model.saved.counts is not None)
                )
    _checked.add(model.saved)


def _joined(sketches: Iterable[Sketch | None]) -> Sketch:
    return Sketch(*map(np.concatenate, zip(*filter(None, sketches), strict=True)))
