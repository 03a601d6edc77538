"""Report the importance of features as a table."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, ClassVar

import pandas as pd

from rinfer.results import methods, report
from rinfer.results.base import ResultFrame, own_plot
from rinfer.results.report import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_GIST = (
    "at_least is a lower bound for the true importance (rise in MSE under conditional permutation)."
)
_PLAIN_GIST = "This measures what the ensemble relies on, including proxies for real features."
_CONDITIONAL = (
    "Importance is the rise in the ensemble's out-of-bag squared error when the feature is "
    "conditionally permuted. The p-value is about the true function: a small one says that the "
    "feature adds something to the others, not that it is a cause. Its test has more power than "
    "the interval, so it can be small even if the interval contains 0."
)
_BOUND = (
    "Importance is the rise in squared error when the feature is permuted conditionally on the "
    "others. at_least is a {level} lower bound for the true function's importance, and is above 0 "
    "exactly when the unadjusted p-value is under {alpha}. The feature then adds something to the "
    "others, which is no proof of cause. A bound of 0 does not show that it adds nothing. The "
    "ensemble's own importance is usually well below the true one."
)
_PLAIN_BOUND = "Here at_least is a {level} lower bound for the ensemble's, not the true function's."
_PLAIN = (
    "Importance is the rise in out-of-bag squared error when the feature is permuted. It shows "
    "that the ensemble uses the feature, which may be only a proxy for another. Leave out "
    "conditional=False to ask whether the feature adds anything to the others."
)
_OF_THE_ENSEMBLE = {"importance": "ensemble's importance", "std_error": "its std_error"}


class Importance(ResultFrame):
    """A DataFrame with a row of importance measures for each feature or set of features.

    It is made by :meth:`Ensemble.importance`. ``at_least`` is a lower confidence bound for the true
    importance, in the squared units of y. ``pvalue`` and ``pvalue_holm`` test that it is 0.
    ``importance``, ``std_error``, ``lower`` and ``upper`` are about the ensemble's own importance.
    ``n_rows`` were used, and a ``note`` says why anything is NaN. With ``conditional=False``, all
    of them are about the ensemble. It can be sorted and copied.

    Attributes
    ----------
    conditional : bool
    confidence_level : float
    info : RunInfo
        It takes the place of pandas' method of that name.
    warnings : tuple of Diagnostic
    """

    _metadata: ClassVar[list[str]] = [
        *("conditional", "confidence_level", "warnings", "_facts", "_df")
    ]

    conditional: bool
    confidence_level: float
    _facts: dict[str, str]
    #: The degrees of freedom of each feature's interval.
    _df: dict[Hashable, float]

    @own_plot
    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw each lower bound beside the ensemble's own importance, the largest bound first.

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
        from rinfer.analyses.importance import plots

        if "at_least" not in self:
            return plots.plot_importance(self, self._title, self.confidence_level, ax)
        whose = "true" if self.conditional else "ensemble's"
        return plots.plot_bounds(self._in_order(), self._title, whose, self.confidence_level, ax)

    @property
    def _title(self) -> str:
        if self.conditional:
            return f"Importance for {self.info.target}, given the other features"
        return f"Plain permutation importance for {self.info.target}"

    def _in_order(self) -> pd.DataFrame:
        keys = [name for name in ("at_least", "importance") if name in self]
        return pd.DataFrame(self).sort_values(keys, ascending=False)

    def _methods(self) -> list[str]:
        bound = [methods.FLOODGATE] if "at_least" in self else []
        conditional = [
            methods.CONDITIONAL_IMPORTANCE,
            *methods.about_adjustment(self._facts),
            methods.about_test_of_importance(self._facts),
            *[methods.OF_CLASSES] * bool(self.info.classes),
            *methods.about_facts(self._facts),
            *bound,
        ]
        return [
            *methods.about_trees(self.info, is_auxiliary=True),
            *(conditional if self.conditional else [methods.PLAIN_IMPORTANCE]),
            methods.HOLM,
            *methods.about_rows(self["n_rows"].items(), self.info.n),
            *methods.about_notes(self["note"].items()),
        ]

    def _report(self) -> Report:
        if "at_least" not in self:
            return self._report_without_bounds()
        # Leave out the interval for the ensemble's own importance, because it can contain 0 even
        # where the true importance is shown to be positive.
        frame = pd.DataFrame(self) if self._is_sorted_by_user else self._in_order()
        frame = frame.drop(columns=["lower", "upper"], errors="ignore")
        table = report.with_tests_as_text(frame, self.info.n)
        table["at_least"] = frame["at_least"].map(report.format_bound)
        first = [name for name in ("at_least", "pvalue", "pvalue_holm") if name in table]
        table = table[[*first, *table.columns.drop(first)]].rename(columns=_OF_THE_ENSEMBLE)
        levels = {
            "level": f"{100 * self.confidence_level:g}%",
            "alpha": f"{1 - self.confidence_level:g}",
        }
        meaning = [_BOUND] if self.conditional else [_PLAIN, _PLAIN_BOUND]
        notes = [*(text.format(**levels) for text in meaning)]
        gist = [_GIST if self.conditional else _PLAIN_GIST]
        title = f"{self._title}, {levels['level']} lower bounds"
        return Report(title, self.info, table, gist, notes, self._facts, uses_variance=False)

    def _report_without_bounds(self) -> Report:
        """Report a result that release 0.2 pickled, which has no lower bounds."""
        table = report.with_tests_as_text(pd.DataFrame(self), self.info.n)
        title = f"{self._title}, {100 * self.confidence_level:g}% intervals"
        notes = [_CONDITIONAL if self.conditional else _PLAIN]
        return Report(title, self.info, table, notes, notes, self._facts, uses_variance=False)
