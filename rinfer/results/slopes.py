"""The result of ``slopes``, whose frame is that of a regression table."""

from dataclasses import dataclass

import pandas as pd

from rinfer.results.estimate import Estimate


@dataclass(frozen=True, eq=False, repr=False)
class Slopes(Estimate):
    """A joint :class:`Estimate` with a slope for each numeric feature and non-reference level.

    It is made by :meth:`Ensemble.slopes`. ``mean`` has the slopes, in the units of y for a unit of
    the feature. ``points`` has each row's ``feature``, ``level`` and ``reference`` level, the
    ``step`` that the plot shows, the ``n_rows`` that were used, and a ``note`` that says why any
    slope is NaN. The zetas have no meaning here. A contrast goes by the rows' labels, as in
    ``{"diet=c": 1, "diet=b": -1}``.
    """

    def to_frame(
        self, confidence_level: float = 0.95, *, simultaneous: bool = False
    ) -> pd.DataFrame:
        """Return all the numbers, with a row for each slope.

        Parameters
        ----------
        confidence_level, simultaneous
            As for :meth:`conf_int`.

        Returns
        -------
        DataFrame
            ``mean``, ``std_error``, ``lower``, ``upper``, the ``statistic`` and ``pvalue`` of a
            slope of 0, ``n_rows`` and ``note``; and ``slope``, which is ``mean`` again.

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> model = Ensemble(random_state=0).fit(X, y)
        >>> model.slopes().to_frame()["slope"].round(1).to_dict()
        {'x1': 2.0}
        """
        frame, test = super().to_frame(confidence_level, simultaneous=simultaneous), self.test(0)
        frame = frame[["mean", "std_error", "lower", "upper"]]
        described = {name: self.points[name].to_numpy() for name in ("n_rows", "note")}
        tested = {"statistic": test.statistic, "pvalue": test.pvalue}
        return frame.assign(**tested, **described, slope=self.mean)
