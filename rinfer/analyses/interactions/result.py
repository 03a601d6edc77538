"""Report tests of interaction, for one pair of features or as a table of several pairs."""

import functools
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from rinfer.diagnostics import Diagnostic
from rinfer.results import methods, report
from rinfer.results.base import Result, TableOfTests, own_plot
from rinfer.results.estimate import Estimate
from rinfer.results.report import Report, RunInfo

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MEANING = (
    "The test is about the true function. A small p-value says that the effect of one feature on "
    "{target} depends on the other, on the scale of {target} itself: effects that multiply, or "
    "add up in a logarithm or a logit, interact here. The statistic varies with the seed, so "
    "fix that before you look."
)


@dataclass(frozen=True, eq=False, repr=False)
class InteractionTest(Result):
    """The test for an interaction between two features.

    The null hypothesis is that the true function is a sum of two functions, one without the first
    feature and one without the second.

    It is made by :meth:`Ensemble.test_interaction`.

    Attributes
    ----------
    statistic, pvalue : float
        A z-score and its upper tail. They are NaN if the pair cannot be tested.
    features : tuple
    n_rows : int
        The rows that were used.
    note : str
        Why the pair cannot be tested, or what was left out.
    curve : Estimate
        The model's partial dependence on the two, computed when it is first asked for.
    info : RunInfo
    warnings : tuple of Diagnostic
    """

    statistic: float
    pvalue: float
    features: tuple[Hashable, Hashable]
    n_rows: int
    note: str
    info: RunInfo
    warnings: tuple[Diagnostic, ...] = field(default=(), kw_only=True)
    #: The Ensemble as it was fitted when the test was made.
    _model: Any
    _values: dict[Hashable, list[float]]

    @functools.cached_property
    def curve(self) -> Estimate:
        return self._model.partial_dependence(list(self.features), self._values)

    def to_frame(self) -> pd.DataFrame:
        """Return one row, with the ``statistic``, ``pvalue``, ``n_rows`` and ``note``.

        Examples
        --------
        >>> X, y = datasets.make_mars(200, random_state=0)
        >>> model = Ensemble(variance=Internal(20, 20), random_state=0).fit(X, y)
        >>> model.test_interaction("x1", "x2").to_frame().index.tolist()
        [('x1', 'x2')]
        """
        row = {name: getattr(self, name) for name in ("statistic", "pvalue", "n_rows", "note")}
        return pd.DataFrame(
            [row], pd.MultiIndex.from_tuples([self.features], names=["first", "second"])
        )

    def plot(self, *, confidence_level: float = 0.95, ax: "Axes | None" = None) -> "Axes":
        """Draw the two-way curve. With no interaction its lines would be parallel.

        Parameters
        ----------
        confidence_level : float, default 0.95
        ax : matplotlib Axes, optional

        Returns
        -------
        Axes

        Examples
        --------
        >>> X, y = datasets.make_mars(200, random_state=0)
        >>> model = Ensemble(variance=Internal(20, 20), random_state=0).fit(X, y)
        >>> model.test_interaction("x1", "x2").plot().get_xlabel()
        'x1'
        """
        ax = self.curve.plot(confidence_level=confidence_level, ax=ax)
        outcome = "not tested" if np.isnan(self.pvalue) else f"p-value {self.pvalue:.2g}"
        ax.set_title(f"interaction: {outcome}", fontsize="small", loc="left")
        return ax

    def _methods(self) -> list[str]:
        notes = methods.about_rows([("this pair", self.n_rows)], self.info.n)
        notes += methods.about_notes([("this pair", self.note)])
        return [*methods.about_trees(self.info, is_auxiliary=True), methods.INTERACTION, *notes]

    def _report(self) -> Report:
        first, second = self.features
        title = f"Interaction of {first!r} and {second!r} for {self.info.target}"
        return self._with_table(title, self.to_frame(), show_index=False)

    def _with_table(self, title: str, frame: pd.DataFrame, show_index: bool) -> Report:
        table = report.with_tests_as_text(frame, self.info.n)
        gist = [
            f"A small p-value says that the two effects on {self.info.target} are not additive."
        ]
        notes = [_MEANING.format(target=self.info.target)]
        # A z-score below about -2 would look significant to a reader who expects two sides.
        if "statistic" in frame and (frame["statistic"] < -1.9).any():
            for each in (gist, notes):
                each.append("The test is one-sided, so a negative statistic is no evidence.")
        return Report(
            title, self.info, table, gist, notes, show_index=show_index, uses_variance=False
        )


class InteractionTests(TableOfTests):
    """A DataFrame with a test of interaction for each pair of features.

    It is made by :meth:`Ensemble.test_interactions`. The columns are ``statistic``, ``pvalue``,
    ``pvalue_holm``, ``n_rows`` and ``note``. It can be sorted and copied.

    Attributes
    ----------
    alpha : float
    tests : dict
        The :class:`InteractionTest` behind each row, by the pair of names.
    """

    _metadata: ClassVar[list[str]] = ["alpha", "tests"]

    alpha: float
    tests: dict[tuple[Hashable, Hashable], InteractionTest]

    @own_plot
    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw each pair's Holm-adjusted p-value against ``alpha``.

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
        >>> model.test_interactions(["x1", "x2"]).plot().get_title()
        'Interactions for y'
        """
        from rinfer.results.plots.tests import plot_pairs

        return plot_pairs(self.sort_values("pvalue")["pvalue_holm"], self.alpha, self._title, ax)

    @property
    def _any_test(self) -> InteractionTest:
        return next(iter(self.tests.values()))

    @property
    def _title(self) -> str:
        return f"Interactions for {self._any_test.info.target}"

    def _methods(self) -> list[str]:
        notes = methods.about_rows(self["n_rows"].items(), self._any_test.info.n)
        notes += methods.about_notes(self["note"].items())
        return [
            *methods.about_trees(self._any_test.info, is_auxiliary=True),
            methods.INTERACTION,
            methods.HOLM,
            *notes,
        ]

    def _report(self) -> Report:
        return self._any_test._with_table(self._title, pd.DataFrame(self), show_index=True)
