"""No Rscript or temporary file outlives Python, and a full temporary folder is named."""

import contextlib
import os
import re
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest
from support import environment_with, run_python, wait_for

from rinfer import RError
from rinfer.engine.execution import placement
from rinfer.engine.r import process, session

resource = pytest.importorskip("resource")

# The forked child outlives its parent, and must not keep the parent's Rscript alive.
WAITS_IN_R = """
import os, sys
from rinfer.engine.r import process, session
session.r_version()
if not os.fork():
    os._exit(len(sys.stdin.read()))
process.call("system", {}, command='touch "$TMPDIR/ready"; sleep 600')
"""


def is_alive(child):
    try:
        return child.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize(
    ("send", "name"),
    [(os.kill, "SIGTERM"), (os.killpg, "SIGHUP"), (os.killpg, "SIGKILL"), (os.kill, "SIGINT")],
)
def test_an_rscript_and_its_files_end_with_python(tmp_path, send, name):
    def reset_signals():
        for number in (signal.SIGINT, signal.SIGHUP):
            signal.signal(number, signal.SIG_DFL)

    with subprocess.Popen(
        [sys.executable, "-c", WAITS_IN_R],
        stdin=subprocess.PIPE,
        env=environment_with(TMPDIR=tmp_path, R_DEFAULT_PACKAGES="NULL"),
        start_new_session=True,
        preexec_fn=reset_signals,
    ) as python:
        wait_for(lambda: list(tmp_path.glob("*/ready")))
        (r,) = (each for each in psutil.Process(python.pid).children() if each.name() == "R")
        started = [r, *r.children(recursive=True)]
        send(python.pid, getattr(signal, name))
        wait_for(lambda: not any(map(is_alive, started)) and not list(tmp_path.iterdir()))


@pytest.fixture
def full_folder(monkeypatch, tmp_path):
    """Return a context in which no file can pass a size, and which expects the error for that."""
    session.r_version()
    monkeypatch.setenv("TMPDIR", str(tmp_path))

    @contextlib.contextmanager
    def expect(size):
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        message = f"temporary folder {re.escape(str(tmp_path))} is full or unwritable .* TMPDIR"
        with pytest.raises(OSError, match=message):
            resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
            try:
                yield
            finally:
                resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert not list(tmp_path.iterdir())

    return expect


def test_a_job_that_does_not_fit(full_folder):
    with full_folder(10_000):
        process.call("sum", {}, x=np.zeros(10_000))


def test_a_result_that_does_not_fit(full_folder):
    with full_folder(10_000):
        process.call("numeric", {}, length=10_000)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_write_that_r_only_warns_of(full_folder):
    with full_folder(10**6):
        process.call("system", {}, command='ln -s /dev/full "$TMPDIR/draft"')


def test_a_task_for_workers_that_does_not_fit(full_folder):
    with full_folder(10_000):
        list(placement.map_in_order(len, [bytes(20_000)], 2))


def test_r_says_why_it_cannot_start_and_starts_once_there_is_room(tmp_path):
    run_python(
        f"""
        import pytest, resource, rinfer
        from rinfer.engine.r import session
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (10, limits[1]))
        with pytest.raises(rinfer.RSetupError, match="folder {tmp_path} is full .* TMPDIR"):
            session.r_version()
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        session.r_version()
        """,
        TMPDIR=tmp_path,
    )
    assert not list(tmp_path.iterdir())


def test_an_rscript_that_cannot_start_is_not_said_to_have_quit(monkeypatch):
    session.r_version()
    monkeypatch.setattr(session, "SCRIPTS", ("absent.R",))
    with pytest.raises(RError, match="Rscript could not start .*absent.R"):
        process.call("sum", {})


def test_the_embedded_r_out_of_memory():
    with pytest.raises(MemoryError, match="R ran out of memory .*cannot allocate"):
        session.call("numeric", length=2.0**51)
