"""Make temporary folders that never outlive this process, and explain a failure to write there."""

import contextlib
import os
import tempfile
import weakref
from collections.abc import Iterator
from pathlib import Path

from rinfer.common import watchdog

ADVICE = "Set the environment variable TMPDIR to a folder on a disk with free space"
# More than R writes as it starts.
_PROBE_BYTES = 65_536


class TemporaryFolderError(OSError):
    """The temporary folder is full or unwritable."""

    def __init__(self, place: str | Path, cause: str) -> None:
        super().__init__(f"The temporary folder {place} is full or unwritable ({cause}). {ADVICE}.")
        self.place, self.cause = place, cause

    def __reduce__(self) -> tuple[type, tuple[str | Path, str]]:
        return type(self), (self.place, self.cause)


class Folder:
    """A private temporary folder, removed when this object is collected or the process ends."""

    def __init__(self, prefix: str = "rinfer-", place: str | None = None) -> None:
        place = os.path.abspath(place or default_place())
        with writing_in(place):
            self.path = Path(tempfile.mkdtemp(prefix=prefix, dir=place))
        self.remove = remove_with(self, str(self.path))

    def __enter__(self) -> Path:
        return self.path

    def __exit__(self, *error: object) -> None:
        self.remove()


def remove_with(holder: object, folder: str) -> weakref.finalize:
    """Remove a folder when ``holder`` is collected or the process ends. Return the finalizer."""
    watchdog.watch(folder)
    return weakref.finalize(holder, _remove, folder, os.getpid())


def default_place() -> str:
    """Return TMPDIR even if it is full, as R does, where Python would silently go elsewhere."""
    chosen = os.environ.get("TMPDIR", "")
    with writing_in(chosen or "of the system"):
        # Python remembers its first answer, so ask before TMPDIR is changed for R's start.
        usual = tempfile.gettempdir()
    return chosen if os.path.isdir(chosen) and os.access(chosen, os.W_OK) else usual


@contextlib.contextmanager
def writing_in(place: str | Path) -> Iterator[None]:
    try:
        yield
    except TemporaryFolderError:
        raise
    except OSError as error:
        raise TemporaryFolderError(place, error.strerror or str(error)) from None


def check_room(folder: Path) -> None:
    """Raise if a small file cannot be written to the folder, since R often fails silently then."""
    with writing_in(folder.parent), tempfile.TemporaryFile(dir=folder) as file:
        file.write(bytes(_PROBE_BYTES))


def _remove(folder: str, owner: int) -> None:
    # A forked child shares its parent's folders.
    if os.getpid() == owner:
        watchdog.release(folder)
