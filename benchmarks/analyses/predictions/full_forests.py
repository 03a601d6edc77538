"""Intervals from other packages as their users would get them: full trees on large samples.

They need the extra ``benchmark`` and the R package ranger.
"""

import warnings

import numpy as np
import pandas as pd

from benchmarks.shared.workloads import Problem, run_in_r


def count_trees(n_rows: int) -> int:
    """At least each package's default, and more with more rows, as their variances need."""
    return max(500, n_rows // 2)


def run(package: str, X: pd.DataFrame, y: np.ndarray, points: pd.DataFrame) -> np.ndarray:
    """The predictions and their standard errors, with the package's defaults but for the trees."""
    y = np.asarray(y, dtype=float)
    if package == "ranger":
        problem = Problem(X, pd.Series(y), points, len(y))
        return run_in_r("ranger_defaults", problem, count_trees(len(y)))[1]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        mean, variance = (_econml if package == "econml" else _forestci)(X.values, y, points.values)
        return np.array([mean.ravel(), np.sqrt(variance.ravel())])


def _econml(X: np.ndarray, y: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    from econml.grf import RegressionForest

    forest = RegressionForest(count_trees(len(y)), n_jobs=1, random_state=0)
    return forest.fit(X, y).predict_and_var(points)


def _forestci(X: np.ndarray, y: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    import forestci
    from sklearn.ensemble import RandomForestRegressor

    forest = RandomForestRegressor(count_trees(len(y)), random_state=0).fit(X, y)
    # Its calibration draws from numpy's global generator.
    np.random.seed(0)
    return forest.predict(points), forestci.random_forest_error(forest, X.shape, points)
