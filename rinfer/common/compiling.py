"""Compile a loop with numba, which neither reorders nor fuses its arithmetic."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from rinfer.common.compiled_cache import guard_cache

Function = TypeVar("Function", bound=Callable[..., Any])


def _if_known(*options: str) -> dict[str, Any]:
    """Enable each of these undocumented options that the installed numba supports."""
    known = getattr(sys.modules.get("numba.core.options"), "DefaultOptions", None)
    return {name: True for name in options if hasattr(known, name)}


# By default numba also compiles a C entry point and a Python entry point for every function.
_FROM_PYTHON = _if_known("no_cfunc_wrapper")
_FROM_COMPILED = _if_known("no_cfunc_wrapper", "no_cpython_wrapper")


def compiled(function: Function) -> Function:
    """Compile a loop that Python calls, and cache it beside the source or in the user's cache.

    Give it the same types on every call, or it is compiled again. Indices are not bounds-checked.
    """
    try:
        loop = numba.njit(cache=True, **_FROM_PYTHON)(function)
        guard_cache(loop)
    except Exception:
        # No folder can be written, or numba's cache has changed. Each process compiles for itself.
        loop = numba.njit(**_FROM_PYTHON)(function)
    return cast(Function, loop)


def compiled_part(function: Function) -> Function:
    """Compile a helper for the compiled functions in its own file, and cache it with them.

    Python cannot call it.
    """
    return cast(Function, numba.njit(forceinline=True, **_FROM_COMPILED)(function))


def compiled_in_place(function: Function) -> Function:
    """Like ``compiled_part``, for a helper that has one caller and mostly calls other helpers.

    numba optimises a helper's code again in each function above it, so this saves it a round.
    The helpers of inner loops run slower when compiled this way.
    """
    return cast(Function, numba.njit(inline="always", **_FROM_COMPILED)(function))
