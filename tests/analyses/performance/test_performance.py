"""Performance with intervals, against R, scikit-learn and the formulas written out."""

import json

import numpy as np
import pandas as pd
import pytest
from plain_r import run_r
from scipy import stats
from sklearn import metrics
from sklearn.base import clone
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from support import few_trees

from rinfer import (
    Bootstrap,
    Crossed,
    Ensemble,
    EnsembleClassifier,
    Internal,
    Jackknife,
    RandomForest,
    RinferWarning,
    Rpart,
    datasets,
    from_r,
)
from rinfer.cli import main

pytestmark = few_trees
SAVED = """
suppressMessages({library(ranger); library(randomForest)}); set.seed(1)
air <- na.omit(airquality); write.csv(air, "air.csv", row.names = FALSE)
write.csv(iris, "iris.csv", row.names = FALSE)
keep <- function(name, forest, printed) {
  saveRDS(forest, paste0(name, ".rds")); writeBin(as.double(printed), name)
}
f <- randomForest(Ozone ~ ., air, importance = TRUE)
keep("numbers", f, c(f$mse[500], f$rsq[500]))
keep("table", f, cbind(importance(f, scale = FALSE)[, 1], importance(f)))
f <- randomForest(Species ~ Sepal.Length + Sepal.Width, iris, ntree = 40, importance = TRUE)
keep("classes", f, c(f$err.rate[40, 1], f$confusion[, 4]))
each <- cbind(importance(f, 1, scale = FALSE), importance(f, 1), importance(f, 2))
keep("table of classes", f, each)
f <- ranger(Ozone ~ ., air, importance = "permutation", num.threads = 1)
keep("ranger", f, c(f$prediction.error, f$r.squared))
keep("table of ranger", f, f$variable.importance)
f <- ranger(Species ~ Sepal.Length + Sepal.Width, iris, num.trees = 40, num.threads = 1)
keep("ranger's classes", f, f$prediction.error)
"""


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    run_r("-e", SAVED, cwd=(folder := tmp_path_factory.mktemp("printed")))
    return folder


@pytest.fixture
def load(saved, monkeypatch):
    monkeypatch.chdir(saved)
    return lambda name, data: from_r(f"{name}.rds", pd.read_csv(f"{data}.csv"), regrow=500)


@pytest.fixture(scope="module")
def pima():
    train, test = (datasets.load_r_dataset(f"MASS::Pima.{each}") for each in ("tr", "te"))
    model = EnsembleClassifier(variance=Jackknife(200), random_state=0)
    return model.fit(train.drop(columns="type"), train["type"]), test


@pytest.mark.parametrize(
    ("name", "data", "rows"),
    [
        ("numbers", "air", ["mse", "r2"]),
        ("ranger", "air", ["mse", "r2"]),
        (
            "classes",
            "iris",
            ["error_rate", *(f"error of {v}" for v in ("setosa", "versicolor", "virginica"))],
        ),
        ("ranger's classes", "iris", ["error_rate"]),
    ],
)
def test_the_values_are_those_that_r_prints(load, name, data, rows):
    found = load(name, data).performance()
    frame = found.to_frame()
    np.testing.assert_allclose(frame.loc[rows, "mean"], np.fromfile(name), 1e-9, 1e-12)
    assert (frame["lower"] >= 0).all() and (frame["lower"] <= frame["mean"]).all()
    assert (frame["upper"].drop(["mse", "rmse"], errors="ignore") <= 1).all() and found.plot()


@pytest.mark.parametrize(
    ("name", "data", "columns"),
    [
        ("table", "air", ["mean", "scaled", "impurity"]),
        ("table of classes", "iris", ["mean", "scaled", "impurity"]),
        ("table of ranger", "air", ["mean"]),
    ],
)
def test_a_stored_table_of_importance_is_rs_own(load, name, data, columns):
    found = load(name, data).permutation_importance()
    np.testing.assert_allclose(found.to_frame()[columns].T.to_numpy().ravel(), np.fromfile(name))
    assert "R's own" in found.summary() and found.plot()


@pytest.mark.parametrize("groups", [None, np.arange(60) // 3])
def test_the_variance_of_the_error_is_the_jackknife_written_out(groups):
    X, y = datasets.make_mars(60, random_state=0)
    y, units = y.to_numpy(), np.arange(60) if groups is None else groups
    model = Ensemble(Rpart(8), variance=Bootstrap(3000), random_state=0).fit(X, y, groups=groups)
    trees, n = model.tree_predictions(X), units.max() + 1
    lacks = np.array([~np.isin(units, units[rows]) for rows in model.subsamples()])
    out_of_bag = (trees * lacks).sum(axis=0) / lacks.sum(axis=0)
    errors = (out_of_bag - y) ** 2
    each = (lacks * (trees - out_of_bag) / lacks.mean(axis=0)) @ (2 * (out_of_bag - y) / 60)
    lacks = lacks[:, np.unique(units, return_index=True)[1]]
    scale = np.sqrt((n - 1) / n * 3000 / 2999) / lacks.mean()
    own = np.bincount(units, errors - errors.mean()) / np.sqrt(60 * 59)
    influence = own - scale * (lacks.T @ each) / 3000
    noise = scale**2 * lacks.var(axis=0).sum() * each.var() / 3000
    expected = max((influence**2).sum() - noise, (own**2).sum()) + each.var(ddof=1) / 3000
    found = model.performance()
    np.testing.assert_allclose([found.mean[0], found.std_error[0] ** 2], [errors.mean(), expected])
    np.testing.assert_allclose(found.conf_int().loc["rmse"] ** 2, found.conf_int().loc["mse"])
    np.testing.assert_allclose(found.test(found.conf_int(0.9)["upper"].to_numpy()).pvalue, 0.1)


def test_on_new_rows_the_auc_has_delongs_interval(pima):
    model, test = pima
    found, is_yes = model.performance(test, test["type"]).to_frame(), test["type"] == "Yes"
    chances = model.predict_proba(test)[:, 1]
    wins = np.heaviside(chances[is_yes, None] - chances[~is_yes], 0.5)
    variance = sum(wins.mean(axis=axis).var(ddof=1) / wins.shape[1 - axis] for axis in (0, 1))
    ends = stats.norm.interval(0.95, wins.mean(), np.sqrt(variance))
    np.testing.assert_allclose(found.loc["auc", ["lower", "upper"]], ends)
    expected = [
        1 - model.score(test, test["type"]),
        metrics.brier_score_loss(is_yes, chances),
        metrics.roc_auc_score(is_yes, chances),
        *metrics.recall_score(test["type"], model.predict(test), average=None)[::-1],
    ]
    np.testing.assert_allclose(found["mean"], expected)


def test_a_class_with_no_errors_has_wilsons_interval():
    iris = datasets.load_r_dataset("iris")
    model = EnsembleClassifier(variance=Bootstrap(300), random_state=0)
    with pytest.warns(RinferWarning, match="same score for"):
        found = model.fit(iris.iloc[:, :4], iris["Species"]).performance()
    expected = stats.binomtest(0, 50).proportion_ci(method="wilson")
    np.testing.assert_allclose(
        found.to_frame().loc["error of setosa", ["lower", "upper"]], expected
    )
    assert "0.07135\n" in str(found)


def test_the_auc_of_three_classes_is_hand_and_tills():
    iris = datasets.load_r_dataset("iris")
    X, y = iris[["Sepal.Length", "Sepal.Width"]], iris["Species"]
    model = EnsembleClassifier(variance=Internal(10, 20), random_state=0).fit(X, y)
    expected = metrics.roc_auc_score(y, model.out_of_bag().predictions, multi_class="ovo")
    assert model.performance().to_frame().loc["auc", "mean"] == pytest.approx(expected)


def test_a_difference_on_new_rows_is_a_paired_t_test(mars):
    model = Ensemble(variance=Jackknife(50), random_state=0).fit(*mars)
    X, y = datasets.make_mars(80, n_features=6, random_state=1)
    theirs = LinearRegression().fit(*mars).predict(X)
    paired = stats.ttest_rel((model.predict(X) - y) ** 2, (theirs - y) ** 2)
    for against in (LinearRegression(), theirs, pd.Series(theirs, X.index)):
        found = model.performance(X, y, against)
        assert found.test().statistic[0] == pytest.approx(paired.statistic)


@pytest.mark.filterwarnings("ignore:There are only 10 groups")
def test_an_estimator_is_cross_validated_by_group():
    """Were a group's own rows among those that predict it, the mean would do better."""
    groups = np.arange(100) // 10
    X, y = datasets.make_mars(100, random_state=0)
    model = Ensemble(variance=Jackknife(100), random_state=0).fit(X, y + 9 * groups, groups=groups)
    y = y + 9 * groups
    others = (y.sum() - y.groupby(groups).transform("sum")) / 90
    found = model.performance(against=DummyRegressor())
    assert found.points.loc["mse", "against"] == pytest.approx(((y - others) ** 2).mean())
    assert found.df.max() <= 9 and found.plot()


@pytest.mark.parametrize("variance", [Jackknife(400), Crossed(200, 2), Internal(20, 20)], ids=repr)
def test_two_of_our_models_are_paired(mars, variance):
    model = Ensemble(variance=variance, random_state=0).fit(*mars)
    for seed in (0, 1):
        other = clone(model).set_params(learner__minsplit=20, random_state=seed).fit(*mars)
        found, each = model.performance(against=other), [v.performance() for v in (model, other)]
        np.testing.assert_allclose(found.mean, each[0].mean - each[1].mean)
        np.testing.assert_allclose(found.std_error, other.performance(against=model).std_error)
        assert found.std_error[0] < np.hypot(*(v.std_error[0] for v in each))


def test_rows_that_do_not_match_are_refused(pima, mars):
    model, test = pima
    X, y, _ = model.training_data()
    order = np.lexsort([X["age"], y.cat.codes])
    by_label = clone(model).fit(X.iloc[order], y.iloc[order])
    order = np.lexsort([X["bmi"], y.cat.codes])
    cases = [
        (model, clone(model).fit(X[1:], y[1:]), "199 rows"),
        (model, clone(model).fit(X[::-1], y[::-1]), "other values of the response"),
        (by_label, clone(model).fit(X.iloc[order], y.iloc[order]), "other values of '"),
        (model, Ensemble().fit(*mars), "same y"),
        (model, np.full(10, 0.5), "10 predictions"),
        (model, np.full((200, 2), 2.0), "probabilities"),
        (model, pd.Series(0.5, range(500, 700)), "index"),
    ]
    for ours, against, cause in cases:
        with pytest.raises(ValueError, match=cause):
            ours.performance(against=against)
    with pytest.raises(ValueError, match="both X and y"):
        model.performance(test)
    assert len(model.performance(against=LogisticRegression(max_iter=1000)).mean) == 5


def test_the_commands(load, capsys):
    frames = [
        each.to_frame()
        for m in [load("table", "air")]
        for each in (m.performance(), m.permutation_importance())
    ]
    assert (
        main(
            [
                "check",
                "table.rds",
                "air.csv",
                "--regrow",
                "500",
                "--format",
                "json",
                "--plot",
                "check.png",
            ]
        )
        == 0
    )
    found = json.loads(capsys.readouterr().out)
    for name, frame in zip(("performance", "importance"), frames, strict=True):
        np.testing.assert_allclose(pd.DataFrame(found[name])["upper"], frame["upper"])
    assert main(["check", "table.rds", "air.csv", "--regrow", "500", "--methods"]) == 0
    assert "111 rows are consistent" in capsys.readouterr().out
    few = "air.csv --target Ozone --variance jackknife --n-trees 90 --format csv"
    for line, row in (
        ("performance", "r2"),
        ("performance --at air.csv", "r2"),
        ("importance --permutation", "Wind"),
    ):
        assert main(f"{line} {few}".split()) == 0
        assert f"\n{row}," in capsys.readouterr().out


def test_predictions_too_large_to_record_give_the_same_result(mars, monkeypatch):
    model = Ensemble(variance=Jackknife(3000), random_state=0)
    recorded = model.fit(*mars).performance().to_frame()
    monkeypatch.setenv("RINFER_MEMORY_LIMIT_GB", "0.01")
    assert model.fit(*mars).performance().to_frame().equals(recorded)


def test_one_small_class_of_many_limits_only_its_share_of_the_auc():
    glass = datasets.load_r_dataset("MASS::fgl")
    model = EnsembleClassifier(RandomForest(), variance=Bootstrap(1500), random_state=0)
    auc = model.fit(glass.drop(columns="type"), glass["type"]).performance().to_frame().loc["auc"]
    # The smallest class has 9 rows, and is in a third of the pairs.
    assert auc["lower"] == pytest.approx(27 / (27 + stats.t.isf(0.025, auc["df"]) ** 2))
