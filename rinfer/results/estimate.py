"""Predictions with their standard errors: intervals, and the test of a prediction's value."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special, stats

from rinfer.common.arrays import Booleans, Floats
from rinfer.common.settings import check_level
from rinfer.results import report
from rinfer.results.report import Report, Reported, RunInfo

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ABOUT_THE_EXPECTATION = (
    "Each interval is for the ensemble's expected prediction over training sets of this size, not "
    "for the true function or for a new observation."
)
_ABOUT_THE_TRUTH = (
    "Each interval aims at the true function, not a new observation. No theorem promises that: its "
    "coverage is measured in simulations, for the settings of Ensemble.debiased. The variance errs "
    "wide, which absorbs most of the bias that is left. It falls short at the edges of the data "
    "and beside a sharp step or peak."
)


@dataclass(frozen=True, eq=False)
class ValueTest:
    """The two-sided test, at each point, that the expected prediction has a given value.

    Attributes
    ----------
    value, statistic, pvalue : ndarray of shape (N,)
        The last two are NaN where all trees agree, since there is then no variance to test by.
    """

    value: Floats
    statistic: Floats
    pvalue: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Reported):
    """An ensemble's predictions at N points, with their uncertainty.

    Made by :meth:`Ensemble.estimate`. The uncertainty is about the ensemble's expected
    prediction, not the true function or a new observation. With several stages that expectation
    is close to the true function, and the intervals aim at it.

    Attributes
    ----------
    mean, std_error : ndarray of shape (N,)
    zeta_1, zeta_k : ndarray of shape (N,)
        The paper's two variance parameters. Under ``Jackknife`` and ``Crossed``, zeta_1 is the
        value that their estimate of the data's variance implies.
    trees_agree : ndarray of bool, shape (N,)
        Where all trees gave the same prediction. The standard error there is 0, which means
        that the uncertainty could not be measured, not that there is none.
    monte_carlo_share : ndarray of shape (N,) or None
        The share of the variance estimate that is Monte Carlo noise, under ``Internal`` and
        ``External``. The other methods subtract that noise.
    df : ndarray of shape (N,)
        Degrees of freedom of the t distribution behind the intervals; infinite for the normal.
    scale : {"identity", "logit"}
        The scale on which intervals are symmetric.
    points : DataFrame
    info : RunInfo
    warnings : tuple of str
    """

    mean: Floats
    std_error: Floats
    zeta_1: Floats
    zeta_k: Floats
    trees_agree: Booleans
    monte_carlo_share: Floats | None
    df: Floats
    scale: str
    points: pd.DataFrame
    info: RunInfo
    warnings: tuple[str, ...]

    def conf_int(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """Confidence intervals for the expected prediction, each for its own point.

        Parameters
        ----------
        confidence_level : float, default 0.95

        Returns
        -------
        DataFrame
            Columns ``lower`` and ``upper``, with the index of the points.
        """
        check_level("confidence_level", confidence_level)
        margin = stats.t.isf((1 - confidence_level) / 2, self.df) * self.std_error
        ends = self.mean + np.outer([-1, 1], margin)
        if self.scale == "logit":
            inside = self._on_logit_scale()
            p = self.mean[inside]
            logit_margin = np.outer([-1, 1], margin[inside] / (p * (1 - p)))
            ends[:, inside] = special.expit(special.logit(p) + logit_margin)
        if self.scale == "logit" or (self.info.label is not None and self.info.n_stages > 1):
            ends = np.clip(ends, 0, 1)
        return pd.DataFrame({"lower": ends[0], "upper": ends[1]}, index=self.points.index)

    def test(self, value: Any) -> ValueTest:
        """Test that the expected prediction equals ``value``.

        It rejects exactly where the interval of the matching level leaves the value out.

        Parameters
        ----------
        value : float or array of shape (N,)

        Returns
        -------
        ValueTest
        """
        values = np.asarray(value)
        is_numeric = values.dtype.kind in "iuf" and np.isfinite(values).all()
        if not is_numeric or values.shape not in ((), self.mean.shape):
            raise ValueError(
                f"value must be a finite number, or one for each of the {len(self.mean):,} "
                f"points; got {value!r}."
            )
        values = np.broadcast_to(values.astype(float), self.mean.shape)
        distance = self.mean - values
        if self.scale == "logit":
            if ((values < 0) | (values > 1)).any():
                raise ValueError(f"value is a probability, so must be from 0 to 1; got {value!r}.")
            inside = self._on_logit_scale()
            p = self.mean[inside]
            distance[inside] = (special.logit(p) - special.logit(values[inside])) * p * (1 - p)
        statistic = distance / np.where(self.trees_agree, np.nan, self.std_error)
        return ValueTest(values, statistic, 2 * stats.t.sf(np.abs(statistic), self.df))

    def to_frame(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """All the numbers, with a row for each point.

        Parameters
        ----------
        confidence_level : float, default 0.95

        Returns
        -------
        DataFrame
            ``mean``, ``std_error``, ``lower``, ``upper``, ``zeta_1``, ``zeta_k``,
            ``trees_agree``, and ``monte_carlo_share`` where the method has it.
        """
        interval = self.conf_int(confidence_level)
        columns = {
            "mean": self.mean,
            "std_error": self.std_error,
            "lower": interval["lower"].to_numpy(),
            "upper": interval["upper"].to_numpy(),
            "zeta_1": self.zeta_1,
            "zeta_k": self.zeta_k,
            "trees_agree": self.trees_agree,
        }
        if self.monte_carlo_share is not None:
            columns["monte_carlo_share"] = self.monte_carlo_share
        return pd.DataFrame(columns, index=self.points.index)

    def plot(
        self, x: Hashable | None = None, *, confidence_level: float = 0.95, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw the predictions and their intervals.

        Parameters
        ----------
        x : column name, optional
            The feature along the horizontal axis. By default the one feature that differs
            between the points, or else their index.
        confidence_level : float, default 0.95
        ax : matplotlib Axes, optional

        Returns
        -------
        Axes
            Save it with ``ax.figure.savefig(path)``.
        """
        from rinfer.results import plots

        frame = self.to_frame(confidence_level)
        label = f"{100 * confidence_level:g}% confidence interval"
        quantity = f"{self._quantity} of {self.info.target}"
        return plots.plot_intervals(frame, self.points, x, label, quantity, self.info, ax)

    def summary(self, confidence_level: float = 0.95) -> str:
        """The text that ``print`` shows, at any level and with no row left out.

        Parameters
        ----------
        confidence_level : float, default 0.95
        """
        return self._report(confidence_level).text(whole=True)

    @property
    def _quantity(self) -> str:
        return "debiased prediction" if self.info.n_stages > 1 else "expected prediction"

    def _on_logit_scale(self) -> Booleans:
        # A linear learner can predict outside (0, 1), where there is no logit.
        return (self.mean > 0) & (self.mean < 1) & ~self.trees_agree

    def _report(self, confidence_level: float = 0.95) -> Report:
        frame = self.to_frame(confidence_level)
        numbers = report.number_format(self.std_error, self.mean)
        table = frame[["mean", "std_error", "lower", "upper"]].map(lambda v: format(v, numbers))
        if self.trees_agree.any():
            table[""] = np.where(self.trees_agree, "all trees agree", "")
        has_stages = self.info.n_stages > 1
        notes = [_ABOUT_THE_TRUTH if has_stages else _ABOUT_THE_EXPECTATION]
        if self.monte_carlo_share is not None and not self.trees_agree.all():
            share = float(np.median(self.monte_carlo_share[~self.trees_agree]))
            notes += report.noise_notes(share)
        if self.info.label is not None and (frame["lower"].min() < 0 or frame["upper"].max() > 1):
            notes.append("Some of these intervals leave [0, 1]; those of Jackknife stay inside.")
        quantity = f"{self._quantity.capitalize()} of {self.info.target}"
        title = f"{quantity}, {100 * confidence_level:g}% intervals"
        return Report(title, self.info, table, [*notes, *self.warnings])
