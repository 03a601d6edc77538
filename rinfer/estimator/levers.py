"""Have the estimators' methods say how long they will take, and name what would shorten each."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

from rinfer.common.long_calls import long_call
from rinfer.execution import more_workers
from rinfer.variance import Internal

Method = TypeVar("Method", bound=Callable[..., Any])
#: A phrase, or a function that returns one if it applies to the estimator.
Lever = str | Callable[[Any], str | None]

POINTS = "fewer points (--at)"
CURVE_POINTS = "fewer values or rows (--values, --at)"
FEATURES = "fewer features (features, --features)"
COLUMNS = "fewer columns in X (--columns)"
OWN_TREES = "fewer trees (n_trees, --n-trees)"
STAGES = "fewer stages (n_stages, --n-stages)"
# If more of the wait than this is for growing trees, fewer points would not help.
_MOSTLY = 0.8


def trees(estimator: Any) -> str | None:
    saved = getattr(getattr(estimator, "_fitted", None), "saved", None)
    if saved is not None:
        return "fewer regrown trees (regrow, --regrow)" if saved.regrowth else None
    return trees_to_fit(estimator, getattr(estimator, "variance_", None))


def trees_to_fit(estimator: Any, method: Any = None) -> str:
    name = (method or estimator.variance or Internal()).size_argument
    return f"fewer trees (the variance method's {name}, --{name.replace('_', '-')})"


def stages(estimator: Any) -> str | None:
    return STAGES if getattr(estimator, "n_stages_", 1) > 1 else None


def says_how_long(*levers: Lever) -> Callable[[Method], Method]:
    """More workers are a lever of every method."""

    def decorate(method: Method) -> Method:
        @functools.wraps(method)
        def call(self: Any, *arguments: Any, **named: Any) -> Any:
            # The thread that speaks would not see this one's joblib configuration.
            workers = more_workers(self.n_jobs)

            def phrases(share_growing: float) -> list[str]:
                own = (each if isinstance(each, str) else each(self) for each in levers)
                idle = (POINTS, CURVE_POINTS) if share_growing > _MOSTLY else ()
                return [*(each for each in own if each and each not in idle), *workers]

            with long_call(method.__name__, phrases):
                return method(self, *arguments, **named)

        return cast(Method, call)

    return decorate
