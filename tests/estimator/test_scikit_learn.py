import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeClassifier, ExtraTreeRegressor
from sklearn.utils.estimator_checks import parametrize_with_checks
from support import bare_roots, expected_failed_checks, few_values, huge_weights, run_python

from rinfer import Bootstrap, Ensemble, EnsembleClassifier, Internal, Jackknife, RandomForest, Rpart
from rinfer.engine.learners.regressor import fit_with_weights
from rinfer.storage import pickles

# scikit-learn's checks fit regressors to class codes.
pytestmark = few_values

FEW = Internal(10, 10)


@parametrize_with_checks(
    [
        Ensemble(variance=FEW),
        Ensemble(RandomForest(), variance=FEW),
        Ensemble.debiased(variance=Jackknife(60)),
        Ensemble(RandomForest(), variance=Internal(5, 10), n_stages=2),
    ],
    expected_failed_checks=expected_failed_checks,
)
@bare_roots
@huge_weights
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


@bare_roots
def test_a_pipeline_and_a_search_over_nested_parameters(mars):
    pipeline = make_pipeline(StandardScaler(), Ensemble(variance=FEW, random_state=0))
    search = GridSearchCV(pipeline, {"ensemble__learner__minsplit": [500, 3]}, cv=2).fit(*mars)
    assert search.best_params_ == {"ensemble__learner__minsplit": 3}
    assert search.cv_results_["mean_test_score"][0] < 0.05 < 0.4 < search.best_score_
    best = search.best_estimator_
    estimate = best[-1].estimate(best[:-1].transform(mars[0][:3]))
    np.testing.assert_array_equal(estimate.mean, search.predict(mars[0][:3]))


def test_a_clone_is_unfitted_and_grows_the_same_trees(mars):
    model = Ensemble(RandomForest(mtry=2), 20, FEW, random_state=3).fit(*mars)
    copy = clone(model)
    assert not hasattr(copy, "seed_") and copy.learner is not model.learner
    np.testing.assert_array_equal(copy.fit(*mars).predict(mars[0]), model.predict(mars[0]))


def test_any_regressor_is_a_learner(mars):
    X, y = mars
    learner = make_pipeline(StandardScaler(), ExtraTreeRegressor())
    model = Ensemble(learner, variance=Internal(2, 3), random_state=0).fit(X, y)
    expected = [
        make_pipeline(StandardScaler(), ExtraTreeRegressor(random_state=seed))
        .fit(X.iloc[rows], y.iloc[rows])
        .predict(X)
        for rows, seed in zip(model.subsamples(), model.tree_seeds(), strict=True)
    ]
    np.testing.assert_allclose(model.tree_predictions(X), expected)
    assert "scikit-learn" in model.estimate(X[:1]).info.versions


def test_a_regressor_sees_a_factor_as_indicators():
    X = pd.DataFrame({"site": [*"abc"] * 40})
    y = X["site"].map({"a": 0, "b": 4, "c": 1})
    model = Ensemble(LinearRegression(), 40, Internal(2, 2), random_state=0).fit(X, y)
    np.testing.assert_allclose(model.predict(X[:3]), [0, 4, 1], atol=1e-9)


def test_a_classifier_is_refused(mars):
    with pytest.raises(TypeError, match="scikit-learn regressor"):
        Ensemble(LogisticRegression()).fit(*mars)


def test_a_pickle_gives_the_same_results_in_a_new_process(mars, tmp_path):
    model = Ensemble(Rpart(cp=0), variance=FEW).fit(*mars)
    points = mars[0][:3].to_numpy().tolist()
    expected = model.estimate(points).std_error.tolist()
    (tmp_path / "model").write_bytes(pickle.dumps(model))
    run_python(
        f"""
        import pickle
        assert pickle.load(open("model", "rb")).estimate({points}).std_error.tolist() == {expected}
        """,
        cwd=tmp_path,
    )


def test_a_pickle_from_a_later_format_is_refused(mars, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(pickles, "FORMAT_VERSION", 99)
        stored = pickle.dumps(Ensemble().fit(*mars))
    with pytest.raises(ValueError, match="stored in format 99.*Upgrade rinfer"):
        pickle.loads(stored)


@pytest.mark.parametrize(
    ("estimator", "method"),
    [
        (Ensemble, "predict"),
        (Ensemble, "predict_interval"),
        (EnsembleClassifier, "predict"),
        (EnsembleClassifier, "predict_proba"),
    ],
)
def test_the_rows_to_predict_have_two_names(mars, estimator, method):
    X, y = mars[0], mars[1] if estimator is Ensemble else mars[1] > 20
    predict = getattr(estimator(variance=FEW, random_state=0).fit(X=X, y=y), method)
    for name in ("X", "points"):
        np.testing.assert_array_equal(predict(**{name: X[:3]}), predict(X[:3]))
    for arguments in ({}, {"X": X, "points": X}):
        with pytest.raises(TypeError, match="Give the rows to predict exactly once"):
            predict(**arguments)


@pytest.fixture
def weighted(mars):
    """Weights that single precision holds exactly, on a scale far from 1."""
    return mars[0].to_numpy(), mars[1].to_numpy(), 512.0 * (1 + np.arange(len(mars[1])) % 7)


def ridge_by_formula(x, y, weights, at, is_scaled):
    centre, level = (np.average(each, 0, weights) for each in (x, y))
    scale = np.sqrt(np.average((x - centre) ** 2, 0, weights)) if is_scaled else 1
    z = (x - centre) / scale
    slopes = np.linalg.solve(z.T * weights @ z + np.eye(x.shape[1]), z.T * weights @ (y - level))
    return level + (at - centre) / scale @ slopes


@pytest.mark.parametrize("is_routed", [False, True])
@pytest.mark.parametrize(
    ("learner", "is_scaled"),
    [
        (Ridge(), False),
        (make_pipeline(StandardScaler(), "passthrough", make_pipeline(Ridge())), True),
        (TransformedTargetRegressor(make_pipeline(StandardScaler(), Ridge())), True),
        (GridSearchCV(Ridge(), {"alpha": [1]}, cv=2), False),
    ],
    ids=["alone", "pipeline", "target", "search"],
)
def test_a_learner_gets_weights_with_a_mean_of_1(weighted, learner, is_scaled, is_routed):
    X, y, weights = weighted
    with config_context(enable_metadata_routing=is_routed):
        model = Ensemble(learner, None, Bootstrap(3), random_state=0)
        found = model.fit(X, y, np.sqrt(np.arange(len(y))) // 0.5, weights).tree_predictions(X[:5])
    for tree, rows in zip(found, model.subsamples(), strict=True):
        rows = rows[rows >= 0]
        own = weights[rows] / weights.mean()
        np.testing.assert_allclose(tree, ridge_by_formula(X[rows], y[rows], own, X[:5], is_scaled))


def test_a_classifier_as_learner_gets_weights(weighted):
    X, y, weights = weighted
    y = y > np.median(y)
    model = EnsembleClassifier(DecisionTreeClassifier(min_samples_split=99), 30, Jackknife(3))
    found = model.set_params(random_state=0).fit(X, y, None, weights).tree_predictions(X[:1])
    rows = model.subsamples()
    np.testing.assert_allclose(found[:, 0, 1], np.average(y[rows], 1, weights[rows]))


def test_an_early_step_may_decline_weights(weighted):
    with config_context(enable_metadata_routing=True):
        scaler = StandardScaler().set_fit_request(sample_weight=False)
    fit_with_weights(make_pipeline(scaler, Ridge()), *weighted)
    np.testing.assert_allclose(scaler.mean_, weighted[0].mean(axis=0))


@pytest.mark.parametrize(
    "learner", [KNeighborsRegressor(), make_pipeline(StandardScaler(), KNeighborsRegressor())]
)
def test_a_learner_that_takes_no_weights_is_refused(weighted, learner):
    X, y, weights = weighted
    with pytest.raises(ValueError, match="KNeighborsRegressor.fit takes no sample_weight.* Use"):
        Ensemble(learner).fit(X, y, sample_weight=weights)
    Ensemble(learner).fit(X, y, sample_weight=np.ones(len(y)))


@pytest.mark.parametrize("estimator", [Ensemble, EnsembleClassifier])
def test_weights_pass_through_a_pipeline_and_routing(weighted, estimator):
    X, y, weights = weighted
    y = y if estimator is Ensemble else y > np.median(y)

    def received(model, **arguments):
        return Pipeline([("ensemble", model)]).fit(X, y, **arguments)[-1].training_data()[3:]

    expected = [weights / weights.min()]
    np.testing.assert_array_equal(received(estimator(), ensemble__sample_weight=weights), expected)
    with config_context(enable_metadata_routing=True):
        asking = estimator().set_fit_request(sample_weight=True)
        for model in (asking, clone(asking), pickle.loads(pickle.dumps(asking))):
            np.testing.assert_array_equal(received(model, sample_weight=weights), expected)
        # Weights that another step asks for change no model that does not.
        scaler = StandardScaler().set_fit_request(sample_weight=True)
        pipeline = make_pipeline(scaler, estimator()).fit(X, y, sample_weight=weights)
        assert len(pipeline[-1].training_data()) == 3
