"""Call one of rinfer's R functions in an Rscript of its own.

Unlike the embedded R, it can be interrupted, may crash, shares no state with the user's R, and
gives all of its memory back.
"""

import os
import subprocess
import tempfile
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from rinfer.errors import RError
from rinfer.r import session

# The types of the files that carry values each way, as in r_scripts/process.R.
_NULL, _INTEGERS, _DOUBLES, _TEXTS, _LIST, _NAMED_LIST = range(6)
# Profiles could change options or the generator. Only their library path is passed on.
_OPTIONS = ("--no-site-file", "--no-init-file", "--no-restore")


def call(function: str, environment: dict[str, str], **arguments: Any) -> Any:
    """Like ``session.call``, with these environment variables. Arrays have one dimension."""
    job = {
        "name": function,
        "arguments": {name: value for name, value in arguments.items() if value is not None},
        "libraries": session.call(".libPaths"),
        "scripts": [str(session.script_path(name)) for name in session.SCRIPTS],
    }
    rscript = Path(session.call("R.home")[0], "bin", "Rscript")
    with tempfile.TemporaryDirectory(prefix="rinfer-") as folder:
        asked, answered = Path(folder, "job"), Path(folder, "outcome")
        with asked.open("wb") as file:
            _write(job, file)
        done = subprocess.run(
            [rscript, *_OPTIONS, session.script_path("process.R"), asked, answered],
            # Compiling takes longer than it saves, and an R that is killed leaves its folder.
            env=os.environ | {"R_ENABLE_JIT": "0", "TMPDIR": folder} | environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
        )
        if done.returncode or not answered.exists():
            said = " ".join(done.stderr.decode(errors="replace").split())[-500:]
            raise RError(f"R ended early, with status {done.returncode}. {said}".strip())
        with answered.open("rb") as file:
            outcome = _read(file)
    if "error" in outcome:
        raise RError(f"R reported: {outcome['error'][0]}")
    return outcome["value"]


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
