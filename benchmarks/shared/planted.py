"""The features of real tables, with a known truth planted on them.

The tables come from the R packages AER, carData, MASS, mlbench and survival. Each keeps its
correlations, rare levels, skew, missing values and groups, and lends
the shape of its residuals to the noise.
A missing value still exists: it follows the other features and has its effect.
"""

import functools
import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.neighbors import NearestNeighbors

from rinfer import datasets
from rinfer.adjustment.rows import rows_for_a_curve
from rinfer.table import Table

Shape = Callable[[np.ndarray], np.ndarray]
SHAPES = ("straight", "bent", "stepped", "none")
# Standard deviations of the effects, beside noise of 1.
_NAMED_EFFECT, _OTHER_EFFECT, _PRODUCT = 0.6, 0.3, 0.4
#: What a coin that is no feature adds, and the share of the noise that a group has in common.
ARM_EFFECT, _SHARED_NOISE = 0.6, 0.3


class RealTable(NamedTuple):
    source: str
    response: str
    #: The numbers that get each of SHAPES.
    shaped: str
    factor: str
    #: The first of these is multiplied with the bent feature.
    others: str
    groups: str | None = None


#: The details of the methods were settled on these.
FOR_CHOOSING = {
    "Boston": RealTable(
        "MASS::Boston", "medv", "nox lstat age dis", "rad", "rm crim zn indus chas ptratio"
    ),
    "PSID1982": RealTable(
        "AER::PSID1982",
        "wage",
        "experience wage education weeks",
        "occupation",
        "gender ethnicity industry south smsa union married",
    ),
    "Pima": RealTable(
        "mlbench::PimaIndiansDiabetes2",
        "pedigree",
        "mass age glucose triceps",
        "diabetes",
        "pressure insulin pregnant pedigree",
    ),
    "airquality": RealTable(
        "datasets::airquality", "Ozone", "Temp Wind Solar.R Ozone", "Month", "Day"
    ),
    "Fatalities": RealTable(
        "AER::Fatalities",
        "fatal",
        "income beertax unemp emppop",
        "jail",
        "spirits youngdrivers baptist dry",
        "state",
    ),
}

#: These played no part in any choice.
KEPT_OUT = {
    "CASchools": RealTable(
        "AER::CASchools",
        "read",
        "lunch income english calworks",
        "grades",
        "expenditure students computer",
        "county",
    ),
    "pbc": RealTable(
        "survival::pbc",
        "time",
        "bili albumin age copper",
        "edema",
        "protime sex stage platelet chol ascites",
    ),
    "Ozone": RealTable("mlbench::Ozone", "V4", "V8 V5 V7 V12", "V1", "V11 V6 V10 V13"),
    "UN": RealTable(
        "carData::UN",
        "infantMortality",
        "fertility ppgdp pctUrban lifeExpF",
        "region",
        "infantMortality",
    ),
    "PSID1976": RealTable(
        "AER::PSID1976",
        "wage",
        "fincome hours age hwage",
        "youngkids",
        "experience education city hhours hage unemp",
    ),
}
TABLES = {**FOR_CHOOSING, **KEPT_OUT}


class Sample(NamedTuple):
    y: np.ndarray
    #: A coin for each row, which moves y and is no feature.
    arm: np.ndarray


class Planted:
    """A true function of a table's features: a sum of effects, and one product."""

    def __init__(self, name: str, is_binary: bool) -> None:
        table = TABLES[name]
        frame = datasets.load_r_dataset(table.source).reset_index(drop=True)
        self.shaped = dict(zip(SHAPES, table.shaped.split(), strict=True))
        self.factor, self.partner = table.factor, table.others.split()[0]
        self.X = frame[[*self.shaped.values(), table.factor, *table.others.split()]].copy()
        self.X[table.factor] = self.X[table.factor].astype("category")
        self.groups = None if table.groups is None else pd.factorize(frame[table.groups])[0]
        self.is_binary = is_binary
        self._residuals = standardised_residuals(self.X, frame[table.response])
        generator = np.random.default_rng(zlib.crc32(name.encode()))
        self._hidden = with_gaps_filled(self.X, np.random.default_rng(0))
        shapes = {feature: shape for shape, feature in self.shaped.items()}
        self._effects = {}
        for feature, column in self.X.items():
            size = _NAMED_EFFECT if feature in (*shapes, table.factor) else _OTHER_EFFECT
            shape = shapes.get(feature, generator.choice(["straight", "levelling off"]))
            self._effects[feature] = effect_of(column, shape, size, generator)
        self._multiplied = {
            feature: effect_of(self.X[feature], "levelling off", 1, generator)
            for feature in (self.shaped["bent"], self.partner)
        }

    def truth(self, X: pd.DataFrame) -> np.ndarray:
        return (self.given_arm(X, 0) + self.given_arm(X, 1)) / 2

    def given_arm(self, X: pd.DataFrame, arm: np.ndarray | int) -> np.ndarray:
        total = self._total(X, arm)
        return special.ndtr(total) if self.is_binary else total

    def mean_at(self, values: dict[str, object], corrected: bool = False) -> float:
        """The true partial dependence: over all the rows, or those that a corrected curve uses."""
        truth = self.truth(self.X.assign(**values))
        if not corrected:
            return float(truth.mean())
        table = Table.from_data(self.X, np.zeros(len(truth)))
        return float(truth[rows_for_a_curve(table, table.find(list(values)), None)[0]].mean())

    def draw(self, generator: np.random.Generator, X: pd.DataFrame | None = None) -> Sample:
        n = len(self.X)
        noise = draw_noise(generator, n, None if self.is_binary else self._residuals, self.groups)
        arm = generator.integers(2, size=n)
        y = self._total(self.X if X is None else X, arm) + noise
        return Sample(y > 0 if self.is_binary else y, arm)

    @functools.cached_property
    def fits_from_the_others(self) -> pd.DataFrame:
        """Of each shaped feature, by small boosted trees.

        A real feature's law given the others is unknown, and its true importance with it. As this
        fit plus a shuffled residual, it has a known one.
        """
        others = as_numbers(self.X.drop(columns=list(self.shaped.values())))
        fits = {}
        for feature in self.shaped.values():
            known = self.X[feature].notna()
            trees = HistGradientBoostingRegressor(max_iter=30, max_depth=2, random_state=0)
            fits[feature] = trees.fit(others[known], self.X[feature][known]).predict(others)
        return pd.DataFrame(fits)

    def redrawn(self, feature: str, generator: np.random.Generator) -> pd.Series:
        fit = self.fits_from_the_others[feature]
        return fit + generator.choice((self.X[feature] - fit).dropna(), len(fit))

    def _total(self, X: pd.DataFrame, arm: np.ndarray | int) -> np.ndarray:
        X = X.astype(object).where(X.notna(), self._hidden.to_numpy(object)[X.index])
        total = sum(effect(X[feature]) for feature, effect in self._effects.items())
        one, other = (effect(X[feature]) for feature, effect in self._multiplied.items())
        total = total + _PRODUCT * one * other + ARM_EFFECT * (arm - 0.5)
        return 0.6 * total - 0.4 if self.is_binary else total


@functools.cache
def planted(name: str, is_binary: bool) -> Planted:
    return Planted(name, is_binary)


def draw_noise(
    generator: np.random.Generator, n: int, residuals: np.ndarray | None, groups: np.ndarray | None
) -> np.ndarray:
    """Normal, or drawn from the residuals. Part of it is shared within any groups."""
    noise = generator.normal(size=n) if residuals is None else generator.choice(residuals, n)
    if groups is None:
        return noise
    shared = generator.normal(size=groups.max() + 1)[groups]
    return np.sqrt(1 - _SHARED_NOISE) * noise + np.sqrt(_SHARED_NOISE) * shared


def effect_of(
    column: pd.Series, shape: str, size: float, generator: np.random.Generator
) -> Callable[[pd.Series], np.ndarray]:
    """It has mean 0 and this standard deviation in the table."""
    if pd.api.types.is_numeric_dtype(column):
        low, middle, high = np.nanquantile(column.astype(float), [0.05, 0.5, 0.95])
        curves: dict[str, Shape] = {
            "straight": lambda x: x,
            "levelling off": lambda x: np.tanh(2 * (x - middle) / (high - low)),
            "bent": lambda x: np.sin(1.5 * np.pi * np.clip((x - low) / (high - low), -0.3, 1.3)),
            "stepped": lambda x: np.heaviside(x - middle, 0),
            "none": lambda x: 0 * x,
        }

        def raw(values: pd.Series) -> np.ndarray:
            return curves[shape](values.to_numpy(float))
    else:
        levels = sorted(column.dropna().unique().tolist())
        by_level = dict(zip(levels, generator.normal(size=len(levels)), strict=True))

        def raw(values: pd.Series) -> np.ndarray:
            return values.astype(object).map(by_level).to_numpy(float)

    centre, spread = np.nanmean(raw(column)), np.nanstd(raw(column)) or 1
    scale = generator.choice([-1, 1]) * size / spread
    return lambda values: scale * (raw(values) - centre)


def with_gaps_filled(X: pd.DataFrame, generator: np.random.Generator) -> pd.DataFrame:
    """Each from one of the five rows that are nearest in the ranks of the other features."""
    filled = X.copy()
    for name in X.columns[X.isna().any()]:
        others, known = as_numbers(X.drop(columns=name)).rank(pct=True).fillna(0.5), X[name].notna()
        nearest = NearestNeighbors(n_neighbors=5).fit(others[known]).kneighbors(others[~known])[1]
        filled.loc[~known, name] = X[name][known].to_numpy()[
            generator.permuted(nearest, axis=1)[:, 0]
        ]
    return filled


def as_numbers(X: pd.DataFrame) -> pd.DataFrame:
    return pd.get_dummies(X).astype(float)


def standardised_residuals(X: pd.DataFrame, y: pd.Series) -> np.ndarray:
    """Of a straight fit of the table's own response on its other features."""
    design = as_numbers(X.drop(columns=y.name, errors="ignore"))
    design = design.fillna(design.mean()).assign(constant=1.0)[y.notna()]
    residuals = y.dropna() - design @ np.linalg.lstsq(design, y.dropna(), rcond=None)[0]
    return ((residuals - residuals.mean()) / residuals.std()).to_numpy(float)
