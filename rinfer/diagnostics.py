"""Raise each warning once, and record it for the model or the result that it concerns."""

import contextlib
import re
import sys
import warnings
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextvars import ContextVar
from pathlib import Path
from types import FrameType

_PACKAGE_FOLDER = Path(__file__).parent
_MOST_FACTS, _SHORTEST_HEADLINE = 3, 16


class RinferWarning(UserWarning):
    """The base of rinfer's warnings.

    This class itself is used only for problems with the machine, such as a full disk. Results do
    not record those.
    """


class DataWarning(RinferWarning):
    """The data or a saved forest looks mistaken, or was not used as given."""


class UsageWarning(RinferWarning):
    """An argument may not do what the caller intends."""


class ExtrapolationWarning(RinferWarning):
    """The training data says little or nothing about the values that were asked for."""


class BiasWarning(RinferWarning):
    """An estimate may have a bias that its interval omits, such as residual confounding."""


class VarianceWarning(RinferWarning):
    """A standard error is unreliable, so intervals and tests may not hold their level."""


class TooFewTreesWarning(VarianceWarning):
    """The Monte Carlo error of a variance is large. More trees would reduce it."""


CATEGORIES: dict[str, type[RinferWarning]] = {
    each.__name__: each for each in [*RinferWarning.__subclasses__(), TooFewTreesWarning]
}


class Diagnostic(str):
    """The text of a warning, as a result's ``warnings`` holds it.

    Attributes
    ----------
    category : type
        The subclass of :class:`RinferWarning` that it was raised as.
    rows : tuple
        The labels of the result's rows that it concerns. Empty if it concerns the whole result.
    """

    category: type[RinferWarning]
    rows: tuple[Hashable, ...]

    def __new__(
        cls,
        message: str,
        category: type[RinferWarning] = RinferWarning,
        rows: Iterable[Hashable] = (),
    ) -> "Diagnostic":
        made = super().__new__(cls, message)
        made.category, made.rows = category, tuple(rows)
        return made

    @classmethod
    def of(cls, warning: str) -> "Diagnostic":
        """Return a Diagnostic, converting the plain text that older results hold."""
        return warning if isinstance(warning, cls) else cls(warning)

    @property
    def headline(self) -> str:
        """The first sentence, which states the problem."""
        # A name such as 'Avg. Solar' does not end the sentence, nor does anything so early.
        masked = re.sub(r"(?<!\w)'[^']*'(?!\w)", lambda name: "x" * len(name[0]), self)
        end = re.compile(r"(?<=[^.]\.) (?=[A-Z-])").search(masked, _SHORTEST_HEADLINE)
        return self[: end.start() if end else None]


#: The warnings so far of each call that is under way, outermost first.
_records: ContextVar[tuple[list[Diagnostic], ...]] = ContextVar("records", default=())


@contextlib.contextmanager
def recording(earlier: Iterable[str] = ()) -> Iterator[list[Diagnostic]]:
    """Yield a list of the ``earlier`` warnings, which are not raised again, and of any new ones."""
    record = [Diagnostic.of(each) for each in earlier]
    token = _records.set((*_records.get(), record))
    try:
        yield record
    finally:
        _records.reset(token)


@contextlib.contextmanager
def muted() -> Iterator[list[Diagnostic]]:
    """Neither raise rinfer's warnings nor record them for a result. Yield a list of them."""
    record: list[Diagnostic] = []
    token = _records.set((record,))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RinferWarning)
            yield record
    finally:
        _records.reset(token)


def warn(message: str | None, category: type[Warning], rows: Iterable[Hashable] = ()) -> None:
    """Warn at the user's own line, unless there is no message or this call has already given it."""
    if not message:
        return
    is_new = not any(message in record for record in _records.get())
    if issubclass(category, RinferWarning) and category is not RinferWarning:
        keep(Diagnostic(message, category, rows))
    if is_new:
        warnings.warn(str(message), category, stacklevel=_level_of_the_user())


def keep(diagnostic: Diagnostic) -> None:
    """Record a warning for the current result, without raising it."""
    for record in _records.get():
        record += [diagnostic] * (diagnostic not in record)


def warn_once_for_all(facts: Sequence[str], advice: str, category: type[RinferWarning]) -> None:
    """Merge findings of one kind, such as a clause for each column, into a single warning."""
    if facts:
        rest = [f"and {len(facts) - _MOST_FACTS:,} more like these"] * (len(facts) > _MOST_FACTS)
        found = "; ".join([*facts[:_MOST_FACTS], *rest])
        warn(f"{found[0].upper()}{found[1:]}. {advice}", category)


def given_so_far() -> list[Diagnostic]:
    """Return the warnings of the innermost call that is recording them."""
    return [each for record in _records.get()[-1:] for each in record]


def withdraw(start: str) -> None:
    """Remove from the current result any warning that starts so, which this call resolves."""
    for record in _records.get():
        record[:] = [each for each in record if not each.startswith(start)]


def _level_of_the_user() -> int:
    frame: FrameType | None = sys._getframe(1)
    level = 1
    while frame is not None and _is_ours(frame):
        frame, level = frame.f_back, level + 1
    return level


def _is_ours(frame: FrameType) -> bool:
    # These modules stand between our code and its caller, as for a cached property.
    is_between = frame.f_globals.get("__name__") in ("functools", "contextlib")
    return is_between or Path(frame.f_code.co_filename).is_relative_to(_PACKAGE_FOLDER)
