"""Levels that no training row has."""

import numpy as np
import pandas as pd
import pytest
from plain_r import plain_trees
from prose import stating
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.tree import DecisionTreeRegressor
from support import few_trees

from rinfer import Ensemble, EnsembleClassifier, Jackknife, RandomForest, RinferWarning, Rpart

GENERATOR = np.random.default_rng(0)
SITE = GENERATOR.choice([*"acd"], 120, p=[0.2, 0.5, 0.3])
X = pd.DataFrame({"site": SITE, "size": GENERATOR.random(120) + (SITE == "a")})
Y = 2 * X["size"] + 3 * (SITE == "a") - 2 * (SITE == "d") + GENERATOR.normal(size=120)
DECLARED = X.astype({"site": pd.CategoricalDtype([*"abcde"])})
POINTS = DECLARED[:12].assign(site=pd.Categorical([*"be"] * 6, [*"abcde"]))
CALLS = {
    Rpart: "rpart(y~.,d,minsplit=3,xval=0)",
    RandomForest: "randomForest(y~.,d,ntree=1,nodesize=2,replace=F,sampsize=30)",
}


def fit(X, learner=None):
    return Ensemble(learner, 30, Jackknife(20), random_state=0).fit(X, Y)


@pytest.mark.parametrize("kind", CALLS)
def test_a_declared_level_is_predicted_as_r_does(tmp_path, kind):
    model = fit(DECLARED, kind())
    job = (DECLARED.assign(y=Y), POINTS, model.subsamples(), model.tree_seeds())
    with pytest.warns(RinferWarning, match=stating("No training row", "'b', 'e'", "'site'")):
        found = model.predict(POINTS)
    np.testing.assert_allclose(found, plain_trees(tmp_path, CALLS[kind], *job).mean(axis=0))


@few_trees
def test_results_repeat_the_warning_and_a_curve_refuses_the_level():
    model = fit(DECLARED)
    for ask in (model.estimate, model.average, model.predict_interval):
        with pytest.warns(RinferWarning, match="No training row"):
            assert "No training row" in ask(POINTS).warnings[0]
    with pytest.raises(ValueError, match="level 'b', which is not in.*Use one of 'a', 'c', 'd'"):
        model.partial_dependence("site", ["a", "b"])


def test_rpart_takes_new_text_as_r_takes_a_declared_level(tmp_path):
    model = fit(X)
    job = (DECLARED.assign(y=Y), POINTS, model.subsamples(), model.tree_seeds())
    given = POINTS.astype({"site": str})
    with pytest.warns(RinferWarning, match="level 'b', 'e', which is not in.*treated as missing"):
        found = model.predict(given)
    np.testing.assert_allclose(found, plain_trees(tmp_path, CALLS[Rpart], *job).mean(axis=0))
    assert given["site"].notna().all()


@pytest.mark.parametrize("learner", [RandomForest(), DecisionTreeRegressor()], ids=repr)
def test_other_learners_take_new_text_as_the_commonest_level(learner):
    model = fit(X, learner)
    with pytest.warns(RinferWarning, match=stating("commonest", "'c'")):
        found = model.predict(X[:5].assign(site="z"))
    np.testing.assert_array_equal(found, model.predict(X[:5].assign(site="c")))


def test_numbers_for_text_are_still_refused():
    with pytest.raises(ValueError, match="level 1, which is not in"):
        fit(X).predict(X.assign(site=1))


@pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")
@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize("estimator", [Ensemble, EnsembleClassifier])
def test_one_rare_level_does_not_void_a_search(dtype, estimator):
    rare = X.assign(site=["rare", *SITE[1:]], remark=["late", *[None] * 119])
    search = GridSearchCV(
        estimator(variance=Jackknife(20), random_state=0),
        {"learner__cp": [1, 0.01]},
        cv=KFold(3),
        error_score="raise",
    )
    y = Y if estimator is Ensemble else Y > 1
    search.fit(rare.astype({"site": dtype, "remark": dtype}), y)
    assert search.best_params_ == {"learner__cp": 0.01}
