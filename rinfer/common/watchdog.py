"""Kill a process's Rscripts and remove its temporary folders when it ends, even if it is killed.

No handler can catch SIGKILL, and signal handlers belong to the user's program. So this file also
runs as a small process of its own, which reads a pipe that the system closes when its owner ends.
It imports only the standard library.
"""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time

#: The path of a folder, or the id of a process that leads its own process group.
Resource = str | int

_lock = threading.RLock()
_pipe: int | None = None


def watch(resource: Resource) -> None:
    """Register a resource to be cleaned up if this process ends without releasing it."""
    _send(resource, is_held=True)


def release(resource: Resource) -> None:
    """Clean the resource up now."""
    _clean_up(resource)
    _send(resource, is_held=False)


def _send(resource: Resource, is_held: bool) -> None:
    # The work itself can go on without a watchdog.
    with _lock, contextlib.suppress(OSError):
        if _pipe is None and is_held:
            _start()
        if _pipe is not None:
            os.write(_pipe, f"{json.dumps([resource, is_held])}\n".encode())


def _start() -> None:
    global _pipe
    its_end, _pipe = os.pipe()
    with open(its_end, "rb") as messages:
        started = subprocess.Popen(
            [sys.executable, "-I", "-S", __file__],
            stdin=messages,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            cwd=os.sep,
            start_new_session=True,
        )
    if sys.platform != "win32":
        started.wait()


def _forget_after_fork() -> None:
    """Close the child's copy of the pipe, which would hide the end of its parent."""
    global _lock, _pipe
    if _pipe is not None:
        os.close(_pipe)
    _lock, _pipe = threading.RLock(), None


def _clean_up(resource: Resource) -> None:
    with contextlib.suppress(OSError):
        if isinstance(resource, str):
            shutil.rmtree(resource, ignore_errors=True)
        elif sys.platform == "win32":
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(resource)], capture_output=True)
        else:
            os.killpg(resource, signal.SIGKILL)


def _serve() -> None:
    # A job scheduler signals every process of a job at once.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    # Leave the owner's process tree, since joblib kills a worker along with its descendants.
    if sys.platform != "win32" and os.fork():
        os._exit(0)
    held: list[Resource] = []
    for resource, is_held in map(json.loads, sys.stdin):
        held = [each for each in held if each != resource] + [resource] * is_held
    # A process is newer than its folder, so it goes first. It may write one last file as it dies.
    for _ in range(10):
        for resource in reversed(held):
            _clean_up(resource)
        if not (held := [each for each in held if isinstance(each, str) and os.path.exists(each)]):
            break
        time.sleep(0.2)


if __name__ == "__main__":
    _serve()
elif sys.platform != "win32":
    os.register_at_fork(after_in_child=_forget_after_fork)
