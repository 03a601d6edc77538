"""Forests as people save them: without counts, and with every usual argument."""

import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from plain_r import run_r
from prose import states
from sklearn.base import clone
from support import few_trees, unwidened

from rinfer import Ensemble, Internal, RinferWarning, datasets, fit_in_r, from_r, pool
from rinfer.cli import main
from rinfer.engine.learners import ForestCall
from rinfer.model import regrowth

pytestmark = [
    few_trees,
    pytest.mark.filterwarnings("ignore:All trees agree|.* has only the whole numbers"),
]
UNKNOWN_WEIGHTS = """set.seed(1); d <- read.csv("d.csv"); hidden <- d$w
saveRDS(randomForest::randomForest(y ~ a + b, d, weights = hidden, keep.inbag = TRUE, ntree = 99),
        "w.rds")"""


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("published")
    run_r(Path(__file__).with_name("published.R"), cwd=folder)
    return folder


@pytest.fixture
def d(saved, monkeypatch):
    monkeypatch.chdir(saved)
    return pd.read_csv("d.csv")


def predicted(model, X):
    return model.predict(X) if isinstance(model, Ensemble) else model.predict_proba(X)[:, 1]


@pytest.mark.parametrize(
    "name",
    [
        "plain",
        "shallow",
        "classes",
        "balanced",
        "evened",
        "strata",
        "ignored_strata",
        "classwt",
        "weights",
        "large_leaves",
        "lost_maxnodes",
        "cutoff",
        "subset",
        "text",
        "blank",
        "down",
        "event",
        "stripped",
    ],
)
def test_the_values_are_rs_and_the_larger_forest_agrees(d, name):
    model = from_r(f"{name}.rds", d, regrow=500)
    np.testing.assert_allclose(predicted(model, d), np.fromfile(name), 0, 1e-12)
    found = model.estimate(d[:9])
    np.testing.assert_array_equal(found.mean.reshape(9, -1)[:, -1], predicted(model, d[:9]))
    assert found.std_error.any() and found.info.n_regrown == 500


@pytest.mark.parametrize("name", ["plain", "balanced", "weights"])
@unwidened
def test_the_variance_is_the_larger_forests_jackknife_and_the_saved_trees_noise(d, name):
    """A clone with the call for its learner has the very trees that were regrown."""
    model = from_r(f"{name}.rds", d, regrow=600, random_state=5)
    call = model._fitted.saved.regrowth.call
    larger = clone(model).set_params(learner=call, variance__n_trees=600)
    larger.fit(*model.training_data())
    trees = larger.tree_predictions(d[:4]).reshape(600, -1)
    lacks = np.array([~np.isin(np.arange(120), rows) for rows in larger.subsamples()])
    share = lacks.mean(axis=0) if name != "plain" else np.full(120, lacks.mean())
    changes = lacks.T @ (trees - trees.mean(axis=0)) / 600 / share[:, None]
    noise = (lacks.var(axis=0) / share**2).sum() * trees.var(axis=0) / 600
    jackknife = 119 / 120 * 600 / 599 * ((changes**2).sum(axis=0) - noise)
    expected = jackknife.clip(0) + trees.var(axis=0, ddof=1) / 500
    for joint in (False, True):
        np.testing.assert_allclose(
            model.estimate(d[:4], joint).std_error ** 2, expected, atol=1e-14
        )


def test_it_is_grown_once_at_the_first_question_by_the_seed_alone(d, monkeypatch):
    grown, real = [], ForestCall.grow_forest
    monkeypatch.setattr(ForestCall, "grow_forest", lambda *a: grown.append(a[4]) or real(*a))
    model = from_r("plain.rds", d, regrow=700)
    model.predict(d)
    np.testing.assert_allclose(model.out_of_bag().predictions, np.fromfile("plain.oob"), 0, 1e-12)
    assert len(model.predict_interval(d[:2])) == 2 and not grown
    first = model.estimate(d[:3])
    curve = model.partial_dependence("site")
    corrected = model.partial_dependence("site", corrected=True)
    assert sum(grown) == 700
    assert curve.mean[0] == pytest.approx(model.predict(d.assign(site="p")).mean())
    assert states(first.summary(), "700", "the variance") and states(
        first.methods(), "700", "same call"
    )
    assert (
        states(corrected.summary(), "all of this result") and "In place of" in corrected.methods()
    )
    again = pickle.loads(pickle.dumps(model))
    assert again.estimate(d[:3]).to_frame().equals(first.to_frame())
    other = from_r("plain.rds", d, regrow=700, random_state=1).estimate(d[:3])
    assert (other.mean == first.mean).all() and (other.std_error != first.std_error).all()


@pytest.mark.usefixtures("eager_workers")
def test_workers_change_nothing(d):
    found = [from_r("strata.rds", d, regrow=2100, n_jobs=n).estimate(d[:3]) for n in (1, 2)]
    assert found[0].to_frame().equals(found[1].to_frame())


def test_auto_doubles_the_trees_until_the_variance_is_stable(d, monkeypatch):
    def fixed(n_trees):
        return from_r("classes.rds", d, regrow=n_trees).permutation_importance()

    grown, real = [], ForestCall.grow_forest
    monkeypatch.setattr(ForestCall, "grow_forest", lambda *a: grown.append(a[4]) or real(*a))
    found = from_r("classes.rds", d, regrow="auto").permutation_importance()
    assert sum(grown) == (n_trees := found.info.n_regrown) > 1000 and not found.warnings
    assert found.to_frame().equals(fixed(n_trees).to_frame())
    assert "too few" in fixed(n_trees // 2).warnings[0]


@pytest.mark.usefixtures("eager_workers")
def test_a_result_depends_on_neither_earlier_questions_nor_workers(d):
    fresh, used = (from_r("classes.rds", d, regrow="auto", n_jobs=n) for n in (1, 2))
    hard, easy = used.permutation_importance(), fresh.performance()
    assert easy.info.n_regrown < hard.info.n_regrown
    assert used.performance().to_frame().equals(easy.to_frame())
    again = pickle.loads(pickle.dumps(fresh)).permutation_importance()
    assert again.to_frame().equals(hard.to_frame())


def test_the_default_grows_to_its_budget_and_then_warns(d, monkeypatch):
    monkeypatch.setattr(regrowth, "_FEWEST_TREES", 10)
    monkeypatch.setattr(regrowth, "_TREES_PER_ROOT", 0)
    found = from_r("classes.rds", d).permutation_importance()
    assert found.info.n_regrown == 160
    assert [states(each, "160 trees", "regrow") for each in found.warnings] == [True]


@pytest.mark.parametrize(
    ("n_rows", "first", "last"),
    [(100, 10_000, 160_000), (2500, 15_000, 80_000), (20_000, 2500, 10_000), (10**6, 1000, 4000)],
)
def test_the_budget_is_the_manuals(n_rows, first, last):
    default, auto = (regrowth.regrowth_of(None, n_rows, each).sizes for each in (None, "auto"))
    assert (default[0], default[-1], auto[0], auto[-1]) == (first, last, 1000, last)


def test_a_forest_with_counts_regrows_only_if_its_own_trees_are_too_few(d):
    line = "randomForest(y ~ a + b + site, d, keep.inbag = TRUE, ntree = 600)"
    model, never = (fit_in_r(line, d, 1, regrow=each) for each in (None, False))
    assert model.performance().to_frame().equals(never.performance().to_frame())
    found, own = model.estimate(d[:30]), never.estimate(d[:30])
    assert own.warnings and not found.warnings and found.info.n_regrown == 10_000
    np.testing.assert_allclose(found.mean, own.mean, 1e-12)


def test_a_forest_with_counts_keeps_its_own_variance_if_it_cannot_be_regrown(d):
    run_r("-e", UNKNOWN_WEIGHTS)
    found, own = (from_r("w.rds", d, regrow=v).estimate(d[:30]) for v in (None, False))
    assert found.to_frame().equals(own.to_frame()) and "too few" in found.warnings[-1]


def test_by_default_it_grows_enough_and_can_be_told_not_to(d):
    assert not from_r("shallow.rds", d).estimate(d[:5]).warnings
    with pytest.raises(ValueError, match="regrow=False"):
        from_r("plain.rds", d, regrow=False).estimate(d)
    with pytest.raises(ValueError, match="keep.inbag"):
        from_r("plain.rds", d).subsamples()
    with pytest.raises(ValueError, match="regrow"):
        from_r("plain.rds", d, regrow=1)


@pytest.mark.parametrize("name", ["plain", "shallow", "classes"])
@pytest.mark.parametrize("has_y", [True, False])
@pytest.mark.parametrize("fault", ["reordered", "shuffled", "other unit"])
def test_other_data_is_refused_without_counts(d, name, has_y, fault):
    wrong = {
        "reordered": d.sort_values("b", ignore_index=True),
        "shuffled": d.assign(a=d["a"].to_numpy()[::-1]),
        "other unit": d.assign(a=100 * d["a"]),
    }[fault]
    with pytest.raises(ValueError, match="not the data|does not have the values"):
        from_r(f"{name}.rds", wrong if has_y else wrong[["a", "b", "site"]])


def test_the_response_may_be_recoded_but_not_another(d):
    assert from_r("plain.rds", d.assign(y=np.exp(d["y"]))).out_of_bag().r2 > 0.5
    assert from_r("classes.rds", d.assign(kind=d["y"])).classes_.tolist() == ["no", "yes"]
    for name, wrong in (("plain", d.assign(y=d["w"])), ("classes", d.assign(kind=d["site"]))):
        with pytest.raises(ValueError, match="response differs"):
            from_r(f"{name}.rds", wrong)
    with pytest.raises(ValueError, match="y="):
        from_r("stripped.rds", d.drop(columns="y"))
    with pytest.raises(ValueError, match="not the data"):
        from_r("stripped.rds", d, d["y"].to_numpy()[::-1])


def test_rows_are_found_by_their_names(d):
    rows = np.loadtxt("train", int) - 1
    for X in (d, d.set_axis(d.index + 1).sort_values("b"), d.iloc[rows].reset_index(drop=True)):
        found = from_r("subset.rds", X).training_data()
        np.testing.assert_allclose(np.c_[found[0]["a"], found[1]], d.iloc[rows][["a", "y"]])


def test_headers_are_respelled_as_r_does(d):
    X = d[["a", "b"]].set_axis(["age <5", "age >5"], axis=1)
    np.testing.assert_allclose(from_r("respelled.rds", X).predict(X), np.fromfile("respelled"))


@pytest.mark.filterwarnings("ignore:.* over half")
@pytest.mark.parametrize(
    "arguments", [{"mtry": 3}, {"nodesize": 8}, {"replace": False}, {"weights": "w"}], ids=str
)
def test_another_call_is_refused_at_the_first_question(d, arguments):
    with pytest.raises(
        ValueError, match="differs from one grown by.*arguments=|not grown with this"
    ):
        from_r("plain.rds", d, regrow=1000, arguments=arguments).estimate(d)


def test_lost_arguments_are_recovered(d):
    fewest = d["kind"].value_counts().min()
    assert from_r("balanced.rds", d).learner.sampsize == {"yes": 25, "no": 20}
    assert from_r("evened.rds", d).learner.sampsize == {"yes": fewest, "no": fewest}
    assert from_r("strata.rds", d).learner.sampsize == {"p": 5, "q": 10, "r": 20}
    assert from_r("classwt.rds", d).learner.classwt == pytest.approx({"yes": 0.9, "no": 0.1})
    assert from_r("lost_maxnodes.rds", d).learner.maxnodes == 6
    assert from_r("trap.rds", d).learner.nodesize == 5 and not Path("trace").exists()


@pytest.mark.parametrize("name", ["weights", "strata"])
def test_the_rest_come_from_the_user(d, name):
    model = from_r(f"lost_{name}.rds", d)
    np.testing.assert_allclose(predicted(model, d), np.fromfile(f"lost_{name}"), 0, 1e-12)
    for ask in (lambda: model.estimate(d), lambda: clone(model).fit(*model.training_data())):
        with pytest.raises(ValueError, match=f"arguments={{'{name}'"):
            ask()
    given = {name: d["w"] ** 1.5 if name == "weights" else d["a"] > 0.5}
    assert from_r(f"lost_{name}.rds", d, regrow=500, arguments=given).average().std_error.all()
    with pytest.raises(ValueError, match="Did you mean 'weights'"):
        from_r(f"lost_{name}.rds", d, arguments={"weight": 1})


def test_a_class_that_every_tree_holds_whole_gives_no_variance(d):
    with pytest.raises(ValueError, match="can only predict"):
        from_r("whole_class.rds", d).estimate(d)


def test_predict_follows_the_cutoff(d):
    model = from_r("cutoff.rds", d)
    assert model.predict(d).tolist() == Path("cutoff.classes").read_text().split()
    assert (model.predict(d) != model.classes_[model.predict_proba(d).argmax(axis=1)]).any()
    assert model.out_of_bag().error_rate == pytest.approx(np.loadtxt("cutoff.error"), abs=0.01)


@pytest.mark.parametrize("name", ["large_leaves", "classwt"])
def test_a_clone_grows_rs_kind_of_forest(d, name):
    model = from_r(f"{name}.rds", d)
    again = clone(model).set_params(variance__n_trees=3000).fit(*model.training_data())
    noise = 2 * again.tree_predictions(d)[:, :, 1].var(axis=0).mean() / 3000
    assert np.mean((predicted(again, d) - np.fromfile(f"many_{name}")) ** 2) < 2.5 * noise


def test_what_needs_our_own_draws_says_so(d):
    model = from_r("large_leaves.rds", d)
    again = clone(model).set_params(variance__n_trees=40).fit(*model.training_data())
    with pytest.warns(RinferWarning, match="deeper|different trees"):
        assert len(again.tree_seeds()) == 40
    model = from_r("balanced.rds", d)
    X, y, _ = model.training_data()
    for ask in (
        lambda: model.test_features("a"),
        lambda: clone(model).set_params(subsample_size=20).fit(X, y, groups=np.arange(120) // 4),
        lambda: clone(model).set_params(variance=Internal()).fit(X, y),
    ):
        with pytest.raises(ValueError, match="draws its own"):
            ask()


def test_importance_uses_the_call(d):
    found = from_r("weights.rds", d).importance(["a"], n_trees=100)
    assert found["at_least"].item() > 0 and "weights=<120 values>" in found.info.learner


def test_the_command_line(d, capsys):
    line = "intervals d.csv --forest lost_weights.rds --regrow 500 --format json"
    assert main(line.split()) == 2 and "--argument weights=COLUMN" in capsys.readouterr().err
    d.assign(raised=d["w"] ** 1.5).to_csv("raised.csv", index=False)
    assert main(f"{line} --argument weights=raised".replace("d.csv", "raised.csv").split()) == 0
    assert json.loads(capsys.readouterr().out)["n_regrown"] == 500
    assert main(["fit", "d.csv", "--target", "y", "--regrow", "500"]) == 2


def test_counts_show_draws_that_the_call_does_not_explain(d):
    """Taken as even, the strata gave half of the standard error."""
    found = from_r("counted_strata.rds", d)
    told = from_r("counted_strata.rds", d, arguments={"strata": d["a"] > 0.8})
    assert told.learner.sampsize == {False: 15, True: 15}
    np.testing.assert_array_equal(found.average().std_error, told.average().std_error)
    # The call's w is not the column of that name.
    with pytest.raises(ValueError, match="arguments={'weights'"):
        from_r("other_w.rds", d).importance()
    for wrong in ({"weights": "w"}, {"weights": 1 / d["w"], "mtry": 3}):
        with pytest.raises(ValueError, match="not grown with this"):
            from_r("other_w.rds", d, arguments=wrong)


def test_rows_that_weights_put_in_nearly_every_tree_give_no_variance(d):
    """Their influence was left out, and the standard error was a fifth of the true one."""
    weights = np.where(d["a"] > 0.93, 15, 1)
    with pytest.raises(ValueError, match="can only predict"):
        from_r("heavy.rds", d, regrow=500, arguments={"weights": weights}).average()


def test_importance_checks_the_call_too(d):
    with pytest.raises(ValueError, match="differs from one grown by"):
        from_r("plain.rds", d, arguments={"nodesize": 30}).importance("a")


def test_a_clone_refuses_weights_for_other_rows(d):
    model = from_r("weights.rds", d)
    X, y, _ = model.training_data()
    with pytest.raises(ValueError, match="different rows"):
        clone(pickle.loads(pickle.dumps(model))).fit(X[::-1], y[::-1])


def test_a_response_that_was_changed_in_the_forest_comes_from_x(d):
    model = from_r("undone.rds", d, regrow=False)
    np.testing.assert_allclose(model.training_data()[1], d["y"])
    np.testing.assert_allclose(model.out_of_bag().predictions, np.fromfile("plain.oob"), 0, 1e-12)
    with pytest.warns(RinferWarning, match="rewritten before it was saved"):
        np.testing.assert_allclose(from_r("all_undone.rds", d).training_data()[1], d["y"])
    with pytest.raises(ValueError, match="response on the scale that R had"):
        from_r("undone.rds", d.assign(y=10 ** d["y"]))


def test_a_response_that_a_variable_picked_has_its_columns_name(d):
    assert from_r("picked.rds", d, "y").training_data()[1].name == "y"
    assert from_r("picked_log.rds", d, "w").training_data()[1].name == 'log(d[, "w"])'
    assert from_r("picked_high.rds", d, "y").training_data()[1].name == "high[seq_len(n)]"


def test_counts_do_not_excuse_a_rewritten_response(d, capsys):
    with pytest.warns(RinferWarning, match="recovered from their leaves"):
        model = from_r("counted_undone.rds", d.drop(columns="y"))
    np.testing.assert_allclose(model.training_data()[1], d["y"], 0, 1e-10)
    with pytest.raises(ValueError, match="leaves are not those of y"):
        from_r("stumps_undone.rds", d.drop(columns="y"))
    line = "fit d.csv --forest counted_undone.rds --columns a,b,site --target y --format json"
    assert main(line.split()) == 0
    assert json.loads(capsys.readouterr().out)["n"] == 120


def test_the_table_may_be_rs_own_file(d):
    """It has the order of the levels, which the CSV lacks."""
    frame = datasets.load_r_dataset(Path("d.rds"))
    assert frame["down"].cat.categories.tolist() == [*"4321"] and frame["y"].equals(d["y"])
    np.testing.assert_allclose(from_r("down.rds", "d.rds").predict(frame), np.fromfile("down"))
    model = fit_in_r("randomForest(y ~ down, data, ntree = 5)", "d.rds", 1)
    assert model.training_data()[0]["down"].tolist() == frame["down"].tolist()
    chosen = from_r("of_part.rds", "part.rds").training_data()[0]["a"]
    assert chosen.tolist() == [a for a in d["a"][::-2] if a > 0.3]
    assert datasets.load_r_dataset("d", "both.RData").equals(frame)
    with pytest.warns(RinferWarning, match="Left out 'nested'"):
        assert datasets.load_r_dataset("other", "both.RData").shape == (3, frame.shape[1])
    with pytest.raises(ValueError, match=r"load_r_dataset\(NAME, FILE\): d, other"):
        from_r("down.rds", "both.RData")
    with pytest.raises(TypeError, match="pandas.read_csv"):
        from_r("down.rds", "d.csv")
    with pytest.raises(ValueError, match="is a randomForest.*a data frame is needed"):
        from_r("down.rds", "down.rds")


def test_a_curve_over_a_sample_says_how_to_get_rs_own(d, monkeypatch):
    monkeypatch.setattr(sys.modules["rinfer.analyses.effects.averaged_rows"], "_DEFAULT_ROWS", 50)
    model = from_r("plain.rds", d, regrow=500)
    assert "partialPlot" in model.partial_dependence("a", [0.5]).summary()
    whole = model.partial_dependence("a", [0.5], rows=d)
    assert "partialPlot" not in whole.summary()
    assert whole.mean[0] == pytest.approx(model.predict(d.assign(a=0.5)).mean())


@pytest.mark.parametrize(
    ("name", "said"), [("copied", "3 .* are copies"), ("thirds", "'a' .* fifteen")]
)
def test_what_a_table_hides_gets_a_warning(d, name, said):
    with pytest.warns(RinferWarning, match=said):
        from_r(f"{name}.rds", pd.read_csv(f"{name}.csv"))


def test_a_forest_that_was_grown_on_the_csv_itself_has_lost_no_digits(d):
    X = pd.read_csv("thirds.csv", converters={"a": float, "b": float})
    assert not from_r("from_csv.rds", X).out_of_bag().warnings


def test_an_estimated_argument_is_reported_as_an_estimate(d):
    model = from_r("lost_sampsize.rds", d, regrow=500)
    assert model.subsample_size_ == pytest.approx(90, abs=2)
    for found in (model.estimate(d[:1]), model.partial_dependence("site", corrected=True)):
        assert states(found.methods(), "of an estimated", "with sampsize estimated")
        assert "same call" not in found.methods() and "sampsize, which R" in found.summary()
    told = from_r("lost_sampsize.rds", d, regrow=500, arguments={"sampsize": 90})
    assert states(told.estimate(d[:1]).methods(), "sample of 90 rows", "same call")


@pytest.mark.parametrize("regrow", [None, False])
def test_cross_validation_checks_the_call_of_a_forest_with_counts(d, regrow):
    code = """d <- read.csv("d.csv"); grow <- function(...) ranger::ranger(y ~ a + b + w, d, ...)
    saveRDS(grow(keep.inbag = TRUE, split.select.weights = c(0.001, 1, 1), seed = 1), "dots.rds")"""
    run_r("-e", code)
    model = from_r("dots.rds", d, regrow=regrow)
    with pytest.raises(ValueError, match="differs from one grown"):
        model.performance(cv=3)


def test_the_infinitesimal_jackknife_keeps_to_the_saved_trees(d):
    line = "randomForest(y ~ a + b + site, d, keep.inbag = TRUE, ntree = 99)"
    with pytest.warns(RinferWarning, match="infinitesimal"):
        found = fit_in_r(line, d, 1, infinitesimal=True).estimate(d[:5])
    assert found.info.n_regrown == 0 and "too few" in found.warnings[-1]


def test_results_that_regrew_different_numbers_of_trees_can_be_pooled(d):
    line = "ranger(y ~ a + b, d, num.trees = 50)"
    each = [
        fit_in_r(line, d.assign(b=d["b"] ** power), 1, regrow=count).permutation_importance()
        for power, count in ((1, 200), (2, 400))
    ]
    assert states(pool(each).methods(), "from 200 to 400 trees")
