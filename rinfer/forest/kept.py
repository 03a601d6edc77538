"""Cache trees between calls, for as long as their table lives and there is room.

All models of a process share one budget. A set of trees is kept whole or not at all, so an
ensemble that is too large for it runs in flat memory.
"""

import itertools
import threading
import weakref
from collections.abc import Collection, Hashable
from dataclasses import dataclass, field

from rinfer.common import memory
from rinfer.learners import GrownTrees
from rinfer.table import Table

_lock = threading.Lock()
_clock = itertools.count()
_shelves: weakref.WeakKeyDictionary[Table, dict[Hashable, "Shelf"]] = weakref.WeakKeyDictionary()


@dataclass(eq=False)
class Shelf:
    """One cached set of trees, in batches keyed by the number of each one's first tree."""

    n_trees: int
    batches: dict[int, GrownTrees] = field(default_factory=dict)
    nbytes: int = 0
    n_kept: int = 0
    last_used: int = 0

    @property
    def bytes_when_full(self) -> float:
        return self.nbytes * self.n_trees / max(self.n_kept, 1)

    def keep(self, start: int, trees: GrownTrees, in_use: Collection["Shelf"]) -> bool:
        """Add a batch, clearing the least recently used shelves to make room.

        If clearing all idle shelves would not be enough, clear this one and return False.
        """
        with _lock:
            if (earlier := self.batches.get(start)) is not None:
                self.nbytes -= earlier.nbytes
                self.n_kept -= earlier.compact.n_trees
            self.batches[start] = trees
            self.nbytes += trees.nbytes
            self.n_kept += trees.compact.n_trees

            filled = [each for own in _shelves.values() for each in own.values() if each.n_kept]
            idle = sorted((each for each in filled if each not in in_use), key=_last_used)
            excess = sum(each.bytes_when_full for each in filled) - memory.bytes_for_kept_trees()
            if excess > sum(each.bytes_when_full for each in idle):
                self._clear()
                return False
            for each in idle:
                if excess > 0:
                    excess -= each.bytes_when_full
                    each._clear()
            return True

    def discard(self) -> None:
        with _lock:
            self._clear()

    def _clear(self) -> None:
        self.batches, self.nbytes, self.n_kept = {}, 0, 0


def shelf_of(table: Table, identity: Hashable, n_trees: int) -> Shelf:
    with _lock:
        shelf = _shelves.setdefault(table, {}).setdefault(identity, Shelf(n_trees))
        shelf.last_used = next(_clock)
        return shelf


def _last_used(shelf: Shelf) -> int:
    return shelf.last_used
