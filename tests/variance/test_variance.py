"""The running sums against the formulas written out in full, and against closed forms."""

import re

import numpy as np
import pytest
from prose import states, stating
from sklearn.base import BaseEstimator
from support import bare_roots, few_trees

from rinfer import (
    Crossed,
    Ensemble,
    External,
    Internal,
    Jackknife,
    RandomForest,
    RinferWarning,
    Rpart,
)

METHODS = [Internal(12, 110), External(300, 12, 110, 200), Jackknife(1300), Crossed(330, 4)]
# A tree that may not split predicts its subsample's mean.
MEAN = Rpart(minsplit=10_000)


def close(found, expected, rtol=1e-10):
    np.testing.assert_allclose(found, expected, rtol=rtol)


def test_internal_is_algorithm_5(mars):
    model = Ensemble(None, 25, Internal(12, 110), random_state=0).fit(*mars)
    h, estimate = model.tree_predictions(mars[0][:5]), model.estimate(mars[0][:5])
    groups = h.reshape(12, 110, 5)
    zeta_1, zeta_k = groups.mean(axis=1).var(axis=0, ddof=1), h.var(axis=0, ddof=1)
    variance = 25**2 / 200 * zeta_1 + zeta_k / 1320
    close(estimate.mean, h.mean(axis=0))
    close([estimate.zeta_1, estimate.zeta_k, estimate.std_error**2], [zeta_1, zeta_k, variance])
    noise = 25**2 / 200 * groups.var(axis=1, ddof=1).mean(axis=0) / 110
    close(estimate.monte_carlo_share, np.minimum(noise / variance, 1))


def test_external_is_algorithms_3_and_4(mars):
    model = Ensemble(None, 25, External(300, 12, 110, 200), random_state=0).fit(*mars)
    points = mars[0][:5]
    h, groups, singles = (
        model.tree_predictions(points, p) for p in ("ensemble", "zeta_1", "zeta_k")
    )
    zeta_1 = groups.reshape(12, 110, 5).mean(axis=1).var(axis=0, ddof=1)
    estimate = model.estimate(points)
    close(estimate.mean, h.mean(axis=0))
    close(estimate.std_error**2, 25**2 / 200 * zeta_1 + singles.var(axis=0, ddof=1) / 300)


@few_trees
@pytest.mark.parametrize(("n", "m"), [(200, 250), (2500, 1300)])
def test_jackknife_formula(n, m):
    generator = np.random.default_rng(0)
    X, k = generator.random((n, 2)), 25
    model = Ensemble(None, k, Jackknife(m), random_state=0).fit(X, X[:, 0] + generator.random(n))
    h = model.tree_predictions(X[:30])
    holds = np.zeros((m, n))
    np.put_along_axis(holds, model.subsamples(), 1, axis=1)
    c = h - h.mean(axis=0)
    T, C = holds.T @ c, (c**2).sum(axis=0)
    V = (
        ((T**2).sum(axis=0) - k * (1 - k / n) * C)
        / (m * (m - 1))
        * (n - 1)
        / n
        * (n / (n - k)) ** 2
    )
    estimated, found = np.maximum(V, 0) + C / (m * (m - 1)), model.estimate(X[:30])
    bias = k * (1 - k / n) * C / (m * (m - 1)) * (n - 1) / n * (n / (n - k)) ** 2
    error = np.sqrt((2 * bias**2 + 4 * bias * np.maximum(V, 0)) / n)
    is_warned_of = np.isin(range(30), [row for each in found.warnings for row in each.rows])
    np.testing.assert_array_equal(is_warned_of, error > 0.3 * estimated)
    assert is_warned_of.any() == (m < 1000) and not is_warned_of.all()
    close(found.std_error**2, np.where(is_warned_of, 0.7 * estimated + error, estimated))


@few_trees
def test_too_few_trees_never_give_a_small_share_of_the_standard_error(mars):
    def importance(n_trees, seed):
        model = Ensemble(variance=Jackknife(n_trees), random_state=seed).fit(*mars)
        return model.permutation_importance()

    stable, few = importance(8000, 0), [importance(100, seed) for seed in range(10)]
    estimated = np.sqrt([each._core.parts.estimated_variance for each in few])
    assert (estimated / stable.std_error).min() < 0.75
    assert (np.array([each.std_error for each in few]) / stable.std_error).min() > 0.75


@bare_roots
def test_zeta_1_of_a_mean_is_the_variance_over_k_squared():
    n, k, y = 200, 4, np.random.default_rng(0).normal(size=200)
    model = Ensemble(MEAN, k, Internal(n, 400), random_state=0).fit(y[:, None], y)
    estimate = model.estimate([[0.0]])
    # Drawing without replacement, and the noise of 400 trees, move it by about 2%.
    close(estimate.zeta_1, y.var(ddof=1) / k**2, rtol=0.05)
    close(estimate.zeta_k, y.var(ddof=1) / k, rtol=0.05)


@pytest.mark.parametrize("k", [5, 50])
@bare_roots
def test_the_jackknife_of_a_mean_is_the_variance_over_n(k):
    y = np.random.default_rng(0).normal(size=100)
    model = Ensemble(MEAN, k, Jackknife(40_000), random_state=0).fit(y[:, None], y)
    close(model.estimate([[0.0]]).std_error ** 2, y.var(ddof=1) / 100, rtol=0.05)


class MeanPlusSeedEffect(BaseEstimator):
    def __init__(self, random_state=None):
        self.random_state = random_state

    def fit(self, X, y):
        self.value_ = y.mean() + np.random.default_rng(self.random_state).normal()
        return self

    def predict(self, X):
        return np.full(len(X), self.value_)


@bare_roots
def test_crossed_adds_the_variance_between_seeds():
    y = np.random.default_rng(0).normal(size=40)
    model = Ensemble(MeanPlusSeedEffect(), 5, Crossed(800, 6), random_state=0).fit(y[:, None], y)
    effects = [np.random.default_rng(seed).normal() for seed in model.tree_seeds()[:6]]
    # With the same subsamples and no seed effect, only the data and the subsamples count.
    rest = Ensemble(MEAN, 5, Jackknife(800), random_state=0).fit(y[:, None], y).estimate([[0]])
    estimate, from_seeds = model.estimate([[0.0]]), np.var(effects, ddof=1) / 6
    close(estimate.std_error**2, rest.std_error**2 + from_seeds)
    close(estimate.df, 5 * (estimate.std_error**2 / from_seeds) ** 2)


@few_trees
@pytest.mark.parametrize("variance", METHODS, ids=repr)
@bare_roots
def test_the_variance_scales_with_y_and_ignores_its_offset(mars, variance):
    X, y = mars

    def std_error(learner, response):
        model = Ensemble(learner, 30, variance, random_state=0).fit(X, response)
        return model.estimate(X[:8]).std_error

    plain = std_error(Rpart(), y)
    assert (plain > 0).all()
    close(std_error(Rpart(), y * 2.0**-150), plain * 2.0**-150)
    close(std_error(Rpart(), y * 2.0**150), plain * 2.0**150)
    # With no splits, since rounding at 1e9 makes R choose others where two nearly tie.
    close(std_error(MEAN, 1e9 + y / 1000), std_error(MEAN, y) / 1000, rtol=1e-3)


@pytest.mark.parametrize("learner", [Rpart(), RandomForest()], ids=repr)
@pytest.mark.parametrize("variance", METHODS, ids=repr)
def test_a_point_where_all_trees_agree_is_flagged(learner, variance):
    x = np.concatenate([np.zeros(100), np.linspace(1, 2, 100)])
    y = np.where(x == 0, 0.1, 5 + np.sin(40 * x))
    model = Ensemble(learner, 40, variance, random_state=0).fit(x[:, None], y)
    with pytest.warns(RinferWarning) as caught:
        estimate = model.estimate([[0.0], [1.5]])
    assert states(caught[0].message, "trees agree", "1 of 2")
    assert estimate.trees_agree.tolist() == [True, False]
    assert estimate.std_error[0] == 0 < estimate.std_error[1]
    assert np.isnan(estimate.test(3.0).pvalue).tolist() == [True, False]
    assert "all trees agree" in str(estimate)


@few_trees
@pytest.mark.parametrize("variance", METHODS, ids=repr)
def test_a_point_does_not_depend_on_the_others_or_on_passes(mars, variance, monkeypatch):
    X, y = mars
    model = Ensemble(None, 25, variance, random_state=0).fit(X, y)
    gappy = X[:7].copy()
    gappy.iloc[3, 0] = np.nan
    together = model.estimate(gappy).to_frame()
    assert model.estimate(X[:1]).to_frame().equals(together[:1])
    np.testing.assert_array_equal(model.predict(gappy), together["mean"])
    monkeypatch.setenv("RINFER_MEMORY_LIMIT_GB", "0.0003")
    assert model.estimate(gappy).to_frame().equals(together)
    np.testing.assert_array_equal(model.predict(gappy), together["mean"])


def test_too_few_trees_are_reported_with_a_number_that_does(mars):
    model = Ensemble(variance=Jackknife(60), random_state=0).fit(*mars)
    with pytest.warns(RinferWarning, match="60 trees are too few") as caught:
        model.estimate(mars[0][:10])
    advised = int(re.search(r"About ([\d,]+)", str(caught[0].message))[1].replace(",", ""))
    assert advised < 30_000
    assert (
        model.set_params(variance__n_trees=advised).fit(*mars).estimate(mars[0][:10]).warnings == ()
    )


@bare_roots
def test_a_handful_of_trees_is_too_few_however_small_k_is():
    y = np.random.default_rng(0).normal(size=50_000)
    model = Ensemble(MEAN, 2, Jackknife(5), random_state=0).fit(y[:, None], y)
    with pytest.warns(RinferWarning, match=stating("5 trees", "too few", 51, "n_trees")):
        model.estimate([[0.0]])
