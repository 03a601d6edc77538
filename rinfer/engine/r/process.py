"""Call one of rinfer's R functions in an Rscript of its own.

Unlike the embedded R, it can be interrupted, may crash, shares no state with the user's R, and
gives all of its memory back. Neither it nor its files outlive this process.
"""

import os
import signal
import subprocess
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from rinfer.common import temporary, watchdog
from rinfer.engine.r import session
from rinfer.errors import RError

# The types of the files that carry values each way, as in r_scripts/process.R.
_NULL, _INTEGERS, _DOUBLES, _TEXTS, _LIST, _NAMED_LIST = range(6)
# Profiles could change options or the generator. Only their library path is passed on.
_OPTIONS = ("--no-site-file", "--no-init-file", "--no-restore")
_CRASH_SIGNALS = ("SIGSEGV", "SIGBUS", "SIGILL", "SIGFPE", "SIGABRT", "SIGTRAP")
# Windows gives a crash an exit status from here up.
_FIRST_CRASH_STATUS = 0xC0000000


class RQuit(RError):
    """R was told to quit before its job was done."""


class RCrash(RError):
    """Compiled code crashed R."""


def call(function: str, environment: dict[str, str], **arguments: Any) -> Any:
    """Like ``session.call``, with these environment variables. Arrays have one dimension."""
    job = {
        "name": function,
        "arguments": {name: value for name, value in arguments.items() if value is not None},
        "libraries": session.call(".libPaths"),
        "scripts": [str(session.script_path(name)) for name in session.SCRIPTS],
    }
    with temporary.Folder() as folder:
        with temporary.writing_in(folder.parent), (folder / "job").open("wb") as file:
            _write(job, file)
        status = _run_rscript(folder, environment)
        outcome = _outcome(folder, status)
    if "error" in outcome:
        raise session.reported(outcome["error"][0])
    return outcome["value"]


def _run_rscript(folder: Path, environment: dict[str, str]) -> int:
    rscript = Path(session.call("R.home")[0], "bin", "Rscript")
    # Compiling takes longer than it saves, and an R that is killed leaves its folder.
    ours = {"R_ENABLE_JIT": "0", "TMPDIR": str(folder), "RINFER_JOB_FOLDER": str(folder)}
    with temporary.writing_in(folder.parent):
        log = (folder / "log").open("wb")
    # In a process group of its own, R can be killed along with whatever it has started.
    with (
        log,
        subprocess.Popen(
            [rscript, *_OPTIONS, session.script_path("process.R")],
            env=os.environ | ours | environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=log,
            start_new_session=True,
        ) as started,
    ):
        try:
            watchdog.watch(started.pid)
            return started.wait()
        finally:
            watchdog.release(started.pid)
            started.wait()


def _outcome(folder: Path, status: int) -> dict[str, Any]:
    """Read R's outcome, or say why there is none. R deletes the job's file once it has started."""
    name = next((each.name for each in signal.Signals if each == -status), f"status {status}")
    if name == "SIGKILL":
        raise MemoryError(
            "R was killed (SIGKILL), most likely by the system because memory ran out. "
            + session.MEMORY_ADVICE
        )
    if name in _CRASH_SIGNALS or status >= _FIRST_CRASH_STATUS:
        raise RCrash(f"R crashed in compiled code ({name}).")
    if name == "SIGXFSZ":
        raise temporary.TemporaryFolderError(folder.parent, "File too large")
    if status < 0:
        raise RError(f"R was stopped by a signal from outside ({name}). Run the call again.")
    if (folder / "outcome").exists():
        with (folder / "outcome").open("rb") as file:
            return _read(file)
    if (folder / "draft").exists():
        raise temporary.TemporaryFolderError(folder.parent, "R could not write its result")
    temporary.check_room(folder)
    if (folder / "job").exists():
        said = " ".join((folder / "log").read_text(errors="replace").split())[-500:]
        raise RError(f"Rscript could not start ({said or name}). Run `rinfer doctor` to check R.")
    raise RQuit(f"R quit before it had finished, with status {status}.")


def _write(value: Any, file: BinaryIO) -> None:
    def start(kind: int, count: int) -> None:
        file.write(np.array([kind, count], np.intc).tobytes())

    if isinstance(value, dict):
        start(_NAMED_LIST, len(value))
        for item in (list(value), *value.values()):
            _write(item, file)
    elif isinstance(value, list) and not all(isinstance(item, str) for item in value):
        start(_LIST, len(value))
        for item in value:
            _write(item, file)
    elif isinstance(value, list | str):
        texts = [text.encode() for text in ([value] if isinstance(value, str) else value)]
        start(_TEXTS, len(texts))
        file.write(np.array([len(text) for text in texts], np.intc).tobytes() + b"".join(texts))
    else:
        start(_DOUBLES, np.size(value))
        file.write(np.asarray(value, float).tobytes())


def _read(file: BinaryIO) -> Any:
    kind, count = np.fromfile(file, np.intc, 2).tolist()
    if kind in (_INTEGERS, _DOUBLES):
        return np.fromfile(file, np.intc if kind == _INTEGERS else float, count)
    if kind == _TEXTS:
        sizes = np.fromfile(file, np.intc, count).tolist()
        return [file.read(size).decode(errors="replace") for size in sizes]
    if kind == _NAMED_LIST:
        return {name: _read(file) for name in _read(file)}
    return None if kind == _NULL else [_read(file) for _ in range(count)]
