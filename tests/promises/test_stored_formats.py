"""What users stored must open in every later version. The files in stored/ are never remade."""

import pickle
import shutil

import numpy as np
import pandas as pd
import pytest
from released_calls import table
from sklearn.base import clone
from support import ROOT

from rinfer import replicate
from rinfer.replication.level import Level

STORED = ROOT / "tests" / "stored"


@pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")
def test_models_of_format_1():
    """Each variance method and both learners, with the results that they gave when stored."""
    stored = pickle.loads((STORED / "models-1.pickle").read_bytes())
    assert len(stored["models"]) == 4
    for model, numbers in zip(stored["models"], stored["results"], strict=True):
        estimate = model.estimate(stored["points"])
        test = model.test_features("site", stored["points"])
        found = [*estimate.mean, *estimate.std_error, test.statistic]
        np.testing.assert_allclose(found, numbers, rtol=1e-9)
    assert [model.label_ for model in stored["models"]] == [None, None, "yes", None]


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
    stored = pickle.loads((STORED / "results-1.pickle").read_bytes())
    assert [repr(result) for result in stored["results"]] == stored["printed"]
    estimate, value_test, test, tests, _ = stored["results"]
    np.testing.assert_array_equal(estimate.test(9.0).pvalue, value_test.pvalue)
    assert estimate.plot() and test.plot() and tests.plot()


def test_a_model_of_format_1_has_out_of_bag_results_by_position():
    model = pickle.loads((STORED / "models-1.pickle").read_bytes())["models"][2]
    found = model.out_of_bag()
    assert found.predictions.index.equals(pd.RangeIndex(len(found.predictions)))
    assert found.predictions.count() == found.info.n


@pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")
def test_models_of_format_2():
    """Stages and groups: as stored, and fitted again from the same seed."""
    stored = pickle.loads((STORED / "models-2.pickle").read_bytes())
    X, y = table(gaps=False)
    for model, groups, numbers in stored:
        for each in (model, clone(model).fit(X, y, groups)):
            found = [
                *each.estimate(X[:3]).conf_int()["upper"],
                *each.predict_interval(X[:3])["upper"],
                *each.partial_dependence("site").std_error,
                each.test_features("dose").statistic,
            ]
            np.testing.assert_allclose(found, numbers, rtol=1e-9)
    assert [model.n_stages_ for model, _, _ in stored] == [3, 2]


@pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")
def test_results_pickled_by_the_second_release():
    """A joint one also names the classes that hold its variance."""
    stored = pickle.loads((STORED / "results-2.pickle").read_bytes())
    assert [repr(result) for result in stored["results"]] == stored["printed"]
    assert len(stored["results"]) == 9 and all(result.plot() for result in stored["results"])
    for joint, band in zip(stored["results"][:4], stored["bands"], strict=True):
        np.testing.assert_allclose(joint.contrast("reference").conf_int(simultaneous=True), band)
