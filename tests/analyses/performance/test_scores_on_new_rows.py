"""Ordinary mistakes around a test set, and the intervals of scores at the ends of their ranges."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn import metrics
from sklearn.base import clone
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.ensemble import RandomForestRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.preprocessing import StandardScaler
from support import few_trees

from rinfer import Ensemble, EnsembleClassifier, Jackknife, RinferWarning, datasets

pytestmark = few_trees
flat = pytest.mark.filterwarnings("ignore:Every row has the same score")


def small(kind=Ensemble):
    return kind(variance=Jackknife(60), random_state=0)


@pytest.fixture(scope="module")
def boston():
    table = datasets.load_r_dataset("MASS::Boston").sample(frac=1, random_state=0)
    X, y = table[["lstat", "rm", "crim"]], table["medv"]
    return X[:300], y[:300], X[300:], y[300:]


@pytest.mark.parametrize(
    "change", [np.log, np.sqrt, np.reciprocal, stats.zscore, lambda y: y * 1000, lambda y: y + 32]
)
def test_a_response_on_another_scale_is_noticed_either_way(boston, change):
    X, y, new, new_y = boston
    changed = change(np.append(y, new_y))
    for fitted, scored in ((changed[:300], new_y), (y, changed[300:])):
        model = small().fit(X, fitted)
        with pytest.warns(RinferWarning, match="another scale"):
            assert "another scale" in model.performance(new, scored).methods()
        with pytest.warns(RinferWarning, match="another scale"):
            model.score(new, scored)


def test_new_rows_with_other_features_are_not_taken_for_another_scale(boston):
    X, y, new, new_y = boston
    model, is_poor = small().fit(X, y), new["lstat"] > 15
    assert stats.ks_2samp(y, new_y[is_poor]).pvalue < 1e-9
    assert not model.performance(new[is_poor], new_y[is_poor]).warnings


def test_a_baseline_on_another_scale_is_noticed(boston):
    X, y, new, new_y = boston
    model, of_logs = small().fit(X, y), LinearRegression().fit(X, np.log(y))
    for against in (of_logs, of_logs.predict(new)):
        with pytest.warns(RinferWarning, match="against seems to .* on another scale"):
            model.performance(new, new_y, against)
    for against in (np.exp(of_logs.predict(new)), DummyRegressor(strategy="median")):
        assert not model.performance(new, new_y, against).warnings


def through_text(digits):
    return lambda table: pd.read_csv(io.StringIO(table.to_csv(float_format=digits)), index_col=0)


@pytest.mark.parametrize(
    "rounded", [through_text("%.15g"), through_text("%g"), lambda table: table.astype("float32")]
)
def test_training_rows_are_known_after_rounding_on_either_side(rounded):
    X, y = datasets.make_mars(160, random_state=0)
    exact = X.assign(y=y)
    for training, new in ((exact, rounded(exact)), (rounded(exact), exact)):
        model = small().fit(training[X.columns][:100], training["y"][:100])
        with pytest.warns(RinferWarning, match="40 of the 100 new rows are among"):
            model.performance(new[60:], new["y"][60:])


def test_copies_on_both_sides_of_a_split_are_counted():
    X, y = datasets.make_mars(100, random_state=0)
    table = X.assign(y=y).loc[X.index.repeat(3)].sample(frac=1, random_state=0)
    training, new = table[:200], table[200:]
    with pytest.warns(RinferWarning, match="exact copies"):
        model = small().fit(training[X.columns], training["y"])
    with pytest.warns(RinferWarning, match=f"^{new.index.isin(training.index).sum()} of the 100"):
        model.performance(new, new["y"])


def test_a_fitted_baseline_is_scored_as_it_is(boston):
    X, y, new, new_y = boston
    model = small().fit(X, y)
    new = new.assign(extra=new["rm"] ** 2)
    for columns in (["rm"], ["crim", "lstat"], ["extra"]):
        fitted = LinearRegression().fit(X.assign(extra=X["rm"] ** 2)[columns][:50], y[:50])
        found = model.performance(new, new_y, fitted)
        expected = metrics.mean_squared_error(new_y, fitted.predict(new[columns]))
        assert found.points.loc["mse", "against"] == pytest.approx(expected)
        assert "as it was fitted" in found.methods()
    fitted = LinearRegression().fit(X.to_numpy()[:50], y[:50])
    found = model.performance(new[X.columns], new_y, fitted).points.loc["mse", "against"]
    assert found == pytest.approx(np.mean((fitted.predict(new[X.columns].to_numpy()) - new_y) ** 2))


@pytest.mark.filterwarnings("ignore:against may not have converged")
def test_a_baseline_that_was_fitted_to_scaled_columns_is_noticed():
    train, test = (datasets.load_r_dataset(f"MASS::Pima.{each}") for each in ("tr", "te"))
    y, new_y = train.pop("type"), test.pop("type")
    model, scaler = small().fit(train, y), StandardScaler().fit(train)
    unnamed = LogisticRegression().fit(scaler.transform(train), y)
    with pytest.warns(RinferWarning, match="was refitted.*seem to have been scaled"):
        found = model.performance(test, new_y, unnamed).points.loc["error_rate", "against"]
    assert found == pytest.approx(1 - unnamed.score(scaler.transform(test), new_y), abs=0.02)
    named = LogisticRegression().fit(scaler.set_output(transform="pandas").transform(train), y)
    with pytest.warns(RinferWarning, match="against seems to have been fitted on another scale"):
        model.performance(test, new_y, named)


def test_a_baseline_that_saw_the_new_rows_is_noticed(boston):
    X, y, new, new_y = boston
    model, caveat = small().fit(X, y), "not fitted to the scored rows"
    forest = RandomForestRegressor(10, random_state=0)
    with pytest.warns(RinferWarning, match="against may have been fitted to the new rows"):
        model.performance(new, new_y, forest.fit(pd.concat([X, new]), pd.concat([y, new_y])))
    for against in (forest.fit(X, y), forest.predict(new)):
        found = model.performance(new, new_y, against)
        assert caveat in str(found) and not found.warnings
    assert caveat not in str(model.performance(new, new_y, clone(forest)))


def test_a_fitted_classifier_keeps_its_dummies_and_its_classes():
    births = datasets.load_r_dataset("MASS::birthwt").sample(frac=1, random_state=0)
    X = births[["lwt"]].assign(race=births["race"].map({1: "p", 2: "q", 3: "r"}))
    y = pd.Series(pd.Categorical(np.where(births["low"], "low", "normal"), ["normal", "low"]))
    dummies = pd.get_dummies(X, drop_first=True)
    fitted = LogisticRegression().fit(dummies[:60], y[:60])
    expected = metrics.brier_score_loss(y[120:] == "low", fitted.predict_proba(dummies[120:])[:, 0])
    for kind in (Ensemble, EnsembleClassifier):
        model = small(kind).fit(X[:120], y[:120])
        found = model.performance(X[120:], y[120:], fitted)
        assert found.points.loc["brier", "against"] == pytest.approx(expected)
    with pytest.warns(RinferWarning, match="was refitted.*its classes are 0, 1"):
        model.performance(X[120:], y[120:], clone(fitted).fit(dummies, y.cat.codes))


def test_out_of_bag_a_fitted_baseline_is_said_to_be_refitted_or_is_refused(boston):
    X, y, new, new_y = boston
    model, fitted = small().fit(X, y), LinearRegression().fit(X, y)
    with pytest.warns(RinferWarning, match="was refitted"):
        found = model.performance(against=fitted)
    np.testing.assert_array_equal(found.mean, model.performance(against=clone(fitted)).mean)
    assert "refitted by 10-fold" in found.methods()
    for part in (X[["rm"]], X[["rm"]].to_numpy()):
        with pytest.raises(ValueError, match="would give another model"):
            model.performance(against=LinearRegression().fit(part, y))
    with pytest.raises(ValueError, match="X lacks its column 'extra'"):
        model.performance(new, new_y, LinearRegression().fit(X.assign(extra=1), y))
    with pytest.raises(ValueError, match="frozen"):
        model.performance(against=FrozenEstimator(fitted))


@pytest.fixture(scope="module")
def separated():
    """Twenty new rows that every tree classifies rightly."""
    x = np.append(np.linspace(0, 1, 50), np.linspace(5, 6, 50))[:, None]
    y = np.repeat(["no", "yes"], 50)
    return small(EnsembleClassifier).fit(x, y), x[::5] + 0.001, y[::5]


def wilson(n):
    return stats.binomtest(0, n).proportion_ci(method="wilson").high


@flat
def test_perfect_scores_get_wilsons_bound_for_no_events(separated):
    found = separated[0].performance(*separated[1:]).conf_int()
    np.testing.assert_allclose(found.loc["auc"], [1 - wilson(20), 1])
    np.testing.assert_allclose(found.loc["brier"], [0, wilson(80)])
    np.testing.assert_allclose(found.loc["sensitivity"], [1 - wilson(10), 1])


@flat
def test_models_that_never_disagree_get_tangos_interval(separated):
    model, X, y = separated
    found = model.performance(X, y, against=1.0 * (y == "yes")).conf_int()
    np.testing.assert_allclose(found.loc["error_rate"], [-wilson(20), wilson(20)])


def test_a_difference_of_rates_in_groups_has_the_cluster_robust_interval():
    train, test = (datasets.load_r_dataset(f"MASS::Pima.{each}") for each in ("tr", "te"))
    model = small(EnsembleClassifier).fit(train.drop(columns="type"), train["type"])
    other, groups = (test["glu"] / 250 + 1e-4).to_numpy(), np.arange(len(test)) % 20
    found = model.performance(test, test["type"], other, groups=groups).to_frame().loc["error_rate"]
    is_yes = (test["type"] == "Yes").to_numpy()
    losses = 1.0 * ((model.predict(test) == "Yes") != is_yes) - ((other > 0.5) != is_yes)
    totals = np.bincount(groups, losses - losses.mean()) / len(test)
    margin = stats.t.isf(0.025, found["df"]) * np.sqrt(20 / 19 * (totals**2).sum())
    assert found["upper"] - losses.mean() == pytest.approx(margin, rel=0.01)
    assert losses.mean() - found["lower"] == pytest.approx(margin, rel=0.01)


def degenerate_results(separated):
    model, X, y = separated
    is_yes = 1.0 * (y == "yes")
    one_wrong = np.append(0.6, is_yes[1:])
    own = model.performance(X, y)
    yield from (own, own.contrast({"sensitivity": 1, "specificity": -1}), model.performance())
    yield model.performance(X, y[::-1])
    for against in (is_yes, one_wrong, 1 - one_wrong, DummyClassifier(), model):
        yield model.performance(X, y, against)
    numbers = small().fit(model.training_data()[0], np.repeat([3.0, 7.5], 50))
    for offset in (0, 0.1):
        yield numbers.performance(X, 3 + 4.5 * is_yes + offset)
        yield numbers.performance(X, 3 + 4.5 * is_yes + offset, numbers)
    yield from (numbers.performance(), numbers.performance(against=numbers))


@pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")
def test_every_interval_has_width_stays_in_range_and_matches_its_test(separated):
    for found in degenerate_results(separated):
        is_difference = found._estimand.null == 0
        for level, simultaneous in ((0.95, False), (0.5, False), (0.999, True)):
            frame = found.to_frame(level, simultaneous=simultaneous)
            assert (frame["upper"] - frame["lower"] > 1e-4).all()
            assert frame["mean"].between(frame["lower"], frame["upper"]).all()
            if "mse" not in frame.index:
                assert frame["lower"].min() >= -is_difference and frame["upper"].max() <= 1
            elif not is_difference:
                assert frame["lower"][:2].min() >= 0 and frame.loc["r2", "upper"] <= 1
        lower, upper = found.conf_int().to_numpy().T
        for end, side in ((lower, -1), (upper, 1)):
            assert (found.test(end + side * 1e-6).pvalue < 0.05).all()
            assert (found.test(end - side * 1e-6).pvalue > 0.05).all()
