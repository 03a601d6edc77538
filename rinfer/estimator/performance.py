"""The estimators' methods for performance and importance."""

from typing import Any

from rinfer.analyses.importance.conditional import importance
from rinfer.analyses.importance.conditional_result import Importance
from rinfer.analyses.importance.permutation import permutation_importance
from rinfer.analyses.importance.permutation_result import PermutationImportance
from rinfer.analyses.performance.baselines import of_estimator, of_predictions, of_rinfer_model
from rinfer.analyses.performance.carets_scores import as_caret_scored, warn_of_stored_score
from rinfer.analyses.performance.cross_validation import cross_validated
from rinfer.analyses.performance.fitted_baselines import NewRows
from rinfer.analyses.performance.folds import Folds, folds_of
from rinfer.analyses.performance.more_metrics import chosen
from rinfer.analyses.performance.performance import out_of_bag_performance, performance_on_new_rows
from rinfer.analyses.performance.result import Performance
from rinfer.analyses.performance.rows import (
    groups_of_training_rows,
    new_rows,
    warn_of_training_rows,
)
from rinfer.analyses.performance.scoring import Baseline, Wanted
from rinfer.diagnostics import Diagnostic, keep
from rinfer.estimator.fitting import FittedEnsemble
from rinfer.model.prediction import predict
from rinfer.results.base import keeps_warnings
from rinfer.table import Blocks
from rinfer.table.frames import warn_if_reordered

_DEFAULT_FOLDS = 10


class PerformanceMethods(FittedEnsemble):
    @keeps_warnings
    def performance(
        self,
        X: Any = None,
        y: Any = None,
        against: Any = None,
        *,
        groups: Any = None,
        sample_weight: Any = None,
        positive: Any = None,
        cv: Any = None,
        metrics: Any = None,
        positions: Any = None,
        n_blocks: int | None = None,
    ) -> Performance:
        """Give each score with an interval: out of bag, by cross-validation, or on new rows.

        Parameters
        ----------
        X, y : optional
            New rows, as for :meth:`fit`.
        against : model, scikit-learn estimator or array, optional
            A baseline. The result is then the paired difference between the two models' scores. Out
            of bag, an estimator is cross-validated in ten folds. On new rows, an unfitted estimator
            is first fitted to the training rows. A fitted one is scored as it is, and a clone is
            refitted to check that it had the same columns and did not see the new rows. An array
            must hold held-out predictions. For labels those are probabilities in the order of
            ``classes_``; a single column is for ``positive`` if you give that, and otherwise for
            the last class. A single column that is not between 0 and 1 is a marker, and only the
            AUC is compared.
        groups : optional
            The groups of the new rows. Out of bag, the groups of the training rows, if the model
            was fitted without them, as a forest from R is. The scores do not change, but the
            intervals account for the groups. With ``cv``, each group is held out as a whole.
        sample_weight : optional
            The weights of the new rows. Otherwise any sampling weights of :meth:`fit` are used.
            The weights in an R call shape its trees, and do not enter the scores.
        positive : optional
            Of two labels, the one whose rate is the sensitivity. By default it is the second level
            of R's factor or of a categorical, and for plain labels the later in sorted order.
        cv : int, scikit-learn splitter, array of labels, list of splits or "saved", optional
            Cross-validate the model, and any baseline in the same folds. A number gives random
            folds, which keep the classes in proportion or the groups whole. Labels name the fold of
            each row of X. "saved" reruns the resampling that caret stored, and gives caret's own
            metrics. A single tree has no out-of-bag rows, so its default is 10. False keeps
            the scores out of bag, even with ``positions``.
        metrics : name or list of names, optional
            Further metrics: "mae" and "squared_correlation" for a number; and for labels
            "accuracy", "kappa", "mcc" (Matthews' coefficient), "tss" (the true skill statistic),
            "precision" and "f1".
        positions, n_blocks : optional
            As for :meth:`fit`: those of the new rows, or of the training rows if the model was
            fitted without them. Such a model is then cross-validated on whole blocks, by default
            in ten folds.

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
        if (X is None) != (y is None):
            raise ValueError("For new rows give both X and y; out of bag, neither.")
        if X is None and sample_weight is not None:
            raise ValueError(
                "sample_weight is for new rows. Out-of-bag scores use the sampling weights of "
                "fit, so give the weights there. A model from R counts each training row once."
            )
        wanted = Wanted(table.response.positive_code(positive), chosen(metrics, table.response))
        code = None if positive is None else wanted.positive
        if X is not None:
            if cv is not None and cv is not False:
                raise ValueError("cv resamples the training rows; leave out either it or X and y.")
            units = groups, positions, n_blocks
            return self._on_new_rows(X, y, against, units, sample_weight, wanted, code)
        groups = groups_of_training_rows(table, groups, positions, n_blocks)
        if cv is None and isinstance(groups, Blocks):
            cv = min(_DEFAULT_FOLDS, len(groups))
        sides = [model, *([against._model()] if isinstance(against, FittedEnsemble) else [])]
        if any(each.saved and each.saved.is_single_tree for each in sides):
            if cv is False:
                raise ValueError("A single tree has no out-of-bag rows; leave out cv=False.")
            cv = _DEFAULT_FOLDS if cv is None else cv
        folds = None if cv is None or cv is False else folds_of(model, cv, groups)
        baseline = self._baseline(table.in_rows_of_x(against), None, folds, code)
        wanted = wanted._replace(only=("auc",) if baseline and baseline.is_marker else ())
        if folds is None:
            found = out_of_bag_performance(model, baseline, groups, wanted)
            warn_of_stored_score(model, found)
            return found
        if folds.is_saved:
            return as_caret_scored(model, folds, baseline, groups, wanted, code)
        return cross_validated(model, folds, baseline, groups, wanted)

    def _on_new_rows(
        self, X: Any, y: Any, against: Any, units: Any, weights: Any, wanted: Wanted, code: Any
    ) -> Performance:
        model, at = self._model(), self._points_to_predict(X)
        index, theirs = at.frame.index, None
        rows, used = new_rows(model.table, y, units, weights, len(index))
        given = {"y": y, "groups": units[0], "positions": units[1], "sample_weight": weights}
        for name, column in given.items():
            warn_if_reordered(index, column, name)
        warn_of_training_rows(model.table, at.values[used], rows, "the model's")
        baseline = self._baseline(against, NewRows(at, X, used, rows.y), None, code)
        if baseline and (other := baseline.model):
            theirs = against._points_to_predict(X).values[used]
            warn_of_training_rows(other.table, theirs, rows, "against's")
            baseline = baseline._replace(predictions=predict(other, theirs).reshape(len(used), -1))
        wanted = wanted._replace(only=("auc",) if baseline and baseline.is_marker else ())
        predictions = predict(model, at.values).reshape(len(index), -1)[used]
        rows, points = rows._replace(wanted=wanted), (at.values[used], theirs)
        return performance_on_new_rows(model, rows, predictions, baseline, points)

    def _baseline(
        self, against: Any, new: NewRows | None, folds: Folds | None, positive: int | None
    ) -> Baseline | None:
        model = self._model()
        if isinstance(against, FittedEnsemble):
            baseline = of_rinfer_model(model, against._model(), needs_same_rows=new is None)
            for each in against._warnings_of_fit:
                if each not in self._warnings_of_fit:
                    keep(Diagnostic(f"For against: {each}", each.category))
            return baseline
        if against is None or hasattr(against, "fit"):
            return None if against is None else of_estimator(model, against, new, folds)
        table = model.table
        rows = (table.index, table.positions) if new is None else (new.points.frame.index, new.used)
        baseline = of_predictions(table, against, *rows, positive)
        if folds is None or baseline.predictions is None:
            return baseline
        return baseline._replace(predictions=baseline.predictions[folds.scored])

    @keeps_warnings
    def importance(
        self,
        features: Any = None,
        conditional: bool = True,
        *,
        confidence_level: float = 0.95,
        n_trees: int | None = None,
    ) -> Importance:
        """Measure how much each feature adds to the others, with a lower bound and a test.

        Parameters
        ----------
        features : column name, list of them, or dict, optional
            By default every feature, one at a time. A dict names sets of features: ``{"weather":
            ["Temp", "Wind"]}``.
        conditional : bool, default True
            If False, permute each feature unconditionally. A feature that is only a proxy for an
            important one then counts as important too.
        confidence_level : float, default 0.95
        n_trees : int, optional
            The number of trees whose error is measured. By default 25 sqrt(n), from 1,000 to 4,000.

        Returns
        -------
        Importance
            A DataFrame with a row for each feature or set.

        Notes
        -----
        The importance is the rise in out-of-bag squared error under conditional permutation
        (Chamma, Engemann and Thirion 2023). The bound ``at_least`` follows floodgate (Zhang and
        Janson 2020), but without its guarantee, since the feature's distribution given the others
        is estimated from the same rows. The p-value comes mainly from score tests of splines of the
        feature, so it also finds effects that rise and fall.

        For classes the squared error is the Brier score, and each p-value is for all classes.

        Examples
        --------
        >>> X, y = datasets.make_mars(200, n_features=6, random_state=0)
        >>> found = Ensemble(random_state=0).fit(X, y).importance(["x4", "x6"])
        >>> (found["pvalue_holm"] < 0.05).tolist()
        [True, False]
        """
        return importance(self._model(), features, conditional, confidence_level, n_trees)

    @keeps_warnings
    def permutation_importance(
        self, *, groups: Any = None, positions: Any = None, n_blocks: int | None = None
    ) -> PermutationImportance:
        """Give Breiman's importance of each feature, with an interval and a range of ranks.

        It is the mean rise in a tree's own out-of-bag error when the feature is permuted: the
        squared error, or for classes the error rate. It describes the forest, so it also credits
        features that are only correlated with a relevant one. If a saved forest holds R's table of
        importances, the values are R's.

        Parameters
        ----------
        groups : optional
            As for :meth:`performance` out of bag.
        positions, n_blocks : optional
            As for :meth:`fit`, if the model was fitted without them. The values do not change, but
            the intervals count blocks.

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
        model = self._model()
        known = groups_of_training_rows(model.table, groups, positions, n_blocks)
        return permutation_importance(model, known)
