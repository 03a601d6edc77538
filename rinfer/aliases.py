"""Keep the module paths of earlier releases working, for their pickles and for imports."""

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

#: Each old module, and the modules that now hold its classes. "" is the package itself.
_MOVED = {
    "inference": [""],
    "inference.estimate": [""],
    "inference.feature_test": [""],
    "inference.report": [""],
    "inference.several_tests": [""],
    "learners": ["engine.learners"],
    "learners.random_forest": ["engine.learners"],
    "learners.random_forest_call": ["engine.learners"],
    "learners.ranger_call": ["engine.learners"],
    "learners.rpart": ["engine.learners"],
    "results.classes_out_of_bag": [""],
    "results.estimands": [],
    "results.estimands.contrast": ["results.estimand"],
    "results.estimands.performance": ["analyses.performance.result"],
    "results.estimands.permutation": ["analyses.importance.permutation_result"],
    "results.estimands.predictions": ["analyses.predictions.result", "analyses.effects.result"],
    "results.estimands.slopes": ["analyses.slopes.result"],
    "results.feature_test": [""],
    "results.feature_tests": [""],
    "results.importance": [""],
    "results.interaction": [""],
    "results.joint": ["storage.old_results"],
    "results.new_observations": [""],
    "results.out_of_bag": [""],
    "results.printed": [""],
    "results.slopes": [""],
}


def _find(old: str, homes: Sequence[str], name: str) -> Any:
    """Return what the module ``old`` had under this name."""
    for home in () if name.startswith("_") else homes:
        if hasattr(module := importlib.import_module(f"rinfer.{home}".rstrip(".")), name):
            return getattr(module, name)
    raise AttributeError(f"module {old!r} has no attribute {name!r}")


class _Finder:
    def find_spec(self, name: str, *where: object) -> ModuleSpec | None:
        is_old = name.startswith("rinfer.") and name.removeprefix("rinfer.") in _MOVED
        return ModuleSpec(name, self, is_package=True) if is_old else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        old, homes = module.__name__, _MOVED[module.__name__.removeprefix("rinfer.")]
        vars(module)["__getattr__"] = lambda name: _find(old, homes, name)


def install() -> None:
    sys.meta_path.append(_Finder())
