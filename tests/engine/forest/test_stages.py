"""Stages against the method written out in full."""

import pickle

import numpy as np
import pytest
from plain_r import plain_trees
from scipy import stats
from sklearn.tree import DecisionTreeRegressor
from support import few_trees, mean_of_trees_lacking_each_row

from rinfer import (
    Crossed,
    Ensemble,
    External,
    Internal,
    Jackknife,
    RandomForest,
    Rpart,
    datasets,
    grow,
)
from rinfer.engine.sampling import Design

pytestmark = few_trees
METHODS = [Internal(6, 5), External(30, 6, 3, 9), Jackknife(30), Crossed(15, 2)]


@pytest.mark.parametrize("variance", METHODS, ids=repr)
@pytest.mark.parametrize(
    "learner", [Rpart(), RandomForest(), DecisionTreeRegressor(max_depth=2)], ids=repr
)
def test_each_stage_is_grown_on_the_residuals_of_those_before(mars, learner, variance):
    X, y = mars
    model = Ensemble(learner, 25, variance, random_state=0, n_stages=3).fit(X, y)
    rows, seeds = model.subsamples(), model.tree_seeds()
    lacks = np.array([~np.isin(range(200), each) for each in rows])
    total, residuals = 0, y
    for response in model.stage_responses_:
        np.testing.assert_allclose(response, residuals, atol=1e-12)
        total = total + grow(learner, X, response, rows, X, seeds)
        residuals = y - (total * lacks).sum(axis=0) / lacks.sum(axis=0)
    np.testing.assert_array_equal(model.tree_predictions(X), total)
    np.testing.assert_allclose(model.estimate(X).mean, total.mean(axis=0))
    np.testing.assert_allclose(model.out_of_bag().residuals, residuals, atol=1e-12)


@pytest.mark.parametrize(("n_stages", "factor"), [(2, 1), (4, 0.5)])
def test_the_stages_are_rs_trees_and_the_variance_is_of_their_sum(tmp_path, n_stages, factor):
    air = datasets.load_r_dataset("airquality").dropna(subset="Ozone")
    X, y = air.drop(columns="Ozone").astype({"Month": "category"}), air["Ozone"]
    model = Ensemble(None, 22, Internal(5, 6), random_state=0, n_stages=n_stages).fit(X, y)
    rows, seeds = model.subsamples(), model.tree_seeds()
    h = sum(
        plain_trees(tmp_path, "rpart(y~.,d,minsplit=3)", X.assign(y=response), X, rows, seeds)
        for response in model.stage_responses_
    )
    zeta_1 = h.reshape(5, 6, -1).mean(axis=1).var(axis=0, ddof=1)
    variance = 22**2 / 116 * zeta_1 + h.var(axis=0, ddof=1) / 30
    np.testing.assert_allclose(model.estimate(X).std_error ** 2, factor * variance)


@pytest.mark.parametrize(("signal", "minsplit", "count"), [(0, 10, 2), (0.7, 10, 4), (9, 25, 5)])
@pytest.mark.filterwarnings("ignore:.* worse than its mean")
def test_auto_keeps_the_first_stage_that_fails_and_stops_at_five(mars, signal, minsplit, count):
    X = mars[0]
    y = signal * datasets.mars(X) + 3 * np.random.default_rng(0).normal(size=200)

    def fit(n_stages):
        return Ensemble(Rpart(minsplit), None, Jackknife(200), None, 0, n_stages).fit(X, y)

    errors = [fit(stages).out_of_bag().mse for stages in range(1, 6)]
    fails = [stage for stage in range(2, 6) if errors[stage - 1] >= errors[stage - 2]]
    assert fit("auto").n_stages_ == min([*fails, 5]) == count
    np.testing.assert_array_equal(fit("auto").predict(X), fit(count).predict(X))


def test_debiased_is_nearer_the_truth_and_says_what_it_is_about():
    X, y = datasets.make_mars(400, random_state=0)
    points = datasets.make_mars(100, random_state=1)[0]
    model = Ensemble.debiased(variance=Jackknife(300), random_state=0)
    staged = model.fit(X, y).estimate(points)
    single = model.set_params(n_stages=1).fit(X, y).estimate(points)
    errors = [np.mean((each.mean - datasets.mars(points)) ** 2) for each in (staged, single)]
    assert errors[0] < errors[1] / 2
    text = " ".join(staged.summary().split())
    assert f"{staged.info.n_stages} stages" in text and "true function" in text
    assert "simulation" in text


@pytest.mark.parametrize("variance", METHODS, ids=repr)
def test_a_probability_stays_inside_its_range(mars, variance):
    X, y = mars
    model = Ensemble(None, 25, variance, random_state=0, n_stages=3).fit(X, y > 19)
    raw, estimate = model.tree_predictions(X).mean(axis=0), model.estimate(X)
    assert raw.min() < 0 and raw.max() > 1
    np.testing.assert_allclose([model.predict(X), estimate.mean], [raw.clip(0, 1)] * 2, atol=1e-14)
    margin = stats.t.isf(0.025, estimate.df) * estimate.std_error
    interval = estimate.conf_int()
    np.testing.assert_allclose(interval.T, np.clip(estimate.mean + np.outer([-1, 1], margin), 0, 1))
    is_outside = (interval["lower"] > 0.3) | (interval["upper"] < 0.3)
    np.testing.assert_array_equal(estimate.test(0.3).pvalue < 0.05, is_outside)
    assert model.out_of_bag().predictions.between(0, 1).all()
    assert mean_of_trees_lacking_each_row(model, X).min() < 0


@pytest.mark.parametrize("against", ["reduced", "permuted"])
def test_a_feature_test_compares_with_a_model_fitted_to_the_changed_data(mars, against):
    X, y = mars
    model = Ensemble(None, 25, Internal(10, 5), random_state=0, n_stages=3)
    found, full = model.fit(X, y).test_features("x4", X[:4], against), model.predict(X[:4])
    donors = Internal().shuffle(Design(200, 25, 0)).table_donors(0)
    changed = X.drop(columns="x4") if against == "reduced" else X.assign(x4=X["x4"].array[donors])
    np.testing.assert_allclose(found.difference, full - model.fit(changed, y).predict(X[:4]))


@pytest.mark.usefixtures("eager_workers")
def test_workers_and_pickles_give_the_same_bits(mars):
    X, y = mars

    def results(model):
        test = model.test_features("x1", X[:2])
        return model.estimate(X[:3]).to_frame().to_dict(), test.pvalue, model.out_of_bag().mse

    alone, shared = (
        Ensemble(None, 20, Jackknife(1100), n_jobs, 0, 2).fit(X, y, groups=np.arange(200) % 31)
        for n_jobs in (1, 2)
    )
    assert results(shared) == results(alone) == results(pickle.loads(pickle.dumps(alone)))


@pytest.mark.parametrize(
    ("share", "size"),
    [(0.2, 40), (0.001, 2), (np.float32(0.25), 50), ("4sqrt", 57), ("9sqrt", 100)],
)
def test_a_subsample_can_be_a_share_or_a_rule(mars, share, size):
    assert Ensemble(subsample_size=share).fit(*mars).subsample_size_ == size


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        *(({"n_stages": bad}, "n_stages, unless it is 'auto'") for bad in (0, 2.0, "Auto", None)),
        ({"n_stages": 2, "variance": External(n_trees=1)}, "in all 1 trees. Use more trees"),
        *(({"subsample_size": bad}, "share like 0.2") for bad in (0.0, 1.0, 2.5, np.nan, "0sqrt")),
    ],
)
def test_bad_arguments_leave_an_earlier_fit_whole(mars, arguments, message):
    model = Ensemble(variance=Internal(4, 4), random_state=0, n_stages=2).fit(*mars)
    before = model.predict(mars[0])
    with pytest.raises(ValueError, match=message):
        model.set_params(**arguments).fit(*mars)
    np.testing.assert_array_equal(model.predict(mars[0]), before)
