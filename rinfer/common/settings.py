"""The base class of learners and variance methods, and checks of their arguments."""

import inspect
import numbers
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator

from rinfer.diagnostics import UsageWarning, warn

LARGEST_R_INTEGER = 2**31 - 1
# The usual values of alpha reach 0.32, for one standard error. The usual coverages start at 0.5.
_LARGEST_ALPHA = 1 / 3


class Unset(int):
    """A default value, marked to distinguish it from the same number given by the user."""


class Settings(BaseEstimator):
    """A subclass holds only its arguments, so that scikit-learn can clone and search them."""

    _always_shown: ClassVar[tuple[str, ...]] = ()

    def __repr__(self) -> str:
        shown = (
            f"{name}={getattr(self, name)!r}"
            for name, parameter in inspect.signature(type(self)).parameters.items()
            if name in self._always_shown or repr(getattr(self, name)) != repr(parameter.default)
        )
        return f"{type(self).__name__}({', '.join(shown)})"

    def __getstate__(self) -> dict[str, Any]:
        given = self.get_params(deep=False)
        return {name: value for name, value in given.items() if not isinstance(value, Unset)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Go through __init__, so that an argument added since the pickle was made gets its default.
        type(self).__init__(self, **state)


def check_count(name: str, value: Any, low: int, high: int = LARGEST_R_INTEGER) -> int:
    """Return ``value`` if it is a whole number from ``low`` to ``high``."""
    is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not is_whole or not low <= int(value) <= high:
        unbounded = high == LARGEST_R_INTEGER and not (is_whole and int(value) > high)
        allowed = f"of at least {low}" if unbounded else f"from {low} to {high}"
        raise ValueError(f"{name} must be a whole number {allowed}; got {value!r}.")
    return int(value)


def check_choice(name: str, value: Any, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be {' or '.join(map(repr, choices))}; got {value!r}.")


def check_flag(name: str, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")


def check_level(name: str, value: Any) -> None:
    """Check a confidence level, or if ``name`` is "alpha", a significance level."""
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        usual = 0.05 if name == "alpha" else 0.95
        raise ValueError(f"{name} must lie between 0 and 1, like {usual}; got {value!r}.")
    level, other = float(value), f"{1 - float(value):.10g}"
    if name == "alpha" and level >= 1 - _LARGEST_ALPHA:
        warn(
            f"alpha={level:g} is the significance level, not the confidence level. Did you mean "
            f"alpha={other}?",
            UsageWarning,
        )
    elif name != "alpha" and level <= _LARGEST_ALPHA:
        warn(
            f"{name} is {level:g}, which gives a {100 * level:g}% interval. This argument is the "
            f"confidence level, unlike alpha in statsmodels. For a {100 * (1 - level):g}% "
            f"interval, pass {other}.",
            UsageWarning,
        )


def resolve_seed(random_state: Any) -> int:
    """Return the one integer that determines every random draw."""
    if random_state is None:
        # Use numpy's global generator, as scikit-learn does, so that np.random.seed() has effect.
        return int(np.random.randint(LARGEST_R_INTEGER))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(LARGEST_R_INTEGER))
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(LARGEST_R_INTEGER))
    return check_count("random_state", random_state, 0, 2**64 - 1)
