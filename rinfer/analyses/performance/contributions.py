"""Find what each tree contributes to a score of the out-of-bag predictions, to first order."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from rinfer.common.arrays import Floats, Integers
from rinfer.engine.execution import one_blas_thread
from rinfer.engine.forest import AS_GIVEN, Question, Variant, out_of_bag_means
from rinfer.engine.forest.out_of_bag import Recording, lacking
from rinfer.engine.learners import Trees
from rinfer.engine.sampling import ENSEMBLE, Batch
from rinfer.model import core
from rinfer.model.model import Model
from rinfer.variance import Tally
from rinfer.variance.parts import VarianceParts

# Memory must hold two models' recorded predictions, and the sums as well.
_ROOM_TO_RECORD = 3

#: Maps a model and its predictions (rows by columns) to the gradient of each score.
Gradient = Callable[[Model, Floats], Floats]


@dataclass(frozen=True, eq=False)
class _Contributions(Question[Floats]):
    units: Integers
    out_of_bag: Floats
    #: The gradient (predictions by scores), divided by the share of trees that omit each row.
    slopes: Floats

    def answer(self, batch: Batch, trees: Mapping[Variant, Trees]) -> Floats:
        found = np.empty((len(batch), self.slopes.shape[1]))
        with one_blas_thread():
            for which in self.few_at_a_time(range(len(batch))):
                deviations = trees[AS_GIVEN].predict(self.points, which)
                deviations -= self.out_of_bag
                deviations *= lacking(batch, which).take(self.units, axis=1)
                found[which] = deviations @ self.slopes
        return found


class OutOfBagTrees:
    """The trees behind a variance, with their training predictions cached if memory allows."""

    def __init__(self, model: Model) -> None:
        self.model, forest = model, model.forest.only(ENSEMBLE)
        with model.run(forest.n_trees) as run:
            # Out-of-bag means are computed for each stage, but a recording holds only their sum.
            room = _ROOM_TO_RECORD * (model.n_stages == 1)
            self._recording = Recording(run, forest, forest.at(model.table.x), room)
            self._means = out_of_bag_means(run, forest, recording=self._recording if room else None)
        self.versions = run.versions

    def contributions(self, gradient: Gradient) -> Iterator[tuple[Batch, Floats]]:
        model, n_trees = self.model, self.model.forest.plan[ENSEMBLE].n_trees
        at_rows = np.nan_to_num(self._means.mean)
        slopes = gradient(model, at_rows.reshape(model.design.n, -1)).reshape(len(at_rows), -1)
        slopes *= np.sqrt(model.variance_factor) * n_trees
        slopes /= np.maximum(self._means.n_trees, 1)[:, None]
        units = model.table.units.repeat(model.width)
        with model.run(n_trees) as run:
            question = _Contributions(self._recording.points, units, at_rows, slopes)
            yield from self._recording.ask(run, question)

    def parts(self, n_scores: int, contributions: Iterator[tuple[Batch, Floats]]) -> VarianceParts:
        model, tally = self.model, Tally(n_scores, joint=True)
        parts = core.parts_of_trees(core.with_jackknife(model), tally, contributions)
        # The noise of a single tree is large, and is already in each row's own error.
        return parts.with_noise_of(model.stands_for) if model.stands_for > 1 else parts


def through_the_trees(
    sides: list[OutOfBagTrees], n_scores: int, gradient: Gradient
) -> VarianceParts:
    """Return the trees' part of the variance of one model's scores, or of a difference of two."""
    ours, *others = sides
    if others and _share_their_subsamples(ours.model, others[0].model):
        # The noise of paired trees cancels in part, so they are subtracted tree by tree.
        theirs = np.vstack([each for _, each in others[0].contributions(gradient)])
        paired = (
            (batch, own - theirs[batch.start : batch.stop])
            for batch, own in ours.contributions(gradient)
        )
        return ours.parts(n_scores, paired)
    found = [each.parts(n_scores, each.contributions(gradient)) for each in sides]
    return found[0].minus(found[1]) if others else found[0]


def _share_their_subsamples(first: Model, second: Model) -> bool:
    """Two saved forests share their subsamples only if their in-bag counts are equal."""
    if first.saved is not None or second.saved is not None:
        counts = [each.saved and each.saved.counts for each in (first, second)]
        return np.array_equal(*counts)  # type: ignore[arg-type]
    plans = [replace(each.design, groups=None) for each in (first, second)]
    is_alike = plans[0] == plans[1] and repr(first.method) == repr(second.method)
    in_r = [each.forest.is_drawn_in_r for each in (first, second)]
    return is_alike and (
        not any(in_r) or (all(in_r) and first.learner.identity == second.learner.identity)
    )
