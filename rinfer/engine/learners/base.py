"""The protocol that every learner follows, and the two forms of the trees it returns."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from rinfer.common.arrays import Floats, Integers
from rinfer.engine.trees import CompactTrees, PointMatrix, walk
from rinfer.errors import UnexpectedOutput
from rinfer.table import Table

#: The named vectors from one call of a compiled routine, each concatenated over the trees.
RawTrees = dict[str, np.ndarray]


@dataclass(frozen=True)
class Sample:
    """The part of the table that a batch of trees is grown on.

    ``rows``, ``responses`` and ``seeds`` have an entry for each tree. Only the features in
    ``columns`` are used. The features in ``permuted`` are read from the rows ``donors``. A tree
    with fewer rows than the others is padded with the row -1, whose response is NaN.
    """

    rows: Integers
    responses: Floats
    seeds: Integers
    columns: Integers
    permuted: Integers | None = None
    donors: Integers | None = None

    def features(self, table: Table) -> Floats:
        """Return the features as a new array of shape (trees, rows, columns)."""
        x = table.x.take(self.rows, axis=0)
        if self.donors is not None:
            x[:, :, self.permuted] = table.x[self.donors[:, :, None], self.permuted]
        return x if len(self.columns) == x.shape[2] else x.take(self.columns, axis=2)

    def __getitem__(self, trees: slice) -> "Sample":
        return replace(
            self,
            rows=self.rows[trees],
            responses=self.responses[trees],
            seeds=self.seeds[trees],
            donors=None if self.donors is None else self.donors[trees],
        )


@dataclass(frozen=True)
class Runtime:
    """The software that grows trees in one process, with any warning about it."""

    versions: tuple[tuple[str, str], ...]
    warning: str | None = None


class Trees(Protocol):
    """All that a question needs of a batch of trees."""

    def predict(self, points: PointMatrix, which: slice = slice(None)) -> Floats:
        """Return a new array with a row for each of ``which`` trees and a column for each point.

        With classes, each point has a column for each class.
        """


@dataclass(frozen=True)
class GrownTrees:
    """Trees copied out of R, which can be cached and used again."""

    compact: CompactTrees
    runtime: Runtime
    #: Whether they have the surrogate splits that a missing value needs.
    for_missing: bool
    #: Trees by rows: how often each tree drew each row, if R drew them.
    counts: Integers | None = None

    @property
    def nbytes(self) -> int:
        return self.compact.nbytes + (0 if self.counts is None else self.counts.nbytes)

    def predict(self, points: PointMatrix, which: slice = slice(None)) -> Floats:
        assert self.can_predict(points)
        return walk(self.compact, points, which)

    def add_predictions(self, total: Floats, points: PointMatrix, which: slice) -> None:
        assert self.can_predict(points)
        walk(self.compact, points, which, add_to=total)

    def add_up(self, totals: Floats, points: PointMatrix, origin: float) -> None:
        """Add each tree's predictions, minus the origin, to ``totals`` as the walk finds them."""
        assert self.can_predict(points)
        walk(self.compact._replace(values=self.compact.values - origin), points, add_to=totals)

    def can_predict(self, points: PointMatrix) -> bool:
        return self.for_missing or not points.has_missing


@dataclass(frozen=True)
class RegrownTrees:
    """Trees that only their own package can predict from, so each prediction regrows them."""

    sample: Sample
    grow_and_predict: Callable[[Sample, Floats], Floats]

    def predict(self, points: PointMatrix, which: slice = slice(None)) -> Floats:
        return self.grow_and_predict(self.sample[which], points.values)


class Learner(Protocol):
    """What a forest needs of a learner, with the defaults for one that has no limits."""

    @property
    def identity(self) -> str:
        """A key that two learners share only if they grow the same trees."""

    def check(self, table: Table) -> None:
        """Refuse arguments or training data that cannot work, without starting R."""
        return

    def check_points(self, table: Table, points: Floats) -> None:
        """Refuse points at which the learner cannot predict, without starting R."""
        return

    def fewest_rows(self) -> tuple[int, int]:
        """Return the fewest rows that a node needs to be split, and the fewest in a leaf."""
        return 2, 1

    def bytes_leaked(self, subsample_size: int) -> int:
        """Return the memory that is leaked by growing one tree."""
        return 0

    def start(self, for_classes: bool = False, is_weighted: bool = False) -> Runtime:
        """Get this process ready to grow regression or classification trees, weighted or not."""

    def grow(self, table: Table, sample: Sample, for_missing: bool, n_checked: int = 0) -> Trees:
        """Grow the sample's trees. ``for_missing`` says that points will have missing values.

        If the trees come by the fast path, a direct call of the package's compiled routine, then
        ``n_checked`` of them are compared with those of its exported functions.
        """


def require_length(name: str, found: np.ndarray, expected: int) -> None:
    if len(found) != expected:
        raise UnexpectedOutput(f"{name} has {len(found):,} values where {expected:,} were expected")
