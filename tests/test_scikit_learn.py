import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import ExtraTreeRegressor
from sklearn.utils.estimator_checks import parametrize_with_checks
from support import bare_roots, few_values, run_python

from rinfer import Ensemble, EnsembleClassifier, Internal, Jackknife, RandomForest, Rpart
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
    ]
)
@bare_roots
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
        with pytest.raises(TypeError, match="Give the rows to predict once"):
            predict(**arguments)
