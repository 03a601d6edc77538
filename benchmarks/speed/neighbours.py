"""Intervals from other packages, on the same data, k, trees and points.

Each function returns its seconds, and the predictions and standard errors at the points.
They need the extra ``benchmark`` and the R package ranger.
"""

import time
import warnings
from collections.abc import Callable

import numpy as np

from benchmarks.shared.workloads import Problem, run_in_r
from rinfer import Jackknife, Rpart

N_TREES = 10_000

Outcome = tuple[float, np.ndarray]


def with_rinfer(problem: Problem) -> Outcome:
    started = time.perf_counter()
    estimate = problem.estimate(Rpart(), Jackknife(N_TREES))
    return time.perf_counter() - started, np.array([estimate.mean, estimate.std_error])


def with_ranger(problem: Problem) -> Outcome:
    seconds, result = run_in_r("ranger", problem, N_TREES)
    assert result is not None
    return seconds, result


def with_forestci(problem: Problem) -> Outcome:
    import forestci
    from sklearn.ensemble import RandomForestRegressor

    X, points = problem.X.to_numpy(), problem.points.to_numpy()
    # Its calibration draws from numpy's global generator.
    np.random.seed(0)
    started = time.perf_counter()
    forest = RandomForestRegressor(
        N_TREES, min_samples_split=3, max_samples=problem.k, random_state=0
    )
    forest.fit(X, problem.y)
    variance = forestci.random_forest_error(forest, X.shape, points)
    result = np.array([forest.predict(points), np.sqrt(variance)])
    return time.perf_counter() - started, result


def with_econml(problem: Problem) -> Outcome:
    from econml.grf import RegressionForest

    started = time.perf_counter()
    forest = RegressionForest(
        N_TREES,
        min_samples_split=3,
        min_samples_leaf=1,
        max_samples=problem.k,
        n_jobs=1,
        random_state=0,
    ).fit(problem.X.to_numpy(), problem.y.to_numpy())
    mean, variance = forest.predict_and_var(problem.points.to_numpy())
    return time.perf_counter() - started, np.array([mean.ravel(), np.sqrt(variance.ravel())])


PACKAGES: dict[str, Callable[[Problem], Outcome]] = {
    "rinfer": with_rinfer,
    "ranger": with_ranger,
    "forestci": with_forestci,
    "econml": with_econml,
}


def run(name: str, problem: Problem) -> Outcome:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return PACKAGES[name](problem)
