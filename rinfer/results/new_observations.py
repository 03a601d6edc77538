"""Intervals for new observations."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, ClassVar

import pandas as pd

from rinfer.results import report
from rinfer.results.report import Report, Reported, RunInfo

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PredictionIntervals(Reported, pd.DataFrame):
    """A DataFrame with the ``mean``, ``lower`` and ``upper`` of a new observation at each point.

    Made by :meth:`Ensemble.predict_interval`. Frames derived from it are plain DataFrames.

    Attributes
    ----------
    confidence_level : float
    points : DataFrame
    info : RunInfo
        It takes the place of pandas' method of that name.
    warnings : tuple of str
    """

    _metadata: ClassVar[list[str]] = ["confidence_level", "points", "info", "warnings"]

    confidence_level: float
    points: pd.DataFrame
    info: RunInfo
    warnings: tuple[str, ...]

    def plot(self, x: Hashable | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the predictions and their intervals.

        Parameters
        ----------
        x, ax
            As for :meth:`Estimate.plot`.

        Returns
        -------
        Axes

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> model = Ensemble(variance=Internal(20, 20), random_state=0).fit(X, y)
        >>> model.predict_interval(typical_points(X, "x1")).plot().get_xlabel()
        'x1'
        """
        from rinfer.results import plots

        label = f"{100 * self.confidence_level:g}% interval for a new observation"
        return plots.plot_intervals(self, self.points, x, label, self.info.target, self.info, ax)

    def summary(self) -> str:
        """The text that ``print`` shows, with no row left out.

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> model = Ensemble(variance=Internal(20, 20), random_state=0).fit(X, y)
        >>> model.predict_interval([[10]], 0.9).summary().splitlines()[0]
        'New observations of y, 90% intervals'
        """
        return self._report().text(whole=True)

    def _report(self) -> Report:
        table = pd.DataFrame(self).copy()
        # The user may have added columns or taken some away.
        ours = [name for name in ("mean", "lower", "upper") if name in table]
        if len(ours) == 3 and len(table):
            margins = (table["upper"] - table["mean"]).to_numpy()
            numbers = report.number_format(margins, table["mean"].to_numpy())
            table[ours] = table[ours].map(lambda value: format(value, numbers))
        level = f"{100 * self.confidence_level:g}%"
        origin = " from a new group" if self.info.n_groups else ""
        note = (
            f"Each interval is for a new observation{origin}. About {level} of new rows like the "
            "training rows fall in theirs; at any one point the share can be more or less, and it "
            "is unknown outside the data."
        )
        title = f"New observations of {self.info.target}, {level} intervals"
        return Report(title, self.info, table, [note, *self.warnings], uses_variance=False)
