"""The result of ``slopes``, which prints like a regression table."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rinfer.common.arrays import Booleans
from rinfer.errors import listed
from rinfer.results import methods, report
from rinfer.results.estimand import Estimand
from rinfer.results.estimate import Estimate
from rinfer.results.labels import label_text, label_texts
from rinfer.results.report import RunInfo

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from rinfer.results.plots.drawing import Drawing


_GIST = (
    "Each slope is the change per unit, adjusted for the other features. It does not show a cause."
)
_MEANING = (
    "Each slope is the change in the true function for one unit of the feature, adjusted for the "
    "other features. A nonlinear effect is averaged, so one that rises and falls can have a slope "
    "of 0. If the effect differs between rows, the slope gives most weight to those where the "
    "feature varies most, given the others. For the unweighted mean effect, take a contrast of "
    "partial_dependence with corrected=True, and by= for subgroups. A slope does not prove a "
    "cause, since it is not adjusted for anything that the data lacks."
)


@dataclass(frozen=True, eq=False, repr=False)
class Slopes(Estimate):
    """A joint :class:`Estimate` with a slope for each numeric feature and non-reference level.

    It is made by :meth:`Ensemble.slopes`. ``mean`` has the slopes, in the units of y for a unit of
    the feature. ``points`` has each row's ``feature``, ``level`` and ``reference`` level, the
    ``step`` that the plot shows, the ``n_rows`` that were used, and a ``note`` that says why any
    slope is NaN. The zetas have no meaning here. A contrast goes by the rows' labels, as in
    ``{"diet=c": 1, "diet=b": -1}``.
    """

    def to_frame(
        self, confidence_level: float = 0.95, *, simultaneous: bool = False
    ) -> pd.DataFrame:
        """Return all the numbers, with a row for each slope.

        Parameters
        ----------
        confidence_level, simultaneous
            As for :meth:`conf_int`.

        Returns
        -------
        DataFrame
            ``mean``, ``std_error``, ``lower``, ``upper``, the ``statistic`` and ``pvalue`` of a
            slope of 0, ``n_rows`` and ``note``; and ``slope``, which is ``mean`` again.

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> model = Ensemble(random_state=0).fit(X, y)
        >>> model.slopes().to_frame()["slope"].round(1).to_dict()
        {'x1': 2.0}
        """
        frame, test = super().to_frame(confidence_level, simultaneous=simultaneous), self.test(0)
        frame = frame[["mean", "std_error", "lower", "upper"]]
        described = {name: self.points[name].to_numpy() for name in ("n_rows", "note")}
        tested = {"statistic": test.statistic, "pvalue": test.pvalue}
        return frame.assign(**tested, **described, slope=self.mean)


@dataclass(frozen=True, eq=False, kw_only=True)
class PartialSlopes(Estimand):
    kind = "slope"
    uses_variance = False

    #: All of the rows, of which a slope may have used fewer.
    n_rows: int

    def quantity(self, info: RunInfo) -> str:
        return f"slopes of {info.target}"

    def gist(self, info: RunInfo, points: pd.DataFrame, compares: bool) -> list[str]:
        return [_GIST, *([] if compares else _about_references(points))]

    def meaning(self, info: RunInfo, points: pd.DataFrame, compares: bool) -> list[str]:
        return [_MEANING, *([] if compares else _about_references(points))]

    def methods(self, info: RunInfo, points: pd.DataFrame, form: list[str]) -> list[str]:
        own = [methods.SLOPE, *methods.about_adjustment(self.facts), methods.SLOPE_INTERVALS]
        own += methods.about_facts(self.facts)
        if "note" not in points:
            return own
        of_features = points.sort_values("n_rows", ascending=False, kind="stable")
        n_rows = of_features.drop_duplicates("feature")[["feature", "n_rows"]].to_numpy()
        rows = methods.about_rows(map(tuple, n_rows), info.n)
        return [*own, *rows, *methods.about_notes(points["note"].items())]

    def for_contrast(self, points: pd.DataFrame, used: Booleans, absent: Booleans) -> Estimand:
        if len(lacking := points.index[used & absent]):
            raise ValueError(f"{listed(lacking)} has no slope; give it a weight of 0.")
        terms = points[used]
        notes = [f"{term}: {note}" for term, note in terms["note"].items() if note]
        notes += [f"{term}: {n:,} rows" for term, n in terms["n_rows"].items() if n < self.n_rows]
        return replace(self, facts={**self.facts, "Notes": "; ".join(notes)}) if notes else self

    def table(self, frame: pd.DataFrame, info: RunInfo) -> pd.DataFrame:
        table = report.with_tests_as_text(frame.drop(columns="slope"), info.n)
        return table.rename(columns={"mean": "slope", "statistic": "t"})

    def plot(self, drawing: "Drawing") -> "Axes":
        """Draw each slope for a round step of about its feature's standard deviation."""
        if drawing.x is not None or drawing.kind is not None:
            raise ValueError("x and kind are for curves; leave them out for slopes.")
        points, quantity = drawing.points, f"adjusted change in {drawing.info.target}"
        ends = drawing.with_band()[["mean", "lower", "upper", "low", "high"]]
        frame = ends.mul(points["step"].fillna(1).to_numpy(), axis=0)
        frame.index = [_label(row) for row in points.itertuples()]
        words = drawing.words._replace(quantity=quantity)
        return drawing._replace(frame=frame, words=words).as_rows(0, points["note"].tolist())


def _about_references(points: pd.DataFrame) -> list[str]:
    levels = points.dropna(subset="reference").drop_duplicates("feature")
    pairs = [f"{row.feature}={label_text(row.reference)}" for row in levels.itertuples()]
    return [f"Levels are compared with {', '.join(pairs)}."] if pairs else []


def _label(row: Any) -> str:
    from rinfer.results.plots.joint import label_of_level

    if row.reference is not None:
        level, reference = label_texts([row.level, row.reference])
        return label_of_level(str(row.feature), level, reference)
    return str(row.feature) if np.isnan(row.step) else f"{row.feature}, per {row.step:g}"
