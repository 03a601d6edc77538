"""Show a progress bar during long runs."""

import multiprocessing
import sys

from tqdm import tqdm

#: A shorter run shows no bar, which would only flicker.
DELAY_SECONDS = 2.0


def progress_bar(total: int | None, unit: str, done: int = 0, is_hidden: bool = False) -> tqdm:
    """Return a bar with the time left. It shows in a terminal or notebook, not a pipe or worker."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    in_terminal = getattr(sys.stderr, "isatty", bool)()
    is_wanted = (in_notebook or in_terminal) and multiprocessing.parent_process() is None
    # Passing disable=False would override the user's TQDM_DISABLE.
    switch = {} if is_wanted and not is_hidden else {"disable": True}
    return tqdm(
        total=total,
        initial=done,
        unit=f" {unit}",
        unit_scale=total is None or total > 9999,
        delay=DELAY_SECONDS,
        leave=False,
        smoothing=0.05,
        **switch,
    )
