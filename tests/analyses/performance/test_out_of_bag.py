import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from prose import states
from sklearn import metrics
from sklearn.tree import DecisionTreeRegressor
from support import bare_roots, mean_of_trees_lacking_each_row

from rinfer import (
    Crossed,
    Ensemble,
    External,
    Internal,
    Jackknife,
    RandomForest,
    RinferWarning,
    Rpart,
    datasets,
)


@pytest.mark.parametrize(
    "variance", [Internal(4, 8), External(30, 2, 2, 2), Jackknife(30), Crossed(10, 3)], ids=repr
)
@pytest.mark.parametrize(
    "learner",
    [Rpart(), Rpart(engine="public", xval=0), RandomForest(), DecisionTreeRegressor()],
    ids=repr,
)
def test_it_is_the_mean_of_the_trees_that_lack_the_row(mars, learner, variance):
    X, y = mars
    model = Ensemble(learner, variance=variance, random_state=0).fit(X, y)
    found, expected = model.out_of_bag(), mean_of_trees_lacking_each_row(model, X)
    np.testing.assert_allclose(found.predictions, expected, rtol=1e-13)
    np.testing.assert_allclose(found.residuals, y - expected, atol=1e-12)
    assert found.mse == pytest.approx(metrics.mean_squared_error(y, expected))
    assert found.r2 == pytest.approx(metrics.r2_score(y, expected))
    assert found.brier is None and found.error_rate is None


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(400, 0, -2, name="id"),
        pd.Index([*"ab"] * 100),
        pd.date_range("2020-03-01", periods=200, tz="Europe/Paris", name="day"),
        pd.period_range("2020-01", periods=200, freq="M"),
        pd.CategoricalIndex([*"ba"] * 100),
        pd.MultiIndex.from_product([range(100), [*"uv"]], names=["plot", None]),
    ],
    ids=lambda index: type(index).__name__,
)
def test_it_has_the_index_of_x_also_after_a_pickle(mars, index):
    X, y = mars[0].set_axis(index), mars[1].to_numpy().copy()
    y[[0, 7, 199]] = np.nan
    with pytest.warns(RinferWarning, match="Dropped 3"):
        model = Ensemble(variance=Jackknife(20), random_state=0).fit(X, y)
    expected = np.where(np.isnan(y), np.nan, mean_of_trees_lacking_each_row(model, X))
    for each in (model, pickle.loads(pickle.dumps(model))):
        found = each.out_of_bag()
        kept = found.to_frame().index
        assert kept.equals(index) and (kept.names, kept.dtype) == (index.names, index.dtype)
        np.testing.assert_allclose(found.residuals, y - expected)
        assert states(found.summary(), "3 rows", "not used")


def test_rows_that_every_tree_holds_are_named(mars):
    X, y = mars
    model = Ensemble(None, 100, Jackknife(2), random_state=0).fit(X.rename(index=str), y.values)
    held = np.intersect1d(*model.subsamples())
    with pytest.warns(RinferWarning, match=f"{len(held)} of 200 rows .* '{held[0]}'.*more trees"):
        found = model.out_of_bag()
    np.testing.assert_array_equal(np.flatnonzero(found.predictions.isna()), held)
    assert found.mse == pytest.approx((found.residuals**2).mean()) and found.warnings


def test_two_labels(mars):
    X, y = mars
    labels = np.where(y > 20, "high", "low")
    found = Ensemble(variance=Jackknife(200), random_state=0).fit(X, labels).out_of_bag()
    is_low = labels == "low"
    assert found.brier == pytest.approx(metrics.brier_score_loss(is_low, found.predictions))
    assert found.error_rate == pytest.approx(np.mean((found.predictions > 0.5) != is_low))
    assert "Brier score" in str(found) and "P(y = low)" in found._repr_html_()
    bins = found.predictions.groupby(pd.qcut(found.predictions, 10), observed=True)
    np.testing.assert_allclose(found.plot().lines[0].get_xdata(), bins.mean())


def test_the_plot_is_of_observed_against_predicted(mars):
    found = Ensemble(variance=Jackknife(50), random_state=0).fit(*mars).out_of_bag()
    drawn = found.plot().collections[0].get_offsets()
    np.testing.assert_array_equal(drawn, np.column_stack([found.predictions, mars[1]]))


def test_a_result_can_be_changed_without_harm(mars):
    model = Ensemble(variance=Jackknife(20), random_state=0).fit(*mars)
    first = model.out_of_bag()
    mse = first.mse
    first.predictions[:] = 0
    assert model.out_of_bag().mse == mse


@bare_roots
def test_a_constant_response_has_no_r_squared(mars):
    found = Ensemble(variance=Jackknife(20)).fit(mars[0], np.full(200, 0.5)).out_of_bag()
    assert found.mse == 0 and np.isnan(found.r2) and found.plot()


def test_memory_is_far_below_rows_by_trees():
    X, y = datasets.make_slr(60_000, random_state=0)
    model = Ensemble(None, 10, Jackknife(600), random_state=0).fit(X, y)
    tracemalloc.start()
    found = model.out_of_bag()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 60_000 * 600 / 4
    assert found.n_trees.sum() == 600 * (60_000 - 10) and found.r2 > 0.9


def test_a_model_worse_than_a_constant_says_so(mars):
    noise = np.random.default_rng(0).normal(size=200)
    model = Ensemble(subsample_size=100, variance=Jackknife(50), random_state=0).fit(mars[0], noise)
    with pytest.warns(RinferWarning, match="worse than its mean"):
        found = model.out_of_bag()
    assert found.r2 < 0 and states(found, "worse than its mean")


@pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")
def test_it_says_when_fewer_stages_predict_better(mars):
    X, y = mars[0], np.random.default_rng(0).normal(size=200) + 2 * mars[0]["x1"]
    one, three = (
        Ensemble(None, 80, Jackknife(100), random_state=0, n_stages=n).fit(X, y).out_of_bag()
        for n in (1, 3)
    )
    assert states(three.summary(), "n_stages=1", f"{one.r2:.3g}")
    assert not states(one.summary(), "n_stages=1")
