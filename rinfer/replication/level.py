"""Measure how often the paper's test rejects a noise feature (Section 5)."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import stats

from rinfer import datasets
from rinfer.analyses.feature_tests.result import FeatureTest
from rinfer.ensemble import Ensemble
from rinfer.replication import published
from rinfer.replication.published import (
    LEVELS,
    TEST_K,
    TEST_M,
    TEST_N,
    TEST_POINTS,
    Row,
    compare_rate,
)
from rinfer.replication.study import Records, Study
from rinfer.storage.checkpoints import Record, Unit
from rinfer.variance import External, Internal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# n_fixed is the paper's. It gives no n_zeta_k here, so that comes from its previous study.
_N_FIXED, _N_ZETA_K = 50, 5000


class Level(Study):
    name = "level"
    title = "The level of the test, with external and internal variance"
    quick_datasets = 6
    quick_cuts = "few data sets, and n_mc=100 instead of 1000, which inflates the covariance"

    def units(self) -> dict[Unit, int]:
        trees = 2 * (_N_FIXED * self._n_mc + TEST_M + _N_ZETA_K)
        return {Unit("test", number): trees for number in range(self.n_datasets)}

    def compute(self, unit: Unit) -> Record:
        generator = unit.generator(self.seed)
        X, y = datasets.make_mars(TEST_N, n_features=6, random_state=generator)
        points, seed = published.central_points(self.seed), int(generator.integers(2**31))

        def test(variance: External | Internal) -> FeatureTest:
            model = Ensemble(None, TEST_K, variance, random_state=seed).fit(X, y)
            return model.test_features("x6", points, "reduced")

        # With the same seed, External and Internal have the same fixed-point groups of trees, so
        # those are grown only once.
        internal, rest = (
            test(Internal(_N_FIXED, self._n_mc)),
            test(External(TEST_M, 2, 2, _N_ZETA_K)),
        )
        sigma = TEST_K**2 / TEST_N * internal.zeta_1 + rest.zeta_k / TEST_M
        statistic = rest.difference @ np.linalg.solve(sigma, rest.difference)
        return {
            "external": {"statistic": statistic, "pvalue": stats.chi2.sf(statistic, TEST_POINTS)},
            "internal": {"statistic": internal.statistic, "pvalue": internal.pvalue},
            "versions": internal.info.versions,
        }

    def compare(self, records: Records) -> list[Row]:
        pvalues = self.details(records).pivot(index="dataset", columns="method", values="pvalue")
        return [
            compare_rate(
                name,
                "rejected at 0.05",
                level,
                pvalues[name].to_numpy() < 0.05,
                published.N_DATASETS,
            )
            for name, level in LEVELS.items()
        ]

    def details(self, records: Records) -> pd.DataFrame:
        return pd.DataFrame(
            {"method": method, "dataset": number, **record[method]}
            for method in LEVELS
            for number, record in enumerate(records["test"], start=1)
        )

    def figures(self, records: Records) -> dict[str, "Figure"]:
        from rinfer.replication.figures import Histogram, histograms

        limit = stats.chi2(TEST_POINTS)
        panels = [
            Histogram(f"{method} variance", rows["statistic"].to_numpy(), limit, limit.isf(0.05))
            for method, rows in self.details(records).groupby("method")
        ]
        return {"statistics": histograms(panels, 2, "test statistic", "chi-squared, 41 df")}

    def notes(self) -> list[str]:
        return [
            "The paper does not say how many trees gave the external Sigma_k here, so we use the "
            f"{_N_ZETA_K:,} of its previous study. Its 41 central points are random and not "
            "printed, so we draw our own. The internal rate depends on that draw, by more than "
            "its margin.",
            "On each data set the two methods share the trees of their fixed-point groups.",
        ]

    @property
    def _n_mc(self) -> int:
        return 100 if self.quick else 1000
