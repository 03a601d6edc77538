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
from rinfer.engine.learners import ForestCall, GrownTrees, RangerCall, RpartCall, SavedForest, Trees
from rinfer.engine.sampling import Batch
from rinfer.engine.trees import PointMatrix
from rinfer.model import same_call
from rinfer.model.fitting import warn_if_over_half
from rinfer.model.model import Model
from rinfer.model.same_call import Sketch

# Most variances are stable with this multiple of sqrt(n) trees, and at least this many.
_TREES_PER_ROOT, _FEWEST_TREES = 300, 10_000
# The default caps trees times rows at this, which takes randomForest a few minutes.
_MOST_WORK, _FEWEST_BY_DEFAULT = 50_000_000, 1000
_HIDDEN_BY_DOTS = (
    "ranger does not keep sample.fraction, case.weights, inbag or most other arguments if they "
    "reach it through a function's `...`. "
)

# The forests whose call has been checked, and those whose larger forest has been grown too.
_checked: weakref.WeakSet[SavedForest] = weakref.WeakSet()
_grown: weakref.WeakSet[SavedForest] = weakref.WeakSet()


def trees_to_regrow(n_rows: int) -> int:
    affordable = max(_MOST_WORK // n_rows // 500 * 500, _FEWEST_BY_DEFAULT)
    return min(_trees_for_stable_variance(n_rows), affordable)


def _trees_for_stable_variance(n_rows: int) -> int:
    return max(int(round(_TREES_PER_ROOT * math.sqrt(n_rows), -3)), _FEWEST_TREES)


def source_of_variance(model: Model) -> Model:
    """Return the model whose trees and their rows give the variance.

    That is the model itself, unless it has a forest to regrow. The first call grows that forest.
    """
    saved, learner = model.saved, model.learner
    call = saved.regrowth.call if saved and saved.regrowth else learner
    if isinstance(call, RangerCall):
        call.require_a_variance()
    if saved is not None and saved.regrowth is None and saved.counts is None:
        raise ValueError(
            "This forest has no inbag counts, so a variance needs a regrown forest, which "
            "regrow=False forbids. Leave out regrow=False, or grow the forest again in R with "
            "keep.inbag = TRUE."
        )
    if isinstance(call, ForestCall):
        _require_rows_out_of_bag(model, call, needs_growing=saved is None or bool(saved.regrowth))
    if saved is None or saved.regrowth is None:
        return model
    larger = _regrown(model, saved.regrowth.n_trees)
    _warn_of_settings(model, larger.forest.n_trees)
    if saved not in _grown:
        _grow_and_check(model, larger)
        _grown.add(saved)
    return larger


def require_same_call(model: Model) -> None:
    """Check that a saved forest's call reproduces it, before the call grows other trees."""
    if (saved := model.saved) is not None and saved.regrowth and saved not in _checked:
        saved.regrowth.call.check(model.table)
        _grow_and_check(model, _regrown(model, min(saved.regrowth.n_trees, same_call.MOST_TREES)))


def _regrown(model: Model, n_trees: int) -> Model:
    assert model.saved is not None and model.saved.regrowth is not None
    call, method = model.saved.regrowth.call, clone(model.method).set_params(n_trees=n_trees)
    larger = replace(model, learner=call, method=method, saved=None, stands_for=model.saved.n_trees)
    return replace(larger, estimated_arguments=model.saved.estimated_arguments)


def _require_rows_out_of_bag(model: Model, call: ForestCall, needs_growing: bool) -> None:
    if needs_growing:
        call.check(model.table)
    if n_hidden := call.rows_in_every_tree(model.table, model.design):
        raise ValueError(
            f"Every tree of this forest has the same {n_hidden:,} of its {model.design.n:,} rows, "
            "so their influence cannot be estimated, and the forest can only predict. Grow it "
            "with replace = TRUE, or a smaller sampsize."
        )


@dataclass(frozen=True, eq=False)
class _FirstTrees(Question[Sketch | None]):
    """Summarise the first trees for comparison. The rest are only grown."""

    #: The training rows and their response, if the leaves are to be compared with them.
    training: tuple[PointMatrix, Floats] | None

    def answer(self, batch: Batch, trees: Mapping[Variant, Trees]) -> Sketch | None:
        if batch.start >= same_call.MOST_TREES:
            return None
        own = trees[AS_GIVEN]
        assert isinstance(own, GrownTrees)
        count = same_call.MOST_TREES - batch.start
        return Sketch.of(own.compact, self.points, count, self.training)


def _warn_of_settings(model: Model, n_trees: int) -> None:
    n = model.design.n
    if not model.design.with_replacement:
        warn_if_over_half(model.table, model.design.k)
    if n_trees == trees_to_regrow(n) < (wanted := _trees_for_stable_variance(n)):
        warn(
            f"The default is capped at {n_trees:,} regrown trees, too few for a stable variance. "
            f"With {n:,} rows, that needs about {wanted:,} trees. Pass regrow={wanted} "
            f"(--regrow), which takes {wanted / n_trees:.1f} times as long.",
            TooFewTreesWarning,
        )


def _require_same_tree(model: Model) -> None:
    """rpart uses no random numbers, so the right call and table give the very same tree."""
    assert model.saved is not None and isinstance(model.learner, RpartCall)
    table, call, theirs = model.table, model.learner, model.saved.nodes
    ours = call.grow_on(table, table.y, np.arange(len(table.y))[None])
    same = [getattr(each, name) for name in ("number", "n_rows") for each in (ours, theirs)]
    if not (np.array_equal(*same[:2]) and np.array_equal(*same[2:])):
        raise ValueError(
            f"R does not grow the saved tree again from {call!r} on these rows, so the tree can "
            "only predict. If its branches were snipped by hand, prune it by cp instead. If not, "
            "check the columns that it does not split, and give any weights or cost as "
            "from_r(..., arguments={...}) (--argument)."
        )


def _grow_and_check(model: Model, larger: Model) -> None:
    assert model.saved is not None
    if model.saved.is_single_tree:
        _require_same_tree(model)
        _checked.add(model.saved)
        return
    n_trees, table, is_ranger = larger.forest.n_trees, model.table, model.saved.package == "ranger"
    # randomForest records how often each row was drawn, which settles its draws. ranger does not.
    training = (PointMatrix(table.x), table.observed) if is_ranger else None
    question = _FirstTrees(model.forest.at(same_call.probes(table)), training)
    with model.run(model.forest.n_trees) as run:
        saved = _joined(sketch for _, sketch in run.ask(model.forest, question))
    with larger.run(n_trees) as run:
        first: list[Sketch] = []
        for batch, sketch in run.ask(larger.forest, question):
            if sketch is None:
                continue
            first.append(sketch)
            is_last = batch.stop >= min(same_call.MOST_TREES, n_trees)
            if is_last and (how := same_call.difference(saved, _joined(first))):
                raise ValueError(
                    f"The saved forest differs from one grown by {larger.learner!r} on these "
                    f"rows: {how}. {_HIDDEN_BY_DOTS * is_ranger}Pass the original arguments as "
                    "from_r(..., arguments={...}) (--argument). If the call is right, R may break "
                    "ties differently here than where the forest was saved."
                    + " The forest has inbag counts, so you can also leave out regrow."
                    * (model.saved.counts is not None)
                )
    _checked.add(model.saved)


def _joined(sketches: Iterable[Sketch | None]) -> Sketch:
    return Sketch(*map(np.concatenate, zip(*filter(None, sketches), strict=True)))
