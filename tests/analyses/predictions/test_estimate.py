import numpy as np
import pandas as pd
import pytest
from prose import states, stating
from scipy import special, stats
from sklearn.linear_model import LinearRegression
from support import few_trees

from rinfer import (
    Crossed,
    Ensemble,
    Internal,
    Jackknife,
    RandomForest,
    RinferWarning,
    Rpart,
    datasets,
    typical_points,
)
from rinfer.engine.r import session


@pytest.fixture(scope="module")
def estimate():
    X, y = datasets.make_mars(200, random_state=0)
    model = Ensemble(None, 25, Internal(10, 20), random_state=0).fit(X, y)
    return model.estimate(X[:3].set_axis(["a", "b", "a"]))


@pytest.fixture(scope="module")
def rare():
    generator = np.random.default_rng(0)
    X = pd.DataFrame({"dose": generator.random(300)})
    return X, pd.Series(generator.random(300) < special.expit(9 * X["dose"] - 6), name="cured")


@pytest.mark.parametrize(("level", "z"), [(0.95, 1.959963985), (0.5, 0.674489750)])
def test_intervals_are_normal_at_any_level(estimate, level, z):
    interval = estimate.conf_int(level)
    assert interval.index.tolist() == ["a", "b", "a"]
    np.testing.assert_allclose(interval["lower"], estimate.mean - z * estimate.std_error)
    np.testing.assert_allclose(interval["upper"], estimate.mean + z * estimate.std_error)


def test_the_test_of_a_value(estimate):
    test = estimate.test(20.0)
    np.testing.assert_allclose(test.statistic, (estimate.mean - 20) / estimate.std_error)
    np.testing.assert_allclose(test.pvalue, 2 * stats.norm.sf(np.abs(test.statistic)))


@pytest.mark.parametrize("level", [0, 1, 95, "0.95", np.nan])
def test_a_level_must_be_a_fraction(estimate, level):
    with pytest.raises(ValueError, match="confidence_level must lie between 0 and 1"):
        estimate.conf_int(level)


@pytest.mark.parametrize("value", [np.nan, [1, 2], "20", None])
def test_a_value_must_fit_the_points(estimate, value):
    with pytest.raises(ValueError, match="value must be a finite number"):
        estimate.test(value)


def test_the_summary_says_what_it_is(estimate):
    assert states(estimate.summary(), "k = 25", "200 trees", "new observation", "n_mc", "Jackknife")
    for text in (str(estimate), estimate.summary(), estimate._repr_html_()):
        assert states(text, "200 rows", "true function")
        assert f"R {session.r_version()}, rpart {session.package_version('rpart')}" in text
        assert f"{estimate.mean[0]:.2f}" in text


def test_the_summary_shows_a_small_spread_on_a_large_mean(mars):
    X, y = mars
    model = Ensemble(variance=Internal(5, 20), random_state=0).fit(X, 1e9 + y / 1000)
    estimate = model.estimate(X[:1])
    row = next(line for line in str(estimate).splitlines() if line.startswith("0 "))
    printed = np.array(row.split()[1:], dtype=float)
    assert printed[2] < printed[0] < printed[3]


@pytest.mark.parametrize(
    ("encode", "label"),
    [
        (lambda y: y, True),
        (lambda y: y.astype(int), 1),
        (lambda y: y.map({False: "no", True: "yes"}), "yes"),
        (lambda y: y.map({False: "z", True: "a"}).astype(pd.CategoricalDtype(["z", "a"])), "a"),
        (lambda y: y.astype("boolean[pyarrow]"), True),
    ],
)
def test_two_labels_give_the_probability_of_the_second(rare, encode, label):
    X, y = rare
    model = Ensemble(variance=Internal(5, 20), random_state=0).fit(X, encode(y))
    estimate = model.estimate([[0.7]])
    # Half the response is not 0/1, so it takes the numeric path.
    halved = Ensemble(variance=Internal(5, 20), random_state=0).fit(X, 0.5 * y)
    np.testing.assert_allclose(estimate.mean, halved.predict([[0.7]]) * 2)
    assert model.label_ == estimate.info.label == label
    assert f"P(cured = {label})" in str(estimate)
    assert model.score(X, encode(y)) > 0.3


@few_trees
@pytest.mark.filterwarnings("ignore:All trees agree")
@pytest.mark.parametrize("learner", [None, RandomForest(), LinearRegression()], ids=repr)
def test_jackknife_intervals_for_a_probability_stay_inside_0_and_1(rare, learner):
    model = Ensemble(learner, variance=Jackknife(600), random_state=0).fit(*rare)
    estimate = model.estimate(np.linspace(0, 1, 21)[:, None])
    interval = estimate.conf_int(0.999)
    assert (estimate.mean - 3.29 * estimate.std_error).min() < 0
    assert ((interval >= 0) & (interval <= 1)).all(axis=None)
    assert (interval["lower"] <= interval["upper"]).all()


@few_trees
def test_the_test_of_a_probability_matches_its_interval(rare):
    estimate = (
        Ensemble(variance=Jackknife(2000), random_state=0).fit(*rare).estimate([[0.5], [0.8]])
    )
    for end in ("lower", "upper"):
        np.testing.assert_allclose(estimate.test(estimate.conf_int(0.9)[end]).pvalue, 0.1)
    with pytest.raises(ValueError, match="is a probability"):
        estimate.test(20)


def test_the_plot_draws_the_interval_along_the_varied_feature(mars):
    X, y = mars
    model = Ensemble(variance=Internal(5, 20), random_state=0).fit(X, y)
    estimate = model.estimate(typical_points(X, "x4", [0.9, 0.1, 0.5]))
    ax = estimate.plot(confidence_level=0.8)
    assert ax.get_xlabel() == "x4"
    np.testing.assert_array_equal(
        ax.lines[0].get_xydata().T, [[0.1, 0.5, 0.9], estimate.mean[[1, 2, 0]]]
    )
    drawn = set(ax.collections[0].get_paths()[0].vertices[:, 1])
    assert drawn == set(estimate.conf_int(0.8).to_numpy().ravel())
    with pytest.raises(ValueError, match="Did you mean 'x4'"):
        estimate.plot("X4")


def test_users_text_stays_text_in_html_and_plots():
    name, level = r"$\broken{$ <b>", "<script>$x^^2$"
    X = pd.DataFrame({name: [level, "plain"] * 20, "x": np.arange(40.0)})
    y = pd.Series(np.sin(np.arange(40.0)), name=name)
    model = Ensemble(variance=Internal(50, 2), random_state=0).fit(X, y)
    results = [
        model.estimate(typical_points(X, name)),
        model.test_features(name),
        model.test_each_feature(),
    ]
    for result in results:
        html = result._repr_html_()
        assert "&lt;b&gt;" in html
        assert "<b>" not in html and "<script>" not in html
        # Either name would fail to parse as mathematics.
        result.plot().figure.canvas.draw()


@pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")
def test_trees_that_differ_keep_their_zeta_k_where_the_variance_is_zero():
    generator = np.random.default_rng(0)
    X, y = generator.random((40, 3)), generator.random(40) < 0.5
    model = Ensemble(RandomForest(nodesize=1), 15, Crossed(2, 2), random_state=0).fit(X, y)
    points = generator.random((300, 3))
    estimate, trees = model.estimate(points), model.tree_predictions(points)
    cancelled = estimate.trees_agree & (np.ptp(trees, axis=0) > 0)
    assert cancelled.any()
    np.testing.assert_allclose(estimate.zeta_k[cancelled], trees.var(axis=0, ddof=1)[cancelled])


@pytest.mark.parametrize(
    ("learner", "mend"),
    [
        (Rpart(40), ["40 rows", 28]),
        (Rpart(40, engine="public"), ["lower minsplit"]),
        (Rpart(cp=0.9), ["lower cp"]),
    ],
)
def test_bare_roots_are_warned_of(mars, learner, mend):
    model = Ensemble(learner, variance=Jackknife(20), random_state=0).fit(*mars)
    for _ in range(2):
        with pytest.warns(RinferWarning, match=stating("100%", "no split", *mend)):
            assert np.ptp(model.predict(mars[0])) == 0
