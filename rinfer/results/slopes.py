"""Report slopes, which print like a regression table."""

from collections.abc import Hashable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rinfer.errors import listed
from rinfer.results import methods, report, wording
from rinfer.results.contrasts import weights_of
from rinfer.results.estimate import Estimate
from rinfer.results.labels import label_text, label_texts
from rinfer.results.report import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Slopes(Estimate):
    """A joint :class:`Estimate` with a slope for each numeric feature and non-reference level.

    It is made by :meth:`Ensemble.slopes`. ``mean`` has the slopes, in the units of y for a unit of
    the feature. ``points`` has each row's ``feature``, ``level`` and ``reference`` level, the
    ``step`` that the plot shows, the ``n_rows`` that were used, and a ``note`` that says why any
    slope is NaN. The zetas have no meaning here.
    """

    def contrast(self, weights: Any) -> Estimate:
        """Estimate contrasts of the slopes, such as ``{"diet=c": 1, "diet=b": -1}``.

        The weights are as for :meth:`Estimate.contrast`.

        Examples
        --------
        >>> X, y = datasets.make_mars(200, random_state=0)
        >>> model = Ensemble(random_state=0).fit(X, y)
        >>> model.slopes(["x4", "x5"]).contrast({"x4": 1, "x5": -1}).points.index.tolist()
        ['x4 - x5']
        """
        used = weights_of(weights, self.points.index)[0].any(axis=0)
        if len(lacking := self.points.index[used & np.isnan(self.mean)]):
            raise ValueError(f"{listed(lacking)} has no slope; give it a weight of 0.")
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        terms = self.points[used]
        notes = [f"{term}: {note}" for term, note in terms["note"].items() if note]
        notes += [f"{term}: {n:,} rows" for term, n in terms["n_rows"].items() if n < self.info.n]
        if notes:
            values["_facts"] = {**(self._facts or {}), "Notes": "; ".join(notes)}
        return Estimate(**{**values, "mean": np.nan_to_num(self.mean)}).contrast(weights)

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

    def plot(
        self,
        x: Hashable | None = None,
        *,
        confidence_level: float = 0.95,
        ax: "Axes | None" = None,
        kind: str | None = None,
    ) -> "Axes":
        """Draw the slopes, each for a round step of about its feature's standard deviation.

        Parameters
        ----------
        confidence_level : float, default 0.95
        ax : matplotlib Axes, optional

        Returns
        -------
        Axes

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> model = Ensemble(random_state=0).fit(X, y)
        >>> model.slopes().plot().get_yticklabels()[0].get_text()
        'x1, per 10'
        """
        from rinfer.results import plots

        if x is not None or kind is not None:
            raise ValueError("x and kind are for curves; leave them out for slopes.")
        ends = self._with_band(confidence_level)[["mean", "lower", "upper", "low", "high"]]
        frame = ends.mul(self.points["step"].fillna(1).to_numpy(), axis=0)
        frame.index = [_label(row) for row in self.points.itertuples()]
        words = plots.Wording(f"change in {self.info.target}, others held equal", confidence_level)
        return plots.plot_rows(frame, True, words, ax, self.points["note"].tolist())

    def _methods(self) -> list[str]:
        rows = methods.about_rows(self.points["n_rows"].items(), self.info.n)
        return [*methods.SLOPES, *rows, *methods.about_notes(self.points["note"].items())]

    def _report(self, confidence_level: float = 0.95, simultaneous: bool = False) -> Report:
        frame = self.to_frame(confidence_level, simultaneous=simultaneous)
        table = report.with_tests_as_text(frame.drop(columns="slope"), self.info.n)
        table = table.rename(columns={"mean": "slope", "statistic": "t"})
        notes = [wording.ABOUT_SLOPES]
        levels = self.points.dropna(subset="reference").drop_duplicates("feature")
        if len(levels):
            pairs = (f"{row.feature}={label_text(row.reference)}" for row in levels.itertuples())
            notes.append(f"Levels are compared with {', '.join(pairs)}.")
        if simultaneous:
            notes.append("The intervals hold all at once.")
        title = f"Slopes of {self.info.target}, {100 * confidence_level:g}% intervals"
        facts = self._facts or {}
        return Report(title, self.info, table, [*notes, *self.warnings], facts, uses_variance=False)


def _label(row: Any) -> str:
    if row.reference is not None:
        level, reference = label_texts([row.level, row.reference])
        return f"{row.feature}: {level} against {reference}"
    return str(row.feature) if np.isnan(row.step) else f"{row.feature}, per {row.step:g}"
