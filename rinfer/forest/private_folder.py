"""Give this process one temporary folder on a real disk, which goes when the process does."""

import contextlib
import multiprocessing
import os
from pathlib import Path

from rinfer.common import temporary

_MOUNTS, _PLACE_FOR_LARGE_FILES = Path("/proc/self/mountinfo"), "/var/tmp"
_first_pid = os.getpid()


class _Folder(temporary.Folder):
    def __init__(self) -> None:
        super().__init__("rinfer-trees-", _place())
        self._owner = self.path.lstat().st_uid

    def is_still_ours(self) -> bool:
        """A cleaner may have removed it, and another user may then have taken its name."""
        try:
            return self.path.lstat().st_uid == self._owner
        except OSError:
            return False


_folder: _Folder | None = None


def is_main_process() -> bool:
    """Only the main process writes or removes files, since workers and forks end without notice."""
    return os.getpid() == _first_pid and multiprocessing.parent_process() is None


def path() -> Path:
    """Return the folder, making it if need be. The caller keeps other threads out."""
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
    raise temporary.TemporaryFolderError(usual, "it is itself in memory")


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
