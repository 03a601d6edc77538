"""Describe differences, ratios and odds ratios of some other estimate's values."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from rinfer.results.comparisons import COMPARISONS, DIFFERENCE
from rinfer.results.estimands.base import Estimand
from rinfer.results.report import RunInfo

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from rinfer.results.plots import Drawing


@dataclass(frozen=True, eq=False, kw_only=True)
class Contrast(Estimand):
    kind = "contrast"

    of: Estimand
    comparison: str = DIFFERENCE

    @classmethod
    def taken_from(cls, of: Estimand, comparison: str, n_by: int) -> "Contrast":
        if comparison == DIFFERENCE and isinstance(of, Contrast) and of.comparison == DIFFERENCE:
            of = of.of
        limits = (-math.inf if comparison == DIFFERENCE else 0, math.inf)
        return cls(
            of=of,
            comparison=comparison,
            limits=limits,
            facts=of.facts,
            corrected=of.corrected,
            n_by=n_by,
        )

    @property
    def null(self) -> float:
        return 0 if self.comparison == DIFFERENCE else 1

    def quantity(self, info: RunInfo) -> str:
        return f"{COMPARISONS[self.comparison].words} {self.of.compared(info)}"

    def meaning(self, info: RunInfo, points: pd.DataFrame, compares: bool) -> list[str]:
        own = COMPARISONS[self.comparison].meaning
        return list(dict.fromkeys([*self.of.meaning(info, points, True), *filter(None, [own])]))

    def methods(self, info: RunInfo, points: pd.DataFrame, form: list[str]) -> list[str]:
        own = COMPARISONS[self.comparison].method
        return list(dict.fromkeys([*self.of.methods(info, points, form), own]))

    def table(self, frame: pd.DataFrame, info: RunInfo) -> pd.DataFrame:
        table = super().table(frame, info)
        return table.rename(columns={"mean": self.comparison} if self.null else {})

    def plot(self, drawing: "Drawing") -> "Axes":
        notes = ["undefined; see the warning"] * len(drawing.points)
        return drawing.as_rows(self.null, notes, is_logarithmic=bool(self.null))
