"""Describe averages over subgroups, and curves."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

from rinfer.analyses.predictions.result import Predictions
from rinfer.common.arrays import Booleans, Floats
from rinfer.results import methods
from rinfer.results.report import RunInfo

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from rinfer.results.plots.drawing import Drawing

_UNADJUSTED = (
    "Each mean is that of its rows' responses, and intervals are for the population. "
    "Subgroups may differ in their other features too; partial_dependence (rinfer curve) adjusts "
    "for those."
)
_ADJUSTED = "Each mean is adjusted for the other features, which every row keeps as they are."
_SAMPLED = (
    "R's partialPlot averages over all rows, so its curve differs a little. To match it, give the "
    "training rows as rows= (--at)."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Averages(Predictions):
    kind = "average"
    _averaging = (methods.AVERAGE,)

    def plot(self, drawing: "Drawing") -> "Axes":
        return drawing.by_class(None) if drawing.info.classes else drawing.as_rows(None)


@dataclass(frozen=True, eq=False, kw_only=True)
class MeanResponses(Averages):
    """Corrected averages of the training rows, in which the trees cancel."""

    corrected: bool = True

    def compared(self, info: RunInfo) -> str:
        return f"unadjusted mean of {info.target}"

    def gist(self, info: RunInfo, points: pd.DataFrame, compares: bool) -> list[str]:
        return ["Intervals are for the population, with no adjustment for the other features."]

    def meaning(self, info: RunInfo, points: pd.DataFrame, compares: bool) -> list[str]:
        return [_UNADJUSTED]

    def methods(self, info: RunInfo, points: pd.DataFrame, form: list[str]) -> list[str]:
        return [methods.MEAN_RESPONSE]


@dataclass(frozen=True, eq=False, kw_only=True)
class Curve(Predictions):
    kind = "curve"
    _averaging = (methods.PARTIAL_DEPENDENCE,)

    #: The training values of each varied feature.
    rugs: dict[Hashable, Floats] = field(default_factory=dict)
    #: Whether it averages over just a sample of the training rows.
    is_sampled: bool = False
    #: For each value, classes aside, whether a plot of two features leaves it blank.
    is_unsupported: Booleans | None = None

    def meaning(self, info: RunInfo, points: pd.DataFrame, compares: bool) -> list[str]:
        is_like_rs = info.is_from_r and not self.corrected and not info.classes
        meaning = super().meaning(info, points, compares)
        meaning = [_ADJUSTED] * self.corrected + meaning
        return meaning + [_SAMPLED] * (self.is_sampled and is_like_rs)

    def plot(self, drawing: "Drawing") -> "Axes":
        drawing = drawing._replace(rugs=self.rugs)
        varied = drawing.features.iloc[:, self.n_by :]
        if self.is_unsupported is not None and varied.shape[1] == 2:
            unsupported = self.is_unsupported.repeat(len(varied) // len(self.is_unsupported))
            drawing = drawing._replace(frame=drawing.frame.assign(unsupported=unsupported))
        if self.n_by:
            return drawing.by_subgroup(varied)
        if not drawing.info.classes:
            return drawing.along(varied)
        # Two features leave no room for the classes, which is what a kind is refused for.
        return drawing._replace(kind="lines" if varied.shape[1] == 2 else drawing.kind).by_class(
            varied.columns
        )
