"""Report several feature tests as a table."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, ClassVar

import pandas as pd

from rinfer.results import methods, report
from rinfer.results.feature_test import FeatureTest, methods_of, notes_on
from rinfer.results.frames import ResultFrame, own_plot
from rinfer.results.report import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class FeatureTests(ResultFrame):
    """A DataFrame with a row for each test, which also prints its conclusion.

    It is made by :meth:`Ensemble.test_battery` and :meth:`Ensemble.test_each_feature`. The columns
    are ``statistic``, ``df`` and ``pvalue``; ``pvalue_holm`` for a test of each feature; and
    ``monte_carlo_share`` under ``Internal`` and ``External``. It can be sorted and copied.

    Attributes
    ----------
    reading : str
        The conclusion at level ``alpha``, in a line.
    alpha : float
    tests : dict
        The :class:`FeatureTest` behind each row, by the row's label. Each has the ``points``
        and the ``info`` of the run.
    """

    _metadata: ClassVar[list[str]] = ["reading", "alpha", "tests", "_title"]

    reading: str
    alpha: float
    tests: dict[Hashable, FeatureTest]
    _title: str

    @own_plot
    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw each test's p-value (Holm-adjusted, where there is one) against ``alpha``.

        Parameters
        ----------
        ax : matplotlib Axes, optional

        Returns
        -------
        Axes

        Examples
        --------
        >>> X, y = datasets.make_mars(200, random_state=0)
        >>> model = Ensemble(variance=Internal(20, 20), random_state=0).fit(X, y)
        >>> model.test_each_feature(X[:5]).plot().get_xlabel().startswith("Holm")
        True
        """
        from rinfer.results import plots

        column = "pvalue_holm" if "pvalue_holm" in self.columns else "pvalue"
        # Holm's p-values often tie. Ties keep the features' order, however the rows are sorted.
        places = {label: place for place, label in enumerate(self.tests)}
        pvalues = self[column].sort_index(key=lambda labels: labels.map(places.get))
        return plots.plot_pvalues(pvalues, self.alpha, self._title, ax)

    def __repr__(self) -> str:
        return self._report().text(whole=True) if self._is_whole else super().__repr__()

    def _methods(self) -> list[str]:
        holm = [methods.HOLM] if "pvalue_holm" in self else []
        return [*methods_of(list(self.tests.values())), *holm]

    def _report(self) -> Report:
        def as_text(column: pd.Series) -> pd.Series:
            if str(column.name).startswith("pvalue"):
                return column.map(report.format_pvalue)
            return column.map(lambda value: f"{value:.5g}" if isinstance(value, float) else value)

        tests = list(self.tests.values())
        table = pd.DataFrame(self).drop(columns="monte_carlo_share", errors="ignore").apply(as_text)
        notes = [self.reading, *notes_on(tests)]
        return Report(
            self._title, tests[0].info, table, notes, tests[0]._facts, lead=tests[0].power_warning
        )
