"""Report a classifier's out-of-bag predictions of its training rows."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rinfer.common.arrays import Floats
from rinfer.results.held_out import HeldOut
from rinfer.results.report import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class ClassesOutOfBag(HeldOut):
    """How well a classifier predicts rows that it has not seen.

    It is made by :meth:`EnsembleClassifier.out_of_bag`. A row with no response, or that every tree
    holds, has NaN and is left out of the measures.

    Attributes
    ----------
    observed : Series
        The observed class. It and the next three have the index of the X given to ``fit``.
    predictions : DataFrame
        The probability of each class, from the trees that lack the row: R's ``$votes``.
    predicted_classes : Series
        The likeliest class, or as R's ``cutoff`` decides. A tie goes to the first, where R picks
        at random.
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
    warnings : tuple of str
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
        return self._with_weights(frame)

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
        from rinfer.results import plots

        title = f"error rate = {self.error_rate:.3g}, Brier score = {self.brier:.3g}"
        title += "" if self._weights is None else " (weighted)"
        return plots.plot_confusion(self.confusion, title, ax)

    def _report(self) -> Report:
        facts = {"Error": f"error rate {self.error_rate:.4g}, Brier score {self.brier:.4g}"}
        return self._report_of(self.confusion.round(1), [], facts)
