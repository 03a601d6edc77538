"""Single trees from rpart, and ipred's bagged trees. See trees.R and wrapped/make_trees.R."""

import functools
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from builds import is_released_build
from plain_r import run_r
from prose import states, stating
from scipy import integrate
from sklearn.base import clone
from support import few_trees

from rinfer import Ensemble, Rpart, Tree, TreeClassifier, UsageWarning, datasets, fit_in_r, from_r
from rinfer.cli import main
from rinfer.engine.r import session
from rinfer.reading import read_table

pytestmark = [
    few_trees,
    pytest.mark.filterwarnings("ignore:.*no training row|All trees agree|Every row has the same"),
]

STORED = Path(__file__).with_name("wrapped")
FOLDS = np.arange(93) % 4


def table(path):
    return read_table(Path(path), []).frame


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    run_r(Path(__file__).with_name("trees.R"), cwd=(folder := tmp_path_factory.mktemp("trees")))
    return folder


@pytest.fixture
def d(folder, monkeypatch):
    monkeypatch.chdir(folder)
    return table("data.rds")


@functools.cache
def in_r(path):
    """A process for each model would be slow."""
    session.r_version()
    from rpy2.rinterface import baseenv

    return baseenv["readRDS"](str(path))


def load(name, X=None, file="trees.rds", **named):
    return from_r(in_r(Path(file).resolve()), X, name=name, **{"regrow": 200} | named)


@pytest.mark.parametrize(
    "name", ["plain", "pruned", "stops", "surrogates_only", "weighted", "costs", "factor", "root"]
)
def test_a_tree_predicts_as_in_r(d, name):
    tree = pickle.loads(pickle.dumps(load(name, d)))
    assert type(tree) is Tree
    expected = np.fromfile(f"{name}.predicted")
    np.testing.assert_allclose(tree.predict(table("points.rds")), expected, rtol=1e-12)
    again = clone(tree).fit(*tree.training_data()[:2])
    np.testing.assert_allclose(again.predict(table("points.rds")), expected, rtol=1e-12)


@pytest.mark.parametrize("name", ["classes", "losses", "priors"])
def test_a_tree_of_classes_predicts_as_in_r(d, name):
    tree, points = load(name, d), table("points.rds")
    assert type(tree) is TreeClassifier
    expected = pd.DataFrame(np.fromfile(f"{name}.predicted").reshape(-1, 6))
    expected = expected.set_axis(d["Type"].cat.categories, axis=1)[tree.classes_]
    np.testing.assert_allclose(tree.predict_proba(points), expected, atol=1e-12)
    classes = Path(f"{name}.classes").read_text().split()
    assert tree.predict(points).tolist() == classes
    if name == "losses":
        assert (expected.idxmax(axis=1) != classes).any()
        with pytest.warns(match="training rows"):
            found = tree.performance(d, d["Type"]).mean[0]
        assert found == pytest.approx((d["Type"] != classes[:93]).mean())
    assert len(tree.splits(n_resamples=5))


def test_cross_validation_is_that_of_a_loop_in_r(d):
    *expected, xerror = np.fromfile("scores")
    found = [load(name, d).performance(cv=FOLDS) for name in ("pruned", "weighted", "losses")]
    np.testing.assert_allclose([each.mean[0] for each in found], expected, rtol=1e-10)
    assert states(found[0], "xerror", f"{xerror:.4g}")
    assert states(found[0].methods(), "single tree", "4-fold")
    assert states(found[1], "counted equally") and "10-fold" in str(load("plain", d).performance())


def test_a_question_for_an_ensemble_gets_the_call_that_builds_one(d):
    tree = load("pruned", d)
    assert not hasattr(tree, "estimate")
    with pytest.raises(ValueError, match="needs an ensemble") as caught:
        tree.permutation_importance()
    call = str(caught.value).partition("use ")[2].partition(";")[0]
    ensemble = eval(call, {"Ensemble": Ensemble, "Rpart": Rpart, "tree": tree})
    assert ensemble.learner_.get_params()["cp"] == 0.004 and ensemble.learner_.minsplit == 4


@pytest.mark.parametrize(("name", "cause"), [("poisson", '"poisson"'), ("offset", "offset")])
def test_other_trees_are_refused_by_name(d, name, cause):
    with pytest.raises(ValueError, match=cause):
        load(name, d)


def test_a_tree_that_its_call_does_not_grow_can_only_predict(d):
    for tree, cause in [
        (load("snipped", d), "snipped"),
        (load("weighted", d.drop(columns="w")), "weights"),
    ]:
        assert len(tree.predict(d)) == 93
        for ask in (tree.splits, tree.performance):
            with pytest.raises(ValueError, match=cause):
                ask()
    with pytest.raises(ValueError, match="not grown with this weights"):
        load("weighted", d, arguments={"weights": "doors"})


def test_a_wrong_table_is_refused(d):
    with pytest.raises(ValueError, match=stating("leaf", "'Horsepower'")):
        load("plain", d.assign(Horsepower=d["Horsepower"] * 0.7457))
    with pytest.raises(ValueError, match="not the data"):
        load("plain", d.dropna(subset="Price")[::-1].reset_index(drop=True))


def test_a_forest_beside_a_tree_still_needs_no_name(d):
    assert from_r("both.rds", d).variance_.n_trees == 5
    assert type(load("tree", d, "both.rds")) is Tree


def test_a_tree_inside_parsnip():
    tree = from_r(in_r(STORED / "parsnip_tree.rds"), table(STORED / "data.rds"))
    expected = table(STORED / "parsnip_tree_predicted.rds").iloc[:, 0]
    np.testing.assert_allclose(tree.predict(table(STORED / "predicted.rds")), expected, rtol=1e-12)


def bagged(name, **named):
    X = table(STORED / "data.rds") if name == "subsamples" else None
    return load(name, X, STORED / "bagged.rds", **named)


@pytest.mark.parametrize("name", ["numbers", "classes", "subsamples", "caret"])
def test_bagged_trees_predict_as_in_r_and_have_intervals(name):
    model, at = pickle.loads(pickle.dumps(bagged(name))), table(STORED / "predicted.rds")
    found = model.predict_proba(at)[:, 1] if name == "classes" else model.predict(at)
    np.testing.assert_allclose(found, table(STORED / "bagged_predicted.rds")[name], atol=1e-12)
    estimate = model.estimate(at[:3])
    assert estimate.std_error.max() > 0 and states(estimate.methods(), "bagged", "200")


@pytest.mark.filterwarnings("ignore:.*out.of.bag")
def test_their_out_of_bag_error_is_ipreds():
    rmse, brier = table(STORED / "bagged_predicted.rds")["out_of_bag"][:2]
    assert bagged("numbers").performance().to_frame()["mean"]["rmse"] == pytest.approx(rmse)
    assert bagged("classes").performance().to_frame()["mean"]["brier"] == pytest.approx(brier)
    assert bagged("classes").permutation_importance().to_frame()["mean"].idxmax() in (
        "x",
        "site",
        "grade",
    )


def test_a_clone_that_needs_our_draws_says_that_it_does_not_vote():
    model = bagged("classes")
    with pytest.warns(UsageWarning, match="votes"):
        clone(model).fit(*model.training_data()[:2], groups=np.arange(48) // 2)


@pytest.mark.filterwarnings("ignore:caret's own resampling")
@pytest.mark.parametrize(
    "name", ["grid", "bootstrap", "roc", "slices", "tree", "one_out", "bagged"]
)
def test_carets_resampling_is_rerun_to_its_own_scores(name):
    if not all(map(is_released_build, ("rpart", "randomForest"))):
        pytest.skip("another build grows other trees")
    model = pickle.loads(pickle.dumps(load(name, None, STORED / "resampled.rds")))
    found = model.performance(cv="saved")
    np.testing.assert_allclose(found.mean[:2], table(STORED / "resampled_scores.rds")[name], 1e-9)
    assert "grew again" in found.summary() and (found.std_error > 0).all() and found.plot()
    if name == "tree":
        assert "r2" in model.performance(cv="saved", metrics="r2").points.index
    if name == "roc":
        assert found.positive == "yes"
        swapped = model.performance(cv="saved", positive="no").to_frame()["mean"]
        assert swapped["specificity"] == found.to_frame()["mean"]["sensitivity"]


def test_carets_curve_has_the_area_of_its_mean_over_unequal_folds():
    model = load("roc", None, STORED / "resampled.rds")
    held_out = model._fitted.saved.resampling.held_out
    X, y, *_ = model.training_data()
    held_out[0] = held_out[0][np.unique(np.asarray(y)[held_out[0]], return_index=True)[1]]
    with pytest.warns(match="did not reproduce"):
        found = model.performance(cv="saved", against=np.arange(len(X)), positive="no")
    across, upward = found._estimand.roc_curves["no"]
    assert integrate.trapezoid(upward, across) == pytest.approx(
        found.to_frame()["model"]["auc"], abs=1e-3
    )


def test_scores_that_are_not_reproduced_are_shown_as_stored():
    model = load("grid", None, STORED / "resampled.rds")
    model._fitted.saved.resampling.seeds[:] += 1
    with pytest.warns(match="did not reproduce"):
        found = model.performance(cv="saved")
    np.testing.assert_allclose(
        found.mean[:2], table(STORED / "resampled_scores.rds")["grid"], 1e-12
    )


@pytest.mark.filterwarnings("ignore:R did not reproduce|.* repeat")
def test_a_model_that_was_tested_on_blocks():
    model = load("sites", None, STORED / "resampled.rds")
    with pytest.warns(match=stating("RMSE", "cv='saved'")):
        out_of_bag = model.performance().to_frame()
    found = model.performance(cv="saved")
    assert found.mean[0] > out_of_bag["upper"]["rmse"] and found.info.n_groups == 4
    assert model.performance(cv="saved", groups=np.arange(96) // 6).info.n_groups == 16


def test_resampling_that_cannot_be_rerun_gives_its_stored_score(d):
    rmse = table(STORED / "resampled_scores.rds")["rule_632"].iloc[0]
    with pytest.raises(ValueError, match=stating("'boot632'", f"{rmse:.4g}")):
        load("rule_632", None, STORED / "resampled.rds").performance(cv="saved")
    with pytest.raises(ValueError, match="train"):
        load("plain", d).performance(cv="saved")


def test_a_pruned_tree_of_a_subset_finds_its_rows(tmp_path):
    code = """library(rpart); tree <- rpart(Species ~ ., iris, subset = Sepal.Width > 2.6)
    saveRDS(prune(tree, 0.45), "tree.rds")"""
    run_r("-e", code, cwd=tmp_path)
    iris = datasets.load_r_dataset("iris")
    X = from_r(tmp_path / "tree.rds", iris).training_data()[0]
    assert len(X) == (iris["Sepal.Width"] > 2.6).sum() and X["Sepal.Width"].min() > 2.6


@pytest.mark.filterwarnings("ignore::rinfer.DataWarning")
def test_a_tree_of_a_table_of_counts_with_empty_cells(tmp_path):
    line = "rpart(Survived ~ Class + Sex + Age, d, weights = Freq, minsplit = 5)"
    code = f"""library(rpart); d <- as.data.frame(Titanic); saveRDS(d, "d.rds")
    saveRDS(tree <- {line}, "tree.rds"); cat(predict(tree, d)[, "Yes"])"""
    expected, d = (
        np.array(run_r("-e", code, cwd=tmp_path).split(), float),
        table(tmp_path / "d.rds"),
    )
    found = from_r(tmp_path / "tree.rds", d).predict_proba(d)[:, 1]
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_a_script_that_prunes_a_weighted_tree(d):
    script = """full <- rpart(Price ~ Type + log(Horsepower), cars, weights = 1 / Weight, cp = 0)
    prune(full, 0.02)"""
    tree = fit_in_r(script, d, seed=1)
    assert tree.learner.prune == 0.02 and tree.splits(n_resamples=5).loc[1, "n_compared"] == 5


def test_lines_that_keep_no_trees_and_quantile_forests(tmp_path):
    cars = datasets.load_r_dataset("mtcars")
    line = "randomForest(mtcars[1:24, -1], mtcars$mpg[1:24], mtcars[25:32, -1], mtcars$mpg[25:32])"
    quantiles = "ranger(mpg ~ ., mtcars, quantreg = TRUE, num.trees = 20)"
    code = f"""library(randomForest); library(ranger); set.seed(1); f <- {line}; set.seed(1)
    mean <- predict({quantiles}, mtcars)$predictions[1]
    cat(format(c(f$mse[500], f$test$mse[500], mean), digits = 15))"""
    out_of_bag, on_test, mean = map(float, run_r("-e", code).split())
    model = fit_in_r(line, cars, seed=1)
    assert model.out_of_bag().mse == pytest.approx(out_of_bag)
    assert ((model.predict(cars[24:]) - cars["mpg"][24:]) ** 2).mean() == pytest.approx(on_test)
    assert fit_in_r(quantiles, cars, seed=1).predict(cars[:1])[0] == pytest.approx(mean)


def test_a_scaled_column_and_a_level_called_none(tmp_path, monkeypatch, capsys):
    """scale() leaves a matrix. The other column would be read as numbers with a stray word."""
    monkeypatch.chdir(tmp_path)
    code = """
        d <- with(mtcars, data.frame(mpg, gear = factor(c("None", "None", gear[-(1:2)]))))
        d$wt <- scale(mtcars$wt)
        tree <- rpart::rpart(mpg ~ ., d, cp = 0.02, minsplit = 5)
        saveRDS(tree, "tree.rds"); saveRDS(d, "d.rds"); write.csv(d, "d.csv", row.names = FALSE)
        cat(predict(tree, d))
    """
    Path("make.R").write_text(code)
    expected = np.array(run_r("make.R").split(), float)
    tree = from_r("tree.rds", "d.rds")
    np.testing.assert_allclose(tree.predict(tree.training_data()[0]), expected, rtol=1e-6)
    assert "prune" not in repr(tree.learner)
    assert main(["performance", "d.csv", "--forest", "tree.rds"]) == 0, capsys.readouterr().err
