"""Keep batches of trees in a private temporary folder, and read them back exactly or not at all."""

import contextlib
import multiprocessing
import os
import tempfile
import weakref
import zlib
from pathlib import Path

import numpy as np

from rinfer.common import temporary
from rinfer.engine.learners import GrownTrees
from rinfer.engine.trees import CompactTrees, PointMatrix

_MOUNTS, _PLACE_FOR_LARGE_FILES = Path("/proc/self/mountinfo"), "/var/tmp"
_first_pid = os.getpid()


class TreeFile:
    """A file that lasts as long as this object, so eviction cannot remove it during a query.

    It holds only the arrays' bytes. Their shapes and checksum stay here, where damage to the file
    cannot reach them.
    """

    def __init__(self, trees: GrownTrees, folder: Path) -> None:
        self.nbytes, self.n_trees = trees.nbytes, trees.compact.n_trees
        self._runtime, self._for_missing = trees.runtime, trees.for_missing
        arrays = [*trees.compact, *([] if trees.counts is None else [trees.counts])]
        self._layout = [(each.shape, each.dtype) for each in arrays]
        self._checksum = 0
        descriptor, self._name = tempfile.mkstemp(dir=folder)
        weakref.finalize(self, remove_file, self._name)
        with open(descriptor, "wb") as file:
            for content in map(_bytes_of, arrays):
                file.write(content)
                self._checksum = zlib.crc32(content, self._checksum)

    def can_predict(self, points: PointMatrix) -> bool:
        return (self._for_missing or not points.has_missing) and os.path.exists(self._name)

    def read(self) -> GrownTrees | None:
        """Return the trees, or None if the file has vanished or is damaged."""
        arrays, checksum = [np.empty(*each) for each in self._layout], 0
        try:
            with open(self._name, "rb") as file:
                for content in map(_bytes_of, arrays):
                    if file.readinto(content) != len(content):
                        return None
                    checksum = zlib.crc32(content, checksum)
        except OSError:
            return None
        if checksum != self._checksum:
            return None
        n_compact = len(CompactTrees._fields)
        compact = CompactTrees(*arrays[:n_compact])
        return GrownTrees(compact, self._runtime, self._for_missing, *arrays[n_compact:])


def _bytes_of(array: np.ndarray) -> memoryview:
    return array.ravel().view(np.uint8).data


class _Folder(temporary.Folder):
    def __init__(self) -> None:
        super().__init__("rinfer-trees-", _place())
        self._owner = self.path.lstat().st_uid

    def is_still_ours(self) -> bool:
        """Check the owner: a cleaner may remove the folder, and another user take its name."""
        try:
            return self.path.lstat().st_uid == self._owner
        except OSError:
            return False


_folder: _Folder | None = None


def is_main_process() -> bool:
    """Only the main process writes or removes files, since workers and forks end without notice."""
    return os.getpid() == _first_pid and multiprocessing.parent_process() is None


def path() -> Path:
    """Return the folder, creating it if needed. The caller must hold a lock."""
    global _folder
    if _folder is None or not _folder.is_still_ours():
        _folder = _Folder()
    return _folder.path


def remove_file(name: str) -> None:
    if is_main_process():
        with contextlib.suppress(OSError):
            os.unlink(name)


def _place() -> str:
    if chosen := os.environ.get("TMPDIR"):
        return chosen
    usual = temporary.default_place()
    for place in (usual, _PLACE_FOR_LARGE_FILES):
        if os.access(place, os.W_OK) and not _is_in_memory(place):
            return place
    raise temporary.TemporaryFolderError(usual, "it is on an in-memory file system")


def _is_in_memory(place: str) -> bool:
    """Many Linux systems hold /tmp in memory, where files would evade the memory limit."""
    if not _MOUNTS.exists():
        return False
    device = os.stat(place).st_dev
    number = f"{os.major(device)}:{os.minor(device)}"
    return any(
        line.split()[2] == number and line.partition(" - ")[2].startswith(("tmpfs ", "ramfs "))
        for line in _MOUNTS.read_text(errors="replace").splitlines()
    )
