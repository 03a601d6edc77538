"""Reproduce the paper's Table 1: expected predictions, and the coverage of its intervals."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rinfer.ensemble import Ensemble
from rinfer.replication import published
from rinfer.replication.published import Row, compare_mean, compare_rate
from rinfer.replication.study import Records, Study
from rinfer.storage.checkpoints import Record, Unit
from rinfer.variance import External, Internal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# As in the paper.
_N_FIXED, _N_MC, _N_ZETA_K = 50, 250, 500
_CASES = {case.name: case for case in published.TABLE_1}
_THETA_ENSEMBLES_PER_DATASET = published.N_THETA_ENSEMBLES // published.N_DATASETS


class Table1(Study):
    name = "table1"
    title = "Table 1: expected predictions and coverage"
    quick_datasets = 4
    quick_cuts = "few data sets"

    def units(self) -> dict[Unit, int]:
        for_variances = 2 * _N_FIXED * _N_MC + _N_ZETA_K
        return {
            Unit(name, number): for_variances + (1 + _THETA_ENSEMBLES_PER_DATASET) * case.n
            for name, case in _CASES.items()
            for number in range(self.n_datasets)
        }

    def compute(self, unit: Unit) -> Record:
        case, generator = _CASES[unit.case], unit.generator(self.seed)
        external = External(case.n, _N_FIXED, _N_MC, _N_ZETA_K)
        internal = Internal(_N_FIXED, _N_MC)
        point = [case.problem.point]

        def fit(variance: External | Internal, data: tuple) -> Ensemble:
            return Ensemble(None, case.k, variance, random_state=generator).fit(*data)

        data = case.problem.make(case.n, random_state=generator)
        record: Record = {}
        for name, variance in (("external", external), ("internal", internal)):
            estimate = fit(variance, data).estimate(point)
            record[name] = estimate.to_frame()[["mean", "lower", "upper"]].iloc[0].to_dict()
        record["theta"] = [
            fit(external, case.problem.make(case.n, random_state=generator)).predict(point)[0]
            for _ in range(_THETA_ENSEMBLES_PER_DATASET)
        ]
        return {**record, "versions": estimate.info.versions}

    def compare(self, records: Records) -> list[Row]:
        details, rows = self.details(records), []
        for name, case in _CASES.items():
            thetas = _thetas(records[name])
            rows.append(
                compare_mean(
                    case.label,
                    "expected prediction",
                    case.theta,
                    thetas,
                    published.N_THETA_ENSEMBLES,
                )
            )
            for method, coverage in case.coverage.items():
                ours = details[(details["case"] == case.label) & (details["method"] == method)]
                covers = ours["covers"].to_numpy()
                quantity = f"coverage, {method}"
                rows.append(
                    compare_rate(case.label, quantity, coverage, covers, published.N_DATASETS)
                )
        return rows

    def details(self, records: Records) -> pd.DataFrame:
        thetas = {name: _thetas(records[name]).mean() for name in _CASES}
        frame = pd.DataFrame(
            {"case": case.label, "method": method, "dataset": number, "theta": thetas[name]}
            | record[method]
            for name, case in _CASES.items()
            for method in case.coverage
            for number, record in enumerate(records[name], start=1)
        )
        return frame.assign(covers=frame["theta"].between(frame["lower"], frame["upper"]))

    def figures(self, records: Records) -> dict[str, "Figure"]:
        from rinfer.replication.figures import interval_ladders

        details = self.details(records)
        ladders = [
            (str(label), rows["lower"].to_numpy(), rows["upper"].to_numpy(), rows["theta"].iloc[0])
            for label, rows in details[details["method"] == "external"].groupby("case", sort=False)
        ]
        return {"intervals": interval_ladders(ladders)}

    def notes(self) -> list[str]:
        count = _THETA_ENSEMBLES_PER_DATASET * self.n_datasets
        return [
            f"Each expected prediction is the mean of {count:,} ensembles on independent data "
            "sets, and coverage is measured against that value. For SLR n=200 the paper's table "
            "has 19.94 and its text 20.02.",
        ]


def _thetas(records: list[Record]) -> np.ndarray:
    return np.concatenate([record["theta"] for record in records])
