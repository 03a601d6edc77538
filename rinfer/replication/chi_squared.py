"""Compare the test statistic for a noise feature with chi-squared (the paper's Section 5)."""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import stats

from rinfer import datasets
from rinfer.ensemble import Ensemble
from rinfer.replication import published
from rinfer.replication.published import (
    TEST_K,
    TEST_M,
    TEST_N,
    TEST_POINTS,
    Row,
    compare,
    compare_rate,
)
from rinfer.replication.study import Records, Study
from rinfer.storage.checkpoints import Record, Unit
from rinfer.variance import External, Jackknife

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# As in the paper.
_N_FIXED, _N_ZETA_K = 100, 5000
_POINT_COUNTS = (5, 20, 41)


class ChiSquared(Study):
    name = "chi2"
    title = "Test statistics for a noise feature against chi-squared"
    quick_datasets = 30
    quick_cuts = "few data sets, and n_mc=500 instead of 5000, which inflates the covariance"

    def units(self) -> dict[Unit, int]:
        once = {Unit("covariance"): 2 * (TEST_M + _N_FIXED * self._n_mc + _N_ZETA_K)}
        return once | {Unit("difference", number): 2 * TEST_M for number in range(self.n_datasets)}

    def compute(self, unit: Unit) -> Record:
        generator = unit.generator(self.seed)
        X, y = datasets.make_mars(TEST_N, n_features=6, random_state=generator)
        spaced = np.repeat(np.linspace(0, 1, TEST_POINTS)[:, None], 6, axis=1)
        points = np.vstack([spaced, published.central_points(self.seed)])
        # Jackknife serves only to draw uniform subsamples, with no further trees for a variance.
        is_once = unit.case == "covariance"
        variance = (
            External(TEST_M, _N_FIXED, self._n_mc, _N_ZETA_K) if is_once else Jackknife(TEST_M)
        )
        model = Ensemble(None, TEST_K, variance, random_state=generator).fit(X, y)
        test = model.test_features("x6", points, against="reduced")
        return {unit.case: getattr(test, unit.case), "versions": test.info.versions}

    def compare(self, records: Records) -> list[Row]:
        def compare_with_df(label: str, quantity: str, df: int, values: np.ndarray) -> Row:
            # Add the statistics' own noise to that of the one covariance estimate that they share.
            error = math.sqrt(values.var(ddof=1) / len(values) + 2 * df / (_N_FIXED - 1))
            return compare(label, quantity, df, values.mean(), error)

        rows = []
        both = zip(self._statistics(records), self._statistics(records, centre=True), strict=True)
        for (label, df, values), (_, _, centred) in both:
            rejected = values > stats.chi2.isf(0.05, df)
            rows.append(compare_with_df(label, "mean statistic", df, values))
            rows.append(compare_with_df(label, "mean statistic, centred", df, centred))
            rows.append(compare_rate(label, "share above the 0.95 quantile", 0.05, rejected, None))
        return rows

    def details(self, records: Records) -> pd.DataFrame:
        return pd.DataFrame(
            {"case": label, "dataset": number, "statistic": statistic, "df": df}
            for label, df, values in self._statistics(records)
            for number, statistic in enumerate(values, start=1)
        )

    def figures(self, records: Records) -> dict[str, "Figure"]:
        from rinfer.replication.figures import Histogram, histograms

        panels = [Histogram(label, x, stats.chi2(df)) for label, df, x in self._statistics(records)]
        return {"statistics": histograms(panels, 3, "test statistic", "chi-squared")}

    def notes(self) -> list[str]:
        return [
            "The paper prints no numbers for this figure, so the published column is what "
            "chi-squared implies. As in the paper, the covariance is estimated once, on one data "
            "set. Its central points are random and not printed, so we draw our own.",
            "The centred statistic has the mean difference over the data sets removed, which is "
            "what dropping a noise feature does to the expected prediction.",
        ]

    @property
    def _n_mc(self) -> int:
        return 500 if self.quick else 5000

    def _statistics(
        self, records: Records, centre: bool = False
    ) -> list[tuple[str, int, np.ndarray]]:
        covariance = np.array(records["covariance"][0]["covariance"])
        differences = np.array([record["difference"] for record in records["difference"]])
        if centre:
            count = len(differences)
            differences = (differences - differences.mean(axis=0)) * math.sqrt(count / (count - 1))
        firsts = {
            **{("equally spaced", count): (TEST_POINTS - count) // 2 for count in _POINT_COUNTS},
            **{("central", count): TEST_POINTS for count in _POINT_COUNTS},
        }
        found = []
        for (layout, count), first in firsts.items():
            chosen = slice(first, first + count)
            mu = differences[:, chosen]
            values = (mu * np.linalg.solve(covariance[chosen, chosen], mu.T).T).sum(axis=1)
            found.append((f"{count} {layout} points", count, values))
        return found
