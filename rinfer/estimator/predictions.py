"""The estimators' methods for predictions, averages and curves."""

from typing import Any

import numpy as np

from rinfer.analyses.effects.averages import average
from rinfer.analyses.effects.curves import make_grid, partial_dependence
from rinfer.analyses.predictions.estimate import estimate, estimate_jointly
from rinfer.common.settings import check_level
from rinfer.estimator.fitting import FittedEnsemble
from rinfer.results.base import keeps_warnings
from rinfer.results.estimate import Estimate, plot_curves


class PredictionMethods(FittedEnsemble):
    @keeps_warnings
    def estimate(self, points: Any, joint: bool = False) -> Estimate:
        """Return the predictions with their standard errors, for intervals and tests of a value.

        With one stage the intervals are for the ensemble's expected prediction, not the true
        function; see :meth:`Ensemble.debiased`.

        Parameters
        ----------
        points : DataFrame, array, list of rows or dict, shape (N, p)
        joint : bool, default False
            Also estimate the covariance, which contrasts and simultaneous bands need.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> model = Ensemble(variance=Internal(20, 20), random_state=0).fit(X, y)
        >>> model.estimate({"x1": [5, 15]}, joint=True).covariance.shape
        (2, 2)
        """
        ask = estimate_jointly if joint else estimate
        return ask(self._model(), self._points(points))

    @keeps_warnings
    def average(
        self, points: Any = None, by: Any = None, *, corrected: bool | None = None
    ) -> Estimate:
        """Estimate the mean prediction, overall or in each subgroup.

        Parameters
        ----------
        points : DataFrame or array of shape (N, p), optional
            Points that you give are treated as fixed, and are weighted only if they are training
            rows. The default is the training rows, which count as a random sample.
        by : optional
            What pandas' ``groupby`` takes: a column's name, a label for each point or row of X, a
            function or dict of the index, a ``Grouper``, or a list of these. Labels are matched by
            position.
        corrected : bool, optional
            As for :meth:`partial_dependence`. A corrected average of training rows is their mean
            response, so it also shows the effect of labels that are not among the features.

        Returns
        -------
        Estimate
            A joint estimate, with a row for each subgroup.

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> model = Ensemble(variance=Internal(20, 20), random_state=0).fit(X, y)
        >>> model.average(by=X["x1"] > 10).mean.round(-1).tolist()
        [10.0, 30.0]
        """
        at = None if points is None else self._points(points)
        return average(self._model(), at, by, points, corrected)

    @keeps_warnings
    def partial_dependence(
        self,
        features: Any,
        values: Any = None,
        rows: Any = None,
        *,
        by: Any = None,
        corrected: bool | None = None,
    ) -> Estimate:
        """Estimate the mean prediction over some rows, as one or two features take each value.

        Parameters
        ----------
        features : column name, or a pair of them
        values : list, pair of lists or dict, optional
            By default, a factor takes all its levels. A numeric feature takes 20 values from its
            5th to its 95th percentile (10, with two features), or its distinct values if there are
            no more than that.
        rows : DataFrame or array, optional
            The default is 250 training rows, chosen by the seed, which count as a sample. On a
            large table a corrected curve uses a tenth of the rows, up to 2,000. Given 20 or more
            training rows, a corrected curve is the curve of that subgroup, as with ``by``. Any
            other rows are treated as fixed.
        by : optional
            As for :meth:`average`. Each subgroup gets a curve, over up to 2,000 of its rows.
        corrected : bool, optional
            Whether to add the one-step correction, which restores the part of an effect that the
            trees miss or attribute to correlated features. By default it is added if the model has
            several stages.

        Returns
        -------
        Estimate
            A joint estimate, with a row for each value or pair of values, in each subgroup.

        Notes
        -----
        The uncorrected curve is the partial dependence of Friedman (2001), over a sample of the
        rows. The corrected one is a one-step estimator (Hines et al. 2022). It removes only the
        bias that a basis of splines and products can express.

        Examples
        --------
        >>> X, y = datasets.make_mars(200, random_state=0)
        >>> model = Ensemble(variance=Internal(20, 20), random_state=0).fit(X, y)
        >>> model.partial_dependence("x4").conf_int(simultaneous=True).shape
        (20, 2)
        """
        grid = make_grid(self._model(), features, values, rows, corrected, by)
        return partial_dependence(grid)

    def plot_partial_dependence(
        self,
        features: Any = None,
        rows: Any = None,
        *,
        confidence_level: float = 0.95,
        axes: Any = None,
        by: Any = None,
        corrected: bool | None = None,
    ) -> np.ndarray:
        """Draw the partial dependence on each feature, all on one scale.

        Parameters
        ----------
        features : list of column names, optional
            By default all of them.
        rows, by, corrected : optional
            As for :meth:`partial_dependence`.
        confidence_level : float, default 0.95
        axes : array of matplotlib Axes, optional
            At least one for each feature.

        Returns
        -------
        ndarray of Axes
            Save them with ``axes[0].figure.savefig(path)``.

        Examples
        --------
        >>> X, y = datasets.make_mars(200, random_state=0)
        >>> model = Ensemble(variance=Internal(20, 20), random_state=0).fit(X, y)
        >>> [ax.get_xlabel() for ax in model.plot_partial_dependence(["x3", "x4"])]
        ['x3', 'x4']
        """
        check_level("confidence_level", confidence_level)
        table = self._model().table
        columns = table.find_each(features)
        if axes is not None and np.size(axes) < len(columns):
            raise ValueError(f"{len(columns)} features need as many axes; got {np.size(axes)}.")
        curves = [
            self.partial_dependence([table.names[j]], rows=rows, by=by, corrected=corrected)
            for j in columns
        ]
        return plot_curves(curves, confidence_level, axes)
