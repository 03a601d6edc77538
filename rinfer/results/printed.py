"""The numbers that papers print of a forest: its performance, and its table of importance."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from rinfer.common.settings import check_level
from rinfer.results.estimate import Estimate

_COLUMNS = ["mean", "std_error", "lower", "upper"]


@dataclass(frozen=True, eq=False, repr=False)
class Performance(Estimate):
    """A joint :class:`Estimate` with a row for each metric.

    It is made by :meth:`Ensemble.performance`. For a number the metrics are ``mse``, ``rmse`` and
    ``r2``. For labels they are ``error_rate``, ``brier`` and ``auc``, and then ``sensitivity`` and
    ``specificity``, or each class's error if there are more than two.

    Attributes
    ----------
    positive : object or None
        With two labels, the one whose rate is the sensitivity.
    """

    @property
    def positive(self) -> Any:
        return getattr(self._estimand, "positive", None)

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
        frame = super().to_frame(confidence_level, simultaneous=simultaneous)[_COLUMNS]
        tested = {} if self._estimand.null is None else {"pvalue": self.test().pvalue}
        named = {} if self.positive is None else {"positive": [self.positive] * len(frame)}
        return frame.assign(**tested, **self.points, df=self.df, **named)


@dataclass(frozen=True, eq=False, repr=False)
class PermutationImportance(Estimate):
    """A joint :class:`Estimate` with Breiman's importance of each feature.

    It is made by :meth:`Ensemble.permutation_importance`. ``points`` has any of R's own ``scaled``
    and ``impurity`` columns. A contrast, such as ``{"a": 1, "b": -1}``, tests whether one feature
    outranks another.
    """

    def ranks(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """Return each feature's rank, and the range of ranks that the data allows.

        A feature is surely ahead of another if their difference is significant by Tukey's rule for
        all pairs. So the ranges hold every true rank at once.

        Parameters
        ----------
        confidence_level : float, default 0.95

        Returns
        -------
        DataFrame
            ``rank``, ``best_rank`` and ``worst_rank``, where 1 is the most important.

        Examples
        --------
        >>> X, y = datasets.make_mars(200, random_state=0)
        >>> model = Ensemble(variance=Jackknife(2000), random_state=0).fit(X, y)
        >>> model.permutation_importance().ranks().loc["x3"].tolist()
        [1, 1, 1]
        """
        check_level("confidence_level", confidence_level)
        core, count, variance = self._joint("ranks"), len(self.mean), self.std_error**2
        spread = np.sqrt(core.parts.variance_of_differences)
        statistic = (self.mean[:, None] - self.mean) / np.where(spread > 0, spread, np.inf)
        least = _tukeys_quantile(confidence_level, count)
        first, second = np.nonzero(statistic > least)
        # Welch's degrees of freedom for each pair that could be significant.
        unsteadiness = variance**2 / core.df
        df = (variance[first] + variance[second]) ** 2 / np.maximum(
            unsteadiness[first] + unsteadiness[second], np.finfo(float).tiny ** 0.5
        )
        is_ahead = stats.t.sf(statistic[first, second], df) < stats.norm.sf(least)
        ranks = {
            "rank": stats.rankdata(-self.mean, "min").astype(int),
            "best_rank": 1 + np.bincount(second[is_ahead], minlength=count),
            "worst_rank": count - np.bincount(first[is_ahead], minlength=count),
        }
        return pd.DataFrame(ranks, self.points.index)

    def to_frame(
        self, confidence_level: float = 0.95, *, simultaneous: bool = False
    ) -> pd.DataFrame:
        """Return all the numbers, with a row for each feature in the order of X.

        Parameters
        ----------
        confidence_level, simultaneous
            As for :meth:`conf_int`.

        Returns
        -------
        DataFrame
            ``mean``, ``std_error``, ``lower``, ``upper``, the ``pvalue`` of an importance of 0, the
            columns of :meth:`ranks`, any of R's ``scaled`` and ``impurity``, and ``df``.

        Examples
        --------
        >>> X, y = datasets.make_mars(200, random_state=0)
        >>> model = Ensemble(variance=Jackknife(2000), random_state=0).fit(X, y)
        >>> model.permutation_importance().to_frame()["mean"].idxmax()
        'x3'
        """
        frame = super().to_frame(confidence_level, simultaneous=simultaneous)[_COLUMNS]
        ranks = self.ranks(confidence_level)
        return frame.assign(pvalue=self.test().pvalue, **ranks, **self.points, df=self.df)


@functools.cache
def _tukeys_quantile(confidence_level: float, count: int) -> float:
    """Return the largest z that any pair of so many equal means reaches, with this probability."""
    return float(stats.studentized_range.ppf(confidence_level, max(count, 2), np.inf) / np.sqrt(2))
