"""Cache trees between calls, in memory or else on disk, for as long as their table lives.

All models of a process share one memory budget and one disk budget. A set of trees is cached whole
in one place or not at all, so an ensemble of any size runs in bounded memory.
"""

import itertools
import shutil
import threading
import weakref
from collections.abc import Collection, Hashable
from dataclasses import dataclass, field
from pathlib import Path

from rinfer.common import memory, temporary
from rinfer.diagnostics import RinferWarning, warn
from rinfer.engine.forest.on_disk import TreeFile, is_main_process, path
from rinfer.engine.learners import GrownTrees
from rinfer.table import Table

#: The number of a batch's first tree, and one past that of its last.
Span = tuple[int, int]

_lock = threading.Lock()
_clock = itertools.count()
_entries: weakref.WeakKeyDictionary[Table, dict[Hashable, "CacheEntry"]] = (
    weakref.WeakKeyDictionary()
)
_warned_of: weakref.WeakSet[Table] = weakref.WeakSet()


@dataclass(eq=False)
class CacheEntry:
    """One cached set of trees, in batches."""

    n_trees: int
    is_worth_disk: bool
    batches: dict[Span, GrownTrees | TreeFile] = field(default_factory=dict)
    is_on_disk: bool = False
    nbytes: int = 0
    n_kept: int = 0
    last_used: int = 0
    #: Why the disk last refused these trees, and what the user can do about it.
    refusal: str | None = None

    @property
    def bytes_when_full(self) -> float:
        return self.nbytes * max(self.n_trees / max(self.n_kept, 1), 1)

    def keep(self, span: Span, trees: GrownTrees, in_use: Collection["CacheEntry"]) -> bool:
        """Add a batch. The least recently used entries make room, and go to disk if they can.

        If neither memory nor disk can take the whole set, clear this entry and return False.
        """
        with _lock:
            if (earlier := self.batches.get(span)) is None:
                self.n_kept += trees.compact.n_trees
            self.nbytes += trees.nbytes - (0 if earlier is None else earlier.nbytes)
            self.batches[span] = trees
            if self.is_on_disk:
                return self._write_or_clear([span], in_use)
            evicted = _to_evict(_filled(on_disk=False), memory.bytes_for_kept_trees(), in_use)
            if evicted is None:
                return self._write_or_clear([*self.batches], in_use)
            for each in evicted:
                each._write_or_clear([*each.batches], in_use)
            return True

    def discard(self) -> None:
        with _lock:
            self._clear()

    def _write_or_clear(self, spans: list[Span], in_use: Collection["CacheEntry"]) -> bool:
        self.refusal = None
        if self.is_worth_disk and memory.bytes_on_disk() and is_main_process():
            try:
                folder = path()
                with temporary.writing_in(folder.parent):
                    self.refusal = self._make_room_on_disk(folder, in_use)
                    if self.refusal is None:
                        self._write(folder, spans)
                        return True
            except temporary.TemporaryFolderError as error:
                self.refusal = (
                    f"the temporary folder {error.place} is full or unwritable ({error.cause}). "
                    + temporary.ADVICE
                )
        self._clear()
        return False

    def _make_room_on_disk(self, folder: Path, in_use: Collection["CacheEntry"]) -> str | None:
        """Clear idle entries until this one fits, or else return why it cannot."""
        limit, there = memory.bytes_on_disk(), _filled(on_disk=True)
        # Other programs need the disk too.
        half = (shutil.disk_usage(folder).free + sum(each.nbytes for each in there)) // 2
        entries, busy = {*there, self}, {*in_use, self}
        if (evicted := _to_evict(entries, min(limit, half), busy)) is not None:
            for each in evicted:
                each._clear()
            return None
        needed = sum(each.bytes_when_full for each in entries & busy)
        cause = (
            f"the limit of {limit / 1e9:g} GB. Raise it with the environment variable "
            f"{memory.DISK_VARIABLE}"
            if limit < half
            else f"half of the free space in the temporary folder {folder.parent}, which is too "
            f"full. {temporary.ADVICE}"
        )
        return f"on disk they need at least {needed / 1e9:.3g} GB, over {cause}"

    def _write(self, folder: Path, spans: list[Span]) -> None:
        for span in spans:
            if isinstance(trees := self.batches[span], GrownTrees):
                self.batches[span] = TreeFile(trees, folder)
        self.is_on_disk = True

    def _clear(self) -> None:
        self.batches, self.is_on_disk, self.nbytes, self.n_kept = {}, False, 0, 0


def entry_of(table: Table, identity: Hashable, n_trees: int, is_worth_disk: bool) -> CacheEntry:
    # Refuse a bad setting now, not when the trees first outgrow memory.
    memory.bytes_on_disk()
    with _lock:
        entry = _entries.setdefault(table, {}).setdefault(
            identity, CacheEntry(n_trees, is_worth_disk)
        )
        entry.n_trees, entry.last_used = n_trees, next(_clock)
        return entry


def warn_once_of_refusal(table: Table, entry: CacheEntry) -> None:
    with _lock:
        if (refusal := entry.refusal) is None or table in _warned_of:
            return
        _warned_of.add(table)
    warn(
        "The trees cannot be cached, so each call regrows them. That is slow, but changes no "
        f"result. They do not fit in memory, and {refusal}, or set {memory.DISK_VARIABLE}=0 to "
        "regrow them without this warning.",
        RinferWarning,
    )


def _filled(on_disk: bool) -> list[CacheEntry]:
    everything = (each for own in _entries.values() for each in own.values())
    return [each for each in everything if each.n_kept and each.is_on_disk == on_disk]


def _to_evict(
    entries: Collection[CacheEntry], room: int, busy: Collection[CacheEntry]
) -> list[CacheEntry] | None:
    """Choose idle entries to evict, oldest first, or return None if the rest would not fit."""
    excess = sum(each.bytes_when_full for each in entries) - room
    evicted = []
    for each in sorted((each for each in entries if each not in busy), key=lambda e: e.last_used):
        if excess > 0:
            excess -= each.bytes_when_full
            evicted.append(each)
    return None if excess > 0 else evicted
