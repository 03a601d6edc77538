"""Follow a call through its nested loops, and project the time that is left.

Each loop says how much it has to do. Its pace is that of its finished steps or, during its first,
what the loops inside that step project. Outside a followed call, all of this does nothing.
"""

import contextlib
import time
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from typing import NamedTuple, TypeVar

Item = TypeVar("Item")

# Roughly what a new worker takes to import rinfer and start R.
_SECONDS_TO_START_WORKERS = 3.0

clock = time.monotonic


class Time(NamedTuple):
    seconds: float = 0.0
    #: The part of it that grows trees which are kept, and which a repeat would so be spared.
    growing: float = 0.0

    def plus(self, other: "Time") -> "Time":
        return Time(self.seconds + other.seconds, self.growing + other.growing)

    def since(self, other: "Time") -> "Time":
        return Time(self.seconds - other.seconds, self.growing - other.growing)

    @property
    def share_growing(self) -> float:
        return min(self.growing / self.seconds, 1.0) if self.seconds > 0 else 0.0


class Left(NamedTuple):
    time: Time = Time()
    #: It rests on a step whose end is not in sight, so the truth is probably more.
    is_least: bool = True
    #: A loop may stop early.
    is_most: bool = False
    #: Workers have yet to show their pace.
    awaits_workers: bool = False


class _Stopwatch:
    """Like a loop's, its state is replaced whole, so that another thread may read it unlocked."""

    def __init__(self) -> None:
        self._state: tuple[float, float | None] = 0.0, None

    def read(self) -> float:
        seconds, since = self._state
        return seconds if since is None else seconds + clock() - since

    def add(self, seconds: float) -> None:
        self._state = self._state[0] + seconds, self._state[1]

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        seconds, since = self._state
        self._state = seconds, clock() if since is None else since
        try:
            yield
        finally:
            if since is None:
                self._state = self.read(), None


class Course:
    """The loops that one call is in, outermost first."""

    def __init__(self, is_opaque: bool = False) -> None:
        self.is_opaque = is_opaque
        self.loops: list[Steps] = []
        self.starting, self.growing = _Stopwatch(), _Stopwatch()
        self._began = clock()

    @property
    def age(self) -> float:
        return clock() - self._began

    def now(self) -> Time:
        return Time(self.age - self.starting.read(), self.growing.read())

    def left(self) -> Left:
        left = Left()
        for loop in self.loops[::-1]:
            left = loop.left(self.now(), left)
        return left


followed: ContextVar[Course | None] = ContextVar("followed", default=None)


class _Mark(NamedTuple):
    at: Time = Time()
    done: float = 0.0
    n_steps: int = 0


class Steps:
    """A loop over ``total`` units of work, which take about equally long."""

    def __init__(
        self,
        total: float,
        *,
        n_workers: int = 1,
        reuses_trees: bool = False,
        is_open: bool = False,
        may_stop: bool = False,
    ) -> None:
        """``n_workers`` will share the later steps.

        With ``reuses_trees``, later steps find the trees that earlier ones grew. ``is_open`` says
        that a step has more to do than the loops inside it show.
        """
        self._total, self._n_workers, self._reuses_trees = total, n_workers, reuses_trees
        self._is_open, self._may_stop = is_open, may_stop
        self._course = followed.get()
        #: The units in the step that is under way.
        self.size = 1.0
        self._first = self._last = _Mark(self._now())
        self._handed_over: _Mark | None = None
        self._first_round: _Mark | None = None

    def __enter__(self) -> "Steps":
        if self._course:
            self._course.loops.append(self)
        return self

    def __exit__(self, *details: object) -> None:
        if self._course:
            # A generator may be closed out of turn, so this need not be the innermost loop.
            self._course.loops.remove(self)
            self._course.growing.add(self._grown_by_workers(self._now().seconds))

    def advance(self) -> None:
        self._last = _Mark(self._now(), self._last.done + self.size, self._last.n_steps + 1)
        if self._handed_over and self._last.n_steps == self._handed_over.n_steps + self._n_workers:
            self._first_round = self._last

    def hand_over(self, n_workers: int) -> None:
        if self._handed_over is None:
            self._n_workers, self._handed_over = n_workers, self._last

    def left(self, now: Time, inner: Left) -> Left:
        """Project the rest of the loop, given what is left of the loops inside its step."""
        last, size = self._last, self.size
        if last.done >= self._total:
            return inner._replace(is_least=False)
        if self._handed_over:
            return self._left_on_workers(now, self._handed_over)
        projected = now.since(self._first.at).plus(inner.time)
        pace, of_step = self._repeated(projected) / (last.done + size), inner.time.seconds
        if last.done:
            pace = max(pace, self._repeated(last.at.since(self._first.at)) / last.done)
            of_step = max(of_step, pace * size - now.since(last.at).seconds)
        later = max(self._total - last.done - size, 0)
        seconds = of_step + pace * later / max(min(self._n_workers, later), 1)
        share = 0.0 if self._reuses_trees else projected.share_growing
        return Left(
            Time(seconds, inner.time.growing + share * (seconds - inner.time.seconds)),
            not last.done and (inner.is_least or self._is_open),
            inner.is_most or self._may_stop,
            inner.awaits_workers,
        )

    def _left_on_workers(self, now: Time, handed_over: _Mark) -> Left:
        last, first_round, n_workers = self._last, self._first_round, self._n_workers
        is_timed = first_round is not None and last.n_steps >= first_round.n_steps + n_workers
        if first_round and is_timed:
            # The first round is left out, since it includes the workers' start.
            pace = last.at.since(first_round.at).seconds / (last.done - first_round.done)
        elif handed_over.done:
            here = self._repeated(handed_over.at.since(self._first.at))
            pace = here / handed_over.done / n_workers
        else:
            working = now.since(handed_over.at).seconds - _SECONDS_TO_START_WORKERS
            pace = max(working, 0) / (last.done + n_workers * self.size)
        seconds = pace * (self._total - last.done)
        time = Time(seconds, self._grown_by_workers(now.seconds + seconds))
        return Left(time, not (is_timed or handed_over.done), self._may_stop, not is_timed)

    def _grown_by_workers(self, until: float) -> float:
        """Take it that workers spend the same share of their time on growing as this process."""
        if self._handed_over is None or self._reuses_trees:
            return 0.0
        at = self._handed_over.at
        return at.since(self._first.at).share_growing * (until - at.seconds)

    def _repeated(self, time: Time) -> float:
        return max(time.seconds - time.growing * self._reuses_trees, 0)

    def _now(self) -> Time:
        return self._course.now() if self._course else Time()


def in_steps(
    items: Sequence[Item], reuses_trees: bool = False, may_stop: bool = False
) -> Iterator[Item]:
    """Yield items that each take about equally long to deal with."""
    with Steps(len(items), reuses_trees=reuses_trees, may_stop=may_stop) as steps:
        for item in items:
            yield item
            steps.advance()


def followed_by(times: float, reuses_trees: bool = False) -> Steps:
    """Return a context for work after which about ``times`` as much is still to come."""
    return Steps(1 + times, reuses_trees=reuses_trees)


def hand_over(n_workers: int) -> None:
    """Note that workers take over the innermost loop."""
    if (course := followed.get()) and course.loops:
        course.loops[-1].hand_over(max(n_workers, 1))


def starting() -> contextlib.AbstractContextManager[None]:
    """Return a context for what a process does once, which says nothing of any pace."""
    return course.starting.running() if (course := followed.get()) else contextlib.nullcontext()


def growing(is_kept: bool) -> contextlib.AbstractContextManager[None]:
    """Return a context in which trees are grown."""
    course = followed.get()
    return course.growing.running() if course and is_kept else contextlib.nullcontext()
