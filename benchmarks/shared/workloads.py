"""The problems that the benchmarks run, and the call to R's baselines."""

import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rinfer import Ensemble, EnsembleClassifier, datasets


class Problem(NamedTuple):
    X: pd.DataFrame
    y: pd.Series
    points: pd.DataFrame
    k: int

    def estimate(self, learner: Any, variance: Any, n_jobs: int = 1) -> Any:
        kind = EnsembleClassifier if self.y.dtype == "category" else Ensemble
        model = kind(learner, self.k, variance, n_jobs, random_state=0)
        return model.fit(self.X, self.y).estimate(self.points)


def mars(n: int, n_features: int, k: int, n_points: int, seed: int = 0) -> Problem:
    """MARS data, with the same central points for every seed."""
    X, y = datasets.make_mars(n, n_features=n_features, random_state=[1, seed])
    points = np.random.default_rng(0).uniform(0.25, 0.75, (n_points, n_features))
    return Problem(X, y, pd.DataFrame(points, columns=X.columns), k)


def with_factors_and_gaps(
    problem: Problem, factors: Sequence[str] = ("x4", "x5"), share: float = 0.1
) -> Problem:
    """Some features cut into unordered factors of six levels, and a share of all cells missing."""
    generator = np.random.default_rng(0)

    def roughen(frame: pd.DataFrame) -> pd.DataFrame:
        bins = np.linspace(0, 1, 7)
        cut = {
            name: pd.cut(frame[name], bins, labels=[*"abcdef"], ordered=False) for name in factors
        }
        return frame.assign(**cut).mask(generator.random(frame.shape) < share)

    return problem._replace(X=roughen(problem.X), points=roughen(problem.points))


def run_in_r(task: str, problem: Problem, n_trees: int) -> tuple[float, np.ndarray | None]:
    """The seconds that a task of baselines.R takes, and its result if it has one."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _write(problem.X.assign(y=problem.y), folder / "data")
        _write(problem.points, folder / "points")
        script = Path(__file__).with_name("baselines.R")
        command = ["Rscript", script, task, folder, str(problem.k), str(n_trees)]
        seconds = float(subprocess.check_output(command))
        result = folder / "result"
        return seconds, np.fromfile(result).reshape(2, -1) if result.exists() else None


def as_numbers(frame: pd.DataFrame) -> np.ndarray:
    factors = frame.select_dtypes("category")
    codes = {name: (column.cat.codes + 1).replace(0, np.nan) for name, column in factors.items()}
    return frame.assign(**codes).to_numpy(float)


def _write(frame: pd.DataFrame, path: Path) -> None:
    as_numbers(frame).T.tofile(path)
    factors = frame.select_dtypes("category")
    levels = [len(frame[name].cat.categories) if name in factors else 0 for name in frame]
    pd.DataFrame({"name": frame.columns, "levels": levels}).to_csv(f"{path}.csv", index=False)
