"""Describe the ensemble's predictions at points."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import pandas as pd

from rinfer.results import methods
from rinfer.results.estimand import Estimand
from rinfer.results.report import RunInfo

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from rinfer.results.plots.drawing import Drawing


_ABOUT_THE_EXPECTATION = (
    "Each interval is for the ensemble's expected prediction over training sets of this size, not "
    "for the true function or for a new observation."
)
_ABOUT_THE_TRUTH = (
    "Each interval aims at the true function, not a new observation. No theorem promises that: its "
    "coverage is measured in simulations, for the settings of Ensemble.debiased. The variance errs "
    "wide, which absorbs most of the bias that is left. It fails beside a sharp step, and can "
    "fall short at single points and at the edges of the data."
)
_ABOUT_THE_CORRECTED = (
    "Each interval aims at the true function's mean, not a new observation. Its coverage is "
    "measured on real tables' features, not proven. It can fail beside a sharp step, and where "
    "the feature and the response share a sharp interaction of the others. This is no "
    "proof of cause."
)
_FLATTENED = (
    "With one stage, trees flatten a curve: a difference often comes to little over half of the "
    "true one, which its interval then misses. Ensemble.debiased (--debias) aims at the true one. "
    "So does a curve or an average with corrected=True (--corrected)."
)
_FLATTENED_FOREST = (
    "Trees flatten a curve, so a difference can be well short of the true one. A curve or an "
    "average with corrected=True (--corrected) aims at the true one."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Predictions(Estimand):
    kind = "prediction"
    is_of_response = True
    #: What the methods paragraph says of how predictions are averaged.
    _averaging: ClassVar[tuple[str, ...]] = ()

    #: Whether release 0.3 made the correction.
    has_additive_basis: bool = False

    def quantity(self, info: RunInfo) -> str:
        return ("mean " if self._averaging and not self.corrected else "") + self.compared(info)

    def compared(self, info: RunInfo) -> str:
        what = "debiased prediction" if info.n_stages > 1 else "expected prediction"
        return f"{'corrected mean' if self.corrected else what} of {info.target}"

    def meaning(self, info: RunInfo, points: pd.DataFrame, compares: bool) -> list[str]:
        if self.corrected:
            return [_ABOUT_THE_CORRECTED]
        if info.n_stages > 1:
            return [_ABOUT_THE_TRUTH]
        if compares or (self._averaging and len(points) > (len(info.classes) or 1)):
            has_no_stages = info.classes or info.is_from_r or info.n_regrown
            return [_ABOUT_THE_EXPECTATION, _FLATTENED_FOREST if has_no_stages else _FLATTENED]
        return [_ABOUT_THE_EXPECTATION]

    def methods(self, info: RunInfo, points: pd.DataFrame, form: list[str]) -> list[str]:
        correction = methods.about_correction(self.has_additive_basis)
        return [
            *methods.about_trees(info),
            methods.about_variance(info),
            *self._averaging,
            *methods.about_facts(self.facts),
            *([correction] if self.corrected else [methods.about_intervals(info), *form]),
        ]

    def plot(self, drawing: "Drawing") -> "Axes":
        features = drawing.features
        if drawing.info.classes:
            return drawing.by_class(features.columns[features.nunique() > 1])
        varied = features.loc[:, features.nunique(dropna=False) > 1]
        if drawing.band is not None and varied.shape[1] == 1:
            return drawing.along(varied)
        is_separate = drawing.band is None or drawing.x is not None
        return drawing.as_points() if is_separate else drawing.as_rows(None)
