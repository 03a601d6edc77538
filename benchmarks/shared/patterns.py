"""Data sets in which a feature and the response share a pattern of other features."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special
from sklearn.datasets import load_diabetes
from sklearn.ensemble import HistGradientBoostingRegressor

from benchmarks.shared.real_tables import of_r
from rinfer.storage.checkpoints import Unit

N_ROWS, N_GROUPS, SLOPE = 400, 40, 0.5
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
