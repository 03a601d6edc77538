"""Fit and store an estimator, and encode the points at which it predicts."""

import functools
import inspect
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar, cast

import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted

from rinfer.adjustment.dependence import about_dependence
from rinfer.analyses.performance.rows import groups_of_training_rows
from rinfer.common.arrays import Floats
from rinfer.common.settings import resolve_seed
from rinfer.diagnostics import Diagnostic, UsageWarning, VarianceWarning, recording, warn
from rinfer.engine import sampling
from rinfer.engine.execution import check_n_jobs
from rinfer.engine.learners import ForestCall, RandomForest, RLearner, Rpart, as_learner
from rinfer.model.fitting import choose_size, with_stages
from rinfer.model.limits import warn_of_sample_bias
from rinfer.model.model import Model
from rinfer.model.prediction import predict
from rinfer.storage import pickles
from rinfer.table import Blocks, Classes, Points, Response, Table
from rinfer.table.groups import GroupCodes, warn_of_weights_as_groups
from rinfer.table.levels import NewLevels
from rinfer.variance import Bootstrap, Internal, Jackknife, VarianceMethod

if TYPE_CHECKING:
    from typing_extensions import Self

# The chi-squared test loses its level as the number of points nears n_fixed, 50 by default.
_DEFAULT_TEST_POINTS = 20

Method = TypeVar("Method", bound=Callable[..., Any])


def _records_warnings(fit: Method) -> Method:
    @functools.wraps(fit)
    def call(self: Any, *arguments: Any, **named: Any) -> Any:
        with recording() as warnings:
            # Only a wrapper can tell whether groups were passed by position or by name.
            if len(arguments) == 3 and "sample_weight" not in named:
                warn_of_weights_as_groups(arguments[2])
            fit(self, *arguments, **named)
        return self._with_warnings(warnings)

    return cast(Method, call)


class FittedEnsemble(BaseEstimator):
    """Fitting, pickling and input handling, shared by both estimators."""

    learner: Any
    subsample_size: float | str | None
    variance: VarianceMethod | None
    n_jobs: int | None
    random_state: Any

    _response_kind: ClassVar[type[Response]] = Response

    # scikit-learn routes these here only after set_fit_request, so that groups that are meant for a
    # splitter alone, or weights for a scorer, change no model.
    __metadata_request__fit: ClassVar[dict[str, bool]] = dict.fromkeys(
        ["groups", "sample_weight", "positions", "n_blocks"], False
    )

    @_records_warnings
    def fit(
        self,
        X: Any,
        y: Any,
        groups: Any = None,
        sample_weight: Any = None,
        positions: Any = None,
        n_blocks: int | None = None,
    ) -> "Self":
        """Check and copy the training data, and fix the seed.

        Trees are grown here only if the model has several stages.

        Parameters
        ----------
        X : DataFrame, array or list of rows, shape (n, p)
            Text and categorical columns are factors, and ordered categoricals ordered factors.
        y : Series, array or list, shape (n,)
            Numbers, or two labels; for a classifier, its classes. With two labels, the model
            predicts the probability of the second category of a categorical, or otherwise of the
            label that sorts last. Rows with no response are dropped, with a warning.
        groups : Series, array or list, shape (n,), optional
            Labels of any type. Rows may be dependent within a group, but groups must be
            independent. Pass numeric labels by keyword, since scikit-learn's third argument is the
            weights.
        sample_weight : Series or array, shape (n,), optional
            Sampling weights: how many units of the population each row stands for, or for a rate
            its exposure. Every result is then about that population. Only their relative sizes
            matter, so they are not frequency weights. Rows of weight 0 are dropped, with a warning.
        positions : Series, index or table of shape (n,), (n, 2) or (n, 3), optional
            Each row's date, time or number along a line, or its coordinates in one unit. Columns
            named like ``lon`` and ``lat`` are degrees on the globe. Nearby rows may then be
            dependent. Contiguous blocks act as groups, and effects are also adjusted for a smooth
            function of position. Any ``groups`` stay whole.
        n_blocks : int, optional
            The number of those blocks, by default 20. See :meth:`blocks`.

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
        check_n_jobs(self.n_jobs)
        learner = Rpart() if self.learner is None else self.learner
        method = Internal() if self.variance is None else self.variance
        if not isinstance(method, VarianceMethod):
            raise TypeError(
                "variance must be Internal(), External(), Jackknife(), Bootstrap() or "
                f"Crossed(...), with the parentheses; got {method!r}."
            )
        is_clustered = groups is not None or positions is not None
        if is_clustered and self.variance is not None and not method.counts_groups:
            raise ValueError(
                f"{method!r} assumes independent rows, so its variance would be too small with "
                "groups or positions. Use Jackknife() or Crossed(), or Bootstrap(), or leave "
                "variance out."
            )
        grower = as_learner(learner, self._response_kind is Classes)
        table = Table.from_data(
            X,
            y,
            groups,
            self._response_kind,
            weights=sample_weight,
            places=positions,
            n_blocks=n_blocks,
        )
        warn(about_dependence(table), VarianceWarning)
        if self.variance is None and (table.groups is not None or table.weights is not None):
            # The paper's 50 fixed rows cannot account for groups, and would often miss the heavy
            # rows.
            method = Jackknife()
        grower.check(table)
        if isinstance(grower, ForestCall):
            grower.check_rows(table)
        size = choose_size(table, self.subsample_size, grower, method.with_replacement)
        seed = resolve_seed(self.random_state)
        if isinstance(grower, ForestCall) and (need := self._needs_our_draws(method, table)):
            design = sampling.Design(len(table.y), size, seed, None, method.with_replacement)
            grower = grower.on_subsamples(table, design, need)
        filled_in = grower if isinstance(grower, RLearner) else clone(learner)
        fitted = pickles.Fitted(table, filled_in, clone(method), size, seed)
        model = self._model_of(fitted)
        method.plan(model.design)
        residuals = with_stages(model, getattr(self, "n_stages", 1)).residuals
        # Store the fit last, so that a fit that fails leaves the earlier one intact.
        self._set_fitted(fitted._replace(residuals=residuals))
        return self

    def training_data(self) -> tuple[Any, ...]:
        """Return the arguments with which ``fit`` would build the same training table again.

        For a forest from R these are its own features, levels, rows and response.

        Returns
        -------
        X, y, groups
            Followed by ``sample_weight``, if the rows have unequal weights. These are the weights
            that rpart receives: divided by the smallest, and rounded to single precision. With
            positions, the groups are the blocks, and the weights or None, the positions and the
            number of blocks follow.

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> Ensemble().fit(X, y).training_data()[0].shape
        (200, 1)
        """
        table = self._model().table
        X = table.rows_as_points(np.arange(len(table.y))).frame
        y = pd.Series(table.response.decode(table.y), X.index, name=table.response.name)
        groups = None if table.groups is None else table.groups.codes.copy().view(GroupCodes)
        weights = () if table.weights is None else (table.weights.for_trees.copy(),)
        if isinstance(blocks := table.groups, Blocks):
            positions = blocks.as_given().set_axis(X.index)
            return X, y, groups, *(weights or [None]), positions, len(blocks)
        return X, y, groups, *weights

    def blocks(
        self, positions: Any = None, *, groups: Any = None, n_blocks: int | None = None
    ) -> pd.Series:
        """Return each row's block, numbered from 0 and indexed like X. A dropped row has -1.

        Parameters
        ----------
        positions, groups, n_blocks : optional
            As for :meth:`fit`, if the model was fitted without them, as a forest from R is.

        Examples
        --------
        >>> X, y = datasets.make_slr(200, random_state=0)
        >>> Ensemble().fit(X, y, positions=range(200)).blocks()[[0, 9, 10, 199]].tolist()
        [0, 0, 1, 19]
        """
        table = self._model().table
        found = groups_of_training_rows(table, groups, positions, n_blocks) or table.groups
        if not isinstance(found, Blocks):
            raise ValueError("The model was fitted without positions; give them here.")
        return table.on_given_rows(found.codes, "block", -1)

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

    def _with_warnings(self, warnings: Iterable[Diagnostic]) -> "Self":
        """Keep the warnings of the fit, which every result repeats."""
        self._fitted = self._fitted._replace(warnings=tuple(warnings))
        return self

    @property
    def _warnings_of_fit(self) -> tuple[Diagnostic, ...]:
        return self._fitted.warnings if hasattr(self, "_fitted") else ()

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
                f"{name} needs each tree's seed, which a forest from R does not keep. Grow a new "
                "forest with the same settings (--n-trees), and use that: "
                f"sklearn.clone(model).fit(*model.training_data()).{name}(...)."
            )
        if learner is not model.learner and name in ("export_r", "tree_seeds"):
            warn(
                f"{name} gives different trees from those behind this model's results. R drew the "
                "rows for those trees. To use one ensemble throughout, fit the model with "
                f"learner={learner!r}.",
                UsageWarning,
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
        """Name the setting that prevents R from drawing the rows itself, if there is one."""
        if table.groups is not None:
            return (
                "A fit with positions" if isinstance(table.groups, Blocks) else "A fit with groups"
            )
        if getattr(self, "n_stages", 1) != 1:
            return "A fit with stages"
        return None if isinstance(method, Bootstrap | Jackknife) else repr(method)

    def _predict(self, points: Any) -> Floats:
        model, at = self._model(), self._points_to_predict(points)
        warn_of_sample_bias(model)
        return predict(model, at.values)

    def _points_to_predict(self, points: Any) -> Points:
        """Encode points, accepting unseen levels. Inference refuses them, but prediction cannot."""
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
