"""Take a saved forest's variance from a larger forest that R grows by the same call.

A forest's sampling variance belongs to the call and the data, not to its own few hundred trees.
Each question tries the same sizes in turn until its variance is stable, and a larger forest starts
with the trees of a smaller one. So earlier questions save time, but never change a result.
"""

import math
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeVar

import numpy as np
from sklearn.base import clone

from rinfer.common.arrays import Floats
from rinfer.engine.forest import AS_GIVEN, Question, Variant
from rinfer.engine.learners import (
    ForestCall,
    GrownTrees,
    Learner,
    RandomForest,
    RandomForestCall,
    RangerCall,
    RpartCall,
    SavedForest,
    Trees,
)
from rinfer.engine.learners.saved_forest import Regrowth
from rinfer.engine.sampling import ENSEMBLE, Batch, batch_size
from rinfer.engine.trees import PointMatrix
from rinfer.errors import RError, RSetupError
from rinfer.model import same_call
from rinfer.model.fitting import warn_if_over_half
from rinfer.model.model import Model
from rinfer.model.same_call import Sketch
from rinfer.variance.linearised import Linearised

#: The argument ``regrow``.
Regrow = int | bool | Literal["auto"] | None
Rest = TypeVar("Rest")

# The default starts with this multiple of sqrt(n) trees, and at least this many.
_TREES_PER_ROOT, _FEWEST_TREES = 300, 10_000
# It starts with no more trees times rows than this, which takes randomForest a few minutes.
_MOST_WORK, _FEWEST_BY_DEFAULT = 50_000_000, 1000
# The budget is this many times the default's start, and this many times that work.
_MOST_GROWTH, _MOST_GROWTH_OF_WORK = 16, 4
_HIDDEN_BY_DOTS = (
    "ranger does not keep sample.fraction, case.weights, inbag or most other arguments if they "
    "reach it through a function's `...`. "
)

# The forests whose call has been checked.
_checked: weakref.WeakSet[SavedForest] = weakref.WeakSet()


def regrowth_of(
    call: ForestCall, n_rows: int, regrow: Regrow = None, n_own: int = 0
) -> Regrowth | None:
    """``n_own`` is the number of saved trees, if their in-bag counts can give a variance."""
    if regrow is False:
        return None
    if regrow is not None and regrow is not True and regrow != "auto":
        return Regrowth(call, (int(regrow),))
    usual, n_own = trees_to_regrow(n_rows), n_own * (regrow is not True)
    budget = min(_MOST_GROWTH * usual, _MOST_GROWTH_OF_WORK * _affordable(n_rows))
    sizes = [same_call.MOST_TREES if regrow == "auto" else usual]
    while sizes[-1] < budget:
        sizes.append(min(2 * sizes[-1], budget))
    larger = tuple(size for size in sizes if size > n_own)
    return Regrowth(call, larger, bool(n_own)) if larger else None


def trees_to_regrow(n_rows: int) -> int:
    """Return the number of trees that the default starts with."""
    wanted = max(int(round(_TREES_PER_ROOT * math.sqrt(n_rows), -3)), _FEWEST_TREES)
    return min(wanted, _affordable(n_rows))


def _affordable(n_rows: int) -> int:
    return max(_MOST_WORK // n_rows // 500 * 500, _FEWEST_BY_DEFAULT)


def until_stable(
    measure: Callable[..., tuple[Linearised, Rest]], *models: Model, first: Sequence[Model] = ()
) -> tuple[Linearised, Rest]:
    """Call ``measure`` with each model's source of variance, and with larger ones while needed.

    ``first`` has each model's ``first_source``, if the caller has already made it.
    """
    series = list(map(_sources, models, first or map(first_source, models)))
    sources = [next(each) for each in series]
    while not (found := measure(*sources))[0].is_stable:
        larger = [next(each, last) for each, last in zip(series, sources, strict=True)]
        if all(new is last for new, last in zip(larger, sources, strict=True)):
            break
        sources = larger
    return found


def _sources(model: Model, source: Model) -> Iterator[Model]:
    yield source
    if (saved := source.saved) is not None and saved.regrowth:
        try:
            _require_rows_out_of_bag(model, saved.regrowth.call, needs_growing=True)
            source = _checked_and_regrown(model)
        except (ValueError, RError, RSetupError):
            # The saved trees' own variance stands. Its warning advises regrow=, which says why.
            return
        yield source
    for size in source.larger_sizes:
        yield _with_trees(source, size)


def first_source(model: Model) -> Model:
    """Return the smallest model whose trees and their rows give a variance.

    That is the model itself, unless it has a forest to regrow.
    """
    saved = model.saved
    regrown = saved and saved.call_to_regrow
    call = regrown or model.learner
    if isinstance(call, RangerCall):
        call.require_a_variance()
    if saved is not None and not regrown and saved.counts is None:
        raise ValueError(
            "This forest has no inbag counts, so a variance needs a regrown forest, which "
            "regrow=False forbids. Leave out regrow=False, or grow the forest again in R with "
            "keep.inbag = TRUE."
        )
    if isinstance(call, ForestCall):
        _require_rows_out_of_bag(model, call, needs_growing=saved is None or bool(regrown))
    if not regrown:
        return model
    if not model.design.with_replacement:
        warn_if_over_half(model.table, model.design.k)
    return _checked_and_regrown(model)


def call_of(model: Model) -> Learner:
    """Return the learner that grows other trees like the model's, with R's own draws if saved."""
    saved, learner = model.saved, model.learner
    if saved is not None and saved.regrowth:
        return saved.regrowth.call
    if saved is not None and type(learner) is RandomForest:
        return RandomForestCall(**learner.get_params())
    return learner


def require_same_call(model: Model) -> None:
    """Check that a saved forest's call reproduces it, before the call grows other trees."""
    if (saved := model.saved) is None or saved in _checked:
        return
    (call := call_of(model)).check(model.table)
    if saved.is_single_tree:
        _require_same_tree(model)
    else:
        size = saved.regrowth.sizes[0] if saved.regrowth else same_call.MOST_TREES
        regrown = _regrown(model, call, size)
        # Whole batches are cached for the larger forest.
        step = batch_size(regrown.forest.plan[ENSEMBLE], len(model.table.features))
        compared = min(math.ceil(same_call.MOST_TREES / step) * step, size)
        _require_same_forest(model, _with_trees(regrown, compared))
    _checked.add(saved)


def _checked_and_regrown(model: Model) -> Model:
    assert model.saved is not None and model.saved.regrowth is not None
    require_same_call(model)
    call, (first, *rest), _ = model.saved.regrowth
    return replace(_regrown(model, call, first), larger_sizes=tuple(rest))


def _regrown(model: Model, call: Learner, n_trees: int) -> Model:
    assert model.saved is not None
    saved, larger = model.saved, replace(_with_trees(model, n_trees), learner=call, saved=None)
    return replace(larger, stands_for=saved.n_trees, estimated_arguments=saved.estimated_arguments)


def _with_trees(model: Model, n_trees: int) -> Model:
    return replace(model, method=clone(model.method).set_params(n_trees=n_trees))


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
    """Summarise the first trees for comparison."""

    #: The training rows and their response, if the leaves are to be compared with them.
    training: tuple[PointMatrix, Floats] | None

    def answer(self, batch: Batch, trees: Mapping[Variant, Trees]) -> Sketch | None:
        if batch.start >= same_call.MOST_TREES:
            return None
        own = trees[AS_GIVEN]
        assert isinstance(own, GrownTrees)
        count = same_call.MOST_TREES - batch.start
        return Sketch.of(own.compact, self.points, count, self.training)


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


def _require_same_forest(model: Model, regrown: Model) -> None:
    assert model.saved is not None
    table, is_ranger = model.table, model.saved.package == "ranger"
    # randomForest records how often each row was drawn, which settles its draws. ranger does not.
    training = (PointMatrix(table.x), table.observed) if is_ranger else None
    question = _FirstTrees(model.forest.at(same_call.probes(table)), training)
    sketches = []
    for each in (model, regrown):
        with each.run(each.forest.n_trees) as run:
            sketches.append(_joined(sketch for _, sketch in run.ask(each.forest, question)))
    if how := same_call.difference(*sketches):
        raise ValueError(
            f"The saved forest differs from one grown by {regrown.learner!r} on these "
            f"rows: {how}. {_HIDDEN_BY_DOTS * is_ranger}Pass the original arguments as "
            "from_r(..., arguments={...}) (--argument). If the call is right, R may break "
            "ties differently here than where the forest was saved."
            + " The forest has inbag counts, so you can also leave out regrow."
            * bool(model.saved.counts is not None and model.saved.call_to_regrow)
        )


def _joined(sketches: Iterable[Sketch | None]) -> Sketch:
    return Sketch(*map(np.concatenate, zip(*filter(None, sketches), strict=True)))
