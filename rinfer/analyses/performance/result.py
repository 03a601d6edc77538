"""The result of ``performance``, and its description."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from rinfer.common.arrays import Floats
from rinfer.results import methods, report
from rinfer.results.estimand import Estimand
from rinfer.results.estimate import INTERVAL_COLUMNS, Estimate
from rinfer.results.report import RunInfo

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from rinfer.results.plots.drawing import Drawing


_OUT_OF_BAG = (
    "Each interval is for the metric's mean over data sets of this size, which is close to the "
    "error of such a model on new {units}. It allows for each row's two roles, as a test case and "
    "as training data."
)
_CROSS_VALIDATED = (
    "Each interval is for the cross-validated score's mean over data sets of this size. Each "
    "fold's model has fewer rows than the whole, so it is a little worse. The variance allows for "
    "each row's two roles, as a test case and as training data."
)
_NEW_ROWS = "Each interval is for this fitted model's score on new rows like these."
_KNOWN_GROUPS = (
    "The trees drew single rows, so these are scores for new rows of the same groups. On new "
    "groups the model may do much worse; pass cv= too, to measure that."
)
_NEW_BLOCKS = (
    "These scores are for new blocks among the others, whose neighbours are in the training data. "
    "They say little about {beyond}, where the error is usually larger."
)
_STAGES = (
    "With stages, out-of-bag scores are worse than scores on new rows, often by a tenth or more "
    "of the squared error. To compare models, use one stage or new rows."
)
_DELONG = "The AUC's interval is DeLong's, as in pROC. Above about 0.95 it is too narrow."
_SEARCH = (
    "The intervals do not allow for any search over settings or features. If such a search used "
    "these rows, the scores are optimistic."
)
_R_SQUARED = (
    "r2 is 1 - mse / variance of the response, not the squared correlation that caret prints."
)
_RANGERS = (
    "ranger prints ranger_brier, which scores only the probability of a row's own class. brier "
    "sums over the classes."
)
_HELD_OUT = "The comparison is fair only if the other model was not fitted to the scored rows."
_AGAINST = (
    "Each value is this model's score minus the other's, on the same rows. This model is better "
    "where the difference is negative for an error, or positive for any other score."
)


@dataclass(frozen=True, eq=False, repr=False)
class Performance(Estimate):
    """A joint :class:`Estimate` with a row for each metric.

    It is made by :meth:`Ensemble.performance`. For a number the metrics are ``mse``, ``rmse`` and
    ``r2``. For labels they are ``error_rate``, ``brier`` and ``auc``, and then ``sensitivity`` and
    ``specificity``, or each class's error if there are more than two. Any that were asked for in
    ``metrics`` come last.

    Attributes
    ----------
    positive : object or None
        With two labels, the one whose rate is the sensitivity.
    """

    @property
    def positive(self) -> Any:
        label = getattr(self._estimand, "positive", None)
        # A file's numbers are read as floats, but R and the printed text call such a class 1.
        return int(label) if isinstance(label, float) and label.is_integer() else label

    def to_frame(
        self, confidence_level: float = 0.95, *, simultaneous: bool = False
    ) -> pd.DataFrame:
        """Return all the numbers, with a row for each metric.

        Parameters
        ----------
        confidence_level, simultaneous
            As for :meth:`conf_int`.

        Returns
        -------
        DataFrame
            ``mean``, ``std_error``, ``lower``, ``upper`` and ``df``. A difference also has its
            ``pvalue``, and the two scores as ``model`` and ``against``. With two labels, the last
            column names the ``positive`` one.

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> model = Ensemble(variance=Jackknife(500), random_state=0).fit(X, y)
        >>> model.performance().to_frame()["mean"].round(1)["r2"].item()
        0.9
        """
        frame = super().to_frame(confidence_level, simultaneous=simultaneous)[INTERVAL_COLUMNS]
        tested = {} if self._estimand.null is None else {"pvalue": self.test().pvalue}
        named = {} if self.positive is None else {"positive": [self.positive] * len(frame)}
        return frame.assign(**tested, **self.points, df=self.df, **named)


@dataclass(frozen=True, eq=False, kw_only=True)
class Scores(Estimand):
    kind = "performance"

    response: str
    #: For each class against the rest, or for the positive one of two.
    roc_curves: dict[str, Floats] = field(default_factory=dict)
    #: For a number, some or all rows: a line each for y, the weights and each model's predictions.
    scatter: Floats | None = None
    #: How many rows were scored, of which ``scatter`` may hold only some.
    n_scored: int = 0
    #: This is 0 for out-of-bag scores.
    n_new_rows: int = 0
    n_new_groups: int | None = None
    #: If the new rows have weights, their effective number.
    n_new_effective: float | None = None
    #: With two labels, the one whose rate is the sensitivity.
    positive: Any = None
    #: Whether the baseline's predictions were taken on trust as held out.
    assumes_held_out: bool = False
    #: For cross-validated scores, the kind of resampling, such as "10-fold cross-validation".
    resampling: str = ""
    #: Whether each held-out row's whole group was held out with it.
    holds_out_groups: bool = False
    #: What ``n_new_groups`` counts: "groups" or "blocks".
    new_units: str = "groups"

    @property
    def uses_variance(self) -> bool:  # type: ignore[override]
        return not self.n_new_rows

    @property
    def null(self) -> float | None:
        return 0 if "Against" in self.facts else None

    def quantity(self, info: RunInfo) -> str:
        where = f"on {self.n_new_rows:,} new rows" if self.n_new_rows else "out of bag"
        where = f"by {self.resampling}" if self.resampling else where
        where += f" of {'blocks' if info.blocks else 'groups'}" * self.holds_out_groups
        where += f" in {self.n_new_groups:,} {self.new_units}" if self.n_new_groups else ""
        where += (
            f", weighted (effective n = {self.n_new_effective:,.1f})"
            if self.n_new_effective
            else ""
        )
        what = "performance" if self.null is None else "difference in performance"
        return f"{what} for {self.response}, {where}"

    def gist(self, info: RunInfo, points: pd.DataFrame, compares: bool) -> list[str]:
        gist = "Intervals are for the mean score over data sets of this size."
        if self.n_new_rows:
            gist = "Intervals are for this fitted model's score on new rows like these."
        elif self._is_for_new_blocks(info):
            gist = f"Scores are for new blocks among these; {_beyond(info)} is usually harder."
        elif self.holds_out_groups:
            gist = "Intervals are for the mean score on new groups, over data sets of this size."
        elif info.blocks and self.resampling:
            gist = "Scores are for later rows, as predicted from earlier ones."
        elif info.trees_ignore_groups:
            units = "blocks" if info.blocks else "groups"
            gist = f"These are scores for new rows of the same {units}; on new {units} they may "
            gist += "be worse."
        difference = "Each difference is this model's score minus the other's."
        r2 = [_R_SQUARED] * (bool(self.n_new_rows) and "r2" in points.index)
        return [*[difference] * (self.null == 0), *[_HELD_OUT] * self.assumes_held_out, gist, *r2]

    def _is_for_new_blocks(self, info: RunInfo) -> bool:
        is_out_of_bag = info.draws_groups and not self.resampling
        return bool(info.blocks) and (self.holds_out_groups or is_out_of_bag)

    def meaning(self, info: RunInfo, points: pd.DataFrame, compares: bool) -> list[str]:
        own = _OUT_OF_BAG.format(units="groups" if info.draws_groups else "rows")
        own = _CROSS_VALIDATED if self.resampling else own
        notes = [_AGAINST] * (self.null == 0) + [_RANGERS] * ("ranger_brier" in points.index)
        notes += [_R_SQUARED] * ("r2" in points.index)
        caveats = [_HELD_OUT] * self.assumes_held_out
        caveats += [_KNOWN_GROUPS] * (info.trees_ignore_groups and not self.resampling)
        if self._is_for_new_blocks(info) and not self.n_new_rows:
            caveats.append(_NEW_BLOCKS.format(beyond=_beyond(info)))
        is_delongs = any(v.form == "plain" and v.widened == "never" for v in self.ranges)
        caveats += [_DELONG] * (is_delongs and self.null is None)
        caveats += [_STAGES] * (info.n_stages > 1 and not (self.n_new_rows or self.resampling))
        return [*notes, _NEW_ROWS if self.n_new_rows else own, *caveats, _SEARCH]

    def methods(self, info: RunInfo, points: pd.DataFrame, form: list[str]) -> list[str]:
        sentences = methods.about_trees(info)
        if self.n_new_groups:
            sentences.append(
                methods.ON_NEW_GROUPS.format(
                    n_rows=self.n_new_rows, n_groups=self.n_new_groups, units=self.new_units
                )
            )
        elif self.n_new_rows:
            sentences.append(methods.ON_NEW_ROWS.format(n_rows=self.n_new_rows))
        elif self.resampling:
            sentences += methods.about_resampling(info, self.resampling)
        else:
            held_out = methods.IN_KNOWN_GROUPS if info.trees_ignore_groups else methods.OUT_OF_BAG
            sentences += [held_out, methods.about_variance(info), methods.OF_SCORES]
        if self.n_new_effective:
            sentences.append(methods.OF_WEIGHTED_ROWS.format(n_effective=self.n_new_effective))
        if self.roc_curves:
            sentences.append(methods.AUC_OF_PAIRS if len(self.roc_curves) > 1 else methods.AUC)
        if self.null is None:
            sentences.append(methods.IN_RANGE)
            sentences += [methods.NORMAL_AUC for each in self.ranges if each.form == "plain"]
        if self.roc_curves:
            sentences.append(methods.UNSEEN_ROWS)
        return [*sentences, *methods.about_facts(self.facts), methods.NO_SEARCH]

    def table(self, frame: pd.DataFrame, info: RunInfo) -> pd.DataFrame:
        table = report.with_tests_as_text(frame.loc[:, :"df"].iloc[:, :-1], info.n)
        table = report.with_short_ends(table, frame)
        for name in frame.columns.intersection(["model", "against"]):
            table[name] = frame[name].map("{:.4g}".format, na_action="ignore").fillna("")
        return table.rename(columns={"mean": "value" if self.null is None else "difference"})

    def plot(self, drawing: "Drawing") -> "Axes":
        from rinfer.analyses.performance import plots

        frame, words, ax = drawing.frame, drawing.words, drawing.ax
        baseline = self.facts.get("Against")
        if "rmse" in frame.index:
            return plots.plot_regression(
                frame, self.scatter, self.n_scored, self.response, baseline, words, ax
            )
        if baseline is None and "auc" in frame.index:
            return plots.plot_roc(self.roc_curves, frame, words, ax)
        positive = [
            f"positive class: {name}" for name in self.roc_curves if "Positive" in self.facts
        ]
        return plots.plot_scores(frame, [words.quantity, *positive], baseline, words, ax)


def _beyond(info: RunInfo) -> str:
    return {"time": "the future", "position": "a stretch beyond them"}.get(
        info.blocks, "a new region"
    )
