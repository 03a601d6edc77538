"""Make numba's cache safe to rely on. Nothing else uses its private API.

numba raises if a cached file is damaged or cannot be written, and runs any machine code that it can
unpickle. It also notices changes only to the function's own file, though it compiles in the values
of imported constants.
"""

import contextlib
import hashlib
import inspect
import pickle
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np

_CONSTANTS = (int, float, complex, str, bytes, tuple, type(None), np.generic, np.dtype, np.ndarray)


def guard_cache(loop: Any) -> None:
    """Turn any fault in a compiled function's cache into a miss. Raise if numba's API differs."""
    cache = loop._cache
    cache._cache_file = _CheckedFiles(cache._cache_file, loop.py_func)
    cache.load_overload = _never_raising(cache.load_overload)
    cache.save_overload = _never_raising(cache.save_overload)


def _never_raising(method: Callable[..., Any]) -> Callable[..., Any]:
    def call(*arguments: Any, **named: Any) -> Any:
        # Unpickling garbage can raise anything.
        with contextlib.suppress(Exception):
            return method(*arguments, **named)

    return call


class _CheckedFiles:
    """Wrap numba's index and data files, and checksum each entry together with its source."""

    def __init__(self, files: Any, function: Any) -> None:
        self._files, self._function = files, function
        self._source = Path(inspect.getfile(function)).read_bytes()

    def flush(self) -> None:
        self._files.flush()

    def load(self, key: Any) -> Any:
        key = self._with_constants(key)
        if (entry := self._files.load(key)) is None:
            return None
        checksum, data = entry
        return pickle.loads(data) if checksum == self._checksum(key, data) else None

    def save(self, key: Any, code: Any) -> None:
        key, data = self._with_constants(key), self._files._dump(code)
        entry = self._checksum(key, data), data
        try:
            self._files.save(key, entry)
        except Exception:
            # numba reads the index before it adds to it, so a damaged one must be emptied first.
            self._files.flush()
            self._files.save(key, entry)

    def _with_constants(self, key: Any) -> tuple[Any, str]:
        constants = "\n".join(_constants_of(self._function, set()))
        return key, hashlib.sha256(constants.encode()).hexdigest()

    def _checksum(self, key: Any, data: bytes) -> bytes:
        # numba writes the index first, so on a full disk it can point to an older entry's file.
        made_from = repr((numba.__version__, key)).encode() + self._source
        return hashlib.sha256(made_from + data).digest()


def _constants_of(function: Any, seen: set[Any]) -> Iterator[str]:
    """Describe the constants that a function and its compiled helpers read."""
    seen.add(function)
    names = sorted(set(_names_in(function.__code__)))
    used = {name: function.__globals__[name] for name in names if name in function.__globals__}
    for module in [each for each in used.values() if isinstance(each, ModuleType)]:
        if module.__name__.partition(".")[0] == function.__module__.partition(".")[0]:
            used |= {f"{module.__name__}.{name}": vars(module).get(name) for name in names}
    for name, value in [*used.items(), *function.__annotations__.items()]:
        if isinstance(value, _CONSTANTS):
            yield f"{name} = {value.tolist() if isinstance(value, np.ndarray) else value!r}"
        elif hasattr(value, "_fields"):
            # A named tuple's fields are compiled to positions.
            yield f"{name}: {value._fields}"
        elif hasattr(value, "py_func") and value.py_func not in seen:
            yield from _constants_of(value.py_func, seen)


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names_in(inner)
