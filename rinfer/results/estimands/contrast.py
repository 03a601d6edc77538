"""Describe differences, ratios and odds ratios of some other estimate's values."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rinfer.common.arrays import Floats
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
        own = "" if compares else COMPARISONS[self.comparison].meaning
        return list(dict.fromkeys([*self.of.meaning(info, points, True), *filter(None, [own])]))

    def methods(self, info: RunInfo, points: pd.DataFrame, form: list[str]) -> list[str]:
        own = COMPARISONS[self.comparison].method
        return list(dict.fromkeys([*self.of.methods(info, points, form), own]))

    def table(self, frame: pd.DataFrame, info: RunInfo) -> pd.DataFrame:
        table = super().table(frame, info)
        if self.null:
            numbers = ["mean", "std_error", "lower", "upper"]
            table[numbers] = [_as_ratios(row) for row in frame[numbers].to_numpy()]
        return table.rename(columns={"mean": self.comparison} if self.null else {})

    def plot(self, drawing: "Drawing") -> "Axes":
        notes = ["undefined; see the warning"] * len(drawing.points)
        return drawing.as_rows(self.null, notes, is_logarithmic=bool(self.null))


def _as_ratios(row: Floats) -> list[str]:
    """Format a ratio, its standard error and its ends, with the digits to tell each from 1."""
    if np.isnan(row).any():
        return [""] * len(row)
    nearest = min((abs(each - 1) for each in row[[0, 2, 3]] if each != 1), default=1)
    digits = int(np.clip(2 - math.floor(math.log10(nearest)), 3, 12))
    shown = zip(row, (digits, 3, digits, digits), strict=True)
    return [
        f"{value:.0f}" if 1e3 <= value < 1e7 else f"{value:#.{n}g}".rstrip(".")
        for value, n in shown
    ]
