"""Several feature tests on shared trees: the paper's battery, and a test of each feature."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from rinfer.errors import listed
from rinfer.forest import Forest
from rinfer.inference import report
from rinfer.inference.feature_test import FeatureTest, Question, answer, notes_on
from rinfer.inference.report import Report
from rinfer.inference.statistics import holm
from rinfer.settings import check_choice, check_level
from rinfer.table import Points

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BATTERY = (
    ("full", "reduced"),
    ("full", "permuted"),
    ("permuted", "reduced"),
    ("permuted", "permuted again"),
)


class FeatureTests(pd.DataFrame):
    """A DataFrame with a row for each test, which also prints its conclusion.

    Made by :meth:`Ensemble.test_battery` and :meth:`Ensemble.test_each_feature`. The columns are
    ``statistic``, ``df`` and ``pvalue``; ``pvalue_holm`` for a test of each feature; and
    ``monte_carlo_share`` under the paper's methods. Frames derived from it are plain DataFrames.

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

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw each test's p-value (Holm-adjusted, where there is one) against ``alpha``.

        Parameters
        ----------
        ax : matplotlib Axes, optional

        Returns
        -------
        Axes
        """
        from rinfer import plots

        column = "pvalue_holm" if "pvalue_holm" in self.columns else "pvalue"
        return plots.plot_pvalues(self[column], self.alpha, self._title, ax)

    def __repr__(self) -> str:
        return self._report().text(whole=True)

    def _repr_html_(self) -> str:
        return self._report().html()

    def _report(self) -> Report:
        def as_text(column: pd.Series) -> pd.Series:
            if str(column.name).startswith("pvalue"):
                return column.map(report.format_pvalue)
            return column.map(lambda value: f"{value:.5g}" if isinstance(value, float) else value)

        tests = list(self.tests.values())
        table = pd.DataFrame(self).drop(columns="monte_carlo_share", errors="ignore").apply(as_text)
        notes = [self.reading, *notes_on(tests)]
        return Report(self._title, tests[0].info, table, notes, tests[0]._facts)


def run_battery(
    forest: Forest, columns: tuple[int, ...], points: Points, alpha: float
) -> FeatureTests:
    check_level("alpha", alpha)
    tests = answer(forest, [Question(columns, *pair) for pair in _BATTERY], points)
    labels = [f"{test.baseline} vs {test.against}" for test in tests]
    names = listed(tests[0].features)
    title = f"Tests of {names} for {tests[0].info.target}"
    table = _tabulate(tests, pd.Index(labels, name="comparison"), title, alpha)
    table.reading = f"At level {alpha:g}, {_read_battery(names, *table['pvalue'] < alpha)}."
    return table


def run_each_feature(forest: Forest, points: Points, against: str, alpha: float) -> FeatureTests:
    check_choice("against", against, ("permuted", "reduced"))
    check_level("alpha", alpha)
    names = forest.table.names
    tests = answer(forest, [Question((j,), "full", against) for j in range(len(names))], points)
    title = f"Test of each feature for {tests[0].info.target}: full against {against}"
    table = _tabulate(tests, pd.Index(names, name="feature", tupleize_cols=False), title, alpha)
    table.insert(3, "pvalue_holm", holm(table["pvalue"].to_numpy()))
    used = [name for name, p in zip(names, table["pvalue_holm"], strict=True) if p < alpha]
    found = f"significant: {listed(used, most=20)}" if used else "no feature is significant"
    table.reading = f"At level {alpha:g} with Holm's adjustment, {found}."
    return table


def _tabulate(tests: list[FeatureTest], index: pd.Index, title: str, alpha: float) -> FeatureTests:
    names = ["statistic", "df", "pvalue"]
    if tests[0].monte_carlo_share is not None:
        names.append("monte_carlo_share")
    columns: dict[str, Any] = {name: [getattr(test, name) for test in tests] for name in names}
    table = FeatureTests(columns, index=index)
    table.tests = dict(zip(index, tests, strict=True))
    table.alpha, table._title = alpha, title
    return table


def _read_battery(
    names: str, vs_reduced: bool, vs_permuted: bool, noise_is_used: bool, permutations_differ: bool
) -> str:
    """The paper's reading of its four tests (Sections 4.2 and 6)."""
    if permutations_differ:
        return (
            f"two permutations of {names} differ, so one holds accidental structure: "
            "repeat with another random_state before concluding"
        )
    if vs_permuted and vs_reduced:
        aside = ", though the trees also make use of noise in its place" if noise_is_used else ""
        return f"{names} contributes to the predictions, and more than noise would{aside}"
    if vs_permuted:
        return f"{names} differs from noise in its place, but dropping it shows no change"
    if vs_reduced:
        return f"dropping {names} changes the predictions, but no more than dropping noise would"
    aside = ", though the trees make use of noise in its place" if noise_is_used else ""
    return f"there is no evidence that {names} contributes to the predictions{aside}"
