"""The estimator. It wires the steps together and computes nothing itself."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from rinfer import inference, sampling
from rinfer.common.arrays import Floats, Integers
from rinfer.common.settings import check_count, resolve_seed
from rinfer.errors import warn
from rinfer.execution import check_n_jobs
from rinfer.inference import Model
from rinfer.learners import RandomForest, Rpart, as_learner
from rinfer.results import Estimate, FeatureTest, FeatureTests, OutOfBag, PredictionIntervals
from rinfer.sampling import ENSEMBLE
from rinfer.storage import export, pickles
from rinfer.table import Points, Table
from rinfer.table.response import as_response_column
from rinfer.variance import Internal, VarianceMethod

_DEFAULT_TEST_POINTS = 20
_FEWEST_ROWS = 4


class Ensemble(RegressorMixin, BaseEstimator):
    """An average of trees grown on subsamples, with confidence intervals and feature tests.

    ``fit`` checks the data and fixes the seed. Trees are grown when they are first needed, and
    kept while they fit in memory; the same fitted model always has the same trees.

    Parameters
    ----------
    learner : Rpart, RandomForest or a scikit-learn regressor, optional
        What is grown on each subsample; ``Rpart(minsplit=3)`` by default.
    subsample_size : int, optional
        Rows in a subsample, the paper's k. By default ``round(2 * sqrt(n))``, at most n/2.
    variance : Internal, External, Jackknife or Crossed, optional
        How subsamples are drawn and the variance estimated. The default is the paper's
        ``Internal(n_fixed=50, n_mc=250)``; ``Jackknife()`` is better calibrated.
    n_jobs : int, optional
        Worker processes, as in scikit-learn: -1 is all cores. It never changes a result.
    random_state : int, RandomState or Generator, optional
        Decides the subsamples, the trees' seeds and the permutations.

    Attributes
    ----------
    learner_, variance_ : object
        Copies of the learner and the variance method, with the defaults filled in.
    subsample_size_ : int
    seed_ : int
        The ``random_state`` that gives this model again.
    label_ : object or None
        For a response of two labels, the one whose probability is predicted.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only when every column of X has a string for a name.

    Examples
    --------
    >>> X, y = datasets.make_slr(200, random_state=0)
    >>> model = Ensemble(subsample_size=30, variance=Jackknife(), random_state=0).fit(X, y)
    >>> model.estimate([[10.0]]).conf_int().shape
    (1, 2)
    """

    def __init__(
        self,
        learner: Any = None,
        subsample_size: int | None = None,
        variance: VarianceMethod | None = None,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.learner = learner
        self.subsample_size = subsample_size
        self.variance = variance
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> "Ensemble":
        """Check and copy the training data, and fix the seed. It grows no tree.

        Parameters
        ----------
        X : DataFrame, array or list of rows, shape (n, p)
            Text and categorical columns are factors, and ordered categoricals ordered factors.
        y : Series, array or list, shape (n,)
            Numbers, or two labels, of which the later is the one whose probability is
            predicted. Rows with no response are dropped, with a warning.

        Returns
        -------
        self
        """
        check_n_jobs(self.n_jobs)
        learner = Rpart() if self.learner is None else self.learner
        method = Internal() if self.variance is None else self.variance
        if not isinstance(method, VarianceMethod):
            raise TypeError(
                "variance must be Internal(), External(), Jackknife() or Crossed(...), with the "
                f"parentheses; got {method!r}."
            )
        grower = as_learner(learner)
        table = Table.from_data(X, y)
        size, seed = self._choose_size(len(table.y)), resolve_seed(self.random_state)
        grower.check(table)
        method.plan(sampling.Design(len(table.y), size, seed))
        # Only now, so that a fit that fails leaves the earlier one whole.
        self._set_fitted(pickles.Fitted(table, clone(learner), clone(method), size, seed))
        return self

    def predict(self, points: Any) -> Floats:
        """The ensemble's prediction: the mean of its trees.

        Parameters
        ----------
        points : DataFrame, array, list of rows or dict, shape (N, p)
            Matched to the features by name where both have names, and else by position.

        Returns
        -------
        ndarray of shape (N,)
        """
        return inference.predict(self._model(), self._points(points))

    def estimate(self, points: Any) -> Estimate:
        """The predictions with their standard errors, for intervals and tests of a value.

        Parameters
        ----------
        points : DataFrame, array, list of rows or dict, shape (N, p)

        Returns
        -------
        Estimate
        """
        return inference.estimate(self._model(), self._points(points))

    def predict_interval(self, points: Any, confidence_level: float = 0.95) -> PredictionIntervals:
        """A range for a new observation at each point, wider where the noise is larger.

        It holds its level on average over new rows like the training rows, not at every point.

        Parameters
        ----------
        points : DataFrame, array, list of rows or dict, shape (N, p)
        confidence_level : float, default 0.95
            At most n / (n + 1).

        Returns
        -------
        PredictionIntervals
            A DataFrame with the columns ``mean``, ``lower`` and ``upper``.

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> model = Ensemble(variance=Jackknife(500), random_state=0).fit(X, y)
        >>> list(model.predict_interval([[10.0]], 0.9))
        ['mean', 'lower', 'upper']
        """
        return inference.predict_interval(self._model(), self._points(points), confidence_level)

    def out_of_bag(self) -> OutOfBag:
        """Predict each training row from the trees that were grown without it.

        Returns
        -------
        OutOfBag
            The ``predictions`` and ``residuals``, with the index of X, and the error they show.

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> round(Ensemble(variance=Jackknife(500), random_state=0).fit(X, y).out_of_bag().r2, 1)
        0.9
        """
        return inference.out_of_bag(self._model())

    def test_features(
        self, features: Any, points: Any = None, against: str = "permuted"
    ) -> FeatureTest:
        """Test whether a feature, or a group of them, changes the predictions at some points.

        Both trees of each pair have the same subsample and seed.

        Parameters
        ----------
        features : column name or list of them
            Positions, if X had no names.
        points : DataFrame or array of shape (N, p), optional
            By default 20 training rows, chosen by the seed.
        against : {"permuted", "reduced"}, default "permuted"
            Compare with trees that see the features jointly shuffled, or do not see them. The
            paper's methods shuffle the table once; the others shuffle each subsample.

        Returns
        -------
        FeatureTest
        """
        model = self._model()
        return inference.run_feature_test(
            model, model.table.find(features), self._test_points(points), against
        )

    def test_battery(
        self, features: Any, points: Any = None, *, alpha: float = 0.05
    ) -> FeatureTests:
        """Run the paper's four comparisons for some features, on shared trees.

        They are full against reduced, full against permuted, permuted against reduced, and one
        permutation against another.

        Parameters
        ----------
        features, points
            As for :meth:`test_features`.
        alpha : float, default 0.05
            The level at which the result's ``reading`` is made.

        Returns
        -------
        FeatureTests
            A DataFrame with a row for each comparison.
        """
        model = self._model()
        return inference.run_battery(
            model, model.table.find(features), self._test_points(points), alpha
        )

    def test_each_feature(
        self, points: Any = None, against: str = "permuted", *, alpha: float = 0.05
    ) -> FeatureTests:
        """Test every feature on its own, with Holm-adjusted p-values.

        Parameters
        ----------
        points, against
            As for :meth:`test_features`.
        alpha : float, default 0.05
            The level at which the result's ``reading`` and plot are made.

        Returns
        -------
        FeatureTests
            A DataFrame with a row for each feature.
        """
        return inference.run_each_feature(self._model(), self._test_points(points), against, alpha)

    def subsamples(self, part: str = ENSEMBLE) -> Integers:
        """The rows of each tree, as zero-based positions in the X given to ``fit``.

        Parameters
        ----------
        part : {"ensemble", "zeta_1", "zeta_k"}, default "ensemble"
            ``External`` has the other two parts, for the trees that give its variance.

        Returns
        -------
        ndarray of shape (m, k)
            In a fixed-point group, the fixed row comes first.
        """
        return inference.subsamples(self._model(), part)

    def tree_seeds(self, part: str = ENSEMBLE) -> Integers:
        """What R's ``set.seed()`` gets before each tree, under R's default generator.

        Parameters
        ----------
        part : str, default "ensemble"
            As for :meth:`subsamples`.

        Returns
        -------
        ndarray of shape (m,)
        """
        return inference.tree_seeds(self._model(), part)

    def tree_predictions(self, points: Any, part: str = ENSEMBLE) -> Floats:
        """Every tree's prediction at every point.

        Parameters
        ----------
        points : DataFrame or array of shape (N, p)
        part : str, default "ensemble"
            As for :meth:`subsamples`.

        Returns
        -------
        ndarray of shape (m, N)

        Raises
        ------
        MemoryLimitError
            If the matrix would be over the memory limit.
        """
        return inference.tree_predictions(self._model(), self._points(points), part)

    def export_r(
        self,
        folder: str | os.PathLike[str],
        points: Any = None,
        *,
        features: Any = None,
        against: str = "permuted",
        confidence_level: float = 0.95,
        overwrite: bool = False,
    ) -> Path:
        """Write a folder in which R alone can regrow the trees and check a result.

        Parameters
        ----------
        folder : path
        points : DataFrame or array of shape (N, p), optional
            By default the 20 training rows that a test would take.
        features, against : optional
            With ``features``, export that test of :meth:`test_features` rather than intervals.
        confidence_level : float, default 0.95
        overwrite : bool, default False
            Replace an earlier export in ``folder``. Any other content is never replaced.

        Returns
        -------
        Path
            That of ``replay.R``. ``Rscript`` on it exits non-zero if R's numbers differ.
        """
        model = self._model()
        columns = None if features is None else model.table.find(features)
        at = self._test_points(points)
        return export.export_r(
            model, Path(folder), at, columns, against, confidence_level, overwrite
        )

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The R squared of the predictions, over the rows that have a response.

        Parameters
        ----------
        X, y
            As for :meth:`fit`. Two labels are scored as 0 and 1.
        sample_weight : array of shape (n,), optional

        Returns
        -------
        float
        """
        truth = self._model().table.response.encode(as_response_column(y))
        predicted = self.predict(X)
        if len(truth) != len(predicted):
            raise ValueError(f"X has {len(predicted):,} rows but y has {len(truth):,} values.")
        known = ~np.isnan(truth)
        weights = None if sample_weight is None else np.asarray(sample_weight)[known]
        return float(r2_score(truth[known], predicted[known], sample_weight=weights))

    def set_params(self, **params: Any) -> "Ensemble":
        """Set arguments, nested ones such as ``learner__minsplit`` among them.

        Returns
        -------
        self
        """
        for name, default in (("learner", Rpart), ("variance", Internal)):
            is_nested = any(key.startswith(f"{name}__") for key in params)
            if is_nested and params.get(name, getattr(self, name)) is None:
                params[name] = default()
        return super().set_params(**params)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = not isinstance(self.learner, RandomForest)
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return pickles.to_state(self.get_params(deep=False), getattr(self, "_fitted", None))

    def __setstate__(self, state: dict[str, Any]) -> None:
        parameters, fitted = pickles.from_state(state)
        Ensemble.__init__(self)
        self.__dict__.update(parameters)
        if fitted is not None:
            self._set_fitted(fitted)

    def _set_fitted(self, fitted: pickles.Fitted) -> None:
        self._fitted = fitted
        table, self.learner_, self.variance_, self.subsample_size_, self.seed_ = fitted
        self.label_ = table.response.labels[1] if table.response.labels else None
        self.n_features_in_ = len(table.features)
        self.__dict__.pop("feature_names_in_", None)
        if all(isinstance(name, str) for name in table.names):
            self.feature_names_in_ = np.array(table.names, dtype=object)

    def _choose_size(self, n: int) -> int:
        if n < _FEWEST_ROWS:
            raise ValueError(
                f"X has {n} sample(s) with a response; give at least {_FEWEST_ROWS} rows."
            )
        if self.subsample_size is None:
            return min(round(2 * math.sqrt(n)), n // 2)
        size = check_count(f"subsample_size (k), for {n:,} rows,", self.subsample_size, 2, n - 1)
        if 2 * size > n:
            warn(
                f"subsample_size={size} is over half of the {n:,} rows, where no variance method "
                f"can be trusted. The theory asks for about sqrt(n); the default is twice that."
            )
        return size

    def _model(self) -> Model:
        check_is_fitted(self)
        table, learner, method, size, seed = self._fitted
        design = sampling.Design(len(table.y), size, seed)
        return Model(table, as_learner(learner), method, design, self.n_jobs)

    def _points(self, points: Any) -> Points:
        model = self._model()
        encoded = model.table.points(points)
        model.learner.check_points(model.table, encoded.values)
        return encoded

    def _test_points(self, points: Any) -> Points:
        if points is not None:
            return self._points(points)
        model = self._model()
        rows = sampling.rows_to_test_at(model.design, _DEFAULT_TEST_POINTS)
        return model.table.rows_as_points(rows)
