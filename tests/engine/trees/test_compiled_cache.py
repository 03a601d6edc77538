"""No fault in numba's cache stops a run or changes a result."""

import contextlib
import importlib
import resource
import shutil
import sys

import numba
import pytest
from numba.core.dispatcher import Dispatcher

LOOP = """
from rinfer.common.compiling import compiled, compiled_part
from scratch import constants
from scratch.constants import FACTOR, Pair

@compiled_part
def scaled(value):
    return FACTOR * value

@compiled
def loop(pair: Pair):
    return scaled(pair.first) + constants.OFFSET
"""
CONSTANTS = """
import collections
FACTOR, OFFSET, Pair = 2, 100, collections.namedtuple("Pair", "first second")
"""


class Scratch:
    """A package with one compiled function, which each run imports afresh."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        for name, code in {"__init__": "", "loop": LOOP, "constants": CONSTANTS}.items():
            (folder / f"{name}.py").write_text(code)

    def edit(self, name, old, new):
        path = self.folder / f"{name}.py"
        path.write_text(path.read_text().replace(old, new))

    def run(self):
        """The result, and whether its code came from the cache."""
        self.forget()
        module = importlib.import_module("scratch.loop")
        return module.loop(module.Pair(3, 4)), bool(module.loop.stats.cache_hits)

    def forget(self):
        for name in ("scratch", "scratch.loop", "scratch.constants"):
            sys.modules.pop(name, None)


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    package = Scratch(tmp_path / "scratch")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    assert package.run() == (106, False)
    yield package
    package.forget()


@contextlib.contextmanager
def files_of_at_most(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


DAMAGE = {
    "empty": lambda data: b"",
    "truncated": lambda data: data[: len(data) // 2],
    "garbage": lambda data: data[::-1],
    # A data file then still unpickles, to machine code that would crash.
    "a hole": lambda data: data[:300] + bytes(len(data[300:1300])) + data[1300:],
}


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_replaced(scratch, suffix):
    (path,) = scratch.folder.rglob(f"*.{suffix}")
    for name, damage in DAMAGE.items():
        path.write_bytes(damage(path.read_bytes()))
        assert [scratch.run(), scratch.run()] == [(106, False), (106, True)], name


def test_a_full_disk_leaves_no_stale_code(scratch):
    """There is room for the index, which then points to the old source's data file."""
    (index,), (data,) = scratch.folder.rglob("*.nbi"), scratch.folder.rglob("*.nbc")
    scratch.edit("loop", "FACTOR * value", "FACTOR + value")
    with files_of_at_most((index.stat().st_size + data.stat().st_size) // 2):
        found = scratch.run()
    assert [found, scratch.run(), scratch.run()] == [(105, False), (105, False), (105, True)]


def test_files_that_can_be_neither_read_nor_replaced(scratch):
    (index,) = scratch.folder.rglob("*.nbi")
    index.unlink()
    index.mkdir()
    assert scratch.run() == (106, False)
    shutil.rmtree(index)
    assert [scratch.run(), scratch.run()] == [(106, False), (106, True)]


def test_a_changed_constant_is_compiled_in(scratch):
    for old, new, expected in [("= 2,", "= 5,", 115), ("100", "200", 215)]:
        scratch.edit("constants", old, new)
        assert [scratch.run(), scratch.run()] == [(expected, False), (expected, True)]


def test_a_numba_without_the_private_names(scratch, monkeypatch):
    monkeypatch.setattr(Dispatcher, "enable_caching", lambda self: None)
    assert scratch.run() == (106, False)
