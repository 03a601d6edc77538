"""Compare a published number with a replicated one, and judge whether chance explains the gap."""

import math
from typing import NamedTuple

import numpy as np

from rinfer.common.arrays import Floats

_Z_95 = 1.96


class Row(NamedTuple):
    """``mc_error`` is the 95% Monte Carlo margin of the difference between the two numbers."""

    case: str
    quantity: str
    published: float
    replicated: float
    mc_error: float
    verdict: str


def compare(case: str, quantity: str, published: float, replicated: float, std_error: float) -> Row:
    margin = _Z_95 * std_error
    verdict = "agrees" if abs(replicated - published) <= margin else "differs"
    return Row(case, quantity, published, float(replicated), float(margin), verdict)


def compare_rate(
    case: str, quantity: str, published: float, events: np.ndarray, published_trials: int | None
) -> Row:
    """Compare two binomial rates. If ``published_trials`` is None, the published rate is exact."""
    if published_trials is None:
        variance = published * (1 - published) / len(events)
    else:
        variance = _rate_variance(published, published_trials)
        variance += _rate_variance(float(events.mean()), len(events))
    return compare(case, quantity, published, events.mean(), math.sqrt(variance))


def compare_mean(
    case: str, quantity: str, published: float, values: Floats, published_count: int
) -> Row:
    """Compare two means of values that have the same spread."""
    std_error = float(np.std(values, ddof=1)) * math.sqrt(1 / len(values) + 1 / published_count)
    return compare(case, quantity, published, float(values.mean()), std_error)


def _rate_variance(rate: float, trials: int) -> float:
    # Agresti and Caffo's extra success and failure keep a rate of 0 or 1 from looking exact.
    shrunk = (rate * trials + 1) / (trials + 2)
    return shrunk * (1 - shrunk) / (trials + 2)
