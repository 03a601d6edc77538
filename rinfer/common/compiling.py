"""Compile a loop with numba, which neither reorders nor fuses its arithmetic."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from rinfer.common.compiled_cache import guard_cache

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile a loop that Python calls, and cache it beside the source or in the user's cache.

    Give it the same types on every call, or it is compiled again. It checks no index.
    """
    try:
        loop = numba.njit(cache=True)(function)
        guard_cache(loop)
    except Exception:
        # No folder can be written, or numba's cache has changed. Each process compiles for itself.
        loop = numba.njit(function)
    return cast(Function, loop)


def compiled_part(function: Function) -> Function:
    """Compile a helper that only compiled functions in its file call. It is cached in them."""
    return cast(Function, numba.njit(forceinline=True)(function))
