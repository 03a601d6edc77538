"""Inputs on which a score could be wrong without a sign of it."""

import numpy as np
import pandas as pd
import pytest
from plain_r import run_r
from sklearn import metrics
from sklearn.base import clone
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.svm import LinearSVC
from support import few_trees

from rinfer import Ensemble, EnsembleClassifier, Jackknife, RinferWarning, datasets, from_r
from rinfer.cli import main

pytestmark = few_trees
SAVED = """
suppressMessages({library(ranger); library(randomForest)}); set.seed(1)
air <- na.omit(airquality); write.csv(air, "air.csv", row.names = FALSE)
write.csv(iris, "iris.csv", row.names = FALSE)
write.csv(MASS::Pima.tr, "pima.csv", row.names = FALSE)
keep <- function(name, forest, printed = 0) {
  saveRDS(forest, paste0(name, ".rds")); writeBin(as.double(printed), name)
}
f <- ranger(Ozone ~ ., air, num.trees = 50, importance = "permutation", local.importance = TRUE,
  scale.permutation.importance = TRUE, keep.inbag = TRUE, num.threads = 1)
keep("local", f, rowMeans(t(f$variable.importance.local)))
keep("local table", f, f$variable.importance)
f <- ranger(Species ~ Sepal.Length + Sepal.Width, iris, num.trees = 50, probability = TRUE,
  keep.inbag = TRUE, num.threads = 1)
keep("shares", f, f$prediction.error)
f <- randomForest(Ozone ~ ., air, ntree = 5, keep.inbag = TRUE)
keep("five", f, f$rsq[5])
f <- ranger(Ozone ~ ., air, num.trees = 5, keep.inbag = TRUE, num.threads = 1)
keep("ranger's five", f, f$r.squared)
f <- randomForest(type ~ ., MASS::Pima.tr, ntree = 50, cutoff = c(0.75, 0.25), keep.inbag = TRUE)
keep("cutoff", f)
f <- ranger(Ozone ~ ., air, importance = "permutation", num.threads = 1, seed = 1)
keep("no table", ranger(Ozone ~ ., air, importance = "permutation", keep.inbag = TRUE,
  num.threads = 1, seed = 1, oob.error = FALSE), f$variable.importance)
"""


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    run_r("-e", SAVED, cwd=(folder := tmp_path_factory.mktemp("traps")))
    return folder


@pytest.fixture
def load(saved, monkeypatch):
    monkeypatch.chdir(saved)
    return lambda name, data: from_r(f"{name}.rds", pd.read_csv(f"{data}.csv"))


@pytest.fixture(scope="module")
def pima():
    train, test = (datasets.load_r_dataset(f"MASS::Pima.{each}") for each in ("tr", "te"))
    model = EnsembleClassifier(variance=Jackknife(100), random_state=0)
    return model.fit(train.drop(columns="type"), train["type"]), test


@pytest.mark.filterwarnings("ignore:.*have no out-of-bag prediction")
@pytest.mark.parametrize(
    ("name", "data", "row"),
    [("shares", "iris", "ranger_brier"), ("five", "air", "r2"), ("ranger's five", "air", "r2")],
)
def test_the_value_is_the_one_that_r_prints(load, name, data, row):
    found = load(name, data).performance().to_frame()
    np.testing.assert_allclose(found.loc[row, "mean"], np.fromfile(name)[0], 1e-9)


def test_ranger_does_not_scale_local_importance(load):
    found = load("local table", "air").permutation_importance()
    np.testing.assert_allclose(found.mean, np.fromfile("local table"))
    # Its rows' own importances are never scaled, and are over all trees, not those that lack them.
    np.testing.assert_allclose(found.mean[1:3] * np.exp(-1), np.fromfile("local")[1:3], 0.2)
    assert "scaled" not in found.points


def test_r_squared_on_new_rows_is_the_same_for_every_package(load):
    model, new = load("ranger's five", "air"), pd.read_csv("air.csv")[:15]
    new["Ozone"] += 0.5
    expected = metrics.r2_score(new["Ozone"], model.predict(new))
    assert model.performance(new, new["Ozone"]).mean[2] == pytest.approx(expected)


def test_probabilities_go_by_their_names(pima):
    model, test = pima
    X, y, _ = model.training_data()
    yes = LogisticRegression(max_iter=1000).fit(X, y).predict_proba(test[X.columns])[:, 1]
    expected = metrics.brier_score_loss(test["type"] == "Yes", yes)
    for against in (
        pd.Series(yes, test.index, name="Yes"),
        pd.Series(1 - yes, test.index, name="No"),
        pd.DataFrame({"prob.No": 1 - yes}, test.index),
        pd.DataFrame({".pred_Yes": yes, ".pred_No": 1 - yes}, test.index),
        pd.DataFrame(np.transpose([1 - yes, yes]), test.index),
    ):
        found = model.performance(test, test["type"], against)
        assert found.points.loc["brier", "against"] == pytest.approx(expected)
    with pytest.raises(ValueError, match="its columns are"):
        model.performance(test, test["type"], pd.DataFrame({"sick": yes, "well": 1 - yes}))
    with pytest.warns(RinferWarning, match="worse than chance"):
        model.performance(test, test["type"], np.transpose([yes, 1 - yes]))


def test_an_index_that_could_mean_two_orders_is_refused():
    X, y = datasets.make_mars(60, random_state=0)
    model, order = Ensemble(variance=Jackknife(100)), np.random.default_rng(0).permutation(60)
    model.fit(X.iloc[order], y.iloc[order])
    with pytest.raises(ValueError, match="another order"):
        model.performance(against=y + 1)
    assert model.performance(against=(y + 1)[order]).points.iat[0, 1] == pytest.approx(1)
    with pytest.warns(RinferWarning):
        model.fit(X, y.mask(y.index == 0))
    with pytest.raises(ValueError, match="index"):
        model.performance(against=y.set_axis(range(1, 61)))


def test_a_baseline_of_another_kind_is_refused():
    X, y = datasets.make_mars(60, random_state=0)
    model = Ensemble(variance=Jackknife(50)).fit(X, y.round())
    with pytest.raises(TypeError, match="regressor"):
        model.performance(against=LogisticRegression())
    with pytest.raises(ValueError, match="another scale"):
        model.performance(X + 0.01, y, clone(model).fit(X, np.log(y.round())))
    model.fit(X, 1 * (y > y.median()))
    with pytest.raises(TypeError, match="predict_proba"):
        model.performance(against=LinearSVC())
    assert "clipped" in model.performance(against=LinearRegression()).methods()


def test_a_baseline_is_said_to_share_the_cutoff(load, pima):
    test = pima[1]
    chances = (test["glu"] / 400).to_numpy() + 1e-4
    found = load("cutoff", "pima").performance(test, test["type"], chances)
    expected = np.mean((chances > 0.25) != (test["type"] == "Yes"))
    assert found.points.loc["error_rate", "against"] == pytest.approx(expected)
    assert "at the forest's cutoff" in found.methods()


def test_training_rows_given_as_new_are_noticed(pima):
    model, test = pima
    X, y, _ = model.training_data()
    mixed = pd.concat([test, X.assign(type=y)[:30]], ignore_index=True)
    with pytest.warns(RinferWarning, match="30 of the 362 new rows are among the model's"):
        assert model.performance(mixed, mixed["type"]).warnings
    other = clone(model).fit(test[X.columns], test["type"])
    with pytest.warns(RinferWarning, match="332 of the 332 new rows are among against's"):
        model.performance(test, test["type"], other)


@pytest.mark.filterwarnings("ignore:.*exact copies")
def test_rows_that_repeat_by_chance_are_not():
    X = np.random.default_rng(0).integers(3, size=(400, 3))
    model = Ensemble(variance=Jackknife(50), random_state=0).fit(X[:200, :2], X[:200].sum(axis=1))
    assert not model.performance(X[200:, :2], X[200:].sum(axis=1)).warnings


@pytest.mark.filterwarnings("ignore:Every row has the same score")
@pytest.mark.parametrize(("count", "cause"), [(0, "No scored row is of 'Yes'"), (1, "one row has")])
def test_a_class_with_too_few_rows_is_named(pima, count, cause):
    model, test = pima
    few = pd.concat([test[test["type"] == "No"], test[test["type"] == "Yes"][:count]])
    with pytest.warns(RinferWarning, match=cause):
        model.performance(few, few["type"])


def test_the_new_rows_groups_are_reported(pima):
    model, test = pima
    groups = pd.Series(np.arange(len(test)) // 4, test.index)
    found = model.performance(test, test["type"], groups=groups)
    assert "in 83 groups" in found.methods() and "in 83 groups" in str(found)
    with pytest.warns(RinferWarning, match="X and groups have the same index"):
        model.performance(test, test["type"], groups=groups[::-1])


def test_check_says_when_the_forest_is_not_the_saved_one(load, capsys):
    assert main(["check", "cutoff.rds", "pima.csv", "--n-trees", "60"]) == 0
    assert "new forest in its place" in capsys.readouterr().out


def test_a_column_that_pandas_numbered_is_not_taken_for_a_label():
    X, y = datasets.make_mars(60, random_state=0)
    y = 1 * (y > y.median())
    model, chances = Ensemble(variance=Jackknife(100)).fit(X, y), 0.2 + 0.6 * y.to_numpy()
    with pytest.raises(ValueError, match="named 0"):
        model.performance(against=pd.DataFrame(chances))
    both = pd.DataFrame(np.transpose([1 - chances, chances]))
    for against in (
        pd.Series(chances),
        both,
        both.iloc[:, ::-1],
        both.rename(columns=str)[["1", "0"]],
    ):
        found = model.performance(against=against)
        assert found.points.loc["brier", "against"] == pytest.approx(0.04)


def test_a_stored_table_of_nan_is_measured_again(load):
    found = load("no table", "air").permutation_importance()
    np.testing.assert_allclose(found.mean, np.fromfile("no table"), 0.15, 30)
    assert "from its trees" in found.summary()


def test_a_baseline_that_did_not_converge_is_named_in_the_result(mars):
    from sklearn.linear_model import LogisticRegression

    model = Ensemble(variance=Jackknife(100), random_state=0).fit(mars[0], mars[1] > 17)
    with pytest.warns(RinferWarning, match="against may not have converged.*said: lbfgs"):
        found = model.performance(against=LogisticRegression(max_iter=1))
    assert "may not have converged" in found.methods()
    ax = found.plot()
    assert "minus LogisticRegression(max_iter=1)" in ax.get_xlabel()
    sides = [each.get_text().split()[-2] for each in ax.get_yticklabels()]
    assert sides == ["below", "below", "above", "above", "above"]


def test_printed_numbers_carry_the_warning_of_copied_rows(mars):
    with pytest.warns(RinferWarning, match="copies"):
        model = Ensemble(variance=Jackknife(100), random_state=0)
        model.fit(*(pd.concat([each, each]) for each in mars))
    assert all(
        "copies" in v.methods() for v in (model.performance(), model.permutation_importance())
    )
