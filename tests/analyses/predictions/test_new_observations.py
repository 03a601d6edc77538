import pickle

import numpy as np
import pandas as pd
import pytest
from prose import states
from sklearn.linear_model import LinearRegression
from support import mean_of_trees_lacking_each_row

from rinfer import Ensemble, Jackknife, RinferWarning, Rpart, grow, typical_points
from rinfer.engine.sampling import Design, Stream, UniformDraws


def fit(X, y, learner=None):
    return Ensemble(learner, variance=Jackknife(200), random_state=0).fit(X, y)


@pytest.mark.parametrize(("level", "rank"), [(0.9, 180), (0.55, 110), (0.995, 199)])
def test_the_formula_written_out(mars, level, rank):
    X, y = mars[0][:199], mars[1][:199]
    model, points = fit(X, y), mars[0][:5] * 0.9
    sizes = np.abs(y - mean_of_trees_lacking_each_row(model, X))
    rows = UniformDraws(Design(199, 40, 0), 500, Stream.NOISE_SCALE).rows(0, 500)
    trees = grow(Rpart(20), X, sizes, rows, pd.concat([X, points])) + sizes.mean() / 10
    scale = [trees[(rows != i).all(axis=1), i].mean() for i in range(199)]
    margin = np.sort(sizes / scale)[rank - 1] * trees[:, 199:].mean(axis=0)
    mean, found = model.predict(points), model.predict_interval(points, level)
    lower = np.maximum(mean - margin, 0)
    # A residual's last bit can break a tie between two splits of a scale tree.
    np.testing.assert_allclose(found, np.column_stack([mean, lower, mean + margin]), 1e-3)
    np.testing.assert_array_equal(found["mean"], mean)


@pytest.mark.parametrize("learner", [Rpart(10), LinearRegression()], ids=repr)
def test_it_follows_a_known_noise(learner):
    generator = np.random.default_rng(0)
    X = generator.random((3000, 2))
    y = X[:, 1] + np.where(X[:, 0] < 0.5, 1, 3) * generator.normal(size=3000)
    found = fit(X, y, learner).predict_interval([[0.2, 0.5], [0.8, 0.5]], 0.9)
    np.testing.assert_allclose(found["upper"] - found["mean"], [1.645, 3 * 1.645], rtol=0.15)


def test_it_is_a_frame_that_says_what_it_is_about(mars):
    points = typical_points(mars[0], "x4", n_values=5)
    found = fit(*mars).predict_interval(points)
    assert isinstance(found, pd.DataFrame) and found.index.equals(points.index)
    for text in (str(found), found._repr_html_(), str(pickle.loads(pickle.dumps(found)))):
        assert states(text, "New observations", "y", "95%") and "Variance" not in text
    assert type(found[:2]) is pd.DataFrame
    found["note"] = "mine"
    assert "mine" in found.summary()
    assert "new observation" in found.plot().get_legend().get_texts()[0].get_text()


def test_two_labels_are_refused(mars):
    with pytest.raises(ValueError, match="one of two labels.*Use estimate"):
        fit(mars[0], mars[1] > 18).predict_interval(mars[0])


def test_a_level_that_the_rows_cannot_support_is_refused(mars):
    X, y = mars
    with pytest.raises(ValueError, match=r"0.95 needs at least 19 rows.*are 18.*at most 0.947368"):
        fit(X[:18], y[:18]).predict_interval(X)
    assert np.isfinite(fit(X[:18], y[:18]).predict_interval(X, 0.947368)).all(axis=None)
    assert np.isfinite(fit(X[:19], y[:19]).predict_interval(X)).all(axis=None)
    with pytest.raises(ValueError, match="between 0 and 1"):
        fit(X, y).predict_interval(X, 95)


def test_rows_with_no_residual_are_left_out(mars):
    model = Ensemble(None, 100, Jackknife(2), random_state=0).fit(*mars)
    with pytest.warns(RinferWarning, match="in the subsample of every tree"):
        assert np.isfinite(model.predict_interval(mars[0])).all(axis=None)
    with pytest.raises(ValueError, match=r"needs at least 199 rows .* there are 1\d\d:"):
        model.predict_interval(mars[0], 0.995)


def test_a_response_with_no_noise_is_warned_of(mars):
    with pytest.warns(RinferWarning, match="predicted exactly"):
        found = fit(mars[0], np.full(200, 0.1)).predict_interval(mars[0][:2])
    assert found["lower"].equals(found["upper"]) and "zero width" in str(found)


def test_a_response_that_is_never_negative_stops_at_zero():
    generator = np.random.default_rng(0)
    X = generator.random((300, 2))
    y = np.round((generator.random(300) < 0.7) * generator.exponential(10 + 30 * X[:, 0]))
    model = Ensemble(variance=Jackknife(200), random_state=0)
    found, moved = (model.fit(X, y - shift).predict_interval(X) for shift in (0, 1))
    assert found["lower"].min() == 0 and moved["lower"].min() < -10
    np.testing.assert_allclose(found["upper"], moved["upper"] + 1, rtol=0.1)
