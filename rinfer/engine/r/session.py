"""Call the embedded R, which is started on first use.

No R object outlives a call: Python could otherwise release one from any thread, at any time.
"""

import contextlib
import functools
import re
import signal
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rinfer.common import temporary
from rinfer.engine.r import install, startup
from rinfer.errors import RError, RSetupError

SCRIPTS = (
    "session.R",
    "grow.R",
    "rpart.R",
    "random_forest.R",
    "read_table.R",
    "forests/calls.R",
    "forests/random_forest.R",
    "forests/ranger.R",
    "forests/rpart.R",
    "forests/resampling.R",
    "forests/wrappers.R",
    "forests/made_columns.R",
    "forests/caret.R",
    "forests/recipes.R",
    "forests/tidymodels.R",
    "forests/mlr3.R",
    "forests/saved.R",
    "forests/watching.R",
    "forests/watched.R",
    "forests/users_code.R",
    "replay/classes.R",
    "replay/build.R",
    "replay/wide_rpart.R",
)

# The last two are the words of R's own limit on its heap, and of C++ code such as ranger's.
_OUT_OF_MEMORY = re.compile(
    r"cannot allocate (vector|memory|buffer)|could not allocate memory"
    r"|(vector|cons) memory (exhausted|limit)|std::bad_alloc"
)
MEMORY_ADVICE = "Use fewer rows, columns or trees, or a machine with more memory."

#: Hold this lock to make several calls with no other thread's calls in between.
lock = threading.RLock()


def script_path(name: str) -> Path:
    """Return an R script's path, inside the installed package or beside it in a checkout."""
    package = Path(__file__).parents[2]
    installed = package / "r_scripts"
    return (installed if installed.is_dir() else package.parent / "r_scripts") / name


def call(function: str, **arguments: Any) -> Any:
    """Call a function of ``r_scripts``, leaving the user's R state as it was.

    An array of shape (a, b) arrives as an R matrix with a columns, which needs no reordering.
    Numeric vectors come back as arrays, character vectors and unnamed lists as lists, and
    named lists as dicts.
    """
    with lock, interrupt_deferred():
        outcome = _session().call(function, arguments)
    if "error" in outcome:
        raise reported(" ".join(outcome["error"][0].split()))
    return outcome["value"]


def reported(message: str, advice: str = "") -> RError | MemoryError:
    """Return the exception for an error in R. The advice is left out if R ran out of memory."""
    if _OUT_OF_MEMORY.search(message):
        return MemoryError(f"R ran out of memory ({message}). {MEMORY_ADVICE}")
    return RError(f"R reported: {message}{advice}")


@functools.cache
def r_version() -> str:
    return call("r_version_text")[0]


def r_platform() -> str:
    return call("R.Version")["platform"][0]


@functools.cache
def build_mark(package: str) -> str:
    """Return a checksum that differs between builds of the package that round differently."""
    return call("build_mark", package=package)[0]


@functools.cache
def package_version(package: str) -> str:
    """Load an R package, without attaching it, and give its version."""
    version = call("package_version_text", package=package)
    if version is None:
        raise missing_package(package)
    return version[0]


def missing_package(package: str) -> RSetupError:
    return RSetupError(install.missing_package_message(package, _session().installation))


class _Session:
    def __init__(self, installation: install.RInstallation) -> None:
        self.installation = installation
        self._rpy2, self._rpy2_lock, started_here = startup.start(installation)
        with self._rpy2_lock:
            base = self._rpy2.baseenv
            self._scripts = base["new.env"](parent=base)
            for name in SCRIPTS:
                base["sys.source"](str(script_path(name)), envir=self._scripts)
            if started_here:
                # rpy2 3.5 never shuts R down, and an .Renviron may have put R's folder elsewhere.
                temporary.remove_with(self._rpy2, base["tempdir"]()[0])
                self._scripts["read_profiles"]()

    def call(self, function: str, arguments: dict[str, Any]) -> dict[str, Any]:
        with self._rpy2_lock:
            return self._from_r(self._scripts["call_guarded"](function, self._to_r(arguments)))

    def _to_r(self, value: Any) -> Any:
        rpy2 = self._rpy2
        if isinstance(value, dict):
            given = {name: self._to_r(item) for name, item in value.items() if item is not None}
            return rpy2.baseenv["list"](**given)
        if isinstance(value, bytes):
            return rpy2.ByteSexpVector.from_memoryview(memoryview(value))
        if not isinstance(value, np.ndarray):
            return value
        is_float = value.dtype.kind == "f"
        flat = np.ascontiguousarray(value, dtype=np.float64 if is_float else np.intc).reshape(-1)
        kind = rpy2.FloatSexpVector if is_float else rpy2.IntSexpVector
        # Go through bytes, since rpy2 refuses the format that numpy reports for an unaligned array.
        memory = flat.view(np.uint8).data
        vector = kind.from_memoryview(memory.cast("d") if is_float else memory.cast("i"))
        if value.ndim == 2:
            vector.do_slot_assign("dim", rpy2.IntSexpVector(value.shape[::-1]))
        return vector

    def _from_r(self, value: Any) -> Any:
        rpy2 = self._rpy2
        if value.typeof == rpy2.RTYPES.NILSXP:
            return None
        if value.typeof in (rpy2.RTYPES.REALSXP, rpy2.RTYPES.INTSXP):
            kind = np.float64 if value.typeof == rpy2.RTYPES.REALSXP else np.intc
            # Avoid memoryview(): in rpy2 3.5 each call loses a reference to None, and Python before
            # 3.12 aborts when none is left.
            return np.array(value, dtype=kind) if len(value) else np.empty(0, kind)
        if value.typeof == rpy2.RTYPES.STRSXP:
            return list(value)
        items = [self._from_r(item) for item in value]
        if value.names.typeof == rpy2.RTYPES.NILSXP:
            return items
        return dict(zip(value.names, items, strict=True))


@functools.cache
def _session() -> _Session:
    installation = install.find_r()
    if installation is None:
        raise RSetupError(install.missing_r_message())
    try:
        with warnings.catch_warnings():
            # rpy2 warns of each variable that R sets, and of starting in a thread.
            warnings.simplefilter("ignore")
            return _Session(installation)
    except temporary.TemporaryFolderError as error:
        raise RSetupError(f"R cannot start. {error}") from None
    except Exception as error:
        raise RSetupError(install.failed_start_message(installation, error)) from None


@contextlib.contextmanager
def interrupt_deferred() -> Iterator[None]:
    """Hold Ctrl-C until the block ends. It would be lost if raised in one of rpy2's callbacks."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or handler is None:
        yield
        return
    received = []
    signal.signal(signal.SIGINT, lambda number, frame: received.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if received:
            signal.raise_signal(signal.SIGINT)
