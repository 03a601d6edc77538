"""Measure slopes and contrasts when a feature and the response share a pattern of other features.

    python benchmarks/adjustment/shared_patterns.py [slopes] [contrasts] [others] [choosing]

"slopes" and "contrasts" use real tables that played no part in choosing the method, and simulated
features. "others" gives the same data sets to gam and DoubleML. "choosing" uses the tables on which
the method was settled. It uses all cores, and resumes if it is stopped. It needs the R packages
AER, MASS, mgcv, mlbench and modeldata, and for "others" the Python package DoubleML.
"""

import functools
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special
from sklearn.datasets import load_diabetes
from sklearn.ensemble import HistGradientBoostingRegressor

sys.path.append(str(Path(__file__).resolve().parents[2]))

from benchmarks.shared.additive_models import by_additive_models
from benchmarks.shared.real_tables import of_r
from benchmarks.shared.sections import run_sections, show
from rinfer import BiasWarning, Ensemble, Jackknife
from rinfer.storage.checkpoints import Checkpoint, Record, Unit, complete

N_ROWS, N_GROUPS, N_TREES, SLOPE = 400, 40, 200, 0.5
#: Each table's response, and a feature that depends strongly on the others.
FOR_CHOOSING = {
    "MASS::Boston": ("medv", "nox"),
    "quakes": ("mag", "depth"),
    "modeldata::concrete": ("compressive_strength", "water"),
    "mlbench::PimaIndiansDiabetes": ("pedigree", "mass"),
}
KEPT_OUT = {
    "AER::CASchools": ("read", "income"),
    "diabetes": ("target", "bmi"),
    "mlbench::Vehicle": ("Comp", "Circ"),
    "AER::CreditCard": ("expenditure", "income"),
}
_UNUSED = ["district", "school", "county", "math"]

Pattern = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
#: These are functions of three standardised columns.
PATTERNS: dict[str, Pattern] = {
    "product": lambda a, b, c: a * b,
    "smooth": lambda a, b, c: np.sin(1.5 * a) * np.tanh(b) + np.cos(a - b),
    "bump": lambda a, b, c: np.exp(-((a - 0.3) ** 2) - (b + 0.3) ** 2),
    "thresholds": lambda a, b, c: (a > np.quantile(a, 0.4)) & (b > np.quantile(b, 0.5)),
    "edge": lambda a, b, c: a + 0.7 * b > np.median(a + 0.7 * b),
    "circle": lambda a, b, c: a**2 + b**2 > np.median(a**2 + b**2),
    "triple": lambda a, b, c: a * b * c,
}
SMOOTH, SHARP = ("product", "smooth", "bump"), ("thresholds", "edge", "circle", "triple")
#: A case is a pattern, the number of other columns, and a kind of data. In "real" the feature is a
#: real column and y follows a boosted fit of the real response. In "real none" y is linear.
CONTRASTS = [
    *(f"{pattern}, {width}, numbers" for pattern in ("none", "product") for width in (5, 20, 100)),
    *(f"{pattern}, 5, numbers" for pattern in ("smooth", "bump", "2 years", "5 years", "20 years")),
    *(f"{pattern}, 5, numbers" for pattern in ("thresholds", "edge", "real", "real none")),
    *(f"product, 5, {kind}" for kind in ("binary", "groups", "weights")),
]
SLOPES = list(
    dict.fromkeys(
        [
            *(
                f"{v}, {width}, numbers"
                for v in ("none", *SMOOTH, "5 years")
                for width in (5, 20, 100)
            ),
            *("product, 300, numbers", "none, 300, numbers"),
            *(f"{v}, 5, numbers" for v in ("2 years", "20 years", *SHARP, "real", "real none")),
            *(
                f"{v}, 5, {kind}"
                for v in ("none", "product", "5 years")
                for kind in ("binary", "groups", "weights")
            ),
        ]
    )
)
OTHERS = [f"{v}, 5, numbers" for v in ("none", *SMOOTH, "5 years", "20 years", *SHARP, "real")]


class Sample(NamedTuple):
    #: The feature of interest is called x.
    X: pd.DataFrame
    y: np.ndarray
    slope: float
    groups: np.ndarray | None = None
    weights: np.ndarray | None = None


@functools.cache
def table_of(name: str) -> pd.DataFrame:
    frame = load_diabetes(as_frame=True).frame if name == "diabetes" else of_r(name)
    return frame.drop(columns=_UNUSED, errors="ignore").dropna().reset_index(drop=True)


@functools.cache
def boosted_fit(name: str) -> np.ndarray:
    response, feature = (FOR_CHOOSING | KEPT_OUT)[name]
    frame = table_of(name)
    others = pd.get_dummies(frame.drop(columns=[response, feature]), dtype=float)
    booster = HistGradientBoostingRegressor(max_depth=4, early_stopping=False)
    return standardised(booster.fit(others, frame[response]).predict(others))


def standardised(values: Any) -> np.ndarray:
    values = np.asarray(values, float)
    return (values - values.mean(axis=0)) / values.std(axis=0)


def other_columns(name: str, width: int, generator: np.random.Generator) -> pd.DataFrame:
    """The first three are numbers of many values. Wide tables join several shuffles of the rows."""
    if name == "simulated":
        return pd.DataFrame(generator.normal(size=(N_ROWS, width))).add_prefix("z")
    frame = table_of(name).drop(columns=(FOR_CHOOSING | KEPT_OUT)[name][0])
    is_varied = frame.nunique() > 8
    blocks = []
    while sum(each.shape[1] for each in blocks) < width:
        order = np.lexsort([generator.random(len(is_varied)), ~is_varied & (not blocks)])
        blocks.append(frame.iloc[generator.permutation(len(frame))[:N_ROWS], order])
    joined = pd.concat([each.reset_index(drop=True) for each in blocks], axis=1)
    return joined.iloc[:, :width].set_axis([f"z{j}" for j in range(width)], axis=1)


def with_a_real_feature(name: str, is_shared: bool, generator: np.random.Generator) -> Sample:
    response, feature = (FOR_CHOOSING | KEPT_OUT)[name]
    frame = table_of(name)
    rows = generator.permutation(len(frame))[:N_ROWS]
    X = frame.drop(columns=[response, feature]).iloc[rows].reset_index(drop=True)
    straight = standardised(standardised(X.select_dtypes("number").iloc[:, :3]).sum(axis=1))
    X["x"] = standardised(frame[feature].to_numpy()[rows])
    signal = boosted_fit(name)[rows] if is_shared else straight
    return Sample(X, SLOPE * X["x"].to_numpy() + signal + generator.normal(size=N_ROWS), SLOPE)


def sample_of(unit: Unit, tables: list[str]) -> tuple[str, Sample]:
    (pattern, width, kind), generator = unit.case.split(", "), unit.generator(0)
    if pattern.startswith("real"):
        name = (real := [each for each in tables if each != "simulated"])[unit.number % len(real)]
        return name, with_a_real_feature(name, pattern == "real", generator)
    X = other_columns(name := tables[unit.number % len(tables)], int(width), generator)
    a, b, c = standardised(X.iloc[:, :3]).clip(-3, 3).T
    shared = np.zeros(N_ROWS)
    if pattern.endswith("years"):
        day = generator.integers(0, 365 * int(pattern.split()[0]), N_ROWS)
        X[X.columns[-1]] = day
        shared = standardised(np.cos(2 * np.pi * (day / 365 + generator.random())))
    elif pattern != "none":
        shared = standardised(PATTERNS[pattern](a, b, c))
    own, noise = generator.standard_t(6, (2, N_ROWS)) / np.sqrt(1.5)
    groups = generator.integers(0, N_GROUPS, N_ROWS) if kind == "groups" else None
    if groups is not None:
        own, noise = (
            0.85 * v + 0.5 * generator.normal(size=N_GROUPS)[groups] for v in (own, noise)
        )
    in_x, in_y = generator.uniform(0.5, 1, 2)
    X["x"], signal = 0.5 * c + in_x * shared + own, np.abs(c) + 0.5 * a + in_y * shared
    if kind == "binary":
        # Only a slope of 0 is the same on the scale of the logit and of the probability.
        return name, Sample(X, generator.random(N_ROWS) < special.expit(1.5 * signal - 1.5), 0.0)
    weights = np.exp(0.3 * c + 0.5 * generator.normal(size=N_ROWS)) if kind == "weights" else None
    return name, Sample(X, SLOPE * X["x"].to_numpy() + signal + noise, SLOPE, groups, weights)


def by_rinfer(sample: Sample, seed: int, is_contrast: bool) -> Iterator[dict[str, Any]]:
    stages = "auto" if is_contrast else 1
    model = Ensemble.debiased(variance=Jackknife(N_TREES), n_stages=stages, random_state=seed)
    model.fit(sample.X, sample.y, groups=sample.groups, sample_weight=sample.weights)
    started = time.process_time()
    if is_contrast:
        ends = np.quantile(sample.X["x"], [0.25, 0.75])
        found = model.partial_dependence("x", ends, corrected=True).contrast([-1, 1] / np.ptp(ends))
    else:
        found = model.slopes("x")
    mean, _, lower, upper, *_ = found.to_frame().iloc[0]
    yield {
        "method": "rinfer",
        "holds": bool(lower <= sample.slope <= upper),
        "width": upper - lower,
        "error": mean - sample.slope,
        "warned": any(each.category is BiasWarning for each in found.warnings),
        "seconds": time.process_time() - started,
    }


def by_others(sample: Sample, seed: int) -> Iterator[dict[str, Any]]:
    from doubleml import DoubleMLData, DoubleMLPLR

    points = [(weight, sample.X[:1].assign(x=value)) for weight, value in ((-1, 0.0), (1, 1.0))]
    found = by_additive_models(
        sample.X, sample.y, None, {"x": (sample.slope, points)}, linear=["x"]
    )
    yield from (each for each in found if each["method"] == "gam")
    np.random.seed(seed)
    others = pd.get_dummies(sample.X.drop(columns="x"), dtype=float).to_numpy(float)
    data = DoubleMLData.from_arrays(others, sample.y, sample.X["x"].to_numpy())
    learners = (HistGradientBoostingRegressor(max_depth=4, min_samples_leaf=10) for _ in range(2))
    lower, upper = DoubleMLPLR(data, *learners).fit().confint().iloc[0]
    yield {
        "method": "DoubleML",
        "holds": bool(lower <= sample.slope <= upper),
        "width": upper - lower,
        "error": (lower + upper) / 2 - sample.slope,
        "warned": False,
    }


def study(
    name: str, cases: list[str], tables: list[str], method: Callable, most: int
) -> pd.DataFrame:
    def compute(unit: Unit) -> Record:
        table, sample = sample_of(unit, tables)
        return {
            "rows": [
                row | {"table": table, "number": unit.number} for row in method(sample, unit.number)
            ]
        }

    units = {Unit(case, i): 1 for i in range(most) for case in cases}
    found = complete(
        Checkpoint(Path("rinfer-shared-patterns"), {"study": name}), units, compute, -1
    )
    rows = pd.DataFrame(
        row | {"case": case} for case, own in found.items() for each in own for row in each["rows"]
    )
    rows["holds"] = rows["holds"].astype(float)
    rows["silent miss"] = (rows["holds"] == 0) & ~rows["warned"]
    by_case = rows.groupby(["method", "case"], sort=False)
    show(name, by_case[["holds", "width", "error", "warned", "silent miss"]].mean())
    is_smooth = ~rows["case"].str.startswith((*SHARP, "real", "none"))
    show(
        "Coverage under smooth patterns",
        rows[is_smooth].groupby(["method", "table"])["holds"].mean(),
    )
    real = rows[rows["case"].str.startswith("real")]
    show(
        "Real features",
        real.groupby(["method", "case", "table"])[["holds", "width", "warned"]].mean(),
    )
    return rows


slope_of = functools.partial(by_rinfer, is_contrast=False)
contrast_of = functools.partial(by_rinfer, is_contrast=True)

if __name__ == "__main__":
    kept_out, choosing = [*KEPT_OUT, "simulated"], [*FOR_CHOOSING, "simulated"]
    sections = {
        "slopes": functools.partial(study, "slopes", SLOPES, kept_out, slope_of),
        "contrasts": functools.partial(study, "contrasts", CONTRASTS, kept_out, contrast_of),
        "others": functools.partial(study, "others", OTHERS, kept_out, by_others),
        "choosing": functools.partial(study, "choosing", SLOPES, choosing, slope_of),
    }
    run_sections(__doc__, sections, 100, ["choosing"])
