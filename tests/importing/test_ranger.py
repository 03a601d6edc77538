"""Forests that ranger grew and saved in a plain Rscript, beside what R itself says of them."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sklearn
from plain_r import run_r
from prose import states
from support import few_trees, few_values, thin_data

from rinfer import Ensemble, Jackknife, RinferWarning, from_r
from rinfer.cli import main
from rinfer.engine.r import session
from rinfer.errors import RSetupError
from rinfer.reading import read_table

pytestmark = [
    few_trees,
    few_values,
    thin_data,
    pytest.mark.filterwarnings("ignore:All trees agree|.* than its mean does|The level .* too few"),
    pytest.mark.filterwarnings("ignore:R did not keep the order"),
]

OF_NUMBERS = ["plain", "order", "partition", "extra", "maxstat", "settings", "weighted", "wrapped"]
OF_CLASSES = ["votes", "shares", "balanced", "logical", "bits", "counted_votes"]
NEWER = ["missing", "poisson", "bucket"]
NEW_RANGER = Path(__file__).with_name("new_ranger")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ranger")
    run_r(Path(__file__).with_name("ranger_forests.R"), cwd=folder)
    return folder


@pytest.fixture
def data(saved, monkeypatch):
    monkeypatch.chdir(saved)
    return read_table(Path("data.rds"), []).frame


def rows_of(name, data):
    if not Path(f"{name}.rds").exists():
        pytest.skip("needs ranger 0.17")
    return read_table(Path("partial.rds"), []).frame if name == "missing" else data


def in_rs_order(model, values):
    if isinstance(model, Ensemble) or len(model.classes_) == 2:
        return np.ravel(values)
    return np.ravel(pd.DataFrame(values, columns=model.classes_)[["small", "medium", "large"]])


def assert_predicts_as_r(model, name, points):
    predict = model.predict if isinstance(model, Ensemble) else model.predict_proba
    expected = np.fromfile(f"{name}.predicted")
    np.testing.assert_allclose(in_rs_order(model, predict(points)), expected, 0, 1e-12)


@pytest.mark.parametrize("name", [*OF_NUMBERS, *OF_CLASSES, *NEWER, "old"])
def test_it_predicts_as_r_does_and_regrows_a_forest_that_agrees(data, name):
    data = rows_of(name, data)
    model = from_r(f"{name}.rds", data, regrow=300)
    assert_predicts_as_r(model, name, data)
    assert model.estimate(data[:2]).info.n_regrown == 300


@pytest.mark.parametrize("name", ["plain", "shares", "counted"])
def test_out_of_bag_values_are_rs(data, name):
    model = from_r(f"{name}.rds", data)
    found = in_rs_order(model, model.out_of_bag().predictions)
    np.testing.assert_allclose(found, np.fromfile(f"{name}.oob"), 0, 1e-12)


def test_the_arguments_are_those_of_the_call(data):
    def learner(name):
        return from_r(f"{name}.rds", data).learner_

    assert from_r("settings.rds", data).subsample_size_ == 40
    assert repr(learner("settings")) == (
        "RangerCall(mtry=1, min_node_size=9, max_depth=3, always_split_variables=('z',))"
    )
    # ranger ignores the names of its weights.
    assert learner("votes").class_weights == {"small": 9, "medium": 1, "large": 2}
    assert learner("balanced").sample_sizes == {"small": 9, "medium": 14, "large": 18}
    assert learner("weighted").case_weights == tuple(data["w"])
    assert learner("wrapped").max_depth == 3
    assert learner("wrapped").respect_unordered_factors == "order"
    assert learner("wrapped_weights").draws_unequally


def test_factors_that_ranger_ordered_stay_unordered(data):
    as_text = data.astype({"site": object, "grade": object})
    model = from_r("order.rds", as_text)
    assert_predicts_as_r(model, "order", as_text)
    X = model.training_data()[0]
    assert [X[name].cat.ordered for name in ("site", "word", "grade")] == [False, False, True]


def test_counts_give_the_variance_without_ranger(data, monkeypatch):
    monkeypatch.setattr(session, "package_version", None)
    model = from_r("counted.rds", data)
    assert model.estimate(data[:2]).info.n_regrown == 0
    np.testing.assert_array_equal(
        model.tree_predictions(data).ravel(), np.fromfile("counted.trees")
    )


@pytest.mark.parametrize("name", ["plain", "stumps", "votes", "shares", "counted_votes"])
def test_rows_in_another_order_are_refused(data, name):
    with pytest.raises(ValueError, match="X is not the data"):
        from_r(f"{name}.rds", data[::-1])


@pytest.mark.parametrize("name", ["shares", "votes", "counted_votes"])
def test_rows_that_moved_within_their_class_are_refused(data, name):
    places = pd.Series(range(len(data))).groupby(data["kind"].to_numpy())
    moved = data.iloc[places.transform(lambda own: own.to_numpy()[::-1])]
    with pytest.raises(ValueError, match="X is not the data"):
        from_r(f"{name}.rds", moved)


def test_another_response_is_refused(data):
    with pytest.raises(ValueError, match="out-of-bag error is"):
        from_r("stumps.rds", data, y=data["y"].round(2))
    with pytest.raises(ValueError, match="does not keep its response"):
        from_r("plain.rds", data.drop(columns="y"))


@pytest.mark.parametrize("response", ["count", "kind", "high"])
def test_the_response_of_a_formula_in_a_variable_is_found(data, response):
    incomplete = pd.concat([data, data[:3].assign(x=np.nan)], ignore_index=True)
    for X in (data.drop(columns="y"), incomplete):
        model = from_r(f"held_{response}.rds", X)
        assert model.training_data()[1].name == response
        assert_predicts_as_r(model, f"held_{response}", data)
    with pytest.raises(ValueError, match="y="):
        from_r(f"held_{response}.rds", data[["x", "z", "y"]])


def test_another_order_of_rows_is_told_from_another_response(data):
    with pytest.raises(ValueError, match="rows are likely in another order"):
        from_r("plain.rds", data[::-1])
    with pytest.raises(ValueError, match=f"variance is .* R had {data['y'].var():.10g}.* scale"):
        from_r("plain.rds", data.assign(y=2 * data["y"]))


@pytest.mark.parametrize("name", ["partition", "plain"])
def test_levels_in_another_order_never_change_a_prediction(data, name):
    data = data.assign(site=data["site"].cat.reorder_categories(["C", "a", "b", "d", "unused"]))
    try:
        model = from_r(f"{name}.rds", data)
    except ValueError as error:
        assert "in R's order" in str(error)
    else:
        assert_predicts_as_r(model, name, data)


def test_an_order_of_levels_that_r_did_not_keep_is_estimated(data):
    as_text = data.astype({"site": object})
    model = from_r("unkept.rds", as_text)
    assert model.training_data()[0]["site"].cat.categories.tolist() == ["b", "C", "a", "d"]
    assert_predicts_as_r(model, "unkept", as_text)


def test_an_order_that_the_trees_cannot_confirm_gets_a_warning(data):
    with pytest.warns(RinferWarning, match="order of the levels of 'word'"):
        from_r("word_stumps.rds", data)


def test_ordering_many_small_levels_gets_a_warning(data):
    with pytest.warns(RinferWarning, match="ordered the 30 levels of 'place'"):
        from_r("thin.rds", data.assign(place=np.tile(np.arange(1, 31), 3)))


def test_trees_on_all_rows_have_nothing_out_of_bag(data):
    with pytest.raises(ValueError, match="can only predict"):
        from_r("whole.rds", data).out_of_bag()


def test_a_lost_argument_is_asked_for_and_tested(data):
    with pytest.raises(ValueError, match="arguments={'sample.fraction'"):
        from_r("lost.rds", data, regrow=200).estimate(data[:1])
    with pytest.raises(ValueError, match="differs from one grown by"):
        from_r("lost.rds", data, regrow=200, arguments={"sample.fraction": 0.6}).estimate(data[:1])
    from_r("lost.rds", data, regrow=200, arguments={"sample.fraction": 0.3}).estimate(data[:1])


@pytest.mark.parametrize("name", ["holdout", "inbag", "regularization", "deforest"])
def test_some_forests_only_predict(data, name):
    model = from_r(f"{name}.rds", data)
    assert_predicts_as_r(model, name, data)
    with pytest.raises(ValueError, match=f"has {name}.* no variance"):
        model.estimate(data[:1])


@pytest.mark.parametrize("name", ["clusters", "uneven_clusters", "strata", "holdout"])
@pytest.mark.parametrize("regrow", [None, 200, False])
def test_counts_show_draws_that_dots_hid(data, name, regrow):
    model = from_r(f"hidden_{name}.rds", data, regrow=regrow)
    assert_predicts_as_r(model, f"hidden_{name}", data)
    cause = "holdout" if name == "holdout" else "inbag"
    for ask in (lambda: model.estimate(data[:1]), model.performance, model.permutation_importance):
        with pytest.raises(ValueError, match=f"has {cause}.* no variance"):
            ask()


def test_ordinary_draws_that_dots_hid_keep_their_variance(data):
    halves, classes, weighted = (
        from_r(f"{name}.rds", data)
        for name in ("hidden_halves", "hidden_classes", "wrapped_weights")
    )
    # The forest says replace = TRUE, which ranger ignores beside inbag.
    assert isinstance(halves.variance, Jackknife) and halves.subsample_size_ == 45
    assert classes.learner_.sample_sizes == {"small": 9, "medium": 14, "large": 18}
    assert weighted.learner_.unsupported is None
    assert from_r("paired.rds", data, np.repeat([1, 2], 45)).learner_.unsupported is None
    assert halves.average().std_error.all() and classes.average().std_error.all()


def test_shallow_trees_show_a_hidden_sample_fraction(data):
    """They have the same size, first splits and nearly the same mean as trees on all the rows."""
    with pytest.raises(ValueError, match="vary .* smaller sample.fraction.*arguments="):
        from_r("hidden_fraction.rds", data, regrow=500).estimate(data[:1])
    told = from_r("hidden_fraction.rds", data, regrow=500, arguments={"sample.fraction": 0.5})
    assert told.estimate(data[:1]).std_error.all()


@pytest.mark.parametrize("name", ["write.forest", "survival", "impurity_corrected", "hshrink"])
def test_others_are_refused_by_name(data, name):
    with pytest.raises(ValueError, match=f"cannot be used: .*{name}"):
        from_r(f"{name}.rds", rows_of(name, data))


def test_points_have_no_missing_values_unless_the_rows_had(data):
    with pytest.raises(ValueError, match="'x' of points has missing values"):
        from_r("plain.rds", data).predict(data.assign(x=np.nan))


def test_an_old_ranger_is_not_left_to_ignore_an_argument(data, monkeypatch):
    monkeypatch.setattr(session, "package_version", lambda package: "0.14.1")
    with pytest.raises(RSetupError, match=r"min\.bucket needs ranger 0\.15"):
        from_r("plain.rds", data, arguments={"min.bucket": 3}).estimate(data[:1])


def test_a_min_bucket_counts_only_if_the_trees_followed_it(data):
    model = from_r("ignored_bucket.rds", data, regrow=200)
    assert model.learner_.min_bucket is None and model.estimate(data[:1]).std_error.all()
    assert from_r(NEW_RANGER / "min_bucket.rds", NEW_RANGER / "data.rds").learner_.min_bucket == 3


def test_a_dummy_column_can_always_be_split():
    model = from_r(NEW_RANGER / "caret_always.rds", regrow=300)
    # R's columns are noise, siteb and sitec.
    assert model.learner_._by_position(model._fitted.table)["always.split.variables"] == [3]
    # Older versions of ranger choose other columns than they are told to.
    if int(session.package_version("ranger").split(".")[1]) >= 17:
        assert model.average().std_error.all()


def test_a_clone_grows_distinct_trees_and_a_pickle_keeps_the_saved_ones(data):
    model = from_r("order.rds", data, regrow=200)
    assert_predicts_as_r(pickle.loads(pickle.dumps(model)), "order", data)
    other = sklearn.clone(model).set_params(variance__n_trees=1500).fit(*model.training_data())
    assert len(np.unique(other.tree_predictions(data), axis=0)) == 1500


def test_importance_and_curves(data):
    model = from_r("order.rds", data, regrow=200)
    assert "site" in str(model.importance(["site"], n_trees=100))
    assert "Wright and Ziegler 2017" in model.partial_dependence("site").methods()


def test_importance_that_missing_values_inflated_is_measured_again(monkeypatch, capsys):
    monkeypatch.chdir(NEW_RANGER)
    in_r = pd.read_csv("importance.csv", index_col=0)
    found = from_r("missing_values.rds", "data.rds").permutation_importance()
    frame = found.to_frame()
    # R's value averages over every permutation, and ours takes one for each tree.
    np.testing.assert_allclose(frame["mean"], in_r["right"], rtol=0.05, atol=0.05)
    np.testing.assert_allclose(frame["stored_inflated"], in_r["stored"])
    assert frame.loc["noise", "lower"] < 0 < frame.loc["noise", "upper"]
    assert frame.loc["noise", "upper"] < in_r.loc["noise", "stored"]
    assert states(found, "stored_inflated", "missing values inflate")
    assert states(found.methods(), "missing values inflate")
    for form, said in (("csv", "stored_inflated"), ("json", "missing values inflate")):
        assert main(f"check missing_values.rds data.rds --format {form}".split()) == 0
        assert said in capsys.readouterr().out


def test_the_command_line(data, capsys):
    line = "curve data.rds --forest counted.rds --vary site --format json"
    for more in ("", "--n-trees 100"):
        assert main(f"{line} {more}".split()) == 0
        assert '"learner": "ranger"' in json.dumps(json.loads(capsys.readouterr().out))
