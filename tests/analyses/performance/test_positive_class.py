"""Which of two labels the sensitivity is for, and that every output says so."""

import io

import numpy as np
import pandas as pd
import pytest
from commands import run_for_json
from plain_r import run_r
from sklearn import metrics
from support import few_trees

from rinfer import Ensemble, EnsembleClassifier, Jackknife, UsageWarning, datasets, from_r
from rinfer.cli import main

pytestmark = few_trees
SAVED = """
suppressMessages({library(ranger); library(randomForest)}); set.seed(1)
named <- function(d) transform(d, type = factor(type, labels = c("control", "case")))
d <- named(MASS::Pima.tr); d <- d[order(d$type, decreasing = TRUE), ]; new <- named(MASS::Pima.te)
write.csv(d, "train.csv", row.names = FALSE); write.csv(new, "test.csv", row.names = FALSE)
keep <- function(name, f, out_of_bag, predicted) {
  saveRDS(f, paste0(name, ".rds"))
  rates <- function(p, truth) tapply(p == truth, truth, mean)[c("case", "control")]
  writeBin(as.double(c(rates(out_of_bag, d$type), rates(predicted, new$type))), name)
}
f <- randomForest(type ~ ., d, ntree = 51, keep.inbag = TRUE)
keep("randomForest", f, f$predicted, predict(f, new))
f <- ranger(type ~ ., d, num.trees = 51, keep.inbag = TRUE, num.threads = 1)
keep("ranger", f, f$predictions, predict(f, new)$predictions)
d$bit <- factor(1 * (d$type == "case")); new$bit <- factor(1 * (new$type == "case"))
saveRDS(f <- randomForest(bit ~ glu + bmi, d, ntree = 51, keep.inbag = TRUE), "numbered.rds")
writeBin(mean(predict(f, new) != new$bit), "numbered"); save(d, new, file = "split.RData")
unused <- data.frame(id = paste0("P", 1:200), day = .Date(1:200), row = 1:200, code = c(-999, 1:4))
write.csv(cbind(unused, d), "wide.csv", row.names = FALSE)
"""
RATES = ["sensitivity", "specificity"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    run_r("-e", SAVED, cwd=(folder := tmp_path_factory.mktemp("positive")))
    return folder


@pytest.fixture
def saved(folder, monkeypatch):
    monkeypatch.chdir(folder)


@pytest.mark.parametrize("package", ["randomForest", "ranger"])
def test_a_forest_follows_the_levels_of_r(saved, package):
    model, test = from_r(f"{package}.rds", pd.read_csv("train.csv")), pd.read_csv("test.csv")
    for rows, rates in zip(
        [(), (test, test["type"])], np.fromfile(package).reshape(2, 2), strict=True
    ):
        usual, other = model.performance(*rows), model.performance(*rows, positive="control")
        np.testing.assert_allclose(usual.to_frame().loc[RATES, "mean"], rates)
        np.testing.assert_allclose(other.to_frame().loc[RATES, "mean"], rates[::-1])
        np.testing.assert_allclose(usual.conf_int()[:3], other.conf_int()[:3])
        assert (usual.positive, other.positive) == ("case", "control")


@pytest.mark.parametrize("kind", [Ensemble, EnsembleClassifier])
def test_our_own_models_follow_a_categoricals_order(kind):
    train, test = (datasets.load_r_dataset(f"MASS::Pima.{each}") for each in ("tr", "te"))
    y = train.pop("type").cat.reorder_categories(["Yes", "No"])
    model = kind(variance=Jackknife(50), random_state=0).fit(train, y)
    is_yes = test["type"] == "Yes"
    chances = (test["glu"] / 250 + 1e-4).to_numpy()
    assert model.performance().positive == "No"
    # A single column is for the positive class, if that is named.
    found = model.performance(test, test["type"], chances, positive="Yes")
    assert found.points.loc["sensitivity", "against"] == metrics.recall_score(is_yes, chances > 0.5)
    by_name = model.performance(
        test, test["type"], pd.Series(chances, test.index, name="Yes"), positive="No"
    )
    np.testing.assert_allclose(by_name.mean, found.mean[[0, 1, 2, 4, 3]])
    assert "positive class: Yes" in found.plot().get_title()
    assert "Sensitivity is for type = Yes" in found.methods()


def test_a_single_column_that_may_be_for_either_class_gets_a_warning(saved):
    model, test = from_r("ranger.rds", pd.read_csv("train.csv")), pd.read_csv("test.csv")
    of_case = test["glu"] / 250 + 1e-4
    with pytest.warns(UsageWarning, match="probability of 'control', but the positive class is"):
        as_released = model.performance(test, test["type"], 1 - of_case.to_numpy())
    chosen = model.performance(test, test["type"], of_case.to_numpy(), positive="case")
    named = model.performance(test, test["type"], of_case.rename("case"))
    expected = np.mean((of_case > 0.5) != (test["type"] == "case"))
    for found in (as_released, chosen, named):
        assert found.points.loc["error_rate", "against"] == pytest.approx(expected)


def test_check_names_a_numeric_class_as_r_does_and_ignores_unused_columns(saved, capsys):
    command = "check numbered.rds wide.csv --at split.RData --at-table new"
    document = run_for_json(capsys, command)
    assert repr(document["positive"]) == repr(document["performance"][0]["positive"]) == "1"
    assert not [each for each in document["warnings"] if "olumn" in each]
    assert document["test_performance"][0]["mean"] == pytest.approx(np.fromfile("numbered")[0])
    assert main([*command.split(), "--format", "csv"]) == 0
    assert capsys.readouterr().out.splitlines()[1].endswith(",1")
    refusal = run_for_json(capsys, command.removesuffix(" --at-table new"), status=2)
    assert "with --at-table: d, new" in refusal


def test_a_label_that_cannot_be_positive_is_refused(mars):
    X, y = mars
    model = Ensemble(variance=Jackknife(20))
    with pytest.raises(ValueError, match="y is a number"):
        model.fit(X, y).performance(positive=1)
    with pytest.raises(ValueError, match="no label 'yes'.*False, True"):
        model.fit(X, y > 17).performance(positive="yes")
    assert model.performance(positive="FALSE").positive is False
    with pytest.raises(ValueError, match="has 3 classes"):
        EnsembleClassifier(variance=Jackknife(20)).fit(X, np.arange(200) % 3).performance(
            positive=1
        )


def test_check_scores_a_test_set_and_names_the_class_in_csv_and_json(saved, capsys):
    command = "check randomForest.rds train.csv --at test.csv --positive control"
    document, rates = run_for_json(capsys, command), np.fromfile("randomForest")
    found = [document[name][3]["mean"] for name in ("performance", "test_performance")]
    np.testing.assert_allclose(found, rates[[1, 3]])
    assert document["positive"] == "control"
    assert main([*command.split(), "--format", "csv"]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out), index_col=[0, 1])
    assert table.loc[("test_performance", "sensitivity")].iloc[-1] == "control"


def test_the_flag_chooses_whose_probability_is_modelled(saved, capsys):
    command = "slopes train.csv --target type --columns glu"
    usual, other = (run_for_json(capsys, command + flag) for flag in ("", " --positive case"))
    assert (usual["target"], other["target"]) == ("P(type = control)", "P(type = case)")
    assert other["results"][0]["slope"] == pytest.approx(-usual["results"][0]["slope"], rel=0.02)
    assert other["results"][0]["slope"] > 0
    refused = "curve train.csv --forest ranger.rds --vary glu --positive case"
    assert "would change nothing" in run_for_json(capsys, refused, status=2)
