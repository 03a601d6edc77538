"""Load large libraries sooner: without Python's garbage collector, or only once they are used."""

import contextlib
import gc
import importlib
import sys
from collections.abc import Iterator
from types import ModuleType
from typing import Any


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


@contextlib.contextmanager
def deferred(*names: str) -> Iterator[None]:
    """Give the imports in this block stand-ins for these modules, which load them on first use.

    ``importlib.util.LazyLoader`` would load a module at the next import statement that names it.
    """
    stand_ins = [sys.modules.setdefault(name, _StandIn(name)) for name in names]
    try:
        yield
    finally:
        for each in stand_ins:
            _withdraw(each)


class _StandIn(ModuleType):
    @collector_paused()
    def __getattr__(self, attribute: str) -> Any:
        _withdraw(self)
        value = vars(self)[attribute] = getattr(importlib.import_module(self.__name__), attribute)
        return value


def _withdraw(module: ModuleType) -> None:
    if isinstance(module, _StandIn) and sys.modules.get(module.__name__) is module:
        del sys.modules[module.__name__]
