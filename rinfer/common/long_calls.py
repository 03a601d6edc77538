"""Say once how long a long call will take, and what would shorten it.

It is logged and not warned of: nothing is wrong, and a program that turns warnings into errors
must not fail because a machine is slow. With no logging set up, it goes to standard error.
"""

import contextlib
import logging
import multiprocessing
import sys
import threading
from collections.abc import Callable, Iterator

from tqdm import tqdm

from rinfer.common.steps import Course, Left, followed

#: A call is judged from the first time on. Until the second it may wait for a better estimate.
SECONDS_TO_JUDGE, SECONDS_TO_SPEAK = 5.0, 8.0
#: Less than a minute, so that an estimate which is a quarter short still counts.
SECONDS_OF_A_LONG_CALL = 45.0
# A shorter wait is not worth a message, and a shorter time at work shows no pace.
_LEAST_WAIT, _LEAST_WORK = 10.0, 2.0
_SECONDS_BETWEEN_LOOKS = 0.25

#: From the share of the wait that is for growing trees, to phrases such as "fewer points".
Levers = Callable[[float], list[str]]


@contextlib.contextmanager
def long_call(name: str, levers: Levers, is_opaque: bool = False) -> Iterator[None]:
    """Follow a call, unless it is part of another or in a worker.

    An opaque one shows no progress, so can only say that it is still at work.
    """
    if followed.get() or multiprocessing.parent_process():
        yield
        return
    course, ended = Course(is_opaque), threading.Event()
    # A thread can speak while R or a worker is busy with one slow piece.
    watcher = threading.Thread(target=_watch, args=(course, ended, name, levers), daemon=True)
    token = followed.set(course)
    try:
        # No thread can start while Python exits, or beyond the system's limit.
        with contextlib.suppress(RuntimeError):
            watcher.start()
        yield
    finally:
        followed.reset(token)
        ended.set()
        if watcher.is_alive():
            # It may be writing to a stream that nobody reads.
            watcher.join(timeout=1)


def _watch(course: Course, ended: threading.Event, name: str, levers: Levers) -> None:
    wait = SECONDS_TO_JUDGE
    while not ended.wait(wait):
        if message := notice(course, name, levers):
            # This clears any progress bar, and draws it again below. A Ctrl-C while a bar is drawn
            # leaves tqdm's lock held for good, so do without that.
            with tqdm.external_write_mode(sys.stderr, nolock=True):
                logging.getLogger("rinfer").warning(message)
            return
        wait = _SECONDS_BETWEEN_LOOKS


def notice(course: Course, name: str, levers: Levers) -> str | None:
    """Return what to say of the call now, if anything."""
    age, left = course.age, course.left()
    is_rough = left.is_least or left.awaits_workers or course.now().seconds < _LEAST_WORK
    if age < (SECONDS_TO_SPEAK if is_rough else SECONDS_TO_JUDGE):
        return None
    if course.is_opaque:
        message = f"rinfer: {name} is still at work, and cannot tell how long it will take."
    elif left.time.seconds >= max(SECONDS_OF_A_LONG_CALL - age, _LEAST_WAIT):
        message = f"rinfer: {name} {_how_long(left)}."
    else:
        return None
    if not (ways := levers(left.time.share_growing)):
        return message
    *others, last = ways
    return f"{message} To shorten it, use {', '.join(others)}{', or ' * bool(others)}{last}."


def _how_long(left: Left) -> str:
    wait = _rounded(left.time.seconds)
    if left.is_least:
        return f"will probably take another {wait} or more"
    return f"will take {'up to' if left.is_most else 'about'} another {wait}"


def _rounded(seconds: float) -> str:
    if seconds < 95:
        return f"{round(seconds, -1):.0f} seconds"
    if seconds < 95 * 60:
        return f"{seconds / 60:.0f} minutes"
    return (
        f"{seconds / 3600:.1f} hours" if seconds < 2 * 86_400 else f"{seconds / 86_400:,.0f} days"
    )
