"""Describe Breiman's permutation importance."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from rinfer.results import methods, report
from rinfer.results.estimands.base import Estimand
from rinfer.results.report import RunInfo

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from rinfer.results.plots import Drawing

_MEANING = (
    "Importance is the mean rise in a tree's own out-of-bag {loss} when the feature is permuted. "
    "Each interval is for that number's mean over data sets of this size. It is about the forest, "
    "which leans on a harmless correlate of a real feature too."
)
_KNOWN_GROUPS = (
    "The trees drew single rows, so they also lean on any feature that tells the groups apart, "
    "even one that says nothing of a new group. Fit a model with the groups to leave that out."
)
_RANKS = "The ranges of ranks hold all at once, at the intervals' level."
WHY_INFLATED = "missing values inflate the permutation importance that ranger stores"
_STORED = {
    "scaled": (
        "The scaled column is the one that R prints. It divides by the trees' noise alone, so it "
        "grows with their number and is no test."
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
        return drawing.as_ranked(f"rise in a tree's out-of-bag {self.loss}")
