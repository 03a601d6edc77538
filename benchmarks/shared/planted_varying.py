"""The features of real tables, with planted effects that differ between rows.

In each table one number and one factor have an effect that is the same for all, changes with the
feature most related to it, changes with the least related, or acts only within a subgroup.
"""

import functools
import zlib
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from benchmarks.shared.planted import (
    as_numbers,
    draw_noise,
    effect_of,
    standardised_residuals,
    with_gaps_filled,
)
from rinfer import datasets
from rinfer.adjustment.rows import rows_for_a_curve
from rinfer.table import Table

KINDS = ("same", "confounder", "unrelated", "subgroup")
#: The standard deviation of all other features' effects together, beside noise of 1.
OTHERS = {"weak": 0.5, "strong": 2.5}
# Over the rows, the effect of a standard deviation of the number has this mean and spread, as does
# that of the factor's second level. In a subgroup both are _IN_SUBGROUP times as large.
_OF_NUMBER, _OF_LEVEL, _IN_SUBGROUP = 0.5, 1.0, 1.5
_MOST_ROWS = 5000


class RealTable(NamedTuple):
    source: str
    response: str
    number: str
    factor: str
    others: str
    #: A query for about a fifth of the rows.
    subgroup: str
    groups: str | None = None


#: The correction was chosen on these.
FOR_CHOOSING = {
    "Boston": RealTable(
        "MASS::Boston",
        "medv",
        "rm",
        "rad",
        "nox lstat age dis crim zn indus chas ptratio",
        "lstat > 18",
    ),
    "CPS1985": RealTable(
        "AER::CPS1985",
        "wage",
        "education",
        "union",
        "experience ethnicity region gender occupation sector married",
        "experience > 29",
    ),
    "lalonde": RealTable(
        "MatchIt::lalonde", "re78", "age", "treat", "educ race married re74 re75", "educ < 9"
    ),
    "Fatalities": RealTable(
        "AER::Fatalities",
        "fatal",
        "unemp",
        "breath",
        "income beertax spirits youngdrivers baptist dry",
        "youngdrivers > 0.206",
        "state",
    ),
    "CollegeDistance": RealTable(
        "AER::CollegeDistance",
        "education",
        "score",
        "fcollege",
        "gender ethnicity mcollege home urban unemp wage distance tuition income",
        "ethnicity == 'hispanic'",
    ),
}

#: These played no part in any choice.
KEPT_OUT = {
    "CASchools": RealTable(
        "AER::CASchools",
        "read",
        "lunch",
        "grades",
        "income english calworks expenditure students computer",
        "expenditure > 5700",
        "county",
    ),
    "pbc": RealTable(
        "survival::pbc",
        "time",
        "albumin",
        "edema",
        "bili age protime sex stage platelet chol",
        "age > 60",
    ),
    "PSID1976": RealTable(
        "AER::PSID1976",
        "wage",
        "fincome",
        "city",
        "hours age hwage youngkids experience education hhours hage unemp",
        "youngkids > 0",
    ),
    "TeachingRatings": RealTable(
        "AER::TeachingRatings",
        "eval",
        "beauty",
        "gender",
        "age minority credits division native tenure students",
        "tenure == 'no'",
        "prof",
    ),
    "flchain": RealTable(
        "survival::flchain",
        "futime",
        "kappa",
        "death",
        "age sex lambda mgus futime",
        "age > 73",
    ),
    "HealthInsurance": RealTable(
        "AER::HealthInsurance",
        "age",
        "age",
        "insurance",
        "health limit gender married selfemp family region ethnicity education",
        "region == 'northeast'",
    ),
}
TABLES = {**FOR_CHOOSING, **KEPT_OUT}
#: These have about 5,000 rows, and the others 336 to 753.
LARGE = ("CollegeDistance", "flchain", "HealthInsurance")


class Case(NamedTuple):
    table: str
    kind: str
    response: str
    others: str


class Varying:
    def __init__(self, case: Case) -> None:
        table, self.case = TABLES[case.table], case
        frame = datasets.load_r_dataset(table.source)
        if len(frame) > _MOST_ROWS:
            frame = frame.sample(_MOST_ROWS, random_state=0)
        frame, others = frame.reset_index(drop=True), table.others.split()
        self.number, self.factor = table.number, table.factor
        self.X = frame[[table.number, table.factor, *others]].astype({table.factor: "category"})
        self.groups = None if table.groups is None else pd.factorize(frame[table.groups])[0]
        self.in_subgroup = frame.eval(table.subgroup).to_numpy(bool)
        self.is_binary = case.response == "0-1"
        self._residuals = standardised_residuals(self.X, frame[table.response])
        #: What each contrast compares: the quartiles, and the two commonest levels.
        self.values: dict[str, list[Any]] = {
            table.number: np.nanquantile(
                self.X[table.number], [0.25, 0.75], method="lower"
            ).tolist(),
            table.factor: self.X[table.factor].value_counts().index[:2].tolist(),
        }

        generator = np.random.default_rng(zlib.crc32(case.table.encode()))
        self.full = full = with_gaps_filled(self.X, np.random.default_rng(0))
        shapes = generator.choice(["straight", "levelling off"], len(others) + 1)
        effects = [
            effect_of(full[name], shape, 1, generator)(full[name])
            for name, shape in zip(others, shapes, strict=False)
        ]
        rest = sum(effects) + np.tanh(effects[0]) * np.tanh(effects[1])
        self._of_others = OTHERS[case.others] * (rest - rest.mean()) / rest.std()
        self._of_number = effect_of(full[table.number], shapes[-1], _OF_NUMBER, generator)
        levels = self.X[table.factor].value_counts().index
        self._of_level = dict(
            zip(levels, [0, 1, *generator.normal(size=len(levels))], strict=False)
        )

        #: For each varied feature: what its effect changes with, and its multiple in each row.
        self.modifiers: dict[str, str] = {}
        self._multiples = {name: np.ones(len(full)) for name in self.values}
        for name in self.values:
            if case.kind == "subgroup":
                self.modifiers[name] = "subgroup"
                self._multiples[name] = _IN_SUBGROUP * self.in_subgroup
            elif case.kind != "same":
                related = _relations(
                    full[name] if name == self.number else self._level(full), full[others]
                )
                other = related.idxmax() if case.kind == "confounder" else related.idxmin()
                self.modifiers[name] = other
                shape = effect_of(full[other], "levelling off", 1, generator)
                self._multiples[name] = 1 + shape(full[other])

    def draw(self, generator: np.random.Generator) -> np.ndarray:
        residuals = None if self.is_binary else self._residuals
        y = self.total(self.full) + draw_noise(generator, len(self.X), residuals, self.groups)
        return y > 0 if self.is_binary else y

    @functools.cache  # noqa: B019
    def effects(self, feature: str) -> pd.Series:
        """The true contrast in each row that a corrected curve uses."""
        totals = [self.total(self.full.assign(**{feature: v})) for v in self.values[feature]]
        low, high = special.ndtr(totals) if self.is_binary else totals
        table = Table.from_data(self.X, np.zeros(len(low)))
        return pd.Series(high - low)[rows_for_a_curve(table, table.find(feature), None)[0]]

    def _level(self, X: pd.DataFrame) -> pd.Series:
        return X[self.factor].astype(object).map(self._of_level).astype(float)

    def total(self, X: pd.DataFrame) -> np.ndarray:
        total = self._of_others + self._multiples[self.number] * self._of_number(X[self.number])
        total = total + self._multiples[self.factor] * _OF_LEVEL * self._level(X).to_numpy()
        return 0.7 * total - 0.4 if self.is_binary else total


@functools.cache
def varying(case: Case) -> Varying:
    return Varying(case)


def _relations(values: pd.Series, others: pd.DataFrame) -> pd.Series:
    """Each other feature's largest rank correlation, of those that are not nearly constant."""
    usable = [name for name in others if others[name].value_counts(normalize=True).max() < 0.9]
    return pd.Series(
        {
            name: as_numbers(others[[name]]).corrwith(values, method="spearman").abs().max()
            for name in usable
        }
    )
