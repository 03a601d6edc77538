"""Inference warns of a point far outside the data, and plain prediction does not."""

import numpy as np
import pandas as pd
import pytest
from prose import states, stating
from support import few_trees, no_noise

from rinfer import Ensemble, EnsembleClassifier, Jackknife, RinferWarning, datasets

pytestmark = few_trees

X = pd.DataFrame({"dose": np.linspace(0, 1, 101), "age": np.arange(101) * 37 % 101 + 20.0})
Y = 3 * X["dose"] + np.random.default_rng(0).normal(size=101)
FAR = pd.DataFrame({"dose": [0.5, 50, np.nan], "age": [40, 50, 60]})
FACTS = "1 of 3", "outside", "'dose' is 50", "0 to 1"
CALLS = {
    "estimate": lambda model: model.estimate(FAR),
    "joint": lambda model: model.estimate(FAR, joint=True),
    "new observations": lambda model: model.predict_interval(FAR),
    "average": lambda model: model.average(FAR),
    "curve": lambda model: model.partial_dependence("age", [30, 60], rows=FAR),
    "test": lambda model: model.test_features("dose", FAR),
    "each feature": lambda model: model.test_each_feature(FAR).tests["age"],
    "battery": lambda model: model.test_battery("dose", FAR).tests["full vs reduced"],
}


@pytest.fixture(scope="module")
def model():
    return Ensemble(variance=Jackknife(100), random_state=0).fit(X, Y)


@pytest.mark.parametrize("name", CALLS)
def test_inference_warns_once_and_its_result_repeats_it(model, name):
    with pytest.warns(RinferWarning) as caught:
        result = CALLS[name](model)
    assert sum(states(each.message, *FACTS) for each in caught) == 1
    assert sum(states(each, *FACTS) for each in result.warnings) == 1


@no_noise
def test_predictions_and_scores_are_quiet(model):
    assert model.predict(FAR)[1] == model.predict(FAR.clip(upper=[1, 120], axis=1))[1]
    assert np.isfinite(model.score(FAR, [1, 2, 3]))
    classifier = EnsembleClassifier(variance=Jackknife(50), random_state=0).fit(X, X["dose"] > 0.5)
    assert classifier.predict_proba(FAR[1:2])[0, 1] > 0.9 and classifier.score(FAR[1:2], [True])


def test_a_curve_ignores_the_values_that_it_replaces(model):
    assert "outside" not in repr(model.partial_dependence("dose", [0.2, 0.8], rows=FAR))


def test_the_margin_on_both_sides(model):
    assert "outside" not in repr(model.estimate({"dose": [-0.1, 1.1], "age": [130, 10]}))
    with pytest.warns(RinferWarning, match=stating("The point", "'dose' is -0.3", "'age' is 150")):
        model.estimate({"dose": -0.3, "age": 150})


def test_held_out_rows_of_a_skewed_table_are_not_far():
    boston = datasets.load_r_dataset("MASS::Boston").sample(frac=1, random_state=0)
    y, n_beyond = boston.pop("medv"), 0
    for fold in range(5):
        held = np.arange(506) % 5 == fold
        model = Ensemble(variance=Jackknife(50), random_state=0).fit(boston[~held], y[~held])
        assert "outside" not in repr(model.average(boston[held]))
        n_beyond += (boston[held] > boston[~held].max()).to_numpy().sum()
    assert n_beyond > 3


def test_constant_empty_and_ordered_columns():
    grades = pd.Categorical(([*"ab"] * 51)[:101], [*"abcd"], ordered=True)
    others = {"constant": 0.1, "empty": np.nan, "grade": grades}
    model = Ensemble(variance=Jackknife(50), random_state=0).fit(X.assign(**others), Y)
    point = {"dose": 0.5, "age": 50, "constant": np.float32(0.1), "empty": 7, "grade": "b"}
    assert "outside" not in repr(model.estimate(point))
    with pytest.warns(RinferWarning, match="'constant' is 2.*'grade' is 'd', .* 'a' to 'b'"):
        model.estimate(point | {"constant": 2, "grade": "d"})
