"""What users stored must open in every later version. The files in stored/ are never remade."""

import json
import pickle
import re
import shutil
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pytest
import released_calls_4
import released_calls_5
from builds import found_and_expected, is_released_build
from released_calls import as_plain, table
from released_calls_2 import MODELS
from sklearn.base import clone
from support import ROOT, unwidened

from rinfer import RinferWarning, ValueTest, datasets, replicate
from rinfer.replication.level import Level

STORED = ROOT / "tests" / "stored"


def stored(name):
    return pickle.loads((STORED / f"{name}.pickle").read_bytes())


def numbers_in(text):
    return Counter(re.findall(r"(?<![\w.])-?\d+(?:[.,]\d+)*(?:e[-+]?\d+)?", text))


def assert_print_what_they_did(results, printed):
    """A summary may be reworded and may gain facts, but keeps its table, facts and figures."""
    for result, then in zip(results, printed, strict=True):
        if isinstance(result, ValueTest):
            assert f"{result.statistic!r}" in then and "pvalue" in repr(result)
            continue
        if "\n\n" not in then:
            assert repr(result) == then
            continue
        now = result.summary()
        assert repr(result).splitlines()[0] == now.splitlines()[0]
        (title, facts, table, notes), parts = then.split("\n\n"), now.split("\n\n")
        assert (
            parts[2].split() == table.replace("its square root", "root mean squared error").split()
        )
        for fact in re.split(r"\n(?! )", facts):
            fact = fact.replace("trees a stage", "trees per stage")
            fact = fact.replace("of the saved forest's kind", "grown by the saved model's call")
            assert " ".join(fact.split()) in " ".join(parts[1].split())
        assert numbers_in(title) <= numbers_in(parts[0])
        # The 0 of "a slope of 0" is wording, not a result.
        assert numbers_in(notes).keys() - {"0"} <= numbers_in(" ".join(parts[3:])).keys()
        for warning in getattr(result, "warnings", ()):
            assert "".join(warning.split()) in "".join(now.split())


@pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")
@pytest.mark.parametrize(("place", "label"), list(enumerate([None, None, "yes", None])))
@unwidened
def test_models_of_format_1(place, label):
    """Each variance method and both learners, with the results that they gave when stored."""

    def numbers():
        model, points = stored("models-1")["models"][place], stored("models-1")["points"]
        assert model.label_ == label
        estimate = model.estimate(points)
        return [*estimate.mean, *estimate.std_error, model.test_features("site", points).statistic]

    expected = stored("models-1")["results"][place]
    np.testing.assert_allclose(*found_and_expected(numbers, expected), rtol=1e-9)


def test_checkpoints_of_format_1(tmp_path, monkeypatch):
    shutil.copytree(STORED / "checkpoints-1", tmp_path / "checkpoints")
    monkeypatch.setattr(Level, "compute", lambda *_: pytest.fail("a stored unit was not used"))
    result = replicate("level", tmp_path, quick=True, n_datasets=3, n_jobs=1)
    assert result.details["statistic"].round(3).tolist() == [
        11.07,
        6.684,
        11.993,
        18.547,
        2.841,
        14.763,
    ]


def test_results_pickled_by_the_first_release():
    """Their pickles name the modules that held their classes then."""
    kept = stored("results-1")
    assert_print_what_they_did(kept["results"], kept["printed"])
    estimate, value_test, test, tests, _ = kept["results"]
    np.testing.assert_array_equal(estimate.test(9.0).pvalue, value_test.pvalue)
    assert estimate.plot() and test.plot() and tests.plot()


def test_a_model_of_format_1_has_out_of_bag_results_by_position():
    model = stored("models-1")["models"][2]
    found = model.out_of_bag()
    assert found.predictions.index.equals(pd.RangeIndex(len(found.predictions)))
    assert found.predictions.count() == found.info.n


@pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")
@pytest.mark.parametrize("is_refitted", [False, True])
@pytest.mark.parametrize(("place", "n_stages"), list(enumerate([3, 2])))
@unwidened
def test_models_of_format_2(place, n_stages, is_refitted):
    """Stages and groups: as stored, and fitted again from the same seed."""
    X, y = table(gaps=False)

    def numbers():
        model, groups, _ = stored("models-2")[place]
        assert model.n_stages_ == n_stages
        model = clone(model).fit(X, y, groups=groups) if is_refitted else model
        return [
            *model.estimate(X[:3]).conf_int()["upper"],
            *model.predict_interval(X[:3])["upper"],
            *model.partial_dependence("site", corrected=False).std_error,
            model.test_features("dose").statistic,
        ]

    np.testing.assert_allclose(*found_and_expected(numbers, stored("models-2")[place][2]), 1e-9)


@pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")
def test_results_pickled_by_the_second_release():
    """A joint one also names the classes that hold its variance."""
    kept = stored("results-2")
    assert_print_what_they_did(kept["results"], kept["printed"])
    assert len(kept["results"]) == 9 and all(result.plot() for result in kept["results"])
    for joint, band in zip(kept["results"][:4], kept["bands"], strict=True):
        np.testing.assert_allclose(joint.contrast("reference").conf_int(simultaneous=True), band)


@pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")
def test_results_pickled_by_the_third_release():
    kept = stored("results-3")
    assert_print_what_they_did(kept["results"], kept["printed"])
    for result, then in zip(kept["results"], kept["methods"], strict=True):
        works = then.split("\n\n")[1]
        assert result.plot() and works in result.methods()
        assert "ridge" not in result.methods()
        assert ("bootstrap sample" in result.methods()) == ("bootstrap sample" in then)
    for joint, expected in zip(kept["results"], kept["sums"], strict=False):
        weights = np.arange(1.0, len(joint.mean) + 1) * ~np.isnan(joint.mean)
        np.testing.assert_allclose(joint.contrast(weights).conf_int(), expected)
    assert kept["results"][0].contrast("reference", "ratio").scale == "log"


RELEASED = json.loads((STORED / "numbers-2.json").read_text())


def opened(pickled):
    """The object, and what opening it warned of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return pickle.loads(pickled), " ".join(str(each.message) for each in caught)


@pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")
@pytest.mark.parametrize("name", stored("release-2")["models"])
@unwidened
def test_models_pickled_by_the_second_release(name):
    """Only rpart's stages on a factor can hold misread levels."""
    kept, X = stored("release-2"), MODELS[name][3][0]
    model, said = opened(kept["models"][name])
    assert ("Fit it again" in said) == (name.startswith("rpart") and model.n_stages_ > 1)
    np.testing.assert_array_equal(model.stage_responses_, kept["stages"][name])

    def numbers():
        return opened(kept["models"][name])[0].estimate(X[3:6]).conf_int(0.9)["upper"]

    expected = RELEASED[f"predictions: {name}"]["estimate"]["frame"]["upper"]
    np.testing.assert_allclose(*found_and_expected(numbers, expected), rtol=1e-9)


def test_a_model_with_misread_levels_warns_until_it_is_fitted_again():
    """The second release fitted it in calls of one tree, which gave it wrong residuals."""
    kept, name = stored("release-2"), "rpart, a rare level"
    with pytest.warns(RinferWarning, match="fitted by rinfer 0.2.* random_state=21"):
        model = pickle.loads(kept["misread"])
    np.testing.assert_array_equal(model.stage_responses_, kept["misread stages"])
    assert np.abs(model.stage_responses_ - kept["stages"][name]).max() > 1
    model, said = opened(pickle.dumps(model))
    assert "Fit it again" in said

    model, said = opened(pickle.dumps(model.fit(*MODELS[name][3])))
    assert not said
    right = RELEASED[f"predictions: {name}"]["stages"]
    np.testing.assert_allclose(model.stage_responses_[:, ::10], right, rtol=1e-9)


def test_every_kind_of_result_of_the_second_release_prints_its_numbers_and_facts():
    kept = stored("release-2")
    results, _ = opened(kept["results"])
    assert_print_what_they_did(results, kept["printed"])
    assert all(result.plot() for result in results)


@pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")
@pytest.mark.parametrize("place", [0, 1], ids=["a forest from R", "a bootstrapped classifier"])
@unwidened
def test_models_of_format_4(place):
    def numbers():
        kept = stored("models-4")
        estimate = kept["models"][place].estimate(kept["points"])
        return [*estimate.mean, *estimate.std_error, kept["models"][place].out_of_bag().error_rate]

    expected = stored("models-4")["results"][place]
    np.testing.assert_allclose(*found_and_expected(numbers, expected), rtol=1e-9, atol=1e-12)


@pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")
def test_a_forest_of_format_4_without_counts_gains_intervals():
    kept, cars = stored("models-4-no-counts"), datasets.load_r_dataset("mtcars")
    found = kept["model"].estimate(cars)
    np.testing.assert_allclose(found.mean, kept["predicted"], 0, 1e-12)
    assert found.std_error.all() and "nodesize=8" in found.methods()


@pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")
@pytest.mark.parametrize("place", [0, 1], ids=["two stages and groups", "a classifier"])
def test_weighted_models_of_format_6(place):
    kept = stored("models-6")
    model, weights = kept["models"][place], kept["weights"]
    np.testing.assert_allclose(model.training_data()[3], weights[1:] / weights[1], rtol=1e-7)
    assert model._fitted.table.n_weightless == 1

    def numbers():
        return stored("models-6")["models"][place].tree_predictions(kept["points"])

    np.testing.assert_allclose(*found_and_expected(numbers, kept["trees"][place]), rtol=1e-9)


@pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")
def test_results_pickled_by_the_fourth_release():
    kept = stored("release-4")
    results = pickle.loads(kept["results"])
    assert_print_what_they_did(results, kept["printed"])
    for result, frame, then in zip(results, kept["frames"], kept["methods"], strict=True):
        pd.testing.assert_frame_equal(
            result.to_frame(0.9)[list(frame)], pd.DataFrame(frame, result.points.index), rtol=1e-9
        )
        assert then.split("\n\n")[1] in result.methods()
    assert all(result.plot() for result in {type(v._estimand): v for v in results}.values())


@pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")
@pytest.mark.parametrize("name", [*released_calls_4.MODELS, *released_calls_4.SAVED])
@unwidened
def test_models_pickled_by_the_fourth_release(name):
    kind = "printed" if name in released_calls_4.MODELS else "saved"
    kind = "regrown" if name in released_calls_4.SAVED[2:] else kind
    then = json.loads((STORED / "numbers-4.json").read_text())[f"{kind}: {name}"]["points"]["frame"]
    # A larger forest is this machine's own, but the values are the saved trees'.
    is_same = kind != "regrown" or is_released_build("randomForest")
    column = "upper" if is_same else "mean"

    def numbers():
        model = pickle.loads(stored("release-4")["models"][name])
        return model.estimate(model.training_data()[0][3:5]).to_frame(0.9)[column]

    np.testing.assert_allclose(*found_and_expected(numbers, then[column]), rtol=1e-9)


@pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")
@pytest.mark.parametrize("name", ["ranger", "caret"])
def test_forests_of_the_fourth_release_still_regrow(name):
    """ranger's call, and a call on dummy columns. The predictions were R's own."""
    pickled, predicted = stored("release-4")["others"][name]
    model = pickle.loads(pickled)
    found = model.estimate(model.training_data()[0][:5])
    np.testing.assert_allclose(found.mean, predicted, 0, 1e-12)
    assert found.std_error.all() and found.info.n_regrown == 300


@pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")
def test_results_pickled_by_the_fifth_release():
    kept = stored("release-5")
    results = pickle.loads(kept["results"])
    assert_print_what_they_did(results, kept["printed"])
    for result, frame, then in zip(results, kept["frames"], kept["methods"], strict=True):
        now = pd.DataFrame(as_plain(result.to_frame()))
        pd.testing.assert_frame_equal(now[list(frame)], pd.DataFrame(frame), rtol=1e-9)
        assert then.split("\n\n")[1] in result.methods()
    assert all(result.plot() for result in {type(v): v for v in results}.values())


@pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")
@pytest.mark.parametrize("name", released_calls_5.MODELS)
def test_models_pickled_by_the_fifth_release(name):
    then = json.loads((STORED / "numbers-5.json").read_text())[f"0.5: {name}"]["folds"]["frame"]

    def numbers():
        model = pickle.loads(stored("release-5")["models"][name])
        return model.performance(cv=4).to_frame(0.9)["upper"]

    expected = then["upper"]
    if name.startswith("regrown") and not is_released_build("randomForest"):
        # The folds and the larger forest are this machine's own.
        expected = released_calls_5.MODELS[name]().performance(cv=4).to_frame(0.9)["upper"]
    np.testing.assert_allclose(*found_and_expected(numbers, expected), rtol=1e-9)
