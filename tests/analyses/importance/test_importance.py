import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression

from rinfer import Ensemble, Jackknife, RandomForest, datasets
from rinfer.adjustment import donors_of
from rinfer.results.scales import holm


@pytest.fixture(scope="module")
def with_copy():
    X, y = datasets.make_mars(300, n_features=6, random_state=0)
    X["copy"] = X["x4"] + np.random.default_rng(1).normal(0, 0.1, len(X))
    return Ensemble(random_state=0).fit(X, y)


def test_a_copy_is_credited_only_by_plain_permutation(with_copy):
    features = ["x4", "copy"]
    given, plain = (with_copy.importance(features, each) for each in (True, False))
    assert (given["pvalue_holm"] < 0.05).tolist() == [True, False]
    assert plain.loc["copy", "importance"] > 3 * abs(given.loc["copy", "importance"])
    assert "given the other features" in repr(given) and "true function" in given.summary()
    assert "Plain permutation" in repr(plain) and not plain.conditional
    np.testing.assert_allclose(given["upper"] - given["importance"], 1.959964 * given["std_error"])


@pytest.mark.parametrize("groups", [None, np.arange(120) % 20])
def test_plain_importance_is_the_rise_in_the_out_of_bag_error(groups):
    X, y = datasets.make_mars(120, random_state=0)
    model = Ensemble(LinearRegression(), variance=Jackknife(40), random_state=3).fit(
        X, y, groups=groups
    )
    inner = model._model()
    held = inner.forest.plan["ensemble"].units(0, 40)
    lacks = np.array([~np.isin(inner.table.units, each) for each in held])

    def error(rows):
        return np.mean((y - (model.tree_predictions(rows) * lacks).sum(0) / lacks.sum(0)) ** 2)

    donors = [donors_of(inner.table, (3,), 3, number) for number in range(8)]
    expected = np.mean([error(X.assign(x4=X["x4"].to_numpy()[each])) for each in donors]) - error(X)
    found = model.importance("x4", conditional=False, n_trees=40)
    assert found["importance"].item() == pytest.approx(expected)


def test_a_limit_too_low_to_record_the_predictions_changes_nothing(with_copy, monkeypatch):
    recorded = with_copy.importance("x4", conditional=False)
    monkeypatch.setenv("RINFER_MEMORY_LIMIT_GB", "0.02")
    walked_twice = with_copy.importance("x4", conditional=False)
    pd.testing.assert_frame_equal(walked_twice, recorded, check_exact=True)


def test_a_linear_model_gives_the_closed_form():
    """Redrawing x costs 2 b^2 Var(x | others), and permuting it 2 b^2 Var(x)."""
    generator = np.random.default_rng(0)
    other, own, noise = generator.normal(size=(3, 4000))
    X, y = pd.DataFrame({"x": 2 * other + own, "other": other}), 3 * (2 * other + own) + noise
    model = Ensemble(LinearRegression(), random_state=0).fit(X, y)
    given, plain = (model.importance("x", each, n_trees=200).iloc[0] for each in (True, False))
    assert given["importance"] == pytest.approx(18, rel=0.08)
    assert plain["importance"] == pytest.approx(90, rel=0.08)
    # The mean of b^2 (e_i - e_j)^2 over two permutations has a variance of 10 b^4 / n. Counting
    # each pair for both of its rows adds 4 to that, and the noise of y about 1.
    assert given["std_error"] == pytest.approx(9 * np.sqrt(15 / 4000), rel=0.1)


def test_duplicates_matter_as_a_set(mars):
    X, y = mars
    model = Ensemble(random_state=0).fit(X.assign(again=X["x3"]), y)
    found = model.importance({"one": "x3", "both": ["x3", "again"]})
    assert found["note"].tolist() == ["a duplicate of 'again'", ""]
    assert found.loc["both", "lower"] > 0 and found.loc["both", "pvalue_holm"] < 1e-6


@pytest.mark.parametrize("settings", [{"learner": RandomForest(mtry=4)}, {"n_stages": 2}])
def test_factors_labels_and_groups(settings):
    generator = np.random.default_rng(0)
    site = np.arange(300) % 30
    X = pd.DataFrame({"x": generator.random(300), "of_site": generator.random(30)[site]})
    X["kind"], X["noise"] = generator.choice(list("abc"), (2, 300))
    y = np.where(generator.random(300) < np.where(X["kind"] == "b", 0.85, 0.15), "yes", "no")
    model = Ensemble(variance=Jackknife(200), random_state=0, **settings).fit(X, y, groups=site)
    found = model.importance(n_trees=300)
    assert found.index[found["pvalue_holm"] < 0.05].tolist() == ["kind"]
    # Twice the variance of the probability, if the trees had it exactly.
    assert found.loc["kind", "lower"] < 2 * 0.7**2 * 2 / 9 < 1.3 * found.loc["kind", "upper"]
    assert "P(y = yes)" in repr(found) and "30 groups" in repr(found)


def test_holm_leaves_out_what_was_not_tested():
    np.testing.assert_allclose(holm(np.array([0.04, np.nan, 0.01])), [0.04, np.nan, 0.02])


def test_the_plot_is_sorted_and_the_result_pickles(with_copy):
    found = pickle.loads(pickle.dumps(with_copy.importance(["x6", "x3", "x1"], n_trees=100)))
    assert [label.get_text() for label in found.plot().get_yticklabels()] == ["x3", "x1", "x6"]
    assert "<table" in found._repr_html_() and type(found.head(2)) is pd.DataFrame


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"features": "X1"}, "Did you mean 'x1'"),
        ({"features": []}, "features is empty"),
        ({"features": {}}, "features is empty"),
        ({"features": ["x1", ["x2", "x3"]]}, "Give each set of features a name"),
        ({"conditional": "no"}, "True or False"),
        ({"n_trees": 1}, "n_trees must be"),
        ({"n_trees": 2, "features": "x1"}, "Use more trees"),
        ({"confidence_level": 95}, "between 0 and 1"),
    ],
)
def test_mistakes(with_copy, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        with_copy.importance(**arguments)
