"""Every tree on a weighted table equals that of rpart(weights = ) in a plain R loop."""

import numpy as np
import pandas as pd
import pytest
from plain_r import plain_trees_of_each
from random_tables import (
    random_calls,
    random_problem,
    random_problem_of_classes,
    random_weights,
    with_weights,
)

from rinfer import Bootstrap, Ensemble, EnsembleClassifier, Jackknife, RandomForest, RError, Rpart
from rinfer.engine.learners import RandomForestCall, RangerCall, r_calls

pytestmark = pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")
CALL = "rpart(y~.,d,weights=w,minsplit=3)"
ESTIMATORS = pytest.mark.parametrize("estimator", [Ensemble, EnsembleClassifier])


def table(estimator=Ensemble, n_features=3):
    """A fifth of the rows have no feature at all, and they alone have the largest responses."""
    generator = np.random.default_rng(0)
    X = pd.DataFrame(generator.normal(size=(60, n_features)))
    y = X[0] + generator.normal(size=60)
    X[1] = pd.Categorical(generator.integers(0, 4, 60))
    X.iloc[::5], y[::5] = np.nan, 9
    if estimator is EnsembleClassifier:
        y = pd.cut(y, [-9, 0, 8, 9], labels=[*"abc"])
    return X, y, generator.lognormal(size=60)


def on_both_paths(model, X, y, weights, points, groups=None):
    for engine in ("auto", "public"):
        model.set_params(learner__engine=engine).fit(X, y, groups, weights)
        found = model.tree_predictions(points)
        yield found.reshape(len(found), -1)


@ESTIMATORS
def test_random_tables(tmp_path, estimator):
    draw = random_problem if estimator is Ensemble else random_problem_of_classes
    assert Rpart().start(estimator is EnsembleClassifier, is_weighted=True).warning is None
    jobs, found = [], []
    for seed in range(10):
        learner, call, X, y, points, k = draw(seed, Rpart)
        model = estimator(learner, k, Jackknife(6), random_state=seed)
        with random_calls(seed):
            found.append([*on_both_paths(model, X, y, random_weights(seed, len(y)), points)])
        trees = model.subsamples(), model.tree_seeds(), model.training_data()[3]
        jobs.append((with_weights(call), X.assign(y=y), points, *trees))
    for ours, theirs in zip(found, plain_trees_of_each(tmp_path, jobs), strict=True):
        np.testing.assert_array_equal(ours, [theirs, theirs])


@ESTIMATORS
def test_padded_bootstraps_keep_rows_with_no_feature(tmp_path, estimator):
    X, y, weights = table(estimator)
    model = estimator(variance=Bootstrap(5), random_state=0)
    found = [*on_both_paths(model, X, y, weights, X, groups=np.sqrt(np.arange(60)) // 0.5)]
    rows = [each[each >= 0] for each in model.subsamples()]
    assert len(set(map(len, rows))) > 1
    jobs = [(CALL, X.assign(y=y), X, [each], [1], model.training_data()[3]) for each in rows]
    expected = np.vstack(plain_trees_of_each(tmp_path, jobs))
    np.testing.assert_array_equal(found, [expected, expected])


def test_a_subsample_with_no_feature_gives_its_weighted_mean():
    X, y, weights = table()
    X.iloc[3:] = np.nan
    model = Ensemble(None, 4, Jackknife(6), random_state=0)
    for found in on_both_paths(model, X, y, weights, X[5:6]):
        rows = model.subsamples()
        is_empty = rows.min(axis=1) > 2
        expected = np.average(y.to_numpy()[rows], 1, weights[rows])
        assert is_empty.any()
        np.testing.assert_allclose(found[is_empty, 0], expected[is_empty], rtol=1e-6)


def test_a_table_too_wide_for_a_formula():
    X, y, weights = table(n_features=1001)
    model = Ensemble(Rpart(xval=0), 20, Jackknife(2), random_state=0)
    # The fast path has no formula, so it is the reference.
    np.testing.assert_array_equal(*on_both_paths(model, X, y, weights, X[:9]))


def test_each_stage_has_the_weights(tmp_path):
    X, y, weights = table()
    model = Ensemble(None, 12, Jackknife(12), random_state=0, n_stages=2).fit(X, y, None, weights)
    trees = model.subsamples(), model.tree_seeds(), model.training_data()[3]
    jobs = [(CALL, X.assign(y=each), X, *trees) for each in model.stage_responses_]
    expected = sum(plain_trees_of_each(tmp_path, jobs))
    np.testing.assert_allclose(model.tree_predictions(X), expected, rtol=0, atol=1e-14)


def lose_weights_on_the_fast_path(monkeypatch):
    real = r_calls.session.call

    def call(function, **arguments):
        if arguments.get("learner") == "rpart_fast":
            arguments["weights"] = None
        return real(function, **arguments)

    monkeypatch.setattr(r_calls.session, "call", call)


@pytest.mark.parametrize("for_classes", [False, True])
def test_the_self_check_finds_lost_weights(monkeypatch, for_classes):
    lose_weights_on_the_fast_path(monkeypatch)
    check = Rpart._fast_path_problem.__wrapped__
    assert check(Rpart, for_classes, False) is None
    assert "gave different trees" in check(Rpart, for_classes, True)


def test_the_check_on_the_users_data_finds_lost_weights(monkeypatch):
    X, y, weights = table()
    Rpart().start(is_weighted=True)
    lose_weights_on_the_fast_path(monkeypatch)
    with pytest.raises(RError, match="failed a check on your data.* weighted;"):
        Ensemble(variance=Jackknife(9), random_state=0).fit(X, y, None, weights).predict(X)


@pytest.mark.parametrize("learner", [RandomForest(), RandomForestCall(), RangerCall()], ids=repr)
def test_forests_refuse_unequal_weights(mars, learner):
    model, rows = Ensemble(learner, 20, Jackknife(9)), np.arange(len(mars[1]))
    with pytest.raises(ValueError, match="chance that a row is drawn.*Rpart.*max_features"):
        model.fit(*mars, sample_weight=1 + rows % 2)
    model.fit(*mars, sample_weight=np.full(len(rows), 3.0))
