"""Describe what is estimated. The description supplies an estimate's text, table and plot."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd

from rinfer.common.arrays import Booleans, Floats
from rinfer.results import report
from rinfer.results.comparisons import COMPARISONS, DIFFERENCE
from rinfer.results.report import RunInfo
from rinfer.results.scales import Range

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from rinfer.results.plots.drawing import Drawing


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimand:
    """A subclass defines ``kind``, ``quantity``, ``gist``, ``meaning`` and ``methods``.

    ``points`` is the frame that labels the values.
    """

    kind: ClassVar[str]
    #: Whether the summary names the model's variance method.
    uses_variance: ClassVar[bool] = True
    #: Whether each value is a mean of the response, and so shares its limits and its scale.
    is_of_response: ClassVar[bool] = False

    #: Further lines for the head of the summary.
    facts: dict[str, str] = field(default_factory=dict)
    #: The lower and upper bounds of every value.
    limits: tuple[float, float] = (-math.inf, math.inf)
    #: The range of each value, if their ranges differ.
    ranges: tuple[Range, ...] = ()
    #: For squared effects, the minimum slope of the variance as a function of the effect.
    least_slope: float = 0.0
    corrected: bool = False
    #: How many of the first levels of the index name a subgroup.
    n_by: int = 0
    #: The model's features and a checksum of its data, by which imputations are checked.
    features: tuple[Hashable, ...] = ()
    checksum: int | None = None

    @property
    def scale(self) -> str:
        """The scale of the intervals, unless the values are of the response."""
        return "range" if self.ranges else "identity"

    @property
    def null(self) -> float | None:
        """The value that the summary tests against and the plot marks, if there is one."""
        return None

    def quantity(self, info: RunInfo) -> str:
        """Name the values, for a title or an axis."""
        raise NotImplementedError

    def compared(self, info: RunInfo) -> str:
        """Name the values, after "contrast in" or "ratio of"."""
        return self.quantity(info)

    def gist(self, info: RunInfo, points: pd.DataFrame, compares: bool) -> list[str]:
        """Say in a sentence what the intervals are for. A contrast sets ``compares``."""
        raise NotImplementedError

    def meaning(self, info: RunInfo, points: pd.DataFrame, compares: bool) -> list[str]:
        """Say in full what the intervals are for, with the caveats."""
        raise NotImplementedError

    def methods(self, info: RunInfo, points: pd.DataFrame, form: list[str]) -> list[str]:
        """Return the sentences for a paper. ``form`` describes the intervals' shape."""
        raise NotImplementedError

    def is_probability(self, info: RunInfo) -> bool:
        return self.is_of_response and info.is_probability

    def for_contrast(self, points: pd.DataFrame, used: Booleans, absent: Booleans) -> "Estimand":
        """Describe the values that a contrast uses, or refuse them."""
        return self

    def table(self, frame: pd.DataFrame, info: RunInfo) -> pd.DataFrame:
        """Format the columns of ``to_frame`` for printing."""
        known = frame.dropna(subset="mean")
        numbers = report.number_format(known["std_error"].to_numpy(), known["mean"].to_numpy())
        columns = frame[["mean", "std_error", "lower", "upper"]]
        table = columns.map(lambda value: format(value, numbers), na_action="ignore")
        if "pvalue" in frame:
            table["pvalue"] = [report.format_pvalue(each) for each in frame["pvalue"]]
        table = table.where(frame[["mean"]].notna().to_numpy().repeat(table.shape[1], axis=1), "")
        if "extrapolation" in frame and frame["extrapolation"].any():
            table["extrapolation"] = np.where(frame["extrapolation"], "yes", "")
        if frame["trees_agree"].any():
            table[""] = np.where(frame["trees_agree"], "all trees agree", "")
        return table

    def plot(self, drawing: "Drawing") -> "Axes":
        return drawing.as_rows(self.null)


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

    def gist(self, info: RunInfo, points: pd.DataFrame, compares: bool) -> list[str]:
        return self.of.gist(info, points, True)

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
    """Format a ratio, its standard error and its interval, with enough digits to differ from 1."""
    if np.isnan(row).any():
        return [""] * len(row)
    nearest = min((abs(each - 1) for each in row[[0, 2, 3]] if each != 1), default=1)
    digits = int(np.clip(2 - math.floor(math.log10(nearest)), 3, 12))
    shown = zip(row, (digits, 3, digits, digits), strict=True)
    return [
        f"{value:.0f}" if 1e3 <= value < 1e7 else f"{value:#.{n}g}".rstrip(".")
        for value, n in shown
    ]
