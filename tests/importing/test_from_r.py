"""Forests that a plain Rscript grew and saved, beside what R itself says of them."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sklearn
from plain_r import run_r
from support import few_trees, run_python, unwidened

from rinfer import Bootstrap, Ensemble, EnsembleClassifier, RinferWarning, from_r
from rinfer.cli import main
from rinfer.reading import read_table

pytestmark = [few_trees, pytest.mark.filterwarnings("ignore:All trees agree|.* than its mean does")]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("forests")
    run_r(Path(__file__).with_name("forests.R"), cwd=folder)
    return folder


@pytest.fixture
def data(saved, monkeypatch):
    monkeypatch.chdir(saved)
    return read_table(Path("data.rds"), []).frame


def in_rs_order(model, points):
    if isinstance(model, Ensemble):
        return model.predict(points), model.out_of_bag().predictions
    order = ["small", "medium", "large"]
    predicted = pd.DataFrame(model.predict_proba(points), columns=model.classes_)[order]
    return predicted, model.out_of_bag().predictions[order]


@pytest.mark.parametrize("name", ["regression", "halves", "settings", "classes", "logged"])
def test_predictions_and_out_of_bag_values_are_rs(data, name):
    predicted, out_of_bag = in_rs_order(from_r(f"{name}.rds", data), data)
    for found, kind in [(predicted, "predicted"), (out_of_bag, "oob")]:
        np.testing.assert_allclose(np.ravel(found), np.fromfile(f"{name}.{kind}"), 0, 1e-12)


@pytest.mark.parametrize("name", ["counted", "combined_y", "combined_kind"])
def test_forests_whose_out_of_bag_values_are_not_means(data, name):
    predicted, _ = in_rs_order(from_r(f"{name}.rds", data), data)
    np.testing.assert_allclose(np.ravel(predicted), np.fromfile(f"{name}.predicted"), 0, 1e-12)
    with pytest.raises(ValueError, match="X is not the data"):
        from_r(f"{name}.rds", data[::-1])


@pytest.mark.filterwarnings("ignore:The infinitesimal jackknife")
@pytest.mark.parametrize("infinitesimal", [False, True])
@pytest.mark.parametrize("name", ["regression", "halves"])
@unwidened
def test_the_variance_comes_from_the_counts(data, name, infinitesimal):
    counts, trees = (np.fromfile(f"{name}.{kind}").reshape(400, -1) for kind in ("inbag", "trees"))
    centred, n, m = trees - trees.mean(axis=0), 90, 400
    squares, factor = (centred**2).sum(axis=0), 1
    if name == "halves":
        factor = 89 / n * 1.5**2
    elif not infinitesimal:
        counts, factor = np.minimum(counts, 1), 89 / n / np.mean(counts == 0) ** 2
    spread = counts.var(axis=0).sum() if name == "regression" else 20
    from_data = factor * (((counts.T @ centred) ** 2).sum(axis=0) - spread * squares)
    found = from_r(f"{name}.rds", data, infinitesimal=infinitesimal).estimate(data[:4])
    np.testing.assert_allclose(found.std_error**2, (from_data.clip(0) + squares) / m / (m - 1))


def test_columns_go_by_name_and_levels_by_rs(data):
    expected = np.fromfile("regression.predicted")
    as_text = data.astype({"site": str}).iloc[:, ::-1].set_axis(data.index + 7)
    resorted = data.assign(site=pd.Categorical(data["site"].astype(str)))
    for X in (as_text, resorted):
        np.testing.assert_allclose(from_r("regression.rds", X).predict(X), expected, 0, 1e-12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.sample(frac=1, random_state=0), "rows are likely in another order"),
        (lambda d: d.assign(z=d["z"] * 2.54), "column 'z' .* another unit"),
        (lambda d: d.assign(z=d["z"].to_numpy()[::-1]), "column 'z' are likely in the wrong rows"),
        (lambda d: d.assign(x=d["z"], z=d["x"]), "'[xz]' and '[xz]' are swapped"),
        (
            lambda d: d.assign(site=d["site"].astype(str).replace({"a": "b", "b": "a"})),
            "'site' was",
        ),
        (lambda d: d.assign(x=d["x"] ** 0.9, z=-d["z"], y=d["y"].array[::-1]), "other rows"),
        (lambda d: d.iloc[[1, 0, *range(2, 90)]], "2 of its rows"),
        (lambda d: d.assign(x=d["x"].round()), "column 'x' .* rounded"),
        (lambda d: d.astype({"grade": str}), "ordered categorical"),
        (lambda d: d[1:], "grown on 90 rows"),
        (lambda d: d.drop(columns="z"), "lacks the forest's column 'z'"),
        (lambda d: d.assign(site=d["site"].str.lower()), "the level 'c'"),
        (lambda d: d.assign(z=d["gappy"]), "missing values"),
    ],
)
def test_other_data_is_refused(data, change, message):
    with pytest.raises(ValueError, match=message):
        from_r("regression.rds", change(data))


def test_counts_are_rounded_as_r_rounded_them(data):
    for arguments in (None, {"mtry": 2.6, "nodesize": 7.9}):
        model = from_r("fractions.rds", data, arguments=arguments)
        found = model.learner.mtry, model.learner.nodesize, model.learner.maxnodes
        assert (*found, model.subsample_size) == (3, 7, 9, 50)
    learner = from_r("no_limits.rds", data).learner
    assert (learner.nodesize, learner.maxnodes) == (1, None)
    sizes = from_r("fractions_by_class.rds", data).learner.sampsize
    assert sizes == {"small": 4, "medium": 9, "large": 6}


def test_names_match_whatever_their_case(data):
    X = data.rename(columns=lambda name: f"{name.upper()} ")
    found = from_r("regression.rds", X, y="y").predict(X)
    np.testing.assert_allclose(found, np.fromfile("regression.predicted"), 0, 1e-12)
    # An exact name comes first, and a column Y need not be the response y.
    X = data[["x"]].assign(X=data["z"], Y=data["x"][::-1].to_numpy())
    np.testing.assert_allclose(from_r("cased.rds", X).predict(X), np.fromfile("cased.predicted"))
    with pytest.raises(ValueError, match="lacks the forest's column 'X'"):
        from_r("cased.rds", data)


def test_rows_that_r_dropped_may_be_there_or_not(data):
    for X in (data, data.dropna()):
        found = from_r("dropped.rds", X).out_of_bag().predictions
        assert found.dropna().index.equals(data.dropna().index)
        np.testing.assert_allclose(found.dropna(), np.fromfile("dropped.oob"), 0, 1e-12)


def test_a_term_is_a_column_of_that_name(data):
    with pytest.raises(ValueError, match=r"'log\(x\)'. Add it under that name"):
        from_r("terms.rds", data)
    X = data.assign(**{"log(x)": np.log(data["x"])})
    np.testing.assert_allclose(from_r("terms.rds", X).predict(X), np.fromfile("terms.predicted"))
    assert from_r("logged.rds", data).out_of_bag().info.target == "log(x)"


def test_without_counts_the_cuts_show_how_r_coded_a_column(data):
    X = data.assign(dose=np.array([4, 6, 8])[data["grade"].cat.codes])
    np.testing.assert_allclose(from_r("ranks.rds", X).predict(X), np.fromfile("ranks.predicted"))
    with pytest.raises(ValueError, match="'x' of X does not have the values"):
        from_r("ranks.rds", X.assign(x=X["x"] * 2.54))
    with pytest.raises(ValueError, match="days since 1970"):
        from_r("ranks.rds", X.assign(x=pd.Timestamp("2020-01-01")))


def test_one_stray_split_does_not_condemn_a_combined_forest(data):
    assert from_r("stray.rds", data).out_of_bag().r2 > 0


def test_classes_have_the_type_of_the_response_in_x(data):
    low = (data["y"] > 3).astype(int)
    assert from_r("digits.rds", data.assign(low=low)).score(data, low) > 0.95
    with pytest.raises(ValueError, match="astype"):
        from_r("digits.rds", data).score(data, low)


@pytest.mark.parametrize(
    ("file", "message"),
    [
        ("no_forest.rds", "keep.forest = TRUE"),
        ("unsupervised.rds", "with a response"),
        ("corr_bias.rds", "corr.bias"),
        ("copies.rds", "a seed of its own"),
        ("scaled.rds", "finalModel"),
        ("balanced.rds", "without sampling"),
        ("recipe.rds", "recipes::bake"),
        ("two.rda", "'forest', 'other'; choose one"),
        ("data.rds", "of class data.frame"),
        ("regression.oob", "cannot be used"),
    ],
)
def test_what_is_refused_names_its_mend(data, file, message):
    with pytest.raises(ValueError, match=message):
        from_r(file, data)


@pytest.mark.parametrize("file", ["workspace.rda", "caret.rds"])
def test_a_forest_inside_something_else(data, file):
    np.testing.assert_allclose(
        from_r(file, data).predict(data), np.fromfile("regression.predicted")
    )


@pytest.mark.filterwarnings("ignore:The feature 'gappy' is the response")
def test_carets_formula_gives_the_response_and_the_dropped_rows(data):
    with pytest.raises(ValueError, match="model.matrix"):
        from_r("caret_formula.rds", data)
    found = from_r("caret_formula.rds", pd.get_dummies(data, prefix_sep="")).out_of_bag()
    assert found.info.target == "z"
    assert found.predictions.dropna().index.equals(data.dropna().index)
    np.testing.assert_allclose(found.predictions.dropna(), np.fromfile("caret_formula.oob"))


def test_an_rpy2_object(data):
    run_python("""
        import numpy as np, pandas as pd, rinfer
        from rpy2.robjects import r
        forest = r("randomForest::randomForest(mpg ~ wt + hp, mtcars, keep.inbag = TRUE)")
        cars = rinfer.datasets.load_r_dataset("mtcars")
        found = rinfer.from_r(forest, cars).predict(cars)
        np.testing.assert_allclose(found, list(r["predict"](forest, r["mtcars"])), 0, 1e-12)
    """)


def test_its_parameters_describe_it(data):
    model = from_r("settings.rds", data)
    assert repr(model.learner) == "RandomForest(mtry=3, nodesize=9, maxnodes=7)"
    assert (model.subsample_size, repr(model.variance)) == (50, "Bootstrap(n_trees=60)")
    assert repr(from_r("halves.rds", data).variance) == "Jackknife(n_trees=400)"
    assert (
        repr(from_r("short.rds", data).learner) == "RandomForest(mtry=1, nodesize=20, maxnodes=4)"
    )
    with pytest.warns(RinferWarning, match="57 is over half of the 90 rows"):
        from_r("most.rds", data)
    assert isinstance(from_r("classes.rds", data), EnsembleClassifier)
    with pytest.warns(RinferWarning, match="did not keep nodesize"):
        assert from_r("expression.rds", data).learner.nodesize == 20


@pytest.mark.parametrize("joint", [False, True])
def test_the_warning_of_few_trees_has_a_line_that_grows_more(data, joint):
    model = from_r("regression.rds", data, regrow=False)
    with pytest.warns(RinferWarning, match="too few") as caught:
        model.estimate(data, joint)
    line = str(caught[0].message).rpartition(": ")[2]
    larger = eval(line, {"sklearn": sklearn, "model": model})
    assert larger.feature_names_in_.tolist() == ["x", "z", "site", "grade", "flag"]
    assert isinstance(larger.variance_, Bootstrap) and larger.variance_.n_trees > 800
    assert "regrow=" in str(caught[0].message)
    assert larger.out_of_bag().mse == pytest.approx(model.out_of_bag().mse, rel=0.05)


@pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")
@pytest.mark.usefixtures("eager_workers")
def test_other_questions(data):
    model = from_r("regression.rds", data, regrow=False, n_jobs=2)
    curve = model.partial_dependence("site", corrected=True).contrast({"a": 1, "b": -1})
    assert abs(curve.mean - 2) < 3 * curve.std_error < 1.5
    assert data["y"].between(*model.predict_interval(data, 0.9).to_numpy().T[1:]).mean() > 0.8
    assert model.slopes("x").mean > 0 and model.importance("site", n_trees=200)["at_least"].item()
    for ask in (lambda: model.test_features("x"), lambda: model.export_r("folder")):
        with pytest.raises(ValueError, match=r"sklearn.clone\(model\)"):
            ask()


@pytest.mark.parametrize("name", ["regression", "classes"])
@unwidened
def test_it_pickles_with_its_trees_and_a_refit_drops_them(data, name):
    model = from_r(f"{name}.rds", data)
    again = pickle.loads(pickle.dumps(model))
    assert again.estimate(data[:5]).to_frame().equals(model.estimate(data[:5]).to_frame())
    again.fit(data[["x", "z"]], data["y" if name == "regression" else "kind"])
    assert len(again.tree_seeds()) == model.variance.n_trees


@pytest.mark.parametrize("name", ["regression", "classes"])
@unwidened
def test_the_command_line(data, capsys, name):
    assert main(f"curve data.rds --forest {name}.rds --vary site --format json".split()) == 0
    found = pd.DataFrame(json.loads(capsys.readouterr().out)["results"])
    expected = from_r(f"{name}.rds", data).partial_dependence("site")
    np.testing.assert_array_equal(found["std_error"], expected.std_error)
    for command in ("intervals", "intervals --vary x", "intervals --at data.rds"):
        assert main(f"{command} data.rds --forest {name}.rds --plot {name}.png".split()) == 0
    assert main(f"intervals data.rds --forest {name}.rds --n-trees 90 --verbose".split()) == 0
    assert "m = 90 trees" in capsys.readouterr().out
    assert main(f"intervals data.rds --forest {name}.rds --infinitesimal --verbose".split()) == 0
    assert ", infinitesimal=True)" in capsys.readouterr().out
    for flag, said in (("--mtry 2", "leave out --mtry"), ("--target flag", "response differs")):
        assert main(f"intervals data.rds --forest {name}.rds {flag}".split()) == 2
        assert said in capsys.readouterr().err


EMPTY_LEAF = """
suppressMessages(library(randomForest)); set.seed(1)
d <- data.frame(text = rep(c("a", "b"), each = 40), x = c(-20:19, 1:40))
d$y <- 100 * (d$text == "b") + d$x + rnorm(80)
f <- randomForest(y ~ ., d, mtry = 2, maxnodes = 4, ntree = 20)
# As R does now and then: the rows with "b" are all on one side of the cut that is recorded.
f$forest$xbestsplit[3, 1] <- 0
f$forest$nodepred[f$forest$rightDaughter[3, 1], 1] <- f$forest$nodepred[3, 1]
saveRDS(f, "f.rds"); write.csv(d, "d.csv", row.names = FALSE); writeBin(unname(predict(f, d)), "p")
"""


def test_an_empty_leaf_does_not_condemn_the_order_of_text(tmp_path):
    run_r("-e", EMPTY_LEAF, cwd=tmp_path)
    table = pd.read_csv(tmp_path / "d.csv")
    found = from_r(tmp_path / "f.rds", table).predict(table)
    np.testing.assert_allclose(found, np.fromfile(tmp_path / "p"), 1e-12)


WHOLE_NUMBERS = """
suppressMessages(library(randomForest)); set.seed(3)
x <- data.frame(a = round(rnorm(300), 1), b = round(rnorm(300), 1))
f <- randomForest(x, round(x$a + rnorm(300)), ntree = 7, nodesize = 3, replace = FALSE)
saveRDS(f, "f.rds"); write.csv(x, "x.csv", row.names = FALSE); writeBin(unname(predict(f, x)), "p")
"""


@pytest.mark.filterwarnings("ignore:.*treated as numeric")
def test_empty_leaves_in_many_trees_do_not_condemn_the_right_data(tmp_path):
    """With whole responses, randomForest often records a cut at 0 that it never made."""
    run_r("-e", WHOLE_NUMBERS, cwd=tmp_path)
    X = pd.read_csv(tmp_path / "x.csv")
    found = from_r(tmp_path / "f.rds", X).predict(X)
    np.testing.assert_allclose(found, np.fromfile(tmp_path / "p"), atol=1e-12)
    with pytest.raises(ValueError, match="not the data"):
        from_r(tmp_path / "f.rds", X[::-1].reset_index(drop=True))
