"""Rerun the paper's analysis of Indigo Bunting reports (Section 6) on the user's table."""

import functools
import hashlib
import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from rinfer.diagnostics import BiasWarning, warn
from rinfer.engine.learners import Rpart
from rinfer.ensemble import Ensemble
from rinfer.errors import suggest
from rinfer.reading import match_column
from rinfer.replication.published import (
    EBIRD_DF,
    EBIRD_SIZES,
    EBIRD_STATISTICS,
    EBIRD_YEAR,
    Row,
    compare,
)
from rinfer.replication.study import Records, Study
from rinfer.storage.checkpoints import Record, Unit
from rinfer.table import typical_points
from rinfer.variance import External, Internal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The paper's sizes, and smaller ones for the quick form.
_MINSPLIT, _N_FIXED, _N_TREES = 20, 250, 5000
_QUICK_N_FIXED, _QUICK_N_MC, _QUICK_MOST_K = 50, 100, 100


@dataclass(frozen=True, eq=False)
class EBird(Study):
    """Without ``data``, the study can only say what it would cost on the paper's own data."""

    data: pd.DataFrame = field(default_factory=pd.DataFrame)
    target: str = "detected"
    n_jobs: int | None = None

    name = "ebird"
    title = "eBird: monthly intervals, and the tests of month and year"
    quick_cuts = f"n_fixed={_QUICK_N_FIXED}, n_mc={_QUICK_N_MC}, and k at most {_QUICK_MOST_K}"

    def settings(self) -> dict[str, Any]:
        for name in (self.target, "month"):
            if self._column(name) is None:
                raise ValueError(
                    f"The eBird data needs a column {name!r}. {suggest(name, self.data.columns)}"
                )
        digest = hashlib.sha256()
        for name, column in self.data.items():
            is_factor = isinstance(column.dtype, pd.CategoricalDtype)
            levels = (column.cat.categories.tolist(), column.cat.ordered) if is_factor else None
            values = column.astype(object).where(column.notna(), None).tolist()
            digest.update(repr((name, levels, values)).encode())
        return {**super().settings(), "target": self.target, "data": digest.hexdigest()}

    def units(self) -> dict[Unit, int]:
        trees = {feature: math.prod(self._groups(feature)) for feature in self._tested}
        return {
            Unit("external"): trees["month"] + 2 * _N_TREES,
            Unit("internal"): trees["month"],
            **{Unit(feature): 4 * count for feature, count in trees.items()},
        }

    def compute(self, unit: Unit) -> Record:
        feature = "year" if unit.case == "year" else "month"
        X, y = self._table_for(feature)
        groups = self._groups(feature)
        is_external = unit.case == "external"
        variance = External(_N_TREES, *groups, _N_TREES) if is_external else Internal(*groups)
        model = Ensemble(
            Rpart(_MINSPLIT), self._k(feature), variance, self.n_jobs, unit.generator(self.seed)
        ).fit(X, y)
        if unit.case in self._tested:
            battery = model.test_battery([self._column(feature)])
            info = battery.tests["full vs reduced"].info
            tests = battery.reset_index().to_dict("records")
            return {"tests": tests, "reading": battery.reading, "versions": info.versions}
        estimate = model.estimate(typical_points(X, self._column("month")))
        months = estimate.to_frame().rename_axis("month").reset_index()
        return {"months": months.to_dict("records"), "versions": estimate.info.versions}

    def compare(self, records: Records) -> list[Row]:
        rows = []
        for feature in self._tested:
            tests = records[feature][0]["tests"]
            for paper, test in zip(EBIRD_STATISTICS[feature], tests, strict=True):
                # Add a noncentral chi-squared's variance to that due to the estimated covariance.
                variance = 2 * EBIRD_DF + 4 * max(paper - EBIRD_DF, 0) + 2 * paper**2 / _N_FIXED
                quantity = f"statistic, {test['comparison']}"
                row = compare(feature, quantity, paper, test["statistic"], math.sqrt(2 * variance))
                if not self._is_comparable(feature):
                    row = row._replace(mc_error=math.nan, verdict="not comparable")
                is_same = (paper > stats.chi2.isf(0.05, EBIRD_DF)) == (test["pvalue"] < 0.05)
                conclusion = "same conclusion" if is_same else "other conclusion"
                rows.append(row._replace(verdict=f"{row.verdict}; {conclusion}"))
        return rows

    def details(self, records: Records) -> pd.DataFrame:
        return pd.DataFrame(
            {"method": method, **month}
            for method in ("external", "internal")
            for month in records[method][0]["months"]
        )

    def figures(self, records: Records) -> dict[str, "Figure"]:
        from rinfer.replication.figures import interval_series

        series = {
            f"{method} variance": months.set_index("month")
            for method, months in self.details(records).groupby("method")
        }
        return {"months": interval_series(series, "probability of a detection")}

    def size(self) -> str:
        return "; ".join(
            f"{feature}: n={len(self._rows[feature]):,}, k={self._k(feature)}, "
            "n_fixed={}, n_mc={}".format(*self._groups(feature))
            for feature in self._tested
        )

    def findings(self, records: Records) -> list[str]:
        readings = [records[feature][0]["reading"] for feature in self._tested]
        releases = {record["versions"]["rinfer"] for (record,) in records.values()}
        if "0.2.0" not in releases or not self._has_unordered_factor:
            return readings
        warning = (
            "Some checkpoints are from rinfer 0.2, so these results may be wrong. That release "
            "could give one level's effect to another in rpart's trees. Run the study again in a "
            "new folder."
        )
        warn(warning, BiasWarning)
        return [warning, *readings]

    def notes(self) -> list[str]:
        notes = [
            f"The paper's {feature} analysis has about {EBIRD_SIZES[feature][0]:,} rows and this "
            f"one {len(self._rows[feature]):,}. So k is scaled by the square root of "
            "their ratio, and the published statistics cannot be matched from these data."
            for feature in self._tested
            if not self._has_paper_size(feature)
        ]
        if "year" not in self._tested:
            notes.append("Year does not vary in these data, so it is not tested.")
        else:
            notes.append(f"The intervals and the month tests are on the year {self._year}.")
        notes.append(
            f"Trees have minsplit={_MINSPLIT}, as in the paper. Month is a number or a factor as "
            "the data has it, and a column named day is left out."
        )
        return notes

    def _column(self, name: str) -> Any:
        return match_column(name, self.data.columns, "the eBird data")

    @property
    def _has_unordered_factor(self) -> bool:
        kinds = typical_points(self._table_for("month")[0]).dtypes
        return any(isinstance(kind, pd.CategoricalDtype) and not kind.ordered for kind in kinds)

    @functools.cached_property
    def _tested(self) -> tuple[str, ...]:
        year = self._column("year")
        has_years = self.data.empty or (year is not None and self.data[year].nunique() > 1)
        return ("month", "year") if has_years else ("month",)

    @functools.cached_property
    def _year(self) -> Any:
        years = self.data[self._column("year")].dropna().unique().tolist()
        return EBIRD_YEAR if EBIRD_YEAR in years else max(years)

    @functools.cached_property
    def _rows(self) -> dict[str, np.ndarray]:
        """The positions of the rows on which each feature is studied."""
        known = used = self.data[self._column(self.target)].notna()
        if "year" in self._tested:
            used = known & self.data[self._column("year")].isin([self._year])
        return {"month": np.flatnonzero(used), "year": np.flatnonzero(known)}

    def _table_for(self, feature: str) -> tuple[pd.DataFrame, pd.Series]:
        rows = self.data.iloc[self._rows[feature]]
        left_out = [self.target, "day", *(["year"] if feature == "month" else [])]
        present = [name for name in map(self._column, left_out) if name is not None]
        return rows.drop(columns=present), rows[self._column(self.target)]

    def _share_of_paper(self, feature: str) -> float:
        return len(self._rows[feature]) / EBIRD_SIZES[feature][0]

    def _has_paper_size(self, feature: str) -> bool:
        return 0.8 <= self._share_of_paper(feature) <= 1.25

    def _is_comparable(self, feature: str) -> bool:
        return self._has_paper_size(feature) and not self.quick

    def _k(self, feature: str) -> int:
        scale = 1 if self._has_paper_size(feature) else np.sqrt(self._share_of_paper(feature))
        k = max(round(EBIRD_SIZES[feature][1] * scale), 2)
        if k < _MINSPLIT:
            raise ValueError(
                f"The {feature} analysis has too few rows: k would be {k}, and no tree could "
                f"split with the paper's minsplit={_MINSPLIT}. Give at least 400 rows for one "
                "year."
            )
        return min(k, _QUICK_MOST_K) if self.quick else k

    def _groups(self, feature: str) -> tuple[int, int]:
        return (_QUICK_N_FIXED, _QUICK_N_MC) if self.quick else (_N_FIXED, EBIRD_SIZES[feature][2])
