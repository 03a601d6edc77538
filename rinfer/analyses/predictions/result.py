"""Describe the ensemble's predictions at points."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd

from rinfer.common.arrays import Booleans, Floats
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
    "Each interval aims to cover the true function, not a new observation. Its coverage is not "
    "proven, but was measured in simulations with the settings of Ensemble.debiased. The variance "
    "is conservative, which absorbs most of the remaining bias. Coverage fails near a sharp step, "
    "and can be low at single points and at the edges of the data."
)
_ABOUT_THE_CORRECTED = (
    "Each interval aims to cover the mean of the true function, not a new observation. Its "
    "coverage is not proven, but was measured on the features of real tables. It can fail near a "
    "sharp step, and where the feature and the response both depend on a sharp interaction of "
    "other features. An adjusted association does not prove causation."
)
_FLATTENED = (
    "With one stage, trees flatten a curve: a difference is often little more than half of the "
    "true one, which its interval then misses. To estimate the true difference, use "
    "Ensemble.debiased (--debias), or ask for a curve or an average with corrected=True "
    "(--corrected)."
)
_FLATTENED_FOREST = (
    "Trees flatten a curve, so a difference can be much smaller than the true one. To estimate "
    "the true difference, ask for a curve or an average with corrected=True (--corrected)."
)

_ON_A_MAP = (
    "On a map they are too narrow: in simulations, 95% intervals covered about 80% of the time."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Predictions(Estimand):
    kind = "prediction"
    is_of_response = True
    #: The sentences of the methods paragraph on how predictions are averaged.
    _averaging: ClassVar[tuple[str, ...]] = ()

    #: Whether the correction was computed by release 0.3, which used an additive basis.
    has_additive_basis: bool = False
    #: For each point, whether a feature lies outside its range in the training data.
    is_outside: Booleans | None = None
    #: The numeric features of some or all training rows, if there are enough points for a map.
    known: Mapping[Hashable, Floats] | None = None

    def quantity(self, info: RunInfo) -> str:
        return ("mean " if self._averaging and not self.corrected else "") + self.compared(info)

    def compared(self, info: RunInfo) -> str:
        what = "debiased prediction" if info.n_stages > 1 else "expected prediction"
        return f"{'corrected mean' if self.corrected else what} of {info.target}"

    def gist(self, info: RunInfo, points: pd.DataFrame, compares: bool) -> list[str]:
        if self.corrected:
            return [
                "Intervals aim to cover the mean of the true function. They do not show causation."
            ]
        is_on_a_map = info.blocks not in ("", "time", "position") and not self._averaging
        on_a_map = [_ON_A_MAP] * (is_on_a_map and not compares)
        if info.n_stages > 1:
            return ["Intervals aim to cover the true function, not a new observation.", *on_a_map]
        gist = ["Intervals are for the ensemble's expected prediction, not for the true function."]
        if self._shows_differences(info, points, compares):
            gist.append(
                "Trees flatten effects; a curve with corrected=True estimates their true size."
            )
        return gist + on_a_map

    def meaning(self, info: RunInfo, points: pd.DataFrame, compares: bool) -> list[str]:
        if self.corrected:
            return [_ABOUT_THE_CORRECTED]
        if info.n_stages > 1:
            return [_ABOUT_THE_TRUTH]
        if self._shows_differences(info, points, compares):
            has_no_stages = info.classes or info.is_from_r or info.n_regrown
            return [_ABOUT_THE_EXPECTATION, _FLATTENED_FOREST if has_no_stages else _FLATTENED]
        return [_ABOUT_THE_EXPECTATION]

    def _shows_differences(self, info: RunInfo, points: pd.DataFrame, compares: bool) -> bool:
        return compares or (bool(self._averaging) and len(points) > (len(info.classes) or 1))

    def methods(self, info: RunInfo, points: pd.DataFrame, form: list[str]) -> list[str]:
        correction = methods.about_correction(self.has_additive_basis, self.facts)
        return [
            *methods.about_trees(info),
            methods.about_variance(info),
            *self._averaging,
            *methods.about_facts(self.facts),
            *([correction] if self.corrected else [methods.about_intervals(info), *form]),
        ]

    def plot(self, drawing: "Drawing") -> "Axes":
        features = drawing.features
        if (places := drawing.coordinates()) is not None:
            from rinfer.results.plots.maps import are_far, plot_maps

            is_outside = np.zeros(len(places), bool) if self.is_outside is None else self.is_outside
            if self.known and all(name in self.known for name in places):
                known = np.transpose([self.known[name] for name in places])
                is_outside = is_outside | are_far(places.to_numpy(float), known)
            return plot_maps(drawing.frame, places, is_outside, drawing.words, drawing.ax)
        if drawing.info.classes:
            return drawing.by_class(features.columns[features.nunique() > 1])
        varied = features.loc[:, features.nunique(dropna=False) > 1]
        if drawing.band is not None and varied.shape[1] == 1:
            return drawing.along(varied)
        is_separate = drawing.band is None or drawing.x is not None
        return drawing.as_points() if is_separate else drawing.as_rows(None)
