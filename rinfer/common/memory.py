"""Limit what one request may hold in memory, and what cached trees may take on disk."""

import math
import os

from rinfer.errors import MemoryLimitError

LIMIT_VARIABLE = "RINFER_MEMORY_LIMIT_GB"
DEFAULT_LIMIT_GB = 1.0
DISK_VARIABLE = "RINFER_DISK_LIMIT_GB"
DEFAULT_DISK_GB = 20.0


def _setting(variable: str, default: float) -> tuple[str, float]:
    """Return a variable's text, and its number or else NaN."""
    text = os.environ.get(variable) or str(default)
    try:
        return text, float(text)
    except ValueError:
        return text, math.nan


def limit_in_bytes() -> int:
    text, gigabytes = _setting(LIMIT_VARIABLE, DEFAULT_LIMIT_GB)
    if not 0 < gigabytes < math.inf:
        raise ValueError(f"{LIMIT_VARIABLE} must be a positive number of gigabytes; got {text!r}.")
    return int(gigabytes * 1e9)


def bytes_for_kept_trees() -> int:
    """Return the memory that all models' cached trees may take together."""
    return limit_in_bytes() // 4


def bytes_on_disk() -> int:
    """Return the disk space that all models' cached trees may take together."""
    text, gigabytes = _setting(DISK_VARIABLE, DEFAULT_DISK_GB)
    if not 0 <= gigabytes < math.inf:
        raise ValueError(
            f"{DISK_VARIABLE} must be a number of gigabytes, such as 20, or 0 to keep no trees on "
            f"disk; got {text!r}."
        )
    return int(gigabytes * 1e9)


def how_many_fit(numbers_each: int) -> int:
    """Return how many items of this many 8-byte numbers fit beside the cached trees, at least 1."""
    return max(1, (limit_in_bytes() - bytes_for_kept_trees()) // (8 * numbers_each))


def require_room(n_numbers: int, request: str, fix: str) -> None:
    """Refuse a request for more 8-byte numbers than the limit holds."""
    limit = limit_in_bytes()
    if 8 * n_numbers > limit:
        raise MemoryLimitError(
            f"{request} needs {8 * n_numbers / 1e9:.3g} GB, over the limit of {limit / 1e9:g} GB. "
            f"{fix}, or raise the limit with the environment variable {LIMIT_VARIABLE}."
        )


def refuse_if_huge(n_numbers: int, request: str) -> None:
    """Refuse a request so large that the number of trees must be a mistake.

    A limit that was set below the default does not apply here.
    """
    if 8 * n_numbers > DEFAULT_LIMIT_GB * 1e9:
        require_room(n_numbers, request, "Use fewer trees")
