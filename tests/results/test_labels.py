"""Contrasts take labels as they are printed, and print labels that differ."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import few_trees

from rinfer import Ensemble, EnsembleClassifier, Jackknife, RinferWarning

pytestmark = few_trees

GENERATOR = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "a": GENERATOR.random(150),
        "b": GENERATOR.random(150) > 0.5,
        "day": 20240101.0 + GENERATOR.integers(0, 12, 150),
        "batch": pd.Categorical(1e7 + GENERATOR.integers(1, 4, 150)),
    }
)
Y = 3 * X["a"] + X["b"] + X["day"] % 100 / 4 + GENERATOR.normal(size=150)


@pytest.fixture(scope="module")
def model():
    return Ensemble(variance=Jackknife(60), random_state=0).fit(X, Y)


@pytest.mark.parametrize(
    ("features", "values", "last", "first"),
    [
        ("a", np.arange(0.3, 0.75, 0.1), 0.7, 0.3),
        ("a", [0.3, 0.7], "0.7", 0.1 + 0.2),
        ("a", [1 / 30, 2 / 3], 0.666667, 0.033333),
        ("a", [1 / 30, 2 / 3], "(a=0.666667)", "a=0.0333333"),
        ("b", None, 1, 0),
        ("b", None, "True", "False"),
        ("batch", None, "10000003", 10000001),
        (["a", "b"], {"a": [1 / 3, 2 / 3]}, (0.666667, 1), "0.333333, False"),
    ],
)
def test_a_label_as_printed(model, features, values, last, first):
    curve = model.partial_dependence(features, values)
    found = curve.contrast({last: 1, first: -1})
    assert found.mean == pytest.approx([curve.mean[-1] - curve.mean[0]]) and found.mean[0]


def test_a_label_that_is_only_near_or_is_named_twice_is_refused(model):
    curve = model.partial_dependence("a", [0.2987, 0.7])
    with pytest.raises(ValueError, match="name 0.3, but this estimate has 0.2987, 0.7"):
        curve.contrast({0.7: 1, 0.3: -1})
    with pytest.raises(ValueError, match="one value twice"):
        curve.contrast({0.7: 1, "0.7": -1})


def test_long_numbers_are_told_apart_everywhere(model):
    curve = model.partial_dependence("day", [20240102, 20240103, 20240110])
    assert curve.contrast("sequential").points.index[0] == "(day=20240103) - (day=20240102)"
    assert "20240102" in str(curve) and "20240103" in str(curve)
    drawn = model.partial_dependence("batch").plot().get_yticklabels()
    assert [each.get_text() for each in drawn] == ["10000001", "10000002", "10000003"]
    assert model.slopes("batch").points.index.tolist() == ["batch=10000002", "batch=10000003"]


def test_points_with_one_label_are_told_apart(model):
    found = model.estimate(X[:3].set_axis([*"aab"]), joint=True).contrast("pairwise")
    assert found.points.index.tolist() == ["a[1] - a[0]", "b - a[0]", "b - a[1]"]


def test_a_contrast_keeps_the_warnings_of_what_it_came_from(model):
    calls = {
        "of the requested values": lambda: model.partial_dependence("a", [0.5, 7]),
        "has under 5 rows": lambda: model.average(by=X.index < 3),
        "paired by position": lambda: model.average(by=X["b"][::-1]),
    }
    for words, call in calls.items():
        with pytest.warns(RinferWarning, match=words):
            contrast = call().contrast("reference")
        assert words in " ".join(contrast.warnings) and words in " ".join(str(contrast).split())


def test_a_contrast_prints_the_pvalue_of_no_difference(model):
    found = model.partial_dependence("b").contrast("reference")
    expected = 2 * stats.norm.sf(abs(found.mean[0]) / found.std_error[0])
    assert f"{expected:.3g}" in str(found) and "pvalue" not in found.summary(simultaneous=True)


def test_the_frame_of_slopes_has_the_command_lines_name_too(model):
    slopes = model.slopes("a")
    assert slopes.to_frame()[["slope", "mean"]].to_numpy().tolist() == [[slopes.mean[0]] * 2]


def test_dates_and_missing_labels_as_printed(model):
    days = pd.to_datetime(np.where(X["b"], "2020-06-01", "2020-07-01"))
    found = model.average(by=days).contrast({"2020-07-01": 1, "2020-06-01": -1})
    assert found.points.index[0] == "(by=2020-07-01) - (by=2020-06-01)"
    by_kind = model.average(by=pd.Categorical(np.where(X["b"], "u", None)))
    assert by_kind.contrast({"NaN": 1, "u": -1}).mean == pytest.approx(found.mean)


def test_classes_as_printed():
    labels = pd.qcut(Y, 3, ["low", "middle", "high"])
    classifier = EnsembleClassifier(variance=Jackknife(30), random_state=0).fit(X, labels)
    curve = classifier.partial_dependence("a", [0.2, 0.8])
    found = curve.contrast({"0.8, high": 1, "(a=0.2, class=low)": -1})
    assert found.mean == pytest.approx([curve.mean[3] - curve.mean[1]])
    shares = classifier.average()
    assert shares.contrast({"high": 1, "low": -1}).mean == pytest.approx([-np.diff(shares.mean)[0]])
