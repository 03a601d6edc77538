"""Measure coverage, level and power, for Jackknife beside the paper's method.

    python benchmarks/variance/calibration.py [--datasets 250] [--cases NAME ...] [--folder FOLDER]

It uses all cores and resumes from the folder if it is stopped.
"""

import argparse
import dataclasses
import functools
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from sklearn.base import clone

sys.path.append(str(Path(__file__).resolve().parents[2]))

from benchmarks.shared.sections import with_interval
from rinfer import Crossed, Ensemble, Internal, Jackknife, RandomForest, Rpart, datasets
from rinfer.storage.checkpoints import Checkpoint, Record, Unit, complete

SEED = 0
TREES = 10_000
METHODS = {"Jackknife": Jackknife(TREES), "Internal": Internal(n_fixed=50, n_mc=TREES // 50)}
# The expected prediction is that of one tree on k fresh rows, so one huge data set gives it.
TRUTH_ROWS, TRUTH_TREES = 1_000_000, 200_000

Rows = list[dict[str, Any]]


@dataclasses.dataclass(frozen=True)
class Coverage:
    """How often 95% intervals hold the expected prediction, averaged over bands of points."""

    make: Callable[..., tuple[Any, Any]]
    n: int
    k: int
    points: np.ndarray
    learner: Any = dataclasses.field(default_factory=Rpart)
    methods: dict[str, Any] = dataclasses.field(default_factory=lambda: METHODS)
    bands: tuple[float, ...] = ()
    times_datasets: float = 1

    def truth(self, generator: np.random.Generator) -> Record:
        model = Ensemble(self.learner, self.k, Jackknife(TRUTH_TREES), random_state=generator)
        return {
            "theta": model.fit(*self.make(TRUTH_ROWS, random_state=generator)).predict(self.points)
        }

    def compute(self, generator: np.random.Generator) -> Record:
        X, y = self.make(self.n, random_state=generator)
        record = {}
        for name, method in self.methods.items():
            model = Ensemble(self.learner, self.k, method, random_state=generator).fit(X, y)
            estimate = model.estimate(self.points)
            record[name] = {**estimate.to_frame().to_dict("list"), "df": estimate.df}
        return record

    def summarise(self, records: list[Record], theta: np.ndarray) -> Rows:
        bands = {"": np.ones(len(theta), dtype=bool)}
        if self.bands:
            edges = zip(self.bands, self.bands[1:], strict=False)
            bands = {f"{low} to {high}": (low <= theta) & (theta < high) for low, high in edges}
        rows = []
        for band, inside in bands.items():
            for name in self.methods if inside.any() else ():
                mean, std_error, lower, upper = (
                    np.array([record[name][column] for record in records])
                    for column in ("mean", "std_error", "lower", "upper")
                )
                covered = ((lower <= theta) & (theta <= upper)).mean(axis=0)[inside]
                ratio = ((std_error**2).mean(axis=0) / mean.var(axis=0, ddof=1))[inside]
                rows.append(
                    {
                        "probability": band,
                        "points": inside.sum(),
                        "method": name,
                        "coverage": with_interval(covered.mean(), len(records)),
                        "worst point": f"{covered.min():.3f}",
                        "estimated / true variance": f"{ratio.mean():.2f}",
                    }
                )
        return rows


@dataclasses.dataclass(frozen=True)
class Rejections:
    """How often x6 is rejected at 0.05, in MARS plus beta * x6, at fresh central points."""

    beta: float
    point_counts: tuple[int, ...] = (20,)
    against: str = "permuted"
    #: Whether x6 tracks x4 in the data, and at the points.
    is_proxy: bool = False
    is_proxy_at_points: bool = False
    methods: dict[str, Any] = dataclasses.field(default_factory=lambda: METHODS)
    times_datasets: float = 1

    def compute(self, generator: np.random.Generator) -> Record:
        X, y = datasets.make_mars(1000, n_features=6, random_state=generator)
        points = generator.uniform(0.25, 0.75, (max(self.point_counts), 6))
        if self.is_proxy:
            X["x6"] = X["x4"] + generator.normal(0, 0.05, len(X))
        if self.is_proxy_at_points:
            points[:, 5] = points[:, 3]
        y = y + self.beta * X["x6"]
        models = {
            name: Ensemble(Rpart(), 75, method, random_state=generator).fit(X, y)
            for name, method in self.methods.items()
        }
        return {name: self._pvalues(model, points) for name, model in models.items()}

    def _pvalues(self, model: Ensemble, points: np.ndarray) -> list[float]:
        tests = (model.test_features("x6", points[:n], self.against) for n in self.point_counts)
        return [test.pvalue for test in tests]

    def summarise(self, records: list[Record]) -> Rows:
        return [
            {
                "points": count,
                "method": name,
                "rejected": with_interval(
                    np.mean([record[name][place] < 0.05 for record in records]), len(records)
                ),
            }
            for place, count in enumerate(self.point_counts)
            for name in self.methods
        ]


@dataclasses.dataclass(frozen=True)
class Curves:
    """Partial dependence in MARS, and the contrast between two values of each feature.

    The expected curve is taken as the mean over the other data sets.
    """

    methods: dict[str, Ensemble]
    times_datasets: float = 0.8

    def compute(self, generator: np.random.Generator) -> Record:
        X, y = datasets.make_mars(500, random_state=generator)
        record = {}
        for name, model in self.methods.items():
            model = clone(model).set_params(random_state=generator).fit(X, y)
            curve = model.partial_dependence("x4", np.linspace(0.2, 0.8, 7), corrected=False)
            ends = (model.partial_dependence(x, [0.25, 0.75], corrected=False) for x in X)
            effects = [each.contrast([-1, 1]) for each in ends]
            record[name] = {
                "curve": [curve.mean, *curve.conf_int().T.values],
                "band": curve.conf_int(simultaneous=True).T.values,
                "effects": [[each.mean[0], *each.conf_int().iloc[0]] for each in effects],
            }
        return record

    def summarise(self, records: list[Record]) -> Rows:
        x = np.random.default_rng(SEED).random((TRUTH_ROWS, 5))
        low, high = (
            np.array([datasets.mars(np.where(np.arange(5) == j, v, x)).mean() for j in range(5)])
            for v in (0.25, 0.75)
        )
        rows, count, true = [], len(records), high - low
        for name in self.methods:
            curve, band, effects = (
                np.array([record[name][part] for record in records])
                for part in ("curve", "band", "effects")
            )
            others = (curve[:, 0].sum(axis=0) - curve[:, 0]) / (count - 1)
            each = (curve[:, 1] <= others) & (others <= curve[:, 2])
            whole = ((band[:, 0] <= others) & (others <= band[:, 1])).all(axis=1)
            held = (effects[..., 1] <= true) & (true <= effects[..., 2])
            rows.append(
                {
                    "method": name,
                    "pointwise": with_interval(each.mean(), count),
                    "band": with_interval(whole.mean(), count),
                    "effect / true": (effects[..., 0].mean(axis=0) / true).round(2),
                    "true effect covered": held.mean(axis=0).round(3),
                }
            )
        return rows


def make_binary(
    intercept: float, slope: float, n: int, random_state: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    X = random_state.uniform(size=(n, 5))
    probability = special.expit(intercept + slope * (X[:, 0] - 0.5) + X[:, 1] - 0.5)
    return X, random_state.uniform(size=n) < probability


SLR_POINTS = np.array([[4.0], [8.0], [10.0], [12.0], [16.0]])
MARS_POINTS = np.vstack([[0.5] * 5, np.random.default_rng(SEED).uniform(0.25, 0.75, (9, 5))])
ALONG_X1 = np.column_stack([np.linspace(0.05, 0.95, 19), np.full((19, 4), 0.5)])
BANDS = (0, 0.01, 0.03, 0.1, 0.9, 1)
ONLY_JACKKNIFE = {"Jackknife": METHODS["Jackknife"]}
FOREST = RandomForest(mtry=3)
PROXY = Rejections(0, is_proxy=True, methods=ONLY_JACKKNIFE)

CASES: dict[str, Coverage | Rejections | Curves] = {
    "power": Rejections(beta=3),
    "noise": Rejections(beta=0, point_counts=(5, 20, 41)),
    "noise-reduced": Rejections(0, against="reduced", methods=ONLY_JACKKNIFE),
    "proxy": dataclasses.replace(PROXY, is_proxy_at_points=True),
    "proxy-apart": PROXY,
    "slr-200": Coverage(datasets.make_slr, 200, 30, SLR_POINTS, times_datasets=2),
    "slr-1000": Coverage(datasets.make_slr, 1000, 60, SLR_POINTS, times_datasets=2),
    "mars-500": Coverage(datasets.make_mars, 500, 50, MARS_POINTS),
    "mars-1000": Coverage(datasets.make_mars, 1000, 75, MARS_POINTS),
    "forest": Coverage(datasets.make_mars, 1000, 75, MARS_POINTS, FOREST),
    "crossed": Coverage(datasets.make_mars, 1000, 75, MARS_POINTS, FOREST, {"Crossed": Crossed()}),
    "binary": Coverage(functools.partial(make_binary, 0, 6), 600, 40, ALONG_X1, bands=BANDS),
    "rare": Coverage(functools.partial(make_binary, -3.5, 6), 600, 40, ALONG_X1, bands=BANDS),
    "curves": Curves({name: Ensemble(variance=method) for name, method in METHODS.items()}),
    "curves-debiased": Curves({"debiased": Ensemble.debiased()}),
}


def compute(unit: Unit) -> Record:
    case = CASES[unit.case.removesuffix("-truth")]
    generator = unit.generator(SEED)
    if isinstance(case, Coverage) and unit.case.endswith("-truth"):
        return case.truth(generator)
    return case.compute(generator)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--datasets", type=int, default=250)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--folder", type=Path, default=Path("rinfer-calibration"))
    options = parser.parse_args()
    checkpoint = Checkpoint(options.folder, {"study": "calibration", "seed": SEED, "trees": TREES})
    for name in options.cases:
        case = CASES[name]
        count = max(round(options.datasets * case.times_datasets), 2)
        trees = {Unit(name, number): TREES * len(case.methods) for number in range(count)}
        if isinstance(case, Coverage):
            trees = {Unit(f"{name}-truth"): TRUTH_TREES, **trees}
            records = complete(checkpoint, trees, compute, n_jobs=-1)
            rows = case.summarise(records[name], np.array(records[f"{name}-truth"][0]["theta"]))
        else:
            rows = case.summarise(complete(checkpoint, trees, compute, n_jobs=-1)[name])
        print(f"{name}: {count} data sets", pd.DataFrame(rows).to_string(index=False), sep="\n")
        print(flush=True)


if __name__ == "__main__":
    main()
