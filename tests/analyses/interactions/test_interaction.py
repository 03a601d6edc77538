import pickle

import numpy as np
import pandas as pd
import pytest
from prose import states
from sklearn.linear_model import LinearRegression
from support import few_trees

from rinfer import Ensemble, Jackknife, RandomForest, datasets


@pytest.fixture(scope="module")
def model():
    X, y = datasets.make_mars(500, random_state=0)
    return Ensemble(variance=Jackknife(300), random_state=0).fit(X, y)


def test_the_screen_finds_the_pair_of_mars(model):
    found = model.test_interactions(["x1", "x2", "x3", "x4"])
    assert len(found) == 6 and found.index[found["pvalue_holm"] < 0.05].tolist() == [("x1", "x2")]
    assert found["pvalue_holm"].min() == pytest.approx(6 * found["pvalue"].min())
    assert model.test_interaction("x2", "x1").pvalue == found.loc[("x1", "x2"), "pvalue"]
    assert found.plot().get_yticklabels()[0].get_text() == "x1 × x2"
    assert "true function" in pickle.loads(pickle.dumps(found)).summary()


@few_trees
def test_the_plot_is_the_curve_of_the_model_as_it_was_fitted(mars):
    model = Ensemble(variance=Jackknife(100), random_state=0).fit(*mars)
    test = model.test_interaction("x1", "x2")
    levels = np.quantile(mars[0]["x2"], [0.1, 0.5, 0.9], method="nearest")
    along = model.partial_dependence("x1").points["x1"]
    expected = model.partial_dependence(["x1", "x2"], [along, levels]).mean
    model.fit(mars[0], -mars[1])
    lines = [line.get_ydata() for line in pickle.loads(pickle.dumps(test)).plot().lines]
    np.testing.assert_array_equal(np.transpose(lines).ravel(), expected)


@pytest.mark.parametrize("settings", [{}, {"learner": RandomForest()}, {"n_stages": 2}])
def test_a_factor_of_the_group(settings):
    generator = np.random.default_rng(0)
    site = np.arange(400) % 40
    X = pd.DataFrame(generator.random((400, 2)), columns=["x", "z"])
    X["kind"] = np.array(["a", "b"])[site % 2]
    y = 4 * X["x"] * (site % 2) + 3 * X["z"] ** 2 + generator.normal(0, 0.4, 40)[site]
    y += generator.normal(0, 0.5, 400)
    if not settings:
        X = X.mask(generator.random(X.shape) < 0.05)
    model = Ensemble(variance=Jackknife(100), random_state=0, **settings).fit(X, y, groups=site)
    found = model.test_interactions()
    assert found.index[found["pvalue_holm"] < 0.05].tolist() == [("x", "kind")]


def test_a_learner_that_cannot_interact_says_so(mars):
    test = Ensemble(LinearRegression(), random_state=0).fit(*mars).test_interaction("x1", "x2")
    assert np.isnan(test.pvalue) and states(test.note, "unknown", "no tree")


def test_mistakes(model):
    for first, second in (("x1", "x1"), ("x1", ["x2", "x3"])):
        with pytest.raises(ValueError, match="two different features"):
            model.test_interaction(first, second)
    with pytest.raises(ValueError, match="needs two features"):
        model.test_interactions(["x1"])
    with pytest.raises(ValueError, match="There is no feature 'x9'"):
        model.test_interaction("x1", "x9")
