"""Compare ensemble predictions with their limiting normal (the paper's Section 5, Appendix D)."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from rinfer.engine.learners import RandomForest, Rpart
from rinfer.ensemble import Ensemble
from rinfer.model.given_subsamples import grow
from rinfer.replication import published
from rinfer.replication.published import MARS, SLR, Problem, Row, compare, compare_mean
from rinfer.replication.study import Records, Study
from rinfer.storage.checkpoints import Record, Unit
from rinfer.variance import External, Internal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_N_ZETA_K = 5000
# The quick form divides n_mc by this.
_QUICK_DIVISOR = 50


class _Panel(NamedTuple):
    figure: str
    kind: str
    problem: Problem
    n: int
    k: int
    #: n_fixed and n_mc for the variance parameters, which are estimated once.
    groups: tuple[int, int] | None

    @property
    def name(self) -> str:
        return f"{self.kind}-{self.problem.name}-{self.n}-{self.k}"

    @property
    def label(self) -> str:
        return f"{self.kind}, {self.problem.name} n={self.n} k={self.k}"

    @property
    def m(self) -> int:
        return 50 * 250 if self.kind == "internal" else self.n

    @property
    def variance_case(self) -> str:
        """Appendix D reuses the variance parameters of the subbagged panel."""
        return f"zeta-{self.name.replace('internal', 'subbagging')}"

    @property
    def learner(self) -> Rpart | RandomForest:
        return RandomForest(mtry=3) if self.kind == "forest" else Rpart()


_PANELS = (
    _Panel("subbagging", "subbagging", SLR, 200, 30, (50, 1000)),
    _Panel("subbagging", "subbagging", SLR, 1000, 60, (50, 1000)),
    _Panel("subbagging", "subbagging", MARS, 500, 50, (250, 1000)),
    _Panel("subbagging", "subbagging", MARS, 1000, 75, (250, 1000)),
    _Panel("large_k", "subbagging", MARS, 1000, 200, (250, 1000)),
    _Panel("large_k", "bootstrap", MARS, 1000, 1000, None),
    _Panel("forests", "forest", MARS, 500, 50, (250, 2000)),
    _Panel("forests", "forest", MARS, 1000, 75, (250, 2000)),
    _Panel("internal", "internal", SLR, 1000, 60, (50, 1000)),
    _Panel("internal", "internal", MARS, 1000, 75, (250, 1000)),
)
_BY_NAME = {panel.name: panel for panel in _PANELS}
_BY_VARIANCE_CASE = {p.variance_case: p for p in _PANELS if p.groups and p.kind != "internal"}
_THETAS = {(case.problem, case.n, case.k): case.theta for case in published.TABLE_1}


class Histograms(Study):
    name = "histograms"
    title = "Histograms of predictions against their limiting normal"
    quick_datasets = 8
    quick_cuts = f"few data sets, and 1/{_QUICK_DIVISOR} of n_mc, which inflates the variances"

    def units(self) -> dict[Unit, int]:
        methods = {case: self._variance_method(panel) for case, panel in _BY_VARIANCE_CASE.items()}
        once = {Unit(case): v.n_fixed * v.n_mc + v.n_zeta_k for case, v in methods.items()}
        return once | {Unit(p.name, i): p.m for p in _PANELS for i in range(self.n_datasets)}

    def compute(self, unit: Unit) -> Record:
        panel = _BY_NAME.get(unit.case) or _BY_VARIANCE_CASE[unit.case]
        generator, point = unit.generator(self.seed), [panel.problem.point]
        X, y = panel.problem.make(panel.n, random_state=generator)
        if panel.kind == "bootstrap":
            samples = generator.integers(panel.n, size=(panel.m, panel.k))
            return {"prediction": grow(panel.learner, X, y, samples, point).mean()}
        model = Ensemble(panel.learner, panel.k, random_state=generator)
        if unit.case in _BY_NAME:
            design = Internal(50, 250) if panel.kind == "internal" else External(panel.m)
            return {"prediction": model.set_params(variance=design).fit(X, y).predict(point)[0]}
        found = model.set_params(variance=self._variance_method(panel)).fit(X, y).estimate(point)
        zetas = {"zeta_1": found.zeta_1[0], "zeta_k": found.zeta_k[0]}
        return {**zetas, "versions": found.info.versions}

    def compare(self, records: Records) -> list[Row]:
        rows = []
        for panel in _PANELS:
            values, count = _predictions(records, panel), self.n_datasets
            theta = _THETAS.get((panel.problem, panel.n, panel.k))
            if theta is not None and panel.kind != "forest":
                ensembles = published.N_THETA_ENSEMBLES
                rows.append(compare_mean(panel.label, "mean", theta, values, ensembles))
            rows.append(
                compare(panel.label, "skewness", 0, stats.skew(values), math.sqrt(6 / count))
            )
            if panel.groups:
                ratio = math.sqrt(_limit_variance(records, panel)) / values.std(ddof=1)
                # The standard error of a ratio of two estimates of the same standard deviation.
                error = math.sqrt(0.5 / (count - 1) + 0.5 / (panel.groups[0] - 1))
                rows.append(compare(panel.label, "limit sd / observed sd", 1, ratio, error))
        return rows

    def details(self, records: Records) -> pd.DataFrame:
        return pd.DataFrame(
            {
                "case": panel.label,
                "dataset": number,
                "prediction": prediction,
                "limit_variance": _limit_variance(records, panel) if panel.groups else np.nan,
            }
            for panel in _PANELS
            for number, prediction in enumerate(_predictions(records, panel), start=1)
        )

    def figures(self, records: Records) -> dict[str, "Figure"]:
        from rinfer.replication.figures import Histogram, histograms

        grouped: dict[str, list[Histogram]] = {}
        for panel in _PANELS:
            values, limit = _predictions(records, panel), None
            if panel.groups:
                limit = stats.norm(values.mean(), math.sqrt(_limit_variance(records, panel)))
            title = f"{panel.label} m={panel.m}"
            grouped.setdefault(panel.figure, []).append(Histogram(title, values, limit))
        return {
            name: histograms(group, 2, "prediction", "limiting normal")
            for name, group in grouped.items()
        }

    def notes(self) -> list[str]:
        return [
            "The paper prints no numbers for these figures. Means are compared with Table 1. "
            "Skewness and the ratio of standard deviations are compared with the normal limit's 0 "
            "and 1.",
            "The paper omits n, m and k for the subbagging and forest panels, so we take them "
            "from Table 1. Full bootstrap samples have no variance estimate, as in the paper.",
        ]

    def _variance_method(self, panel: _Panel) -> External:
        assert panel.groups is not None
        n_fixed, n_mc = panel.groups
        return External(1, n_fixed, n_mc // (_QUICK_DIVISOR if self.quick else 1), _N_ZETA_K)


def _predictions(records: Records, panel: _Panel) -> np.ndarray:
    return np.array([record["prediction"] for record in records[panel.name]])


def _limit_variance(records: Records, panel: _Panel) -> float:
    (zetas,) = records[panel.variance_case]
    return panel.k**2 / panel.n * zetas["zeta_1"] + zetas["zeta_k"] / panel.m
