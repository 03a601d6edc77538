"""The result of one feature test, and the table of several."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd

from rinfer.common.arrays import Floats
from rinfer.diagnostics import Diagnostic
from rinfer.errors import listed
from rinfer.results import methods, report
from rinfer.results.base import Result, TableOfTests, own_plot
from rinfer.results.report import Report, RunInfo

if TYPE_CHECKING:
    from matplotlib.axes import Axes


MEANING = (
    "A small p-value says that the ensemble's expected predictions at these points differ. It "
    "does not show a causal effect: a proxy for another feature can be significant too."
)
REDUCED_CAVEAT = (
    "Dropping even a noise feature changes the trees, so confirm a rejection against 'reduced' "
    "with one against 'permuted'."
)


@dataclass(frozen=True, eq=False, repr=False)
class FeatureTest(Result):
    """A test of whether two ensembles have the same expected predictions at N points.

    It is made by :meth:`Ensemble.test_features`.

    Attributes
    ----------
    statistic, pvalue : float
        ``mu' Sigma^-1 mu`` against chi-squared under ``Internal`` and ``External``; otherwise
        ``mu' mu`` against a weighted sum of chi-squares.
    df : int
        The rank of the covariance. With rank 0 the p-value is 1.
    difference : ndarray of shape (N,)
        mu: the baseline's predictions minus those of the ensemble it is tested against.
    covariance : ndarray of shape (N, N)
        Sigma, the estimated covariance of ``difference``.
    zeta_1, zeta_k : ndarray of shape (N, N)
        The two parameters of the covariance, Mentch and Hooker's (2016) Sigma_1 and Sigma_k; see
        :class:`Estimate`.
    monte_carlo_share : float or None
        The share of the trace of Sigma that is Monte Carlo noise, under ``Internal`` and
        ``External``. The other methods subtract that noise.
    features : list
    baseline, against : str
        The training data of the two ensembles, such as "full" and "permuted".
    points : DataFrame
        If the test chose training rows, their index gives their positions in X.
    info : RunInfo
    warnings : tuple of Diagnostic
    power_warning : str
        If the variance method leaves the test little power, this says so and what to use instead.
    """

    statistic: float
    pvalue: float
    df: int
    difference: Floats
    covariance: Floats
    zeta_1: Floats
    zeta_k: Floats
    monte_carlo_share: float | None
    features: list[Hashable]
    baseline: str
    against: str
    points: pd.DataFrame
    info: RunInfo
    warnings: tuple[Diagnostic, ...] = field(default=(), kw_only=True)
    _facts: dict[str, str]
    power_warning: str = ""
    _lacks_trees: bool = False

    def to_frame(self) -> pd.DataFrame:
        """Return the ``difference`` and its ``std_error``, with a row for each point.

        Each row also repeats the whole test's ``statistic``, ``df`` and ``pvalue``.

        Examples
        --------
        >>> X, y = datasets.make_mars(200, random_state=0)
        >>> model = Ensemble(variance=Internal(20, 20), random_state=0).fit(X, y)
        >>> model.test_features("x3", X[:5]).to_frame().shape
        (5, 5)
        """
        std_error = np.sqrt(np.maximum(np.diag(self.covariance), 0))
        columns = {"difference": self.difference, "std_error": std_error}
        test = {"statistic": self.statistic, "df": self.df, "pvalue": self.pvalue}
        return pd.DataFrame(columns, index=self.points.index).assign(**test)

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the difference at each point, with two standard errors on either side.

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
        >>> ax = model.test_features("x3", X[:5]).plot()
        """
        from rinfer.results.plots.style import note_too_few_trees
        from rinfer.results.plots.tests import plot_differences

        title = self._report().title
        outcome = f"p-value {report.format_pvalue(self.pvalue)}"
        ax = plot_differences(self.to_frame(), [title, outcome], ax)
        if self._lacks_trees:
            note_too_few_trees(ax)
        return ax

    def _methods(self) -> list[str]:
        return methods_of([self])

    def _report(self) -> Report:
        table = pd.DataFrame(
            {
                "statistic": [f"{self.statistic:.5g}"],
                "df": [self.df],
                "pvalue": [report.format_pvalue(self.pvalue)],
            }
        )
        title = (
            f"Test of {listed(self.features)} for {self.info.target}: "
            f"{self.baseline} against {self.against}"
        )
        return Report(
            title,
            self.info,
            table,
            _gist_of([self]),
            notes_on([self]),
            self._facts,
            show_index=False,
        )


def methods_of(tests: Sequence[FeatureTest]) -> list[str]:
    first = tests[0]
    pairs = dict.fromkeys(f"{test.baseline} against {test.against}" for test in tests)
    n_points = len(first.points) // (len(first.info.classes) or 1)
    is_chi_squared = first.monte_carlo_share is not None
    return [
        *methods.about_trees(first.info),
        methods.about_variance(first.info),
        methods.FEATURE_TEST.format(n_points=n_points, pairs="; ".join(pairs)),
        methods.CHI_SQUARED if is_chi_squared else methods.WEIGHTED_CHI_SQUARED,
    ]


def _gist_of(tests: Sequence[FeatureTest]) -> list[str]:
    gist = ["A small p-value says that the ensembles' expected predictions differ at the points."]
    if tests[0].monte_carlo_share is None:
        gist.append("The statistic is a weighted sum of df chi-squares, not a plain chi-square.")
    # Low power matters only to the reading of a large p-value.
    if tests[0].power_warning and any(test.pvalue > 0.01 for test in tests):
        gist.append(Diagnostic(tests[0].power_warning).headline)
    return gist


def notes_on(tests: Sequence[FeatureTest]) -> list[str]:
    shares = [test.monte_carlo_share for test in tests if test.monte_carlo_share is not None]
    return [
        *filter(None, [tests[0].power_warning]),
        MEANING,
        *([REDUCED_CAVEAT] if all(test.against == "reduced" for test in tests) else []),
        *report.noise_notes(float(np.median(shares)) if any(shares) else None),
    ]


class FeatureTests(TableOfTests):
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
        from rinfer.results.plots.tests import plot_pvalues

        column = "pvalue_holm" if "pvalue_holm" in self.columns else "pvalue"
        # Holm's p-values often tie. Ties keep the features' order, however the rows are sorted.
        places = {label: place for place, label in enumerate(self.tests)}
        pvalues = self[column].sort_index(key=lambda labels: labels.map(places.get))
        title = next(iter(self.tests.values())).info._in_words(self._title)
        return plot_pvalues(pvalues, self.alpha, title, ax)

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
        gist = [self.reading, *_gist_of(tests)]
        return Report(self._title, tests[0].info, table, gist, notes, tests[0]._facts)
