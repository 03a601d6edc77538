"""Exceptions, warnings, and helpers for wording their messages."""

import difflib
import re
import shlex
import sys
import warnings
from collections.abc import Callable, Hashable, Iterable
from pathlib import Path
from types import FrameType

_PACKAGE_FOLDER = Path(__file__).parent


class RSetupError(RuntimeError):
    """R, an R package or a suitable rpy2 is missing. The message has the command to run."""


class RError(RuntimeError):
    """R raised an error, or its trees failed a check."""


class UnexpectedOutput(ValueError):
    """R's output does not have the form that its reader relies on."""


class WorkerError(RuntimeError):
    """Worker processes kept dying, so the run has no result."""


class MemoryLimitError(ValueError):
    """A request needs more memory than the limit allows. Nothing was computed."""


class RinferWarning(UserWarning):
    """A result needs care, or some of the data was not used as given."""


def warn(message: str, category: type[Warning] = RinferWarning) -> None:
    """Warn at the caller's own line, however deep in the package the cause was found."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and _is_ours(frame):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warned(messages: Iterable[str]) -> tuple[str, ...]:
    """Give each warning once, and return them for a result to keep."""
    for message in (distinct := tuple(dict.fromkeys(messages))):
        warn(message)
    return distinct


def _is_ours(frame: FrameType) -> bool:
    # functools stands between a cached property and its caller.
    is_between = frame.f_globals.get("__name__") == "functools"
    return is_between or Path(frame.f_code.co_filename).is_relative_to(_PACKAGE_FOLDER)


def listed(items: Iterable[object], most: int = 8, as_text: Callable[[object], str] = repr) -> str:
    """List the first few items for a message, and count the rest."""
    texts = [as_text(item) for item in items]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def as_argument(*names: object) -> str:
    """Quote names as one word for the command line, which splits that word at commas."""
    texts = [str(name) for name in names]
    word = ",".join('"' + t.replace('"', '""') + '"' if re.search('[,"]', t) else t for t in texts)
    if re.fullmatch(r"[\w@%+=:,./-]+", word):
        return word
    # Double quotes also work on Windows, but leave some characters to the shell.
    return shlex.quote(word) if re.search(r'["$`!\\]', word) else f'"{word}"'


def suggest(name: Hashable, choices: Iterable[Hashable]) -> str:
    """Return a sentence that offers the nearest of ``choices``, or else lists them."""
    choices = list(choices)
    folded = {str(choice).casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    return f"Did you mean {folded[nearest[0]]!r}?" if nearest else f"Choose from {listed(choices)}."


def say(message: str) -> None:
    print("rinfer:", " ".join(message.split()), file=sys.stderr)
