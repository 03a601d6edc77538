"""The protocol that every learner follows."""

from dataclasses import dataclass
from typing import Protocol

from rinfer.arrays import Floats, Integers
from rinfer.table import Table


@dataclass(frozen=True)
class Sample:
    """What a batch of trees sees of the table.

    ``rows`` and ``seeds`` have an entry a tree. Only the features in ``columns`` are used.
    Those at the places ``permuted`` within ``columns`` are read from the rows ``donors``.
    """

    rows: Integers
    seeds: Integers
    columns: Integers
    permuted: Integers | None = None
    donors: Integers | None = None


@dataclass(frozen=True)
class Runtime:
    """The software that grows trees in one process, and what the user should know of it."""

    versions: tuple[tuple[str, str], ...]
    warning: str | None = None


class Learner(Protocol):
    def check(self, table: Table) -> None:
        """Refuse arguments or training data that cannot work. Starts no R."""

    def check_points(self, table: Table, points: Floats) -> None:
        """Refuse points that cannot be predicted at. Starts no R."""

    def bytes_leaked(self, subsample_size: int) -> int:
        """Memory that growing one tree takes from its process for good."""

    def start(self) -> Runtime:
        """Get this process ready to grow trees."""

    def grow(self, table: Table, sample: Sample, points: Floats) -> Floats:
        """Grow the trees and return their predictions, of shape (trees, points)."""
