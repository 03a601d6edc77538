"""The importance of features, as a table."""

from typing import TYPE_CHECKING, ClassVar

import pandas as pd

from rinfer.results import report
from rinfer.results.report import Report, Reported, RunInfo

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CONDITIONAL = (
    "Importance is the rise in the ensemble's out-of-bag squared error when the feature is redrawn "
    "to suit the rest of its row. The p-value is about the true function: a small one says that "
    "the feature adds something to the others, not that it is a cause. It comes from a sharper "
    "test than the interval, so can be small where that holds 0."
)
_PLAIN = (
    "Importance is the rise in out-of-bag squared error when the feature is plainly permuted. It "
    "and its p-value say that the ensemble leans on the feature, as it does on a harmless copy of "
    "a real one. Leave conditional=False out to ask whether the feature adds anything."
)


class Importance(Reported, pd.DataFrame):
    """A DataFrame with a row for each feature or set of features.

    Made by :meth:`Ensemble.importance`. The columns are ``importance``, ``std_error``, ``lower``
    and ``upper``, in the squared units of y; ``pvalue`` and ``pvalue_holm``; ``n_rows``, which
    were used; and a ``note``, which says why any row is NaN. Frames derived from it are plain
    DataFrames.

    Attributes
    ----------
    conditional : bool
    confidence_level : float
    info : RunInfo
        It takes the place of pandas' method of that name.
    warnings : tuple of str
    """

    _metadata: ClassVar[list[str]] = [
        *("conditional", "confidence_level", "info", "warnings", "_facts")
    ]

    conditional: bool
    confidence_level: float
    info: RunInfo
    warnings: tuple[str, ...]
    _facts: dict[str, str]

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the importances and their intervals, the largest first.

        Parameters
        ----------
        ax : matplotlib Axes, optional

        Returns
        -------
        Axes

        Examples
        --------
        >>> X, y = datasets.make_mars(200, random_state=0)
        >>> model = Ensemble(random_state=0).fit(X, y)
        >>> model.importance(["x1", "x3"]).plot().get_yticklabels()[0].get_text()
        'x3'
        """
        from rinfer.results import plots

        return plots.plot_importance(self, self._title, self.confidence_level, ax)

    def summary(self) -> str:
        """The text that ``print`` shows, with no row left out.

        Examples
        --------
        >>> X, y = datasets.make_mars(200, random_state=0)
        >>> model = Ensemble(random_state=0).fit(X, y)
        >>> model.importance("x3").summary().splitlines()[0]
        'Importance for y, given the other features, 95% intervals'
        """
        return self._report().text(whole=True)

    @property
    def _title(self) -> str:
        if self.conditional:
            return f"Importance for {self.info.target}, given the other features"
        return f"Plain permutation importance for {self.info.target}"

    def _report(self) -> Report:
        table = report.with_tests_as_text(pd.DataFrame(self), self.info.n)
        title = f"{self._title}, {100 * self.confidence_level:g}% intervals"
        notes = [_CONDITIONAL if self.conditional else _PLAIN, *self.warnings]
        return Report(title, self.info, table, notes, self._facts, uses_variance=False)
