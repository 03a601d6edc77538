"""Pass the trees' values through the variance method's sums, within the memory limit."""

import numpy as np

from rinfer.common import memory
from rinfer.common.arrays import Floats
from rinfer.forest import Question, Run
from rinfer.forest.stages import with_stages_for
from rinfer.inference.model import Model
from rinfer.sampling import ENSEMBLE, batch_size
from rinfer.variance import Moments, Sums, Tally

# The memory check allows for about this many copies of a batch's answer, and of a covariance.
_BATCH_COPIES, _MATRIX_COPIES = 8, 10


def moments_of(model: Model, run: Run, question: Question[Floats], joint: bool) -> list[Moments]:
    """Return the moments of an answer of shape (trees, values), or of each in a stack of them."""
    forest = with_stages_for(run, model.forest, question.variants)
    all_sums: list[Sums] = []
    for batch, answer in run.ask(forest, question):
        stack = answer.reshape(-1, *answer.shape[-2:])
        tally = Tally(answer.shape[-1], joint, run.n_threads)
        all_sums = all_sums or [model.method.sums(model.design, tally) for _ in stack]
        for sums, values in zip(all_sums, stack, strict=True):
            sums.add(batch, values)
    return [sums.moments() for sums in all_sums]


def in_passes(model: Model, points: Floats) -> list[Floats]:
    """Split separate points into as few sets as fit in memory."""
    at_once = memory.how_many_fit(_numbers_for_one(model) * model.width)
    return np.array_split(points, -(-len(points) // at_once))


def numbers_for_joint(model: Model, n_points: int) -> int:
    """Return how many numbers the joint moments at this many points hold in memory."""
    n_values = n_points * model.width
    return n_values * (_numbers_for_one(model) + _MATRIX_COPIES * n_values)


def _numbers_for_one(model: Model) -> int:
    """Return how many numbers one value needs in memory, in the batches' answers and the sums."""
    for_sums = model.method.numbers_per_point(model.design)
    memory.refuse_if_huge(for_sums, "The variance at a single point")
    in_a_batch = batch_size(model.forest.plan[ENSEMBLE], len(model.table.features))
    return _BATCH_COPIES * in_a_batch + for_sums
