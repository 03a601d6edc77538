"""Report the out-of-bag predictions of the training rows."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import stats

from rinfer.common.arrays import Floats
from rinfer.results.held_out import HeldOut
from rinfer.results.report import Report
from rinfer.table.weights import effective_size

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In a smaller bin of a calibration plot, the share would be mostly noise.
_MOST_BINS, _FEWEST_ROWS_IN_A_BIN = 10, 15


@dataclass(frozen=True, eq=False, repr=False)
class OutOfBag(HeldOut):
    """How well an ensemble predicts rows that it has not seen.

    It is made by :meth:`Ensemble.out_of_bag`. Each Series has the index of the X given to ``fit``.
    A row with no response, or that every tree holds, has NaN and is left out of the measures. These
    are weighted if the fit was.

    Attributes
    ----------
    observed : Series
        The response; for two labels, 1 for ``info.label`` and else 0.
    predictions, residuals : Series
        The mean of the trees grown without the row, and the response minus that mean.
    n_trees : Series
        How many trees each prediction is the mean of.
    mse : float
        The mean squared residual.
    r2 : float
        One minus the ratio of ``mse`` to the variance of the response; NaN if that is constant.
    brier, error_rate : float or None
        For two labels: the Brier score, which is ``mse``, and the share of rows whose label is
        not the likelier one. An even chance counts as half an error.
    info : RunInfo
    warnings : tuple of str
    """

    #: The mean squared error after each stage but the last.
    _earlier_errors: tuple[float, ...] = ()

    @property
    def residuals(self) -> pd.Series:
        return (self.observed - self.predictions.to_numpy()).rename("residual")

    @property
    def mse(self) -> float:
        return self._squared_error

    @property
    def brier(self) -> float | None:
        return None if self.info.label is None else self.mse

    @property
    def error_rate(self) -> float | None:
        if self.info.label is None:
            return None
        observed, predicted = self._pairs()
        return float(self._mean(np.abs(observed - np.heaviside(predicted - 0.5, 0.5))))

    def to_frame(self) -> pd.DataFrame:
        """Return ``observed``, ``prediction``, ``residual`` and ``n_trees`` for each row of X.

        With weights there is also ``weight``, whose mean is 1.

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> model = Ensemble(variance=Internal(20, 20), random_state=0).fit(X, y)
        >>> len(model.out_of_bag().to_frame())
        200
        """
        columns = (self.observed, self.predictions, self.residuals, self.n_trees)
        frame = pd.DataFrame({each.name: each.to_numpy() for each in columns}, self.observed.index)
        return self._with_weights(frame)

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw observed against predicted; for two labels, in up to ten bins of the prediction.

        Parameters
        ----------
        ax : matplotlib Axes, optional

        Returns
        -------
        Axes

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> model = Ensemble(variance=Internal(20, 20), random_state=0).fit(X, y)
        >>> model.out_of_bag().plot().get_ylabel()
        'observed y'
        """
        from rinfer.results import plots

        observed, predicted = self._pairs()
        title = f"n = {len(observed):,}, R\u00b2 = {self.r2:.3f}"
        weights = self._known_weights
        title += "" if weights is None else " (weighted)"
        if self.brier is None:
            return plots.plot_fit(observed, predicted, weights, self.info.target, title, ax)
        title += f", Brier score = {self.brier:.3g}"
        bins = _bins(observed, predicted, np.ones(len(observed)) if weights is None else weights)
        return plots.plot_calibration(bins, self.info.target, title, ax)

    def _report(self) -> Report:
        measures = {"mean squared error": self.mse, "its square root": math.sqrt(self.mse)}
        if self.error_rate is not None:
            measures = {"Brier score": self.mse, "error rate": self.error_rate}
        measures["R squared"] = self.r2
        table = pd.DataFrame({"out of bag": {name: f"{v:.4g}" for name, v in measures.items()}})
        notes = []
        if (least := min(self._earlier_errors, default=math.inf)) < self.mse:
            r2 = 1 - (1 - self.r2) * least / self.mse
            notes.append(
                f"With n_stages={self._earlier_errors.index(least) + 1}, R squared is {r2:.3g}. "
                "Later stages give up accuracy to remove bias; use fewer if you only predict."
            )
        return self._report_of(table, notes, {})


def _bins(observed: Floats, predicted: Floats, weights: Floats) -> pd.DataFrame:
    """Return the share of ones, with Wilson's interval, in bins of about equal size."""
    n_bins = int(np.clip(len(observed) // _FEWEST_ROWS_IN_A_BIN, 2, _MOST_BINS))
    places = np.quantile(predicted, np.arange(1, n_bins) / n_bins).searchsorted(predicted)
    rows = []
    for place in np.unique(places):
        inside = places == place
        chance, share = (
            np.average(v[inside], weights=weights[inside]) for v in (predicted, observed)
        )
        pull = stats.norm.isf(0.025) ** 2 / effective_size(weights[inside])
        margin = np.sqrt(pull * share * (1 - share) + pull**2 / 4)
        rows.append(
            (chance, share, *((share + pull / 2 + side * margin) / (1 + pull) for side in (-1, 1)))
        )
    return pd.DataFrame(rows, columns=["predicted", "observed", "lower", "upper"])
