"""Load large libraries sooner, without Python's garbage collector."""

import contextlib
import gc
from collections.abc import Iterator


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """Pause the garbage collector, whose collections add a fifth to the time of an import.

    An import makes many objects and no garbage.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            if not gc.get_freeze_count():
                # Count all objects as old, which spares two searches through the new ones.
                gc.freeze()
                gc.unfreeze()
            gc.enable()
