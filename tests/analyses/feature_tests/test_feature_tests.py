import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import BaseEstimator
from sklearn.tree import DecisionTreeRegressor
from support import few_trees

from rinfer import (
    Crossed,
    Ensemble,
    External,
    Internal,
    Jackknife,
    MemoryLimitError,
    RandomForest,
    RinferWarning,
    Rpart,
    grow,
)
from rinfer.analyses.feature_tests.several_tests import _read_battery
from rinfer.engine.sampling import Batch, Design
from rinfer.results.scales import holm

pytestmark = few_trees
METHODS = [Internal(40, 10), External(100, 40, 10, 100), Jackknife(400), Crossed(100, 4)]


def differences(model, X, y, points, features, against, part="ensemble"):
    """Full less changed trees, with the change made to a copy of the data."""
    rows, seeds = model.subsamples(part), model.tree_seeds(part)
    # Each tree's rows in turn, since a row's donor may differ from tree to tree.
    other = X.iloc[rows.ravel()].copy()
    if against == "reduced":
        other = other.drop(columns=features)
    else:
        shuffle = model.variance_.shuffle(Design(len(X), rows.shape[1], model.seed_))
        other[features] = X[features].to_numpy()[
            shuffle.donors(Batch(part, None, 0, len(rows), rows), 0).ravel()
        ]
    learner = model.learner_
    if isinstance(learner, RandomForest):
        learner = RandomForest(mtry=min(learner.mtry, other.shape[1]))
    blocks = np.arange(rows.size).reshape(rows.shape)
    changed = grow(learner, other, y.iloc[rows.ravel()], blocks, points, seeds)
    return model.tree_predictions(points, part) - changed


@pytest.mark.parametrize("against", ["reduced", "permuted"])
@pytest.mark.parametrize("features", [["x4"], ["x1", "x3", "x6"]])
@pytest.mark.parametrize(
    "learner", [Rpart(), RandomForest(mtry=5), DecisionTreeRegressor(max_features=2)], ids=repr
)
def test_the_papers_internal_test(mars, learner, features, against):
    X, y = mars
    model = Ensemble(learner, 25, Internal(10, 8), random_state=0).fit(X, y)
    d = differences(model, X, y, X[:4], features, against)
    sigma = 25**2 / 200 * np.cov(d.reshape(10, 8, 4).mean(axis=1).T) + np.cov(d.T) / 80
    statistic = d.mean(axis=0) @ np.linalg.inv(sigma) @ d.mean(axis=0)
    test = model.test_features(features, X[:4], against)
    np.testing.assert_allclose(test.difference, d.mean(axis=0))
    np.testing.assert_allclose(test.covariance, sigma)
    assert (test.statistic, test.df) == (pytest.approx(statistic), 4)
    assert test.pvalue == pytest.approx(stats.chi2.sf(statistic, 4))


def test_the_papers_external_test(mars):
    X, y = mars
    model = Ensemble(None, 25, External(50, 10, 8, 30), random_state=0).fit(X, y)
    d, groups, singles = (
        differences(model, X, y, X[:4], ["x4"], "reduced", part)
        for part in ("ensemble", "zeta_1", "zeta_k")
    )
    sigma = 25**2 / 200 * np.cov(groups.reshape(10, 8, 4).mean(axis=1).T) + np.cov(singles.T) / 50
    test = model.test_features("x4", X[:4], "reduced")
    assert test.statistic == pytest.approx(d.mean(axis=0) @ np.linalg.solve(sigma, d.mean(axis=0)))


def test_the_jackknife_test(mars):
    X, y = mars
    n, k, m = 200, 25, 400
    model = Ensemble(None, k, Jackknife(m), random_state=0).fit(X, y)
    d = differences(model, X, y, X[:12], ["x6"], "permuted")
    c, mu = d - d.mean(axis=0), d.mean(axis=0)
    T = np.array([c[(model.subsamples() == row).any(axis=1)].sum(axis=0) for row in range(n)])
    V = (T.T @ T - k * (1 - k / n) * c.T @ c) / (m * (m - 1)) * (n - 1) / n * (n / (n - k)) ** 2
    values, vectors = np.linalg.eigh(V)
    assert values.min() < 0
    sigma = vectors @ np.diag(values.clip(0)) @ vectors.T + c.T @ c / (m * (m - 1))
    test = model.test_features("x6", X[:12])
    np.testing.assert_allclose(test.covariance, sigma, atol=1e-12)
    assert test.statistic == pytest.approx(mu @ mu)
    null = (np.random.default_rng(0).multivariate_normal(0 * mu, sigma, 200_000) ** 2).sum(axis=1)
    assert test.pvalue == pytest.approx((null > mu @ mu).mean(), abs=0.005)


def test_each_feature_finds_the_signal_and_not_the_noise(mars):
    model = Ensemble(variance=Jackknife(2000), random_state=0).fit(*mars)
    table = model.test_each_feature()
    assert isinstance(table, pd.DataFrame)
    assert table.index.tolist() == list(mars[0])
    assert table.loc["x3", "pvalue_holm"] < 0.001 and table.loc["x6", "pvalue"] > 0.05
    assert "'x3'" in table.reading and "'x6'" not in table.reading
    assert table.loc["x4", "pvalue"] == model.test_features("x4").pvalue
    assert table["pvalue_holm"].min() == 6 * table["pvalue"].min()
    assert table.plot().get_yticklabels()[0].get_text() == table["pvalue"].idxmin()
    assert "x3" in repr(table.sort_values("pvalue").head(2))


def test_holm_equals_r():
    # p.adjust(c(0.01, 0.04, 0.03, 0.005, 0.6, 0.7), "holm")
    found = holm(np.array([0.01, 0.04, 0.03, 0.005, 0.6, 0.7]))
    np.testing.assert_allclose(found, [0.05, 0.12, 0.12, 0.03, 1, 1])


class CountingMean(BaseEstimator):
    fits = 0

    def fit(self, X, y):
        CountingMean.fits += 1
        self.value_ = (X[:, -1] * y).mean()
        return self

    def predict(self, X):
        return np.full(len(X), self.value_)


def test_the_battery_and_each_feature_grow_no_tree_twice(mars):
    model = Ensemble(CountingMean(), variance=Internal(4, 5), random_state=0).fit(*mars)
    CountingMean.fits = 0
    model.test_battery("x6", mars[0][:2])
    assert CountingMean.fits == 4 * 20
    model.test_each_feature(mars[0][:2])
    assert CountingMean.fits == (4 + 7) * 20


@pytest.mark.parametrize("variance", METHODS, ids=repr)
def test_the_battery_is_the_four_comparisons(mars, variance, monkeypatch):
    model = Ensemble(variance=variance, random_state=0).fit(*mars)
    battery = model.test_battery(["x3"])
    reduced, permuted, between, again = battery.tests.values()
    assert reduced.statistic == model.test_features("x3", against="reduced").statistic
    assert permuted.statistic == model.test_features("x3").statistic
    np.testing.assert_allclose(between.difference, reduced.difference - permuted.difference)
    assert again.difference.all() and again.statistic < permuted.statistic
    assert battery.reading in " ".join(repr(battery).split())
    monkeypatch.setenv("RINFER_MEMORY_LIMIT_GB", "0.003")
    assert model.test_battery(["x3"]).equals(battery)


@pytest.mark.parametrize(
    ("rejections", "phrase"),
    [
        ((True, True, True, False), "more than noise would, though"),  # The paper's month.
        ((True, False, True, False), "no more than dropping noise"),
        ((False, True, False, False), "dropping it shows no change"),
        ((False, False, False, False), "no evidence"),
        ((True, True, True, True), "structure by chance"),
    ],
)
def test_the_reading_of_the_battery(rejections, phrase):
    assert phrase in _read_battery("month", *rejections)


def test_without_points_it_takes_20_training_rows_and_says_which(mars):
    X, y = mars
    with pytest.warns(RinferWarning, match="Dropped 100"):
        model = Ensemble(variance=Internal(40, 5), random_state=0).fit(X, y.mask(y.index < 100))
    test = model.test_features("x4")
    rows = test.points.index
    assert rows.nunique() == 20 and rows.min() >= 100
    assert test.statistic == model.test_features("x4", X.iloc[rows]).statistic
    assert ", ".join(map(str, rows)) in " ".join(test.summary().split())


@pytest.mark.parametrize("variance", METHODS, ids=repr)
@pytest.mark.parametrize("against", ["reduced", "permuted"])
def test_a_feature_that_no_tree_uses_has_p_of_one(mars, variance, against):
    X, y = mars
    # Coming first, it decides the order in which rpart sums a leaf, and so the rounding.
    X = X.assign(flat=1.0)[["flat", "x3"]]
    test = (
        Ensemble(variance=variance, random_state=0).fit(X, y).test_features("flat", None, against)
    )
    assert (test.statistic, test.df, test.pvalue) == (0, 0, 1)
    assert not test.difference.any()


@pytest.mark.parametrize("variance", METHODS, ids=repr)
def test_repeated_points_give_a_test_on_the_rank(mars, variance):
    X, y = mars
    model = Ensemble(variance=variance, random_state=0).fit(X, y)
    once, thrice = (
        model.test_features("x4", X[:4]),
        model.test_features("x4", pd.concat([X[:4]] * 3)),
    )
    assert thrice.df == once.df == 4
    assert thrice.pvalue == pytest.approx(once.pvalue, rel=1e-6)


class Width(BaseEstimator):
    def fit(self, X, y):
        return self

    def predict(self, X):
        return np.full(len(X), X.shape[1])


@pytest.mark.parametrize("variance", METHODS, ids=repr)
def test_a_difference_with_no_variance_is_reported_not_tested(mars, variance):
    model = Ensemble(Width(), variance=variance, random_state=0).fit(*mars)
    with pytest.warns(RinferWarning, match="leaves out 3 of 3 points"):
        assert model.test_features("x1", mars[0][:3], "reduced").pvalue == 1


@pytest.mark.parametrize("variance", [Internal(50, 4), External(20, 50, 4, 20)], ids=repr)
def test_points_near_n_fixed_are_warned_of(mars, variance):
    model = Ensemble(variance=variance, random_state=0).fit(*mars)
    with pytest.warns(RinferWarning, match="41 points with n_fixed=50"):
        test = model.test_features("x6", mars[0][:41])
    assert test.monte_carlo_share > 0.5
    assert "raise n_mc, or use Jackknife" in " ".join(test.summary().split())


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (("X4",), ValueError, "no feature 'X4'. Did you mean 'x4'"),
        (([],), ValueError, "features is empty"),
        (("x4", None, "dropped"), ValueError, "against must be 'permuted' or 'reduced'"),
        (([f"x{j}" for j in range(1, 7)], None, "reduced"), ValueError, "one feature left"),
        (("x4", np.zeros((20_000, 6))), MemoryLimitError, "20,000 points.*limit of 1 GB.*fewer"),
    ],
)
def test_bad_requests(mars, arguments, error, message):
    with pytest.raises(error, match=message):
        Ensemble().fit(*mars).test_features(*arguments)
