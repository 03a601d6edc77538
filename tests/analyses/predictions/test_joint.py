"""Contrasts, bands, averages and curves, against their formulas written out in full."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from prose import stating
from scipy import stats
from sklearn.inspection import partial_dependence
from sklearn.linear_model import LinearRegression
from support import few_trees, unwidened

from rinfer import (
    Crossed,
    Ensemble,
    External,
    Internal,
    Jackknife,
    MemoryLimitError,
    RandomForest,
    RinferWarning,
    datasets,
)

pytestmark = few_trees
METHODS = [Internal(10, 10), External(40, 10, 5, 20), Jackknife(100), Crossed(40, 3)]
SITES = np.arange(200) * 7 % 23


@pytest.fixture
def mixed(mars):
    X, y = mars
    X = X.assign(
        x3=pd.cut(X["x3"], 4, labels=["low", "mid", "high", "top"]),
        x4=np.where(X["x4"] > 0.5, "north", "south"),
        x5=X["x5"].mask(X["x5"] > 0.8),
    )
    return X, y


def fit(X, y, variance=None, groups=None, **arguments):
    variance = variance or Jackknife(100)
    return Ensemble(variance=variance, random_state=0, **arguments).fit(X, y, groups=groups)


def jackknife_variance(model, h, as_sample=0):
    (m, k), n = model.subsamples().shape, 200
    holds = np.array([np.isin(range(n), rows) for rows in model.subsamples()])
    c, scale = h - h.mean(axis=0), (n - 1) / n * (n / (n - k)) ** 2 / (m * (m - 1))
    influence = np.sqrt(scale) * holds.T @ c + as_sample
    from_data = (influence**2).sum(axis=0) - scale * k * (1 - k / n) * (c**2).sum(axis=0)
    return np.maximum(from_data, 0) + h.var(axis=0, ddof=1) / m


@pytest.mark.parametrize(
    ("variance", "groups", "n_stages"),
    [*((each, None, 1) for each in METHODS), (METHODS[2], SITES, 3), (METHODS[3], SITES, 1)],
)
@pytest.mark.parametrize("is_label", [False, True])
def test_a_joint_estimate_has_each_points_own_numbers(mars, variance, groups, n_stages, is_label):
    X, y = mars
    model = fit(
        X, y > 18 if is_label else y, variance, groups, learner=RandomForest(), n_stages=n_stages
    )
    joint = pickle.loads(pickle.dumps(model.estimate(X[:9], joint=True)))
    pd.testing.assert_frame_equal(joint.to_frame(), model.estimate(X[:9]).to_frame(), rtol=1e-3)
    np.testing.assert_allclose(joint.std_error, model.estimate(X[:9]).std_error)
    np.testing.assert_allclose(np.diag(joint.covariance), joint.std_error**2)
    assert np.linalg.eigvalsh(joint.covariance).min() > -1e-12


@unwidened
def test_a_contrast_takes_its_positive_part_last(mars):
    model, points = fit(*mars), mars[0][:30]
    found = model.estimate(points, joint=True).contrast("sequential")
    h = np.diff(model.tree_predictions(points), axis=1)
    np.testing.assert_allclose(found.mean, h.mean(axis=0))
    np.testing.assert_allclose(found.std_error**2, jackknife_variance(model, h))


def test_a_contrast_under_the_papers_method(mars):
    model, points, weights = fit(*mars, METHODS[0]), mars[0][:3], [0.5, 0.5, -1]
    joint = model.estimate(points, joint=True)
    h = model.tree_predictions(points) @ weights
    variance = 28**2 / 200 * h.reshape(10, 10).mean(axis=1).var(ddof=1) + h.var(ddof=1) / 100
    assert joint.contrast(weights).std_error[0] ** 2 == pytest.approx(variance)
    assert weights @ joint.covariance @ weights == pytest.approx(variance)


@pytest.mark.parametrize(
    ("weights", "labels", "matrix"),
    [
        ("reference", ["b - a", "c - a"], [[-1, 1, 0], [-1, 0, 1]]),
        ("sequential", ["b - a", "c - b"], [[-1, 1, 0], [0, -1, 1]]),
        ("pairwise", ["b - a", "c - a", "c - b"], [[-1, 1, 0], [-1, 0, 1], [0, -1, 1]]),
        ([-1, 0.5, 0.5], ["0.5 b + 0.5 c - a"], [[-1, 0.5, 0.5]]),
        ({"c": 1, "a": -1}, ["c - a"], [[-1, 0, 1]]),
        (pd.DataFrame({"c": [2], "b": [-1]}, ["mine"]), ["mine"], [[0, -1, 2]]),
    ],
)
def test_the_forms_of_a_contrast(mars, weights, labels, matrix):
    joint = fit(*mars).estimate(mars[0][:3].set_axis([*"abc"]), joint=True)
    found = joint.contrast(weights)
    assert found.to_frame().index.tolist() == labels
    np.testing.assert_allclose(found.mean, matrix @ joint.mean)
    assert found.plot().get_yticklabels()[0].get_text() == labels[0]


def test_a_label_cannot_be_read_as_a_sign_or_a_weight(mars):
    joint = fit(*mars).estimate(mars[0][:3].set_axis(["0-39", "B+", "2 doses"]), joint=True)
    labels = joint.contrast("sequential").to_frame().index.tolist()
    assert labels == ["(B+) - (0-39)", "(2 doses) - (B+)"]


def test_a_difference_of_probabilities_is_on_its_own_scale(mars):
    X, y = mars
    for n_stages in (1, 2):
        curve = fit(X, y > 18, n_stages=n_stages).partial_dependence("x3", [0.9, 0.1])
        lower, upper = curve.contrast([-1, 1]).conf_int().iloc[0]
        assert upper < 0 and (lower + upper) / 2 == pytest.approx(curve.mean[1] - curve.mean[0])


def test_a_contrast_of_a_point_with_itself_has_no_variance(mars):
    joint = fit(*mars).estimate(mars[0].iloc[[0, 0]], joint=True)
    with pytest.warns(RinferWarning, match="All trees agree"):
        assert joint.contrast([1, -1]).std_error == 0


def test_the_band_has_the_level_of_the_multivariate_normal(mars):
    curve = fit(*mars, Jackknife(1000)).partial_dependence("x4", [0.1, 0.3, 0.5, 0.7, 0.9])
    band = curve.conf_int(0.9, simultaneous=True)
    assert band.equals(curve.conf_int(0.9, simultaneous=True))
    normal = stats.multivariate_normal(curve.mean, curve.covariance, allow_singular=True, seed=0)
    assert normal.cdf(band["upper"], lower_limit=band["lower"]) == pytest.approx(0.9, abs=0.005)
    one = curve.contrast([1, 0, 0, 0, -1])
    assert one.conf_int(simultaneous=True).equals(one.conf_int())


def test_a_singular_band_does_not_magnify_rounding_errors(mars):
    """Another processor rounds differently, as these multiples do."""
    joint = fit(*mars, Jackknife(1000)).estimate(mars[0][:3], joint=True)
    pairs = np.array([[1, -1, 0], [1, 0, -1], [0, 1, -1]])
    bands = [joint.contrast(pairs * k).conf_int(simultaneous=True) / k for k in (1, 3, 7, 11, 13)]
    np.testing.assert_allclose(bands[1:], bands[:1] * 4, rtol=1e-12)


def test_an_average_of_a_linear_fit_has_the_variance_of_the_mean_response():
    """Half of it comes from the fit, and half from the rows that are averaged."""
    generator = np.random.default_rng(0)
    X = generator.normal(size=(200, 1))
    y = X[:, 0] + generator.normal(size=200)
    model = fit(X, y, Jackknife(1500), learner=LinearRegression(), subsample_size=60)
    assert model.average().std_error[0] ** 2 == pytest.approx(y.var() / 200, rel=0.15)
    assert model.average(X).std_error[0] ** 2 == pytest.approx((y - X[:, 0]).var() / 200, rel=0.2)


@unwidened
def test_averages_by_subgroup(mixed):
    X, y = mixed
    model = fit(X, y)
    h, is_in = model.tree_predictions(X), pd.get_dummies(X["x3"]).to_numpy(float)
    weights = is_in / is_in.sum(axis=0)
    as_sample = weights * (h.mean(axis=0)[:, None] - h.mean(axis=0) @ weights)
    found, fixed = model.average(by="x3"), model.average(X.assign(own=X["x3"]), by="own")
    assert found.to_frame().index.tolist() == ["low", "mid", "high", "top"]
    np.testing.assert_allclose([found.mean, fixed.mean], [h.mean(axis=0) @ weights] * 2)
    np.testing.assert_allclose(fixed.std_error**2, jackknife_variance(model, h @ weights))
    np.testing.assert_allclose(
        found.std_error**2, jackknife_variance(model, h @ weights, as_sample)
    )

    predicted = pd.Series(h.mean(axis=0))
    both, labels = model.average(by=["x4", "x3"]), X["x4"].mask(X["x1"] > 0.7)
    np.testing.assert_allclose(both.mean, predicted.groupby([X["x4"], X["x3"]]).mean())
    expected = predicted.groupby(labels, dropna=False).mean()
    np.testing.assert_allclose(model.average(by=labels.tolist()).mean, expected)
    # Two names, and not a label for each of two points.
    assert model.average(X[:2], by=["x4", "x3"]).points.index.names == ["x4", "x3"]
    with pytest.warns(RinferWarning, match="same index in a different order"):
        model.average(by=X["x4"][::-1])
    with pytest.warns(RinferWarning, match=r"by.rename\(index=str\).loc"):
        model.average(by=X["x4"][::-1].rename(index=str))
    with pytest.warns(RinferWarning, match="subgroup True has under 5 rows"):
        model.average(by=np.arange(200) < 2)


@pytest.mark.parametrize("features", [["x1"], ["x3"], ["x4"], ["x5", "x4"], ["x2", "x1"]])
def test_a_curve_agrees_with_scikit_learn(mixed, features):
    X, y = mixed
    model = fit(X, y > 18, Jackknife(30), n_stages=2)
    curve = model.partial_dependence(features, rows=X[:20].drop(columns=features), corrected=False)
    grid = {name: np.array(curve.points[name].unique().tolist()) for name in features}
    if "custom_values" not in partial_dependence.__doc__:
        pytest.skip("this scikit-learn takes no grid of ours")
    expected = partial_dependence(
        model, X[:20].astype(object).infer_objects(), features, custom_values=grid, method="brute"
    )
    np.testing.assert_allclose(curve.mean, expected["average"].ravel(), atol=1e-12)
    assert curve.plot().get_xlabel()


@unwidened
def test_a_curve_counts_the_training_rows_as_a_sample(mars):
    X, y = mars
    model, values = fit(X, y), [0.2, 0.8]
    h = np.array([model.tree_predictions(X.assign(x4=value)) for value in values]).T
    as_sample = (h.mean(axis=1) - h.mean(axis=(0, 1))) / 200
    curve = model.partial_dependence("x4", values)
    np.testing.assert_allclose(curve.std_error**2, jackknife_variance(model, h.mean(0), as_sample))
    expected = jackknife_variance(model, np.diff(h.mean(axis=0)), np.diff(as_sample))
    np.testing.assert_allclose(curve.contrast([-1, 1]).std_error ** 2, expected)
    for each in (curve, curve.contrast([-1, 1])):
        assert "flatten" in str(each) and "Ensemble.debiased" in each.summary()
    assert "flatten" not in str(fit(X, y, n_stages=2).partial_dependence("x4", values))


@pytest.mark.usefixtures("eager_workers")
def test_workers_give_the_same_curve(mars):
    found = [
        fit(*mars, Jackknife(1100), SITES, n_jobs=n_jobs, subsample_size=10)
        .partial_dependence("x4", [0.2, 0.8])
        .to_frame()
        for n_jobs in (1, 2)
    ]
    assert found[0].equals(found[1])


def test_memory_is_far_below_rows_by_values_by_trees():
    X, y = datasets.make_slr(1000, random_state=0)
    model = fit(X, y, Jackknife(1000), subsample_size=10)
    tracemalloc.start()
    curve = model.partial_dependence("x1", rows=X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 1000 * 20 * 1000 / 3
    np.testing.assert_allclose(curve.points["x1"].iloc[[0, -1]], X["x1"].quantile([0.05, 0.95]))


def test_a_panel_has_one_scale(mixed):
    from matplotlib import pyplot

    model = fit(*mixed, Jackknife(30))
    for axes in (None, pyplot.subplots(2, 3)[1]):
        drawn = model.plot_partial_dependence(axes=axes)
        assert [ax.get_xlabel() for ax in drawn] == list(mixed[0])
        assert len({ax.get_ylim() for ax in drawn}) == 1
    np.testing.assert_allclose(drawn[0].lines[0].get_ydata(), model.partial_dependence("x1").mean)


def test_a_grid_outside_the_data_is_warned_of(mars):
    with pytest.warns(RinferWarning, match=stating(1, "'x1'", "outside")):
        fit(*mars).partial_dependence("x1", [0.5, 2])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m, X: m.estimate(X[:2]).covariance, r"estimate\(points, joint=True\)"),
        (lambda m, X: m.estimate(X[:2]).contrast([1, -1]), "joint=True"),
        (lambda m, X: m.estimate(X[:2]).conf_int(simultaneous=True), "joint=True"),
        (lambda m, X: m.average(by="x4").contrast([1, -1, 0]), "each of the 2 values"),
        (lambda m, X: m.average(by="x4").contrast([1, np.nan]), "finite numbers"),
        (lambda m, X: m.average(by="x4").contrast({"east": 1}), "'east', but .* 'north'"),
        (lambda m, X: m.average(by="x4").contrast("pairs"), "Did you mean 'pairwise'"),
        (lambda m, X: m.average().contrast("reference"), "two values or more"),
        (lambda m, X: m.average(by="X4"), "Did you mean 'x4'"),
        (lambda m, X: m.average(by=np.arange(50)), "each of the 200 rows; got 50"),
        (lambda m, X: m.partial_dependence("X1"), "Did you mean 'x1'"),
        (lambda m, X: m.partial_dependence(["x1", "x2", "x3"]), "one feature, or two"),
        (lambda m, X: m.partial_dependence(["x1", "x2"], [0.1, 0.2]), "a pair of lists"),
        (lambda m, X: m.partial_dependence("x4", ["east"]), "not in the training data"),
        (lambda m, X: m.partial_dependence("x1", []), "at least one value"),
        (lambda m, X: m.partial_dependence("x1").plot(kind="heatmap"), "two features"),
    ],
)
def test_bad_requests(mixed, call, message):
    with pytest.raises(ValueError, match=message):
        call(fit(*mixed, Jackknife(20)), mixed[0])


def test_what_cannot_fit_is_refused_before_any_tree(mars):
    model, many = fit(*mars, Jackknife(10**9)), np.linspace(0.1, 0.9, 5000)
    with pytest.raises(MemoryLimitError, match="5,000 values over 200 rows.*fewer values"):
        model.partial_dependence("x1", many)
    with pytest.raises(MemoryLimitError, match="leave out joint=True"):
        model.estimate(np.tile(many[:, None], 6), joint=True)
