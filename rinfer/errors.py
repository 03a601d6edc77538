"""Exceptions, and helpers for wording their messages."""

import difflib
import re
import shlex
import sys
from collections.abc import Callable, Hashable, Iterable

# Earlier releases defined this class here, and a pickled warning still refers to this module.
from rinfer.diagnostics import RinferWarning as RinferWarning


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
    """Return a sentence that suggests the closest of ``choices``, or lists them all."""
    choices = list(choices)
    folded = {str(choice).casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    return f"Did you mean {folded[nearest[0]]!r}?" if nearest else f"Choose from {listed(choices)}."


def say(message: str) -> None:
    print("rinfer:", " ".join(message.split()), file=sys.stderr)
