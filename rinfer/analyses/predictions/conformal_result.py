"""Report prediction intervals for new observations."""

import contextlib
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from rinfer.results import methods, report
from rinfer.results.base import ResultFrame, own_plot
from rinfer.results.report import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PredictionIntervals(ResultFrame):
    """A DataFrame with the ``mean``, ``lower`` and ``upper`` for a new observation at each point.

    It is made by :meth:`Ensemble.predict_interval`. It can be sorted and copied.

    Attributes
    ----------
    confidence_level : float
    points : DataFrame
        In the order of the rows.
    info : RunInfo
        It takes the place of pandas' method of that name.
    warnings : tuple of Diagnostic
    """

    _needs_its_labels = False
    _metadata: ClassVar[list[str]] = ["confidence_level", "_as_made", "warnings"]

    confidence_level: float
    #: The rows and their points as they were when the result was made or last sorted.
    _as_made: tuple[pd.DataFrame, pd.DataFrame]

    @property
    def points(self) -> pd.DataFrame:
        intervals, points = self._as_made
        return points.iloc[_original_rows(pd.DataFrame(self), intervals)].set_axis(self.index)

    @points.setter
    def points(self, points: pd.DataFrame) -> None:
        intervals = pd.DataFrame(self).copy()
        # Release 0.2 pickled the points in their first order, even if the rows had moved since.
        labels = intervals.index
        is_renumbered = labels.equals(pd.RangeIndex(len(points)))
        if not is_renumbered and points.index.is_unique and labels.isin(points.index).all():
            points = points.loc[labels]
        self.__dict__["_as_made"] = (
            intervals if len(points) == len(labels) else intervals[:0],
            points,
        )

    @own_plot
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
        from rinfer.results.plots.points import plot_intervals

        if x in self.columns and x not in self._as_made[1].columns:
            return pd.DataFrame(self).plot(x=x, ax=ax)
        label = f"{100 * self.confidence_level:g}% interval for a new observation"
        return plot_intervals(self, self.points, x, label, self.info.target, self.info, ax)

    def _sorted(self, sort: Callable[..., Any], arguments: Any, named: dict[str, Any]) -> Any:
        # The rows are recorded before and after, so that an edit on either side loses no point.
        self._record_rows()
        found = super()._sorted(sort, arguments, named)
        (self if found is None else found)._record_rows()
        return found

    def _record_rows(self) -> None:
        with contextlib.suppress(ValueError):
            self._as_made = (pd.DataFrame(self).copy(), self.points)

    def _methods(self) -> list[str]:
        return [*methods.about_trees(self.info), methods.CONFORMAL]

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
            "training rows fall in their intervals. At any one point the coverage can be higher "
            "or lower, and it is unknown outside the data."
        )
        gist = f"About {level} of new observations{origin} fall in their intervals, on average."
        title = f"New observations of {self.info.target}, {level} intervals"
        return Report(title, self.info, table, [gist], [note], uses_variance=False)


def _original_rows(now: pd.DataFrame, before: pd.DataFrame) -> list[int]:
    """Return each row's position in ``before``.

    Labels can repeat or be reset, and values can be edited, so rows are matched by both, then by
    values alone, and then by labels that can still be trusted.
    """
    shared = now.columns.intersection(before.columns)

    def keys_of(frame: pd.DataFrame) -> list[list[Any]]:
        labels = [str(label) for label in frame.index]
        values = [str(row) for row in frame[shared].to_numpy(object).tolist()]
        return [list(zip(labels, values, strict=True)), values, labels]

    is_renumbered = now.index.equals(pd.RangeIndex(len(now)))
    trusts_labels = now.index.equals(before.index) or (before.index.is_unique and not is_renumbered)
    ways = list(zip(keys_of(now), keys_of(before), strict=True))
    for wanted, known in ways if trusts_labels else ways[:2]:
        rows: defaultdict[Any, deque[int]] = defaultdict(deque)
        for row, key in enumerate(known):
            rows[key].append(row)
        if all(len(rows[key]) >= count for key, count in Counter(wanted).items()):
            return [rows[key].popleft() for key in wanted]
    raise ValueError(
        "Both the labels and the values of the rows have changed, so their points are unknown. "
        "Plot the original result instead."
    )
