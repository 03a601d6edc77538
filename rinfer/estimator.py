"""The base of Ensemble and EnsembleClassifier. The computing is done elsewhere."""

import inspect
import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted

from rinfer import inference, sampling
from rinfer.common.arrays import Floats, Integers
from rinfer.common.settings import check_level, resolve_seed
from rinfer.errors import warn
from rinfer.execution import check_n_jobs
from rinfer.inference import Model, rivals
from rinfer.inference.performance import out_of_bag_performance, performance_on_new_rows
from rinfer.learners import ForestCall, RandomForest, RLearner, Rpart, as_learner
from rinfer.results import (
    Estimate,
    FeatureTest,
    FeatureTests,
    Performance,
    PermutationImportance,
)
from rinfer.results.estimate import plot_curves
from rinfer.sampling import ENSEMBLE
from rinfer.storage import export, pickles
from rinfer.table import Classes, Points, Response, Table
from rinfer.table.frames import warn_if_reordered
from rinfer.table.levels import NewLevels
from rinfer.variance import Bootstrap, Internal, Jackknife, VarianceMethod

if TYPE_CHECKING:
    from typing_extensions import Self

# The chi-squared test loses its level as the number of points nears n_fixed, 50 by default.
_DEFAULT_TEST_POINTS = 20


class EnsembleBase(BaseEstimator):
    """The methods that both estimators share.

    A classifier's results have a row for each point and class.
    """

    learner: Any
    subsample_size: float | str | None
    variance: VarianceMethod | None
    n_jobs: int | None
    random_state: Any

    _response_kind: ClassVar[type[Response]] = Response

    # scikit-learn routes groups here only after set_fit_request(groups=True), so that those meant
    # for a splitter alone change no model.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": False}

    def fit(self, X: Any, y: Any, groups: Any = None, **others: Any) -> "Self":
        """Check and copy the training data, and fix the seed.

        Trees are grown here only if the model has several stages.

        Parameters
        ----------
        X : DataFrame, array or list of rows, shape (n, p)
            Text and categorical columns are factors, and ordered categoricals ordered factors.
        y : Series, array or list, shape (n,)
            Numbers, or two labels, of which the later is the one whose probability is
            predicted; for a classifier, its classes. Rows with no response are dropped, with a
            warning.
        groups : Series, array or list, shape (n,), optional
            Labels of any type. Rows of one group may depend on each other; groups may not.
        **others
            No other argument is accepted. Case weights (``sample_weight``) are refused.

        Returns
        -------
        self

        Examples
        --------
        >>> chicks = datasets.load_r_dataset("ChickWeight")
        >>> X, y = chicks[["Time", "Diet"]], chicks["weight"]
        >>> Ensemble().fit(X, y, groups=chicks["Chick"]).variance_
        Jackknife(n_trees=10000)
        """
        _refuse_others(others)
        check_n_jobs(self.n_jobs)
        learner = Rpart() if self.learner is None else self.learner
        usual = Internal() if groups is None else Jackknife()
        method = usual if self.variance is None else self.variance
        if not isinstance(method, VarianceMethod):
            raise TypeError(
                "variance must be Internal(), External(), Jackknife(), Bootstrap() or "
                f"Crossed(...), with the parentheses; got {method!r}."
            )
        if groups is not None and not method.counts_groups:
            raise ValueError(
                f"{method!r} takes every row as independent, so its variance would be too small "
                "with groups. Use Jackknife() or Crossed(), or Bootstrap(), or leave variance out."
            )
        grower = as_learner(learner, self._response_kind is Classes)
        table = Table.from_data(X, y, groups, self._response_kind)
        grower.check(table)
        if isinstance(grower, ForestCall):
            grower.check_rows(table)
        size = inference.choose_size(table, self.subsample_size, grower, method.with_replacement)
        seed = resolve_seed(self.random_state)
        if isinstance(grower, ForestCall) and (need := self._needs_our_draws(method, table)):
            design = sampling.Design(len(table.y), size, seed, None, method.with_replacement)
            grower = grower.on_subsamples(table, design, need)
        filled_in = grower if isinstance(grower, RLearner) else clone(learner)
        fitted = pickles.Fitted(table, filled_in, clone(method), size, seed)
        model = self._model_of(fitted)
        method.plan(model.design)
        residuals = inference.with_stages(model, getattr(self, "n_stages", 1)).residuals
        # Store the fit last, so that a fit that fails leaves the earlier one intact.
        self._set_fitted(fitted._replace(residuals=residuals))
        return self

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
        ask = inference.estimate_jointly if joint else inference.estimate
        return ask(self._model(), self._points(points))

    def average(
        self, points: Any = None, by: Any = None, *, corrected: bool | None = None
    ) -> Estimate:
        """Estimate the mean prediction, overall or in each subgroup.

        Parameters
        ----------
        points : DataFrame or array of shape (N, p), optional
            Points that you give are taken as fixed. The default is the training rows, which count
            as a random sample.
        by : optional
            What pandas' ``groupby`` takes: a column's name, a label for each point or row of X, a
            function or dict of the index, a ``Grouper``, or a list of these. Labels go by position.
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
        return inference.average(self._model(), at, by, points, corrected)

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
            By default a factor's levels. A number gets 20 values from its 5th to its 95th
            percentile (10, with two features), or its own values if it has no more than that.
        rows : DataFrame or array, optional
            The default is 250 training rows, chosen by the seed, which count as a sample. A
            corrected curve takes a tenth of a large table, up to 2,000. If you give it 20 or more
            training rows, it is that subgroup's own curve, as from ``by``. Any other rows are taken
            as fixed.
        by : optional
            As for :meth:`average`. Each subgroup gets a curve, over up to 2,000 of its rows.
        corrected : bool, optional
            Whether to add the one-step correction, which gives back the part of an effect that
            trees miss or give to related features. By default it is added if the model has several
            stages.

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
        grid = inference.make_grid(self._model(), features, values, rows, corrected, by)
        return inference.partial_dependence(grid)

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

    def performance(
        self, X: Any = None, y: Any = None, against: Any = None, *, groups: Any = None
    ) -> Performance:
        """Score the predictions, with an interval for each metric: out of bag, or on new rows.

        Parameters
        ----------
        X, y : optional
            New rows, as for :meth:`fit`.
        against : model, scikit-learn estimator or array, optional
            Give the paired difference from another model of the same rows. An estimator is
            cross-validated in ten folds, or for new rows fitted to the training rows. An array has
            held-out predictions, which for labels are probabilities in the order of ``classes_``.
        groups : optional
            The groups of the new rows.

        Returns
        -------
        Performance
            A joint :class:`Estimate`, with a row for each metric.

        Examples
        --------
        >>> from sklearn.linear_model import LinearRegression
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> model = Ensemble(variance=Jackknife(2000), random_state=0).fit(X, y)
        >>> model.performance(against=LinearRegression()).points.index.tolist()
        ['mse', 'rmse', 'r2']
        """
        model, table = self._model(), self._fitted.table
        if (X is None) != (y is None) or (X is None and groups is not None):
            raise ValueError("For new rows give both X and y; out of bag, none of X, y and groups.")
        at = None if X is None else self._points_to_predict(X)
        index, used = table.index, table.positions
        if at is not None:
            index, (rows, used) = at.frame.index, rivals.new_rows(table, y, groups, len(at.values))
            doubts = [*at.warnings, *warn_if_reordered(index, y, "y")]
            doubts += warn_if_reordered(index, groups, "groups")
            doubts += rivals.warn_of_training_rows(table, at.values[used], rows, "the model's")

        rival = None
        if isinstance(against, EnsembleBase):
            rival = rivals.one_of_ours(model, against._model(), needs_same_rows=at is None)
            if at is not None:
                other, theirs = against._model(), against._points_to_predict(X).values[used]
                doubts += rivals.warn_of_training_rows(other.table, theirs, rows, "against's")
                rival = rival._replace(
                    predictions=inference.predict(other, theirs).reshape(len(used), -1)
                )
        elif hasattr(against, "fit"):
            rival = rivals.of_estimator(model, against, at)
            if at is not None and rival.predictions is not None:
                rival = rival._replace(predictions=rival.predictions[used])
        elif against is not None:
            rival = rivals.of_predictions(table, against, index, used)
        if at is None:
            return out_of_bag_performance(model, rival)
        predictions = inference.predict(model, at.values).reshape(len(index), -1)[used]
        return performance_on_new_rows(model, rows, predictions, rival, tuple(doubts))

    def permutation_importance(self) -> PermutationImportance:
        """Give Breiman's importance of each feature, with an interval and a range of ranks.

        It is the mean rise in a tree's own out-of-bag error when the feature is permuted: the
        squared error, or for classes the error rate. It is about the forest, so it also credits the
        correlates of a real feature. For a forest that R saved with this table, the values are R's.

        Returns
        -------
        PermutationImportance
            A joint :class:`Estimate`, with a row for each feature.

        Examples
        --------
        >>> X, y = datasets.make_mars(200, n_features=6, random_state=0)
        >>> model = Ensemble(variance=Jackknife(2000), random_state=0).fit(X, y)
        >>> (model.permutation_importance().conf_int()["lower"] > 0)[["x3", "x6"]].tolist()
        [True, False]
        """
        return inference.permutation_importance(self._model())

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

        Notes
        -----
        Under ``Internal`` and ``External`` this is the chi-squared test of Mentch and Hooker
        (2016); the other variance methods use a test of our own. With the paper's defaults it has
        little power, because Monte Carlo noise inflates the variance. To ask whether a feature
        matters, use :meth:`Ensemble.importance`.

        Examples
        --------
        >>> X, y = datasets.make_mars(200, random_state=0)
        >>> model = Ensemble(variance=Jackknife(2000), random_state=0).fit(X, y)
        >>> model.test_features("x3").pvalue < 0.001
        True
        """
        model = self._regrowable("test_features")
        return inference.run_feature_test(
            model, model.table.find(features), self._test_points(points), against
        )

    def test_battery(
        self, features: Any, points: Any = None, *, alpha: float = 0.05
    ) -> FeatureTests:
        """Run Mentch and Hooker's (2016) four comparisons for some features, on shared trees.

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

        Examples
        --------
        >>> X, y = datasets.make_mars(200, random_state=0)
        >>> model = Ensemble(variance=Internal(20, 20), random_state=0).fit(X, y)
        >>> len(model.test_battery("x3", X[:5]))
        4
        """
        model = self._regrowable("test_battery")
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

        Examples
        --------
        >>> X, y = datasets.make_mars(200, random_state=0)
        >>> model = Ensemble(variance=Internal(20, 20), random_state=0).fit(X, y)
        >>> model.test_each_feature(X[:5]).index.tolist()
        ['x1', 'x2', 'x3', 'x4', 'x5']
        """
        model = self._regrowable("test_each_feature")
        return inference.run_each_feature(model, self._test_points(points), against, alpha)

    def training_data(self) -> tuple[pd.DataFrame, pd.Series, Integers | None]:
        """Return the arguments with which ``fit`` would build the same training table again.

        For a forest from R these are its own features, levels, rows and response.

        Returns
        -------
        X, y, groups

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> Ensemble().fit(X, y).training_data()[0].shape
        (200, 1)
        """
        table = self._model().table
        X = table.rows_as_points(np.arange(len(table.y))).frame
        y = pd.Series(table.response.decode(table.y), X.index, name=table.response.name)
        return X, y, None if table.groups is None else table.groups.codes.copy()

    def subsamples(self, part: str = ENSEMBLE) -> Any:
        """Return each tree's training rows, as zero-based positions in the X given to ``fit``.

        Parameters
        ----------
        part : {"ensemble", "zeta_1", "zeta_k"}, default "ensemble"
            ``External`` has the other two parts, for the trees that give its variance.

        Returns
        -------
        ndarray of shape (m, k)
            In a fixed-point group, the fixed row comes first. All stages share the rows. With
            ``Bootstrap`` and groups their numbers differ, so it is a list of m arrays.

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> model = Ensemble(variance=Internal(20, 20), random_state=0).fit(X, y)
        >>> model.subsamples().shape
        (400, 28)
        """
        return inference.subsamples(self._model(), part)

    def tree_seeds(self, part: str = ENSEMBLE) -> Integers:
        """Return the seed that ``set.seed()`` gets before each tree, for R's default generator.

        Parameters
        ----------
        part : str, default "ensemble"
            As for :meth:`subsamples`.

        Returns
        -------
        ndarray of shape (m,)

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> model = Ensemble(variance=Internal(20, 20), random_state=0).fit(X, y)
        >>> model.tree_seeds().shape
        (400,)
        """
        return inference.tree_seeds(self._regrowable("tree_seeds"), part)

    def tree_predictions(self, points: Any, part: str = ENSEMBLE) -> Floats:
        """Return every tree's prediction at every point.

        With stages, each value is the sum of a subsample's trees. The mean of the values is the
        ensemble's prediction, once a probability is clipped to [0, 1].

        Parameters
        ----------
        points : DataFrame or array of shape (N, p)
        part : str, default "ensemble"
            As for :meth:`subsamples`.

        Returns
        -------
        ndarray of shape (m, N), or (m, N, classes) for a classifier

        Raises
        ------
        MemoryLimitError
            If the matrix would be over the memory limit.

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> model = Ensemble(variance=Internal(20, 20), random_state=0).fit(X, y)
        >>> model.tree_predictions([[5], [15]]).mean(axis=0).round(-1).tolist()
        [10.0, 30.0]
        """
        model = self._model()
        found = inference.tree_predictions(model, self._points(points, may_be_far=True), part)
        return found.reshape(len(found), -1, model.width) if model.width > 1 else found

    def export_r(
        self,
        folder: str | os.PathLike[str],
        points: Any = None,
        *,
        features: Any = None,
        against: str = "permuted",
        confidence_level: float = 0.95,
        overwrite: bool = False,
        vary: Any = None,
        values: Any = None,
        by: Any = None,
        corrected: bool | None = None,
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
        vary, values, by, corrected : optional
            With ``vary``, export the :meth:`partial_dependence` on it; ``points`` are its rows.

        Returns
        -------
        Path
            The path of ``replay.R``. Running it with ``Rscript`` exits non-zero if R's numbers
            differ.

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> model = Ensemble(variance=Internal(20, 20), random_state=0).fit(X, y)
        >>> model.export_r("for_r", [[10]], overwrite=True).name
        'replay.R'
        """
        model = self._regrowable("export_r")
        is_of_curve = any(each is not None for each in (values, by, corrected))
        if (vary is None and is_of_curve) or (vary is not None and features is not None):
            raise ValueError(
                "Give vary, with any values, by or corrected, for a curve; or features for a test."
            )
        columns = None if features is None else model.table.find(features)
        at = (
            self._test_points(points)
            if vary is None
            else inference.make_grid(model, vary, values, points, corrected, by)
        )
        return export.export_r(
            model, Path(folder), at, columns, against, confidence_level, overwrite
        )

    def set_params(self, **params: Any) -> "Self":
        """Set the arguments, including nested ones such as ``learner__minsplit``.

        Returns
        -------
        self

        Examples
        --------
        >>> Ensemble().set_params(learner__minsplit=20).learner
        Rpart(minsplit=20)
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
        state = pickles.to_state(self.get_params(deep=False), getattr(self, "_fitted", None))
        if hasattr(self, "_metadata_request"):
            routing = self.get_metadata_routing()
            state["requests"] = {name: getattr(routing, name).requests for name in ("fit", "score")}
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        parameters, fitted = pickles.from_state(state)
        self.__dict__.update(self._default_arguments())
        self.__dict__.update(parameters)
        with config_context(enable_metadata_routing=True):
            for name, requests in state.get("requests", {}).items():
                getattr(self, f"set_{name}_request")(**requests)
        if fitted is not None:
            self._set_fitted(fitted)

    def _set_fitted(self, fitted: pickles.Fitted) -> None:
        self._fitted = fitted
        table, self.learner_, self.variance_, self.subsample_size_, self.seed_, *_ = fitted
        self.n_features_in_ = len(table.features)
        self.__dict__.pop("feature_names_in_", None)
        if all(isinstance(name, str) for name in table.names):
            self.feature_names_in_ = np.array(table.names, dtype=object)

    def _default_arguments(self) -> dict[str, Any]:
        """Return the constructor's defaults, which fill in arguments that an old pickle lacks."""
        parameters = inspect.signature(type(self)).parameters.values()
        return {each.name: each.default for each in parameters if each.default is not each.empty}

    def _model(self) -> Model:
        check_is_fitted(self)
        return self._model_of(self._fitted)

    def _regrowable(self, name: str) -> Model:
        model = self._model()
        learner = model.learner
        if isinstance(learner, ForestCall):
            learner = learner.on_subsamples(model.table, model.design, name)
        if model.saved is not None:
            raise ValueError(
                f"{name} needs each tree's seed, which a forest from R does not keep. Grow one of "
                "its kind (--n-trees), and ask that: "
                f"sklearn.clone(model).fit(*model.training_data()).{name}(...)."
            )
        if learner is not model.learner and name in ("export_r", "tree_seeds"):
            warn(
                f"R drew this model's rows, so {name} gives other trees than those behind its "
                f"results. For one ensemble throughout, fit it with learner={learner!r}."
            )
        return replace(model, learner=learner)

    def _model_of(self, fitted: pickles.Fitted) -> Model:
        table, learner, method, size, seed, *_ = fitted
        grower = as_learner(learner, bool(table.response.classes))
        design = sampling.Design(len(table.y), size, seed, table.groups, method.with_replacement)
        if isinstance(grower, ForestCall):
            design = replace(design, is_unequal=grower.draws_unequally)
        return Model(table, grower, method, design, self.n_jobs, fitted.residuals, fitted.saved)

    def _needs_our_draws(self, method: VarianceMethod, table: Table) -> str | None:
        """Name what keeps R from drawing the rows, if anything does."""
        if table.groups is not None:
            return "A fit with groups"
        if getattr(self, "n_stages", 1) != 1:
            return "A fit with stages"
        return None if isinstance(method, Bootstrap | Jackknife) else repr(method)

    def _predict(self, points: Any) -> Floats:
        return inference.predict(self._model(), self._points_to_predict(points).values)

    def _points_to_predict(self, points: Any) -> Points:
        """Take even an unseen level, which inference refuses but cross-validation needs."""
        # rpart routes a level that it has not seen just as it does a missing value.
        taken_as: NewLevels = (
            "missing" if isinstance(self.learner_, Rpart) else "the commonest level"
        )
        return self._points(
            points, taken_as if self._fitted.saved is None else "refused", may_be_far=True
        )

    def _points(
        self, points: Any, new_levels: NewLevels = "refused", may_be_far: bool = False
    ) -> Points:
        model = self._model()
        unchecked = range(self.n_features_in_) if may_be_far else ()
        encoded = model.table.points(points, new_levels, unchecked)
        model.learner.check_points(model.table, encoded.values)
        return encoded

    def _test_points(self, points: Any) -> Points:
        if points is not None:
            return self._points(points)
        model = self._model()
        rows = sampling.rows_to_test_at(model.design, _DEFAULT_TEST_POINTS)
        return model.table.rows_as_points(rows)


def _refuse_others(others: dict[str, Any]) -> None:
    if others.pop("sample_weight", None) is not None:
        raise TypeError(
            "rinfer takes no sample_weight: its variances are for rows of equal weight. Fit "
            "without weights. Repeated rows can stand for whole counts, but not for survey weights."
        )
    if others:
        raise TypeError(f"fit() got an unexpected keyword argument {next(iter(others))!r}")
