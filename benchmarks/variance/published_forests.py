"""Measure Bootstrap and EnsembleClassifier: their coverage, and their error beside R's forest.

    python benchmarks/variance/published_forests.py [errors] [classes]
        [bootstrap] [corrected] [tests]

It needs the R packages MASS and mlbench, uses all cores, and resumes if it is stopped.
"""

import functools
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

sys.path.append(str(Path(__file__).resolve().parents[2]))

from benchmarks.shared import real_tables
from benchmarks.shared.sections import run_sections
from rinfer import Bootstrap, Ensemble, EnsembleClassifier, Jackknife, RandomForest, Rpart, datasets
from rinfer.storage.checkpoints import Checkpoint, Record, Unit, complete

N_DATASETS, N_POINTS, N_SEEDS = 100, 30, 10
FOREST = RandomForest(nodesize=5)
Generator = np.random.Generator

#: Each table's name in R, and its response.
REAL = {
    "Boston": ("MASS::Boston", "medv"),
    "airquality": ("datasets::airquality", "Ozone"),
    "quakes": ("datasets::quakes", "mag"),
    "Servo": ("mlbench::Servo", "Class"),
    "iris": ("datasets::iris", "Species"),
    "Glass": ("mlbench::Glass", "Type"),
    "Sonar": ("mlbench::Sonar", "Class"),
    "Vehicle": ("mlbench::Vehicle", "Class"),
}
R_ERROR = """
data({name}, package = "{package}")
set.seed({seed})
forest <- randomForest::randomForest({response} ~ ., {name}, na.action = na.omit)
cat(if (is.null(forest$mse)) forest$err.rate[500, "OOB"] else forest$mse[500])
"""


def error_of_both(unit: Unit) -> Record:
    """Out of bag, from R's default 500 trees."""
    source, response = REAL[unit.case]
    frame, (package, name) = datasets.load_r_dataset(source).dropna(), source.split("::")
    X, y = frame.drop(columns=response), frame[response]
    settings = {"variance": Bootstrap(500), "random_state": unit.number}
    if pd.api.types.is_numeric_dtype(y):
        ours = Ensemble(FOREST, **settings).fit(X, y).out_of_bag().mse
    else:
        ours = EnsembleClassifier(RandomForest(), **settings).fit(X, y).out_of_bag().error_rate
    code = R_ERROR.format(name=name, package=package, seed=unit.number, response=response)
    return {
        "rinfer": ours,
        "R": float(subprocess.check_output(["Rscript", "-"], input=code, text=True)),
    }


def uniform(n: int, generator: Generator) -> pd.DataFrame:
    return datasets.make_mars(n, random_state=generator)[0]


def resampled(X: pd.DataFrame, n: int, generator: Generator) -> pd.DataFrame:
    """Rows of a real table, as a population. A little noise keeps them from being copies."""
    rows = X.sample(n, replace=True, random_state=generator, ignore_index=True)
    rows *= generator.lognormal(0, 0.03, rows.shape)
    low, high = X.quantile(0.05), X.quantile(0.95)
    return ((rows - low) / (high - low)).set_axis([f"x{j + 1}" for j in range(X.shape[1])], axis=1)


def boston(n: int, generator: Generator) -> pd.DataFrame:
    X = real_tables.load("Boston")[0]
    return resampled(X[["lstat", "rm", "nox", "dis", "crim"]], n, generator)


def diabetes(n: int, generator: Generator) -> pd.DataFrame:
    """Nine of its features, and sex as a factor."""
    X = real_tables.load("diabetes")[0]
    rows = resampled(X[[*X.columns.drop("sex"), "sex"]], n, generator)
    return rows.assign(x10=pd.Categorical(np.where(rows["x10"] > 0.5, "a", "b")))


def chances(X: pd.DataFrame) -> np.ndarray:
    """Of three classes. The last has about 5% of the rows."""
    scores = [0 * X["x1"], 4 * (X["x1"] - 0.5) + np.sin(6 * X["x2"]), 4 * X["x3"] - 4.5]
    return special.softmax(np.column_stack(scores), axis=1)


def mars(X: pd.DataFrame) -> np.ndarray:
    return np.asarray(datasets.mars(X.iloc[:, :5].clip(-0.2, 1.2)))


class Case(NamedTuple):
    features: Callable[[int, Generator], pd.DataFrame]
    n: int
    model: Any
    n_groups: int = 0
    n_datasets: int = N_DATASETS

    def fit(self, generator: Generator) -> Any:
        X, groups, noise = self.features(self.n, generator), None, generator.normal(size=self.n)
        if self.n_groups:
            groups = generator.choice(self.n_groups, self.n, p=_uneven_shares(self.n_groups))
            X["x4"] = generator.random(self.n_groups)[groups]
            noise = (noise + generator.normal(size=self.n_groups)[groups]) / 2**0.5
        y = mars(X) + 10**0.5 * noise
        if isinstance(self.model, EnsembleClassifier):
            y = (generator.random((self.n, 1)) > chances(X).cumsum(axis=1)).sum(axis=1)
        return self.model.set_params(random_state=generator).fit(X, y, groups=groups)


def _uneven_shares(count: int) -> np.ndarray:
    sizes = np.random.default_rng(0).lognormal(0, 0.6, count)
    return sizes / sizes.sum()


CLASSES = {
    f"{name}, {learner.package}": Case(draw, 600, EnsembleClassifier(learner, variance=Jackknife()))
    for name, draw in {"uniform": uniform, "Boston": boston}.items()
    for learner in (Rpart(), RandomForest())
}
BOOTSTRAP = {
    "uniform, n=200": Case(uniform, 200, Ensemble(FOREST, variance=Bootstrap())),
    "uniform, n=200, rpart": Case(uniform, 200, Ensemble(variance=Bootstrap())),
    "Boston, n=500": Case(boston, 500, Ensemble(FOREST, variance=Bootstrap())),
    "40 groups, n=300": Case(uniform, 300, Ensemble(FOREST, variance=Bootstrap()), 40),
    "classes, n=300": Case(uniform, 300, EnsembleClassifier(RandomForest(), variance=Bootstrap())),
    "uniform, n=1500": Case(uniform, 1500, Ensemble(FOREST, variance=Bootstrap()), 0, 40),
    "diabetes, n=250": Case(diabetes, 250, Ensemble(FOREST, variance=Bootstrap())),
    "Boston, n=250, rpart": Case(boston, 250, Ensemble(variance=Bootstrap())),
    "Boston, n=250, classes": Case(
        boston, 250, EnsembleClassifier(RandomForest(), variance=Bootstrap())
    ),
    "Boston, n=250, sampsize": Case(boston, 250, Ensemble(FOREST, 0.3, Bootstrap())),
    # This is R's forest with replace = FALSE.
    "Boston, n=250, no replacement": Case(boston, 250, Ensemble(FOREST, 0.632, Jackknife())),
    "Boston, n=250, 500 trees": Case(boston, 250, Ensemble(FOREST, variance=Bootstrap(500))),
    "Boston, n=250, infinitesimal": Case(
        boston, 250, Ensemble(FOREST, variance=Bootstrap(infinitesimal=True))
    ),
}
CASES = CLASSES | BOOTSTRAP


def intervals(unit: Unit) -> Record:
    """At fixed points, and for a contrast along the curve of each of two features."""
    case = CASES[unit.case]
    model = case.fit(unit.generator(0))
    points = model.estimate(case.features(N_POINTS, np.random.default_rng(0)))
    contrasts = [
        model.partial_dependence(name, [0.25, 0.75]).contrast([-1, 1]) for name in ("x1", "x3")
    ]
    return {
        kind: {
            **pd.concat([each.to_frame() for each in found]).to_dict("list"),
            "warned": any("too few" in text for each in found for text in each.warnings),
            "n_classes": len(points.info.classes) or 1,
        }
        for kind, found in {"points": [points], "contrasts": contrasts}.items()
    }


CORRECTED = {
    name: case._replace(model=EnsembleClassifier(case.model.learner, variance=Jackknife(1000)))
    for name, case in CLASSES.items()
} | {
    f"{name}, {method}": Case(draw, 250, model)
    for name, draw in {"uniform": uniform, "Boston": boston}.items()
    for method, model in {
        "Bootstrap": Ensemble(FOREST, variance=Bootstrap(4000)),
        "classes, Bootstrap": EnsembleClassifier(RandomForest(), variance=Bootstrap(4000)),
    }.items()
}


def corrected_contrasts(unit: Unit) -> Record:
    """Between the quartiles of x1 and of x3, against the true function."""
    case = CORRECTED[unit.case]
    model, X = case.fit(unit.generator(0)), case.features(50_000, np.random.default_rng(0))
    truth = chances if isinstance(model, EnsembleClassifier) else mars
    record = {}
    for feature in ("x1", "x3"):
        values = X[feature].quantile([0.25, 0.75]).tolist()
        low, high = (truth(X.assign(**{feature: each})).mean(axis=0) for each in values)
        for corrected in (False, True):
            curve = model.partial_dependence(feature, values, corrected=corrected)
            lower, upper = curve.contrast([-1, 1]).conf_int().to_numpy().T
            record[f"{feature}, {corrected=}"] = np.mean(
                (lower <= high - low) & (high - low <= upper)
            )
    return record


def with_noise(features: Callable, n: int, generator: Generator) -> pd.DataFrame:
    return features(n, generator).assign(noise=generator.random(n))


TESTS = {
    f"{name}, {method}": Case(functools.partial(with_noise, draw), 200, model)
    for name, draw in {"uniform": uniform, "Boston": boston}.items()
    for method, model in {
        "Bootstrap": Ensemble(FOREST, variance=Bootstrap(4000)),
        "Jackknife": Ensemble(FOREST, variance=Jackknife(4000)),
        "classes, Bootstrap": EnsembleClassifier(RandomForest(), variance=Bootstrap(4000)),
        "classes, Jackknife": EnsembleClassifier(RandomForest(), variance=Jackknife(4000)),
    }.items()
}


def rejections(unit: Unit) -> Record:
    """At the default points, which are training rows, and at as many new ones. x1 is real."""
    case = TESTS[unit.case]
    model, new = case.fit(unit.generator(0)), case.features(20, unit.generator(1))
    return {
        f"{feature}, {where}": model.test_features(feature, points).pvalue < 0.05
        for feature in ("noise", "x1")
        for where, points in {"training rows": None, "new rows": new}.items()
    }


def run(compute: Callable[[Unit], Record], counts: dict[str, int], most: int) -> dict[str, list]:
    checkpoint = Checkpoint(Path("rinfer-published-forests"), {"study": compute.__name__})
    units = {Unit(case, i): 1 for case, count in counts.items() for i in range(min(count, most))}
    return complete(checkpoint, units, compute, n_jobs=-1)


def means(compute: Callable[[Unit], Record], counts: dict[str, int], most: int) -> None:
    found = {case: pd.DataFrame(each).mean() for case, each in run(compute, counts, most).items()}
    print(pd.DataFrame(found).T.round(4).to_string(), flush=True)


def coverage(cases: dict[str, Case], most: int) -> None:
    found = run(intervals, {name: case.n_datasets for name, case in cases.items()}, most)
    for kind in ("points", "contrasts"):
        rows = {
            (name, code): coverage_of([each[kind] for each in records], code)
            for name, records in found.items()
            for code in range(records[0][kind]["n_classes"])
        }
        print(kind, pd.DataFrame(rows).T.round(3).to_string(), sep="\n", flush=True)


def coverage_of(records: list[Record], code: int) -> dict[str, float]:
    """For one class. The expected prediction is taken as the mean over the other data sets."""
    mean, std_error, lower, upper, agree = (
        np.array([each[column][code :: each["n_classes"]] for each in records])
        for column in ("mean", "std_error", "lower", "upper", "trees_agree")
    )
    truth = (mean.sum(axis=0) - mean) / (len(mean) - 1)
    holds = (lower <= truth) & (truth <= upper)
    return {
        "mean": mean.mean(),
        "coverage": holds.mean(),
        "margin": 1.96 * holds.mean(axis=1).std(ddof=1) / len(mean) ** 0.5,
        "where trees differ": holds[~agree].mean(),
        "width": (upper - lower).mean(),
        "worst point": holds.mean(axis=0).min(),
        "estimated / true variance": (std_error**2).mean() / mean.var(axis=0, ddof=1).mean(),
        "lowest": lower.min(),
        "highest": upper.max(),
        "warned": np.mean([each["warned"] for each in records]),
    }


def main() -> None:
    sections = {
        "errors": functools.partial(means, error_of_both, dict.fromkeys(REAL, N_SEEDS)),
        "classes": functools.partial(coverage, CLASSES),
        "bootstrap": functools.partial(coverage, BOOTSTRAP),
        "corrected": functools.partial(means, corrected_contrasts, dict.fromkeys(CORRECTED, 50)),
        "tests": functools.partial(means, rejections, dict.fromkeys(TESTS, 50)),
    }
    run_sections(__doc__, sections, N_DATASETS)


if __name__ == "__main__":
    main()
