"""The out-of-bag predictions of the training rows, for numbers and for classes."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from rinfer.common.arrays import Booleans, Floats
from rinfer.diagnostics import Diagnostic
from rinfer.results import methods
from rinfer.results.base import Result
from rinfer.results.report import Report, RunInfo
from rinfer.table.weights import effective_size

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_WORDS = {
    "mse": "mean squared error",
    "rmse": "root mean squared error",
    "r2": "R squared",
    "brier": "Brier score",
    "error_rate": "error rate",
}
# In a smaller bin of a calibration plot, the observed proportion would be mostly noise.
_MOST_BINS, _FEWEST_ROWS_IN_A_BIN = 10, 15


@dataclass(frozen=True, eq=False, repr=False)
class HeldOut(Result):
    observed: pd.Series
    #: A Series, or for classes a frame with a column for each.
    predictions: Any
    n_trees: pd.Series
    info: RunInfo
    warnings: tuple[Diagnostic, ...] = field(default=(), kw_only=True)
    #: The weight of each row of X, if the fit was weighted.
    _weights: Floats | None = field(default=None, kw_only=True)

    @property
    def r2(self) -> float:
        observed, _ = self._pairs()
        varies = np.ptp(observed, axis=0).any()
        variance = self._mean((observed - self._mean(observed)) ** 2).sum()
        return 1 - self._squared_error / float(variance) if varies else math.nan

    @property
    def _squared_error(self) -> float:
        """The mean squared error, summed over the classes if there are any."""
        observed, predicted = self._pairs()
        return float(self._mean((observed - predicted) ** 2).sum())

    @property
    def _known(self) -> Booleans:
        return ~np.isnan(self.predictions.to_numpy().reshape(len(self.observed), -1)[:, 0])

    @property
    def _known_weights(self) -> Floats | None:
        if self._weights is None:
            return None
        return self._weights[self._known] / self._weights[self._known].mean()

    def _mean(self, values: Floats) -> Floats:
        return np.average(values, axis=0, weights=self._known_weights)

    @property
    def _measures(self) -> dict[str, float]:
        raise NotImplementedError

    def _completed(self, frame: pd.DataFrame) -> pd.DataFrame:
        weights = {} if self._weights is None else {"weight": self._weights}
        return frame.assign(**weights, **self._measures)

    def _pairs(self) -> tuple[Floats, Floats]:
        """Return the responses (classes as 0/1 columns) and predictions of the predicted rows."""
        predicted, known = self.predictions.to_numpy(), self._known
        if predicted.ndim == 1:
            return self.observed.to_numpy()[known], predicted[known]
        codes = self.observed.cat.codes.to_numpy()[known]
        return np.eye(predicted.shape[1])[codes], predicted[known]

    def _methods(self) -> list[str]:
        return [*methods.about_trees(self.info), methods.OUT_OF_BAG]

    def _report_of(self, table: pd.DataFrame, notes: list[str], facts: dict[str, str]) -> Report:
        lacking, new = "it", "like the training rows"
        if self.info.n_groups:
            lacking, new = "its group", "from new groups"
        meaning = (
            f"Each row is predicted by the trees that were grown without {lacking}, so these "
            f"measure the error on new observations {new}."
        )
        if n_dropped := len(self.observed) - self.info.n:
            notes = [
                *notes,
                f"{n_dropped:,} rows of X were not used in the fit, so they have no prediction "
                "here.",
            ]
        gist = f"This estimates the error on new observations {new}. performance() adds intervals."
        title = f"Out-of-bag fit of {self.info.target}"
        return Report(
            title, self.info, table, [gist], [meaning, *notes], facts, uses_variance=False
        )


@dataclass(frozen=True, eq=False, repr=False)
class OutOfBag(HeldOut):
    """How well an ensemble predicts rows that it has not seen.

    It is made by :meth:`Ensemble.out_of_bag`. Each Series has the index of the X given to ``fit``.
    A row that has no response, or that is in every tree's sample, has NaN and is left out of the
    measures. The measures are weighted if the fit was.

    Attributes
    ----------
    observed : Series
        The response; for two labels, 1 for ``info.label`` and 0 for the other.
    predictions, residuals : Series
        The mean of the trees grown without the row, and the response minus that mean.
    n_trees : Series
        The number of trees behind each prediction.
    mse : float
        The mean squared residual.
    r2 : float
        One minus the ratio of ``mse`` to the variance of the response; NaN if that is constant.
    brier, error_rate : float or None
        For two labels: the Brier score, which is ``mse``, and the share of rows whose label is not
        the likelier one. A probability of exactly 0.5 counts as half an error.
    info : RunInfo
    warnings : tuple of Diagnostic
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

        With weights there is also ``weight``, whose mean is 1. The last columns repeat the overall
        measures that the result prints.

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> model = Ensemble(variance=Internal(20, 20), random_state=0).fit(X, y)
        >>> len(model.out_of_bag().to_frame())
        200
        """
        columns = (self.observed, self.predictions, self.residuals, self.n_trees)
        frame = pd.DataFrame({each.name: each.to_numpy() for each in columns}, self.observed.index)
        return self._completed(frame)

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
        from rinfer.analyses.performance import plots

        observed, predicted = self._pairs()
        title = f"n = {len(observed):,}, R\u00b2 = {self.r2:.3f}"
        weights = self._known_weights
        title += "" if weights is None else " (weighted)"
        if self.brier is None:
            names = f"out-of-bag prediction of {self.info.target}", f"observed {self.info.target}"
            return plots.plot_fit(observed, {"": predicted}, weights, names, [title], ax)
        title += f", Brier score = {self.brier:.3g}"
        bins = _bins(observed, predicted, np.ones(len(observed)) if weights is None else weights)
        return plots.plot_calibration(bins, self.info.target, title, ax)

    @property
    def _measures(self) -> dict[str, float]:
        if self.error_rate is None:
            return {"mse": self.mse, "rmse": math.sqrt(self.mse), "r2": self.r2}
        return {"brier": self.mse, "error_rate": self.error_rate, "r2": self.r2}

    def _report(self) -> Report:
        table = pd.DataFrame(
            {"out of bag": {_WORDS[name]: f"{v:.4g}" for name, v in self._measures.items()}}
        )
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


@dataclass(frozen=True, eq=False, repr=False)
class ClassesOutOfBag(HeldOut):
    """How well a classifier predicts rows that it has not seen.

    It is made by :meth:`EnsembleClassifier.out_of_bag`. A row that has no response, or that is in
    every tree's sample, has NaN and is left out of the measures.

    Attributes
    ----------
    observed : Series
        The observed class. It and the next three have the index of the X given to ``fit``.
    predictions : DataFrame
        The probability of each class, from the trees that omit the row, as in R's ``$votes``.
    predicted_classes : Series
        The most probable class, or the one that R's ``cutoff`` selects. A tie goes to the first
        class, whereas R breaks ties at random.
    n_trees : Series
    error_rate : float
        The share of rows whose class is not the predicted one.
    confusion : DataFrame
        Counts, with a row for each observed class and a column for each predicted one. With
        weights they are weighted, like every measure here, and still sum to the number of rows.
    brier : float
        The mean over the rows of the squared errors, summed over the classes. For two classes it
        is half of that, as in scikit-learn.
    r2 : float
        One minus the ratio of ``brier`` to the Brier score of predicting the classes' shares.
    info : RunInfo
    warnings : tuple of Diagnostic
    """

    _cutoff: Floats | float = 1.0

    @property
    def predicted_classes(self) -> pd.Series:
        chances = self.predictions.to_numpy() / self._cutoff
        codes = np.where(np.isnan(chances[:, 0]), -1, chances.argmax(axis=1))
        labels = pd.Categorical.from_codes(codes, self.predictions.columns)
        return pd.Series(labels, self.observed.index, name="predicted")

    @property
    def confusion(self) -> pd.DataFrame:
        observed, predicted = self._pairs()
        chosen = np.eye(observed.shape[1])[(predicted / self._cutoff).argmax(axis=1)]
        weights = self._known_weights
        counts = (
            (observed.T @ chosen).astype(int) if weights is None else observed.T * weights @ chosen
        )
        classes = self.predictions.columns
        return pd.DataFrame(counts, classes.rename("observed"), classes.rename("predicted"))

    @property
    def error_rate(self) -> float:
        counts = self.confusion.to_numpy()
        return float(1 - np.trace(counts) / counts.sum())

    @property
    def brier(self) -> float:
        return self._squared_error / (2 if self.predictions.shape[1] == 2 else 1)

    def to_frame(self) -> pd.DataFrame:
        """Return ``observed``, ``predicted``, a ``P(label)`` for each class, and ``n_trees``.

        The last columns repeat the overall ``error_rate`` and ``brier``.

        Examples
        --------
        >>> iris = datasets.load_r_dataset("iris")
        >>> model = EnsembleClassifier(variance=Internal(20, 20), random_state=0)
        >>> list(model.fit(iris[["Petal.Width"]], iris["Species"]).out_of_bag().to_frame())[:3]
        ['observed', 'predicted', 'P(setosa)']
        """
        columns = {"observed": self.observed, "predicted": self.predicted_classes}
        columns |= {f"P({label})": chances for label, chances in self.predictions.items()}
        columns["n_trees"] = self.n_trees
        frame = pd.DataFrame({name: v.array for name, v in columns.items()}, self.observed.index)
        return self._completed(frame)

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the confusion table, shaded by the share of each observed class.

        Parameters
        ----------
        ax : matplotlib Axes, optional

        Returns
        -------
        Axes

        Examples
        --------
        >>> iris = datasets.load_r_dataset("iris")
        >>> model = EnsembleClassifier(variance=Internal(20, 20), random_state=0)
        >>> model.fit(iris[["Petal.Width"]], iris["Species"]).out_of_bag().plot().get_ylabel()
        'observed class'
        """
        from rinfer.analyses.performance import plots

        title = f"error rate = {self.error_rate:.3g}, Brier score = {self.brier:.3g}"
        title += "" if self._weights is None else " (weighted)"
        return plots.plot_confusion(self.confusion, title, ax)

    @property
    def _measures(self) -> dict[str, float]:
        return {"error_rate": self.error_rate, "brier": self.brier}

    def _report(self) -> Report:
        facts = {"Error": f"error rate {self.error_rate:.4g}, Brier score {self.brier:.4g}"}
        return self._report_of(self.confusion.round(1), [], facts)
