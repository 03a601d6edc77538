"""Real objects from caret, tidymodels and mlr3, read without those packages. See wrapped/make.R."""

import functools
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from plain_r import run_r
from sklearn.base import clone
from support import few_trees

from rinfer import Ensemble, RinferWarning, from_r
from rinfer.engine.r import session
from rinfer.errors import RError
from rinfer.importing.description import described
from rinfer.reading import read_table

pytestmark = [few_trees, pytest.mark.filterwarnings("ignore:All trees agree|.* than its mean does")]

STORED = Path(__file__).with_name("wrapped")
WITH_DATA = [
    *("caret_formula", "caret_scaled", "caret_odd", "caret_strata", "caret_recipe"),
    *("caret_ranger", "caret_ranger_classes"),
    *("workflow_formula", "workflow_one_hot", "workflow_recipe", "workflow_polynomials"),
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = shutil.copytree(STORED, tmp_path_factory.mktemp("wrappers"), dirs_exist_ok=True)
    run_r(STORED / "alter.R", cwd=folder)
    return folder


@pytest.fixture
def data(folder, monkeypatch):
    monkeypatch.chdir(folder)
    monkeypatch.setattr("rinfer.importing.model.read_description", read_here)
    return table("data")


@functools.cache
def read_here(file, name):
    """A process for each file is slow, and would hide the trace of any code that ran in it."""
    session.r_version()
    from rpy2.rinterface import baseenv

    forest = baseenv["readRDS"](str(Path(file).resolve()))
    return described(session.call("describe_forest", forest=forest))


@functools.cache
def table(name):
    return read_table(STORED / f"{name}.rds", []).frame


def assert_predicts_as_r(model, name):
    at = table("predicted")
    found = model.predict(at) if isinstance(model, Ensemble) else model.predict_proba(at)[:, 1]
    np.testing.assert_allclose(found, at[name], 0, 1e-12)


@pytest.mark.parametrize("name", [*WITH_DATA, "parsnip", "mlr3"])
def test_it_predicts_as_r_from_the_original_columns(data, name):
    model = from_r(f"{name}.rds", data.astype({"site": str, "grade": str}))
    assert_predicts_as_r(model, name)
    assert set(model.feature_names_in_) <= set(data)
    assert model.training_data()[1].name in ("out", "kind")


@pytest.mark.parametrize("name", WITH_DATA)
def test_an_object_that_holds_its_data_needs_no_x(data, name):
    model = from_r(f"{name}.rds")
    assert_predicts_as_r(model, name)
    X, y, _ = model.training_data()
    given_x, given_y, _ = from_r(f"{name}.rds", data).training_data()
    assert X.astype(object).equals(given_x.astype(object)) and y.equals(given_y)


@pytest.mark.parametrize("name", ["caret_formula", "caret_ranger_classes"])
def test_the_larger_forest_splits_the_same_dummies(data, name):
    model = from_r(f"{name}.rds", regrow=300)
    assert model.learner.mtry > model.n_features_in_
    assert (model.partial_dependence("site", ["a", "b"]).std_error > 0).all()
    again = pickle.loads(pickle.dumps(model))
    assert_predicts_as_r(again, name)
    assert again.learner.columns == model.learner.columns


def test_a_score_says_that_caret_takes_the_first_level(data):
    model = pickle.loads(pickle.dumps(from_r("caret_strata.rds", regrow=200)))
    first, second = model.training_data()[1].cat.categories
    assert (
        f"{second} (caret's own tools take the first level, {first},"
        in model.performance().methods()
    )
    assert "first level" not in model.performance(positive=first).methods()


def test_the_model_records_its_wrapper(data):
    wrappers = {"caret_ranger": "caret", "workflow_recipe": "tidymodels", "parsnip": "tidymodels"}
    for name, wrapper in (wrappers | {"mlr3": "mlr3"}).items():
        assert from_r(f"{name}.rds", data)._fitted.saved.wrapper == wrapper
    assert from_r("caret_final_model.rds", table("caret_columns"))._fitted.saved.wrapper == "caret"


def test_a_clone_makes_the_dummies_by_level_and_not_by_code(data):
    model = from_r("caret_formula.rds")
    X, y, _ = model.training_data()
    expected = clone(model).fit(X, y).predict(X)
    resorted = X.astype({"site": str}).iloc[:, ::-1]
    np.testing.assert_allclose(clone(model).fit(resorted, y).predict(X), expected, 0, 1e-12)
    with pytest.raises(ValueError, match="makes its columns from"):
        clone(model).fit(X.drop(columns="x"), y)
    with pytest.raises(ValueError, match="became dummy columns"):
        clone(model).fit(X.assign(site=X["site"].str.lower()), y)


def test_the_wrappers_values_of_the_arguments_are_used(data):
    assert from_r("caret_formula.rds").learner.nodesize == 7
    assert from_r("caret_strata.rds").learner.sampsize == {"yes": 9, "no": 20}
    assert from_r("parsnip.rds", data).learner.nodesize == 9
    learner = from_r("caret_ranger.rds").learner
    assert (learner.max_depth, learner.case_weights) == (3, tuple(data["w"]))
    assert from_r("mlr3.rds", data).learner.max_depth == 4
    assert from_r("caret_ranger_classes.rds").learner.respect_unordered_factors == "ignore"


@pytest.mark.parametrize("name", ["caret_formula", "caret_final_model"])
def test_carets_own_columns_are_still_taken(data, name):
    X = table("caret_columns")
    model, expected = from_r(f"{name}.rds", X), from_r("caret_formula.rds").predict(data)
    assert "sitea" in model.feature_names_in_ and model.learner.nodesize == 7
    np.testing.assert_allclose(model.predict(X), expected, 0, 1e-12)
    array = X[model.feature_names_in_].to_numpy()
    np.testing.assert_allclose(from_r(f"{name}.rds", array).predict(array), expected, 0, 1e-12)


def test_an_interaction_is_taken_only_as_columns(data):
    with pytest.raises(ValueError, match=r"'x:sitea' .* model\.matrix"):
        from_r("caret_interaction.rds", data)
    X = pd.get_dummies(data[["x", "site"]], prefix_sep="", dtype=float)
    X = X.join(X.drop(columns="x").mul(X["x"], axis=0).add_prefix("x:"))
    assert from_r("caret_interaction.rds", X).n_features_in_ == 7


def test_other_data_is_refused(data):
    with pytest.raises(ValueError, match="'x' of X does not have the values"):
        from_r("caret_scaled.rds", data.assign(x=(data["x"] - 5) / data["x"].std()))
    with pytest.raises(ValueError, match="X is not the data"):
        from_r("caret_formula.rds", data.assign(site=data["site"].to_numpy()[::-1]))
    with pytest.raises(ValueError, match="does not hold its data"):
        from_r("mlr3.rds")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("caret_pca", r"\(pca\); save its \$finalModel"),
        ("caret_lm", "method is lm"),
        ("bounded", "predictionBounds"),
        ("custom_logs", r"custom method changed the response.*\$finalModel"),
        ("subclass", "the class calibrated"),
        ("registered", "clipped_forest.*extract_fit_engine"),
        ("parsnip_lm", "engine is lm"),
        ("workflow_log", "step_log.*extract_fit_parsnip"),
        ("workflow_response", "step_center on the response"),
    ],
)
def test_what_is_refused_is_named(data, name, message):
    with pytest.raises(RError, match=message):
        from_r(f"{name}.rds", data)


def assert_predicts_as_caret(model, name):
    at, expected = table("predicted"), read_table(Path("expected.rds"), []).frame[name]
    found = model.predict(at) if isinstance(model, Ensemble) else model.predict_proba(at)[:, 1]
    np.testing.assert_allclose(found, expected, 0, 1e-12)


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("subset_held", [row for row in range(5, 48) if row != 8]),
        ("final", range(12, 48)),
        ("final_weights", range(47, 9, -1)),
        ("final_recipe", range(10, 48)),
        ("custom", range(48)),
        ("custom_ranger", range(48)),
    ],
)
def test_caret_on_some_rows_or_with_a_plain_custom_method(data, name, rows):
    for X in (None, data, data.iloc[rows]):
        model = from_r(f"{name}.rds", X)
        assert_predicts_as_caret(model, name)
        assert model.training_data()[0]["dose"].tolist() == data["dose"].iloc[rows].tolist()
        if name == "final_weights":
            assert model.learner.case_weights == tuple(data["w"].iloc[rows])


def test_a_subset_is_read_from_x_or_else_asked_for(data):
    assert_predicts_as_caret(from_r("subset.rds", data), "subset")
    with pytest.raises(ValueError, match=r"subset = seq\(1, 48, 2\), whose value was not kept"):
        from_r("subset_lost.rds", data)
    assert_predicts_as_caret(from_r("subset_lost.rds", data[::2]), "subset_lost")


PLAIN = "predict(modelFit, newdata)"
VOTES = "predict(modelFit, newdata, type = 'prob')"


@pytest.mark.parametrize(
    ("name", "code", "is_taken"),
    [
        ("predict", PLAIN, True),
        ("predict", "{ x = as.data.frame(newdata); return(stats::predict(modelFit, x)) }", True),
        ("predict", f"{{ out <- {PLAIN}; if (!is.null(submodels)) out <- list(out); out }}", True),
        ("predict", f"{{ if (is.null(submodels)) return({PLAIN}); list() }}", True),
        ("prob", f"{{ library(randomForest); as.data.frame({VOTES}) }}", True),
        ("predict", f"ifelse({VOTES}[, 1] > 0.1, 'yes', 'no')", False),
        ("predict", "predict(modelFit, newdata, cutoff = c(0.1, 0.9))", False),
        ("predict", "predict(modelFit, newdata, 'response', TRUE)", False),
        ("predict", "predict(modelFit, log(newdata))", False),
        ("predict", f"{{ newdata[, 1] <- 0; {PLAIN} }}", False),
        ("predict", f"{{ modelFit$forest$cutoff <- c(0.1, 0.9); {PLAIN} }}", False),
        ("predict", f"{{ out <- {PLAIN}; for (i in 1:2) out[i] <- 'no'; out }}", False),
        ("predict", f"{{ out <- 'no'; if (nrow(newdata) > 9) out <- {PLAIN}; out }}", False),
        ("predict", f"{{ if (nrow(newdata) > 9) return('no'); {PLAIN} }}", False),
        ("predict", f"{{ assign('code_was_run', 1, globalenv()); {PLAIN} }}", False),
        ("prob", f"{VOTES}^2", False),
    ],
)
def test_a_custom_method_must_pass_the_forests_predictions_on(data, name, code, is_taken):
    session.r_version()
    from rpy2.rinterface import evalr

    fit = evalr(
        f"local({{ fit <- readRDS('custom.rds'); fit$modelInfo${name} <- "
        f"function(modelFit, newdata, preProc = NULL, submodels = NULL) {code}; fit }})"
    )
    if is_taken:
        session.call("describe_forest", forest=fit)
    else:
        with pytest.raises(RError, match=rf"its own {name} function.*\$finalModel"):
            session.call("describe_forest", forest=fit)
    assert "code_was_run" not in session.call("ls", name=".GlobalEnv")


def test_the_forest_in_a_stack_is_taken_only_by_name(folder):
    with pytest.raises(ValueError, match=r"caretStack.*name='models\$rf'"):
        from_r(folder / "stack.rds")
    assert_predicts_as_r(from_r(folder / "stack.rds", name="models$rf"), "caret_scaled")


def test_parallel_copies_count_once(data):
    model = from_r("copies.rds")
    assert model.variance.n_trees == 8
    assert_predicts_as_r(model, "caret_scaled")


def test_files_that_are_opened_apart():
    assert_predicts_as_r(from_r(STORED / "workflow_recipe.rds"), "workflow_recipe")
    with pytest.raises(ValueError, match="cannot be used: caret's method is lm"):
        from_r(STORED / "caret_lm.rds")


def test_the_workflow_of_a_last_fit(data):
    assert_predicts_as_r(from_r("last_fit.rds"), "workflow_recipe")


def test_contrasts_that_another_r_rounded_get_a_warning(data):
    with pytest.warns(RinferWarning, match="rounded the contrasts of 'grade'"):
        from_r("rounded.rds")


def test_nothing_that_was_saved_is_run(data):
    for name in ("terms", "quosure", "naming", "model"):
        from_r(f"trap_{name}.rds", data)
    for name in ("state", "promise"):
        with pytest.raises(RError, match="holds no model"):
            from_r(f"trap_{name}.rds", data)
    assert "code_was_run" not in session.call("ls", name=".GlobalEnv")
    # The same trap does spring when its binding is read.
    from rpy2.rinterface import baseenv

    baseenv["get"]("state", baseenv["readRDS"]("trap_state.rds"))
    assert "code_was_run" in session.call("ls", name=".GlobalEnv")
    baseenv["rm"](list="code_was_run", envir=baseenv["globalenv"]())


def test_caret_may_hold_a_scaled_column_as_a_matrix(tmp_path):
    stored, changed = Path(__file__).with_name("wrapped") / "caret_formula.rds", tmp_path / "f.rds"
    code = "fit$trainingData$x <- matrix(fit$trainingData$x)"
    run_r("-e", f"fit <- readRDS('{stored}'); {code}; saveRDS(fit, '{changed}')")
    pd.testing.assert_frame_equal(*(from_r(each).training_data()[0] for each in (stored, changed)))
