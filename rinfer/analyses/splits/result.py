"""The result of ``splits``, and its diagram."""

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from rinfer.results import methods
from rinfer.results.base import ResultFrame, own_plot
from rinfer.results.labels import label_text
from rinfer.results.report import Report
from rinfer.table.dates import dates_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NO_SPLIT = "(no split)"
#: A node's prediction as text, and its number of rows.
Leaf = tuple[str, int]

_GIST = "share is how often a resample splits the same feature, given the same splits above it."
_MEANING = (
    "A regrown tree is compared with this one from the root down, for as long as the two split the "
    "same features. n_compared trees reach a split in that way, and share is the proportion of "
    "them that split the same feature there. The range holds the middle 95% of their cuts. For a "
    "factor, it gives the proportion that divide the levels in the same way. A share of few "
    "trees is imprecise, and a split that none reaches has no share."
)
_NOT_A_TEST = (
    "These describe how the tree varies, and are not tests. Correlated features take each other's "
    "places, so an unstable split can still be a real effect. Bootstrap samples repeat rows, so "
    "their trees tend to be a little larger."
)


class Splits(ResultFrame):
    """A DataFrame with a row for each split of a single tree, by rpart's number for its node.

    It is made by :meth:`Tree.splits`. Rows that meet the ``rule`` go left. Of the ``n_compared``
    regrown trees that split the same features above it, ``share`` split the same ``feature`` too.
    That is ``share_of_all`` resamples. The middle 95% of their cuts run from ``cut_lower`` to
    ``cut_upper``; for a factor, ``same_levels`` of them divide it in the same way. ``alternative``
    is the commonest other feature there.

    Attributes
    ----------
    n_resamples : int
    info : RunInfo
    warnings : tuple of Diagnostic
    """

    COLUMNS: ClassVar[list[str]] = [
        *("feature", "rule", "n_rows", "share", "cut", "cut_lower", "cut_upper", "same_levels"),
        *("alternative", "alternative_share", "n_compared", "share_of_all"),
    ]
    _metadata: ClassVar[list[str]] = ["n_resamples", "warnings", "_leaves", "_dates"]

    n_resamples: int
    _leaves: dict[int, Leaf]
    #: The unit and the time zone of each feature that is a date.
    _dates: dict[Any, tuple[Any, str | None]]

    @own_plot
    def plot(self, *, max_depth: int = 4, ax: "Axes | None" = None) -> "Axes":
        """Draw the tree, with each split's share and the range of its cut.

        Parameters
        ----------
        max_depth : int, default 4
            The number of levels of splits to draw.
        ax : matplotlib Axes, optional

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> ax = Tree(random_state=0).fit(X, y).splits(n_resamples=20).plot()
        """
        from rinfer.analyses.splits.plots import plot_tree

        frame = pd.DataFrame(self).assign(
            range=[_range_of(row, self._dates) for row in self.itertuples()]
        )
        return plot_tree(frame, self._leaves, max_depth, self._title, ax)

    @property
    def _title(self) -> str:
        response = self.info.target.removeprefix("P(").rpartition(" = ")[0] or self.info.target
        name = response if self.info.is_probability else self.info.target
        return f"Stability of the tree for {name}, over {self.n_resamples:,} bootstrap samples"

    def _methods(self) -> list[str]:
        units = "whole groups" if self.info.n_groups else "the rows"
        return [
            *methods.about_trees(self.info),
            f"We regrew the tree with the same settings on {self.n_resamples:,} bootstrap samples "
            f"of {units}. Each split was compared with its counterpart in those trees that split "
            "the same features above it.",
        ]

    def _report(self) -> Report:
        rows = list(self.itertuples())
        table = pd.DataFrame(self)[["rule", "n_rows", "n_compared"]].assign(
            share=[_percent(row.share) for row in rows],
            range=[_range_of(row, self._dates) for row in rows],
            alternative=[
                f"{row.alternative} {_percent(row.alternative_share)}"
                if row.alternative_share > 0
                else ""
                for row in rows
            ],
        )
        notes = [_MEANING, _NOT_A_TEST]
        return Report(self._title, self.info, table, [_GIST], notes, uses_variance=False)


def _percent(share: float) -> str:
    return "" if pd.isna(share) else "<1%" if 0 < share < 0.005 else f"{share:.0%}"


def cut_text(cut: float, unit: Any = None, zone: str | None = None) -> str:
    # A cut lies halfway between two dates, and the later one is the first that goes right.
    return label_text(dates_of(np.ceil([cut]), unit, zone)[0]) if unit else f"{cut:.6g}"


def _range_of(row: Any, dates: dict[Any, tuple[Any, str | None]]) -> str:
    if pd.notna(row.same_levels):
        return f"same levels in {row.same_levels:.0%}"
    ends = [] if pd.isna(row.cut_lower) else [row.cut_lower, row.cut_upper]
    return " to ".join(cut_text(each, *dates.get(row.feature, ())) for each in ends)
