"""The paper's published numbers, and tests of whether replicated numbers agree with them."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rinfer import datasets
from rinfer.common.arrays import Floats

_Z_95 = 1.96


class Problem(NamedTuple):
    name: str
    make: Callable[..., tuple[Any, Any]]
    point: tuple[float, ...]


SLR = Problem("SLR", datasets.make_slr, (10.0,))
MARS = Problem("MARS", datasets.make_mars, (0.5,) * 5)


class Table1Row(NamedTuple):
    problem: Problem
    n: int
    k: int
    theta: float
    coverage: dict[str, float]

    @property
    def name(self) -> str:
        return f"{self.problem.name}-{self.n}"

    @property
    def label(self) -> str:
        return f"{self.problem.name} n={self.n} k={self.k}"


TABLE_1 = (
    Table1Row(SLR, 200, 30, 19.94, {"external": 0.912, "internal": 0.912}),
    Table1Row(SLR, 1000, 60, 19.99, {"external": 0.956, "internal": 0.936}),
    Table1Row(MARS, 500, 50, 17.43, {"external": 0.980, "internal": 0.984}),
    Table1Row(MARS, 1000, 75, 17.56, {"external": 0.996, "internal": 0.996}),
)

#: The data sets in each simulation, and the ensembles behind each theta of Table 1.
N_DATASETS, N_THETA_ENSEMBLES = 250, 1000

#: In the tests of Section 5, x6 is a noise feature in MARS, and is tested against "reduced".
TEST_N, TEST_K, TEST_M, TEST_POINTS = 1000, 75, 1000, 41
LEVELS = {"external": 0.0, "internal": 0.14}

#: Section 6 gives the rows, k and n_mc of each analysis, and the statistics, which are listed here
#: in test_battery's order.
EBIRD_SIZES = {"month": (400_000, 650, 5000), "year": (1_000_000, 1000, 8000)}
EBIRD_STATISTICS = {
    "month": (4233.10, 2336.14, 58.02, 2.36),
    "year": (94.43, 109.72, 52.51, 4.70),
}
EBIRD_YEAR, EBIRD_DF = 2010, 20


def central_points(seed: int) -> np.ndarray:
    """Draw central test points. The paper draws its own at random and does not print them."""
    return np.random.default_rng(seed).uniform(0.25, 0.75, (TEST_POINTS, 6))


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
