"""The result of ``permutation_importance``, with its ranks and its description."""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import stats

from rinfer.common.settings import check_level
from rinfer.results import methods, report
from rinfer.results.estimand import Estimand
from rinfer.results.estimate import INTERVAL_COLUMNS, Estimate
from rinfer.results.report import RunInfo

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from rinfer.results.plots.drawing import Drawing


_MEANING = (
    "Importance is the mean rise in a tree's own out-of-bag {loss} when the feature is permuted. "
    "Each interval is for that number's mean over data sets of this size. It describes the forest, "
    "which also relies on features that are only correlated with a real one."
)
_KNOWN_GROUPS = (
    "The trees drew single rows, so they also rely on any feature that identifies the groups, "
    "even if it predicts nothing in a new group. To exclude that, fit a model with the groups."
)
_RANKS = "The ranges of ranks are simultaneous, at the confidence level of the intervals."
WHY_INFLATED = "missing values inflate the permutation importance that ranger stores"
_STORED = {
    "scaled": (
        "The scaled column is the one that R prints. It divides by the trees' noise alone, so it "
        "grows with their number and is not a test."
    ),
    "as_stored": "The as_stored column is ranger's own, whose call does not say if it was scaled.",
    "stored_inflated": (
        "The stored_inflated column is what ranger stored, scaled if the call asked for that. When "
        "ranger permutes a feature, it ignores the side that each split learned for missing "
        "values, so even pure noise can seem important. Do not report that column."
    ),
    "impurity": (
        "Impurity is as R stored it. It has no interval: it is measured on the rows that chose the "
        "splits, so it is above 0 for pure noise, and favours features with many values."
    ),
}


@dataclass(frozen=True, eq=False, repr=False)
class PermutationImportance(Estimate):
    """A joint :class:`Estimate` with Breiman's importance of each feature.

    It is made by :meth:`Ensemble.permutation_importance`. ``points`` has any of R's own ``scaled``
    and ``impurity`` columns. A contrast, such as ``{"a": 1, "b": -1}``, tests whether one feature
    outranks another.
    """

    def ranks(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """Return each feature's rank, and the range of ranks that the data allows.

        A feature is surely ahead of another if their difference is significant by Tukey's rule for
        all pairs. So the ranges hold every true rank at once.

        Parameters
        ----------
        confidence_level : float, default 0.95

        Returns
        -------
        DataFrame
            ``rank``, ``best_rank`` and ``worst_rank``, where 1 is the most important.

        Examples
        --------
        >>> X, y = datasets.make_mars(200, random_state=0)
        >>> model = Ensemble(variance=Jackknife(2000), random_state=0).fit(X, y)
        >>> model.permutation_importance().ranks().loc["x3"].tolist()
        [1, 1, 1]
        """
        check_level("confidence_level", confidence_level)
        core, count, variance = self._joint("ranks"), len(self.mean), self.std_error**2
        spread = np.sqrt(core.parts.variance_of_differences)
        statistic = (self.mean[:, None] - self.mean) / np.where(spread > 0, spread, np.inf)
        least = _tukeys_quantile(confidence_level, count)
        first, second = np.nonzero(statistic > least)
        # Welch's degrees of freedom for each pair that could be significant.
        unsteadiness = variance**2 / core.df
        df = (variance[first] + variance[second]) ** 2 / np.maximum(
            unsteadiness[first] + unsteadiness[second], np.finfo(float).tiny ** 0.5
        )
        is_ahead = stats.t.sf(statistic[first, second], df) < stats.norm.sf(least)
        ranks = {
            "rank": stats.rankdata(-self.mean, "min").astype(int),
            "best_rank": 1 + np.bincount(second[is_ahead], minlength=count),
            "worst_rank": count - np.bincount(first[is_ahead], minlength=count),
        }
        return pd.DataFrame(ranks, self.points.index)

    def to_frame(
        self, confidence_level: float = 0.95, *, simultaneous: bool = False
    ) -> pd.DataFrame:
        """Return all the numbers, with a row for each feature in the order of X.

        Parameters
        ----------
        confidence_level, simultaneous
            As for :meth:`conf_int`.

        Returns
        -------
        DataFrame
            ``mean``, ``std_error``, ``lower``, ``upper``, the ``pvalue`` of an importance of 0, the
            columns of :meth:`ranks`, any of R's ``scaled`` and ``impurity``, and ``df``.

        Examples
        --------
        >>> X, y = datasets.make_mars(200, random_state=0)
        >>> model = Ensemble(variance=Jackknife(2000), random_state=0).fit(X, y)
        >>> model.permutation_importance().to_frame()["mean"].idxmax()
        'x3'
        """
        frame = super().to_frame(confidence_level, simultaneous=simultaneous)[INTERVAL_COLUMNS]
        ranks = self.ranks(confidence_level)
        return frame.assign(pvalue=self.test().pvalue, **ranks, **self.points, df=self.df)


@functools.cache
def _tukeys_quantile(confidence_level: float, count: int) -> float:
    """Return the largest z that any pair of so many equal means reaches, with this probability."""
    return float(stats.studentized_range.ppf(confidence_level, max(count, 2), np.inf) / np.sqrt(2))


@dataclass(frozen=True, eq=False, kw_only=True)
class Permutations(Estimand):
    kind = "permutation importance"

    response: str
    loss: str

    @property
    def scale(self) -> str:
        return "skewed"

    @property
    def null(self) -> float:
        return 0

    def quantity(self, info: RunInfo) -> str:
        return f"permutation importance for {self.response}"

    def gist(self, info: RunInfo, points: pd.DataFrame, compares: bool) -> list[str]:
        gist = ["Intervals are for the expected importance. A mere correlate can score high too."]
        if "stored_inflated" in points:
            gist.append(f"Do not report stored_inflated: {WHY_INFLATED}.")
        return gist + ["scaled is the column that R prints; it is not a test."] * (
            "scaled" in points
        )

    def meaning(self, info: RunInfo, points: pd.DataFrame, compares: bool) -> list[str]:
        stored = [text for name, text in _STORED.items() if name in points]
        meaning = [_MEANING.format(loss=self.loss), *[_KNOWN_GROUPS] * info.trees_ignore_groups]
        return meaning if compares else [*meaning, _RANKS, *stored]

    def methods(self, info: RunInfo, points: pd.DataFrame, form: list[str]) -> list[str]:
        return [
            *methods.about_trees(info),
            methods.PERMUTATION.format(loss=self.loss),
            *methods.about_facts(self.facts),
            methods.about_variance(info),
            methods.OF_PERMUTATIONS,
            *[methods.IN_KNOWN_GROUPS] * info.trees_ignore_groups,
        ]

    def table(self, frame: pd.DataFrame, info: RunInfo) -> pd.DataFrame:
        frame = frame.sort_values("mean", ascending=False, kind="stable")
        table = report.with_tests_as_text(
            frame.drop(columns=["df", "rank", "best_rank", "worst_rank"]), info.n
        )
        table = report.with_short_ends(table, frame)
        ranks = zip(frame["best_rank"], frame["worst_rank"], strict=True)
        table.insert(4, "ranks", [str(a) if a == b else f"{a}-{b}" for a, b in ranks])
        for name in frame.columns.intersection(list(_STORED)):
            table[name] = frame[name].map("{:.4g}".format)
        return table.rename(columns={"mean": "importance"})

    def plot(self, drawing: "Drawing") -> "Axes":
        from rinfer.analyses.importance.plots import plot_ranked

        measure = f"rise in a tree's out-of-bag {self.loss}"
        return plot_ranked(drawing.frame, measure, drawing.words, drawing.ax)
