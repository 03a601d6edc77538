"""The estimator for a numeric or binary response."""

from typing import Any

import numpy as np
from sklearn.base import RegressorMixin

from rinfer.analyses.interactions.interaction import run_interaction_test, run_interaction_tests
from rinfer.analyses.interactions.result import InteractionTest, InteractionTests
from rinfer.analyses.performance.out_of_bag import out_of_bag
from rinfer.analyses.performance.out_of_bag_result import OutOfBag
from rinfer.analyses.predictions.conformal import predict_interval
from rinfer.analyses.predictions.conformal_result import PredictionIntervals
from rinfer.analyses.slopes.result import Slopes
from rinfer.analyses.slopes.slopes import slopes
from rinfer.common.arrays import Floats
from rinfer.diagnostics import DataWarning, warn
from rinfer.engine.learners import Rpart
from rinfer.estimator import EnsembleBase
from rinfer.results.base import keeps_warnings
from rinfer.storage import pickles
from rinfer.table.frames import rows_to_predict
from rinfer.table.scoring import about_scale, truth_to_score, weights_to_score
from rinfer.variance import Jackknife, VarianceMethod


class Ensemble(RegressorMixin, EnsembleBase):
    """Average trees grown on subsamples, and give confidence intervals and feature tests.

    ``fit`` checks the data and fixes the seed. Trees are grown when they are first needed, and
    kept in memory or on disk; the same fitted model always has the same trees.

    Parameters
    ----------
    learner : Rpart, RandomForest or a scikit-learn regressor, optional
        What is grown on each subsample; ``Rpart(minsplit=3)`` by default.
    subsample_size : int, float or str, optional
        The number of rows in a subsample (the paper's k); or a fraction of all rows, such as 0.2;
        or a whole multiple of sqrt(n), such as the default, "2sqrt". A multiple is rounded, and
        capped at n/2. With groups, the cap is the number of rows in the smallest half of the groups
        or, if that is tiny, in an average half.
    variance : Internal, External, Jackknife, Crossed or Bootstrap, optional
        How subsamples are drawn and the variance estimated. The default is the paper's
        ``Internal(n_fixed=50, n_mc=250)``; ``Jackknife()`` is better calibrated, and is the default
        with groups or weights. ``Bootstrap()`` gives Breiman's forest, and takes n rows by default.
    n_jobs : int, optional
        Worker processes, as in scikit-learn: -1 is all cores. It never changes a result.
    random_state : int, RandomState or Generator, optional
        Determines the subsamples, the trees' seeds and the permutations.
    n_stages : int or "auto", default 1
        Each further stage is grown on the out-of-bag residuals of the earlier stages, which reduces
        the bias of the prediction; see :meth:`debiased`. "auto" adds stages until one fails to
        lower the out-of-bag error, and keeps that last stage. It grows at most five.

    Attributes
    ----------
    learner_, variance_ : object
        Copies of the learner and the variance method, with the defaults filled in.
    subsample_size_, n_stages_ : int
    stage_responses_ : ndarray of shape (n_stages_, rows of X)
        What each stage is grown on: the response, and then residuals. NaN where y is missing.
    seed_ : int
        The ``random_state`` that reproduces this model.
    label_ : object or None
        For a response of two labels, the one whose probability is predicted.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only when every column of X has a string for a name.

    Notes
    -----
    ``Internal`` and ``External`` are the variance estimates of Mentch and Hooker (2016), called
    "the paper" throughout rinfer. With one stage the intervals are for the ensemble's expected
    prediction, not the true function.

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
        subsample_size: float | str | None = None,
        variance: VarianceMethod | None = None,
        n_jobs: int | None = None,
        random_state: Any = None,
        n_stages: int | str = 1,
    ) -> None:
        self.learner = learner
        self.subsample_size = subsample_size
        self.variance = variance
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.n_stages = n_stages

    @classmethod
    def debiased(cls, **parameters: Any) -> "Ensemble":
        """Return an Ensemble set up so that its intervals cover the true regression function.

        The defaults are ``Rpart(minsplit=10)``, ``subsample_size="4sqrt"``, ``Jackknife()`` and
        ``n_stages="auto"``. Two stages are the one-step boosted forest of Ghosal and Hooker (2018);
        going further is our own extension. The coverage is measured in simulations, not proven.

        Parameters
        ----------
        **parameters
            Any arguments of the Ensemble, which override those defaults.

        Returns
        -------
        Ensemble

        Examples
        --------
        >>> Ensemble.debiased(random_state=0).n_stages
        'auto'
        """
        return cls(Rpart(minsplit=10), "4sqrt", Jackknife(), n_stages="auto").set_params(
            **parameters
        )

    def predict(self, X: Any = None, *, points: Any = None) -> Floats:
        """Return the ensemble's prediction, which is the mean over its trees.

        Parameters
        ----------
        X : DataFrame, array, list of rows or dict, shape (N, p)
            Matched to the features by name where both have names, and otherwise by position. A
            level that is absent from the training data gives a warning.
        points : optional
            Another name for ``X``.

        Returns
        -------
        ndarray of shape (N,)

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> model = Ensemble(variance=Internal(20, 20), random_state=0).fit(X, y)
        >>> model.predict({"x1": [5, 15]}).round(-1).tolist()
        [10.0, 30.0]
        """
        return self._predict(rows_to_predict(X, points))

    @keeps_warnings
    def predict_interval(
        self, X: Any = None, confidence_level: float = 0.95, *, points: Any = None
    ) -> PredictionIntervals:
        """Return a prediction interval for a new observation at each point.

        The interval is conformal (Lei et al. 2018), and wider where the noise is larger. Its
        coverage holds on average over new rows from the training distribution, not at every point.
        The coverage is approximate, since out-of-bag residuals replace a held-out set (Johansson et
        al. 2014).

        Parameters
        ----------
        X : DataFrame, array, list of rows or dict, shape (N, p)
        confidence_level : float, default 0.95
            At most n / (n + 1).
        points : optional
            Another name for ``X``.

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
        model, at = self._model(), self._points(rows_to_predict(X, points))
        return predict_interval(model, at, confidence_level)

    @keeps_warnings
    def out_of_bag(self) -> OutOfBag:
        """Predict each training row from the trees that were grown without it.

        Returns
        -------
        OutOfBag
            The ``predictions`` and ``residuals``, with the index of X, and the out-of-bag error.

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> round(Ensemble(variance=Jackknife(500), random_state=0).fit(X, y).out_of_bag().r2, 1)
        0.9
        """
        found = out_of_bag(self._model())
        assert isinstance(found, OutOfBag)
        return found

    @keeps_warnings
    def slopes(self, features: Any = None) -> Slopes:
        """Estimate the change in y per unit or level of each feature, adjusted for the others.

        The estimate uses the model's data, groups and seed; it does not depend on the learner or
        the stages.

        Parameters
        ----------
        features : column name or list of them, optional
            By default all of them.

        Returns
        -------
        Slopes
            A joint :class:`Estimate`.

        Notes
        -----
        Each slope is the coefficient of one feature in a partially linear model (Robinson 1988).
        There is no cross-fitting, so the theorem of Chernozhukov et al. (2018) does not cover it.

        Where the effect differs between rows, the slope weights each row's effect by the variance
        of the feature given the others: p(1 - p), for a treatment given with probability p. So it
        is pulled towards the rows where the feature varies most, and is not the average treatment
        effect. For that, take a contrast of a corrected :meth:`partial_dependence`, whose ``by``
        gives it in subgroups. A nonlinear effect is averaged too, so one that rises and falls can
        have a slope of 0.

        Unlike the ``slopes()`` of marginaleffects, it does not differentiate a fitted model's
        predictions.

        Examples
        --------
        >>> X, y = datasets.make_mars(500, random_state=0)
        >>> Ensemble(random_state=0).fit(X, y).slopes(["x4", "x5"]).mean.round().tolist()
        [10.0, 5.0]
        """
        return slopes(self._model(), features)

    @keeps_warnings
    def test_interaction(self, first: Any, second: Any) -> InteractionTest:
        """Test whether the effect of one feature depends on another.

        Parameters
        ----------
        first, second : column name

        Returns
        -------
        InteractionTest

        Notes
        -----
        The null hypothesis is that the true function is a function without ``first`` plus a
        function without ``second``. The test is one-sided. It is our own adaptation of the
        projected covariance measure (Lundborg et al. 2024), not a published test.

        Examples
        --------
        >>> X, y = datasets.make_mars(500, random_state=0)
        >>> Ensemble(random_state=0).fit(X, y).test_interaction("x1", "x2").pvalue < 0.01
        True
        """
        return run_interaction_test(self._model(), first, second, self._frozen())

    @keeps_warnings
    def test_interactions(self, features: Any = None, *, alpha: float = 0.05) -> InteractionTests:
        """Test every pair of some features for an interaction, with Holm-adjusted p-values.

        Parameters
        ----------
        features : list of column names, optional
            By default all of them.
        alpha : float, default 0.05
            The significance level that the result's plot shows.

        Returns
        -------
        InteractionTests
            A DataFrame with a row for each pair.

        Examples
        --------
        >>> X, y = datasets.make_mars(500, random_state=0)
        >>> model = Ensemble(random_state=0).fit(X, y)
        >>> model.test_interactions(["x1", "x2", "x4"])["pvalue_holm"].idxmin()
        ('x1', 'x2')
        """
        return run_interaction_tests(self._model(), features, alpha, self._frozen())

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the R squared of the predictions, over the rows that have a response.

        Parameters
        ----------
        X, y
            As for :meth:`fit`. Two labels are scored as 0 and 1.
        sample_weight : array of shape (n,), optional
            The weights of these rows. If the model was fitted with weights, omitting them gives a
            warning.

        Returns
        -------
        float

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> model = Ensemble(variance=Internal(20, 20), random_state=0).fit(X, y)
        >>> round(model.score(*datasets.make_slr(500, random_state=1)), 1)
        0.9
        """
        # It is slow to import, and no command needs it.
        from sklearn.metrics import r2_score

        predicted = self.predict(X)
        truth = truth_to_score(self._fitted.table.response, y, len(predicted))
        known = ~np.isnan(truth)
        weights = weights_to_score(X, sample_weight, known, self._fitted.table.is_weighted)
        if not (table := self._fitted.table).response.labels:
            mismatch = about_scale(table.response.name, table.y, truth[known], predicted[known])
            warn(mismatch, DataWarning)
        return float(r2_score(truth[known], predicted[known], sample_weight=weights))

    @property
    def stage_responses_(self) -> Floats:
        model = self._model()
        stages = (model.table.y, *model.residuals)
        return np.array([model.table.on_given_rows(each, "response") for each in stages])

    def _set_fitted(self, fitted: pickles.Fitted) -> None:
        super()._set_fitted(fitted)
        self.n_stages_, self.label_ = 1 + len(fitted.residuals), fitted.table.response.label

    def _frozen(self) -> "Ensemble":
        """Return a copy that shares the trees, and that a later ``fit`` does not change."""
        copy = Ensemble(n_jobs=self.n_jobs)
        copy._set_fitted(self._fitted)
        return copy
