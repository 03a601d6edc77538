"""Show a progress bar during long runs, and log a long wait once."""

import logging
import multiprocessing
import sys
import time

from tqdm import tqdm

#: A shorter run shows no bar, which would only flicker.
DELAY_SECONDS = 2.0
#: The pace is measured after the first of these times. A wait under the second is not logged.
SECONDS_TO_JUDGE, SECONDS_OF_A_LONG_WAIT = 5.0, 45.0
_ADVICE = "Fewer trees, features or points would shorten it, as would more workers (n_jobs)."


class Progress:
    """Count work as it is done. The bar shows in a terminal or a notebook, and not in a pipe.

    A long wait is logged instead of raised as a warning, because a program that turns warnings into
    errors must not fail on a slow machine.
    """

    def __init__(
        self, total: int | None, unit: str, done: int = 0, is_hidden: bool = False
    ) -> None:
        self._total, self._unit, self._done = total, unit, done
        self._may_log = not is_hidden and multiprocessing.parent_process() is None
        #: The time and the count after the first piece, which also had to start R and compile.
        self._first: tuple[float, int] | None = None
        in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
        is_shown = self._may_log and (in_notebook or getattr(sys.stderr, "isatty", bool)())
        self._bar = tqdm(
            total=total,
            initial=done,
            unit=f" {unit}",
            unit_scale=total is None or total > 9999,
            delay=DELAY_SECONDS,
            leave=False,
            smoothing=0.05,
            # Passing disable=False would override the user's TQDM_DISABLE.
            **({} if is_shown else {"disable": True}),
        )

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *error: object) -> None:
        self._bar.close()

    def expect(self, count: int) -> None:
        """Add to the total."""
        if self._total is not None:
            self._bar.total = self._total = self._total + count

    def update(self, count: int) -> None:
        self._bar.update(count)
        self._done += count
        self._first = self._first or (time.monotonic(), self._done)
        seconds, n_timed = time.monotonic() - self._first[0], self._done - self._first[1]
        if not (self._may_log and self._total and n_timed and seconds >= SECONDS_TO_JUDGE):
            return
        if (left := seconds / n_timed * (self._total - self._done)) >= SECONDS_OF_A_LONG_WAIT:
            self._may_log = False
            self._bar.clear()
            logging.getLogger("rinfer").warning(
                f"rinfer: {self._done:,} of {self._total:,} {self._unit} are done, and the rest "
                f"will take about {_rounded(left)}. {_ADVICE}"
            )


def _rounded(seconds: float) -> str:
    if seconds < 95:
        return f"{round(seconds, -1):.0f} seconds"
    return f"{seconds / 60:.0f} minutes" if seconds < 95 * 60 else f"{seconds / 3600:,.1f} hours"
