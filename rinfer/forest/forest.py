"""Everything that decides a set of trees."""

import functools
import hashlib
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from rinfer.common.arrays import Floats
from rinfer.learners import Learner, Sample, Trees
from rinfer.sampling import Batch, Plan, Shuffle, batches
from rinfer.table import Table


@dataclass(frozen=True)
class Variant:
    """The training data as it is, or with some features dropped or jointly permuted."""

    dropped: tuple[int, ...] = ()
    permuted: tuple[int, ...] = ()
    permutation: int = 0


AS_GIVEN = Variant()


@dataclass(frozen=True, eq=False)
class Forest:
    """A learner fitted to ``response`` on the plan's subsamples. Variants share rows and seeds."""

    table: Table
    learner: Learner
    plan: Plan
    #: A value for each row of the table: its y, or something derived from that.
    response: Floats
    shuffle: Shuffle | None = None

    @property
    def n_trees(self) -> int:
        return sum(draws.n_trees for draws in self.plan.values())

    @property
    def subsample_size(self) -> int:
        return next(iter(self.plan.values())).subsample_size

    def only(self, part: str) -> "Forest":
        return replace(self, plan={part: self.plan[part]})

    def batches(self) -> Iterator[Batch]:
        return batches(self.plan, len(self.table.features))

    def identity(self, part: str, variant: Variant = AS_GIVEN) -> Hashable:
        """On one table, equal for two sets of trees only if they are the same trees."""
        shuffle = self.shuffle if variant.permuted else None
        return self.learner.identity, self.plan[part], self._response_digest, variant, shuffle

    def grow(self, batch: Batch, variant: Variant, for_gaps: bool) -> Trees:
        columns = np.setdiff1d(np.arange(len(self.table.features)), variant.dropped)
        sample = Sample(batch.rows, self.response[batch.rows], batch.seeds, columns)
        if variant.permuted:
            assert self.shuffle is not None
            donors = self.shuffle.donors(batch.rows, batch.start, variant.permutation)
            sample = replace(sample, permuted=np.array(variant.permuted), donors=donors)
        return self.learner.grow(self.table, sample, for_gaps)

    @functools.cached_property
    def _response_digest(self) -> bytes:
        return hashlib.sha256(self.response.tobytes()).digest()
