"""The estimators' methods for the paper's test of features."""

from typing import Any

from rinfer.analyses.feature_tests.feature_test import run_feature_test
from rinfer.analyses.feature_tests.result import FeatureTest, FeatureTests
from rinfer.analyses.feature_tests.several_tests import run_battery, run_each_feature
from rinfer.estimator.fitting import FittedEnsemble
from rinfer.results.base import keeps_warnings


class FeatureTestMethods(FittedEnsemble):
    @keeps_warnings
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
        return run_feature_test(
            model, model.table.find(features), self._test_points(points), against
        )

    @keeps_warnings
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
            The significance level that the result's ``reading`` uses.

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
        return run_battery(model, model.table.find(features), self._test_points(points), alpha)

    @keeps_warnings
    def test_each_feature(
        self, points: Any = None, against: str = "permuted", *, alpha: float = 0.05
    ) -> FeatureTests:
        """Test every feature on its own, with Holm-adjusted p-values.

        Parameters
        ----------
        points, against
            As for :meth:`test_features`.
        alpha : float, default 0.05
            The significance level that the result's ``reading`` and plot use.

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
        return run_each_feature(model, self._test_points(points), against, alpha)
