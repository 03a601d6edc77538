"""Features and noise that vary over time or space, but are independent of each other."""

import functools
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import signal, spatial

from benchmarks.shared.patterns import standardised
from benchmarks.shared.real_tables import of_r

N_DAYS, N_POINTS, SLOPE = 730, 500, 0.5
SERIES = ("AR 0.6", "AR 0.9", "random walks", "2 years of seasons", "20 years of seasons")
FIELDS = ("even points", "clumped points")
#: The weather and ridership of Chicago, four stock indices, and the houses of Ames.
REAL = ("Chicago", "stocks", "Ames")
INDEPENDENT = ("independent days", "independent points")
_WEATHER = ["temp", "humidity", "pressure"]
_HOUSES = ["Gr_Liv_Area", "Year_Built", "Lot_Area"]


class Sample(NamedTuple):
    #: x has a slope of ``SLOPE``, z has a bent effect, and idle has none.
    X: pd.DataFrame
    y: np.ndarray
    positions: pd.DataFrame


def sample_of(case: str, generator: np.random.Generator) -> Sample:
    draw = _real if case in REAL else _field if case.endswith("points") else _series
    values, positions = draw(case, generator)
    X = pd.DataFrame(values[:, :3], columns=["x", "z", "idle"])
    return Sample(X, (SLOPE * X["x"] + np.tanh(X["z"]) + values[:, 3]).to_numpy(), positions)


def _series(case: str, generator: np.random.Generator) -> tuple[np.ndarray, pd.DataFrame]:
    days, shocks = np.arange(N_DAYS), generator.normal(size=(N_DAYS + 200, 4))
    rho = {"random walks": 1, "independent days": 0}.get(case, 0.5)
    rho = float(case.removeprefix("AR ")) if case.startswith("AR") else rho
    values = signal.lfilter([1], [1, -rho], shocks, axis=0)[200:]
    values = values * np.sqrt(1 - rho**2) if rho < 1 else (values - values[0]) / 10
    if case.endswith("seasons"):
        days = np.sort(generator.choice(365 * int(case.split()[0]), N_DAYS, replace=False))
        values += 1.2 * np.cos(2 * np.pi * (days / 365 + generator.random()))[:, None]
    return values, pd.DataFrame({"day": pd.to_datetime(days + 12_000, unit="D")})


def _field(case: str, generator: np.random.Generator) -> tuple[np.ndarray, pd.DataFrame]:
    points = generator.random((N_POINTS, 2))
    if case == "clumped points":
        points = points[generator.integers(0, 30, N_POINTS)] + generator.normal(
            0, 0.02, points.shape
        )
    if "visits" in case:
        points = points[np.arange(N_POINTS) // int(case.split()[0])]
    share = 0 if case == "independent points" else 0.8
    covariance = share * np.exp(-spatial.distance.cdist(points, points) / 0.15)
    root = np.linalg.cholesky(covariance + (1 - share) * np.eye(N_POINTS))
    return root @ generator.normal(size=(N_POINTS, 4)), pd.DataFrame(
        points, columns=["east", "north"]
    )


@functools.cache
def _real_values(case: str) -> np.ndarray:
    if case == "Ames":
        houses = of_r("modeldata::ames")
        return standardised(houses[[*_HOUSES, "Sale_Price"]].rank())
    if case == "stocks":
        return standardised(np.log(of_r("EuStockMarkets").iloc[:, -4:]))
    return standardised(of_r("modeldata::Chicago")[[*_WEATHER, "ridership"]])


def _real(case: str, generator: np.random.Generator) -> tuple[np.ndarray, pd.DataFrame]:
    """The noise comes from another stretch of time, or from the map turned about its centre."""
    values = _real_values(case)
    if case == "Ames":
        positions = of_r("modeldata::ames")[["Longitude", "Latitude"]]
        rows, points = generator.permutation(len(values))[:N_POINTS], standardised(positions)
        cos, sin = np.cos(angle := generator.uniform(0.5, 2 * np.pi - 0.5)), np.sin(angle)
        donors = spatial.KDTree(points).query(points[rows] @ [[cos, -sin], [sin, cos]])[1]
        return np.column_stack([values[rows, :3], values[donors, 3]]), positions.iloc[
            rows
        ].reset_index(drop=True)
    n = N_DAYS if case == "Chicago" else 400
    first = other = generator.integers(len(values) - n)
    while abs(other - first) < 30:
        other = generator.integers(len(values) - n)
    found = np.column_stack([values[first:, :3][:n], values[other:, 3][:n]])
    return found, pd.DataFrame({"day": pd.date_range("2001-01-01", periods=n)})
