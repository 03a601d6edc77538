"""Every result has the same methods, prints briefly, and carries its model's warnings."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from support import few_trees

import rinfer
from rinfer import DataWarning, Ensemble, Jackknife, TooFewTreesWarning, UsageWarning
from rinfer.cli import main

pytestmark = few_trees

CALLS = {
    "estimate": lambda model, X: model.estimate(X[:1]),
    "test": lambda model, X: model.estimate(X[:1]).test(3),
    "average": lambda model, X: model.average(),
    "contrast": lambda model, X: model.partial_dependence("b", [0.3, 0.6]).contrast([-1, 1]),
    "slopes": lambda model, X: model.slopes("b"),
    "importance": lambda model, X: model.importance("b", n_trees=100),
    "interaction": lambda model, X: model.test_interaction("b", "c"),
    "interactions": lambda model, X: model.test_interactions(["b", "c"]),
    "new observations": lambda model, X: model.predict_interval(X[:1]),
    "feature test": lambda model, X: model.test_features("b", X[:3]),
    "battery": lambda model, X: model.test_battery("b", X[:3]),
    "out of bag": lambda model, X: model.out_of_bag(),
    "performance": lambda model, X: model.performance(),
    "permutation": lambda model, X: model.permutation_importance(),
}


def coded_table():
    generator = np.random.default_rng(0)
    X = pd.DataFrame(generator.random((150, 3)), columns=list("abc"))
    y = (3 * X["a"] + 4 * X["b"] + generator.normal(size=150)).rename("y")
    X.loc[140:, "a"] = -999
    return X, y


@pytest.fixture(scope="module")
def fitted():
    X, y = coded_table()
    with pytest.warns(DataWarning, match="-999"):
        model = Ensemble(variance=Jackknife(200), random_state=0).fit(X, y)
    return pickle.loads(pickle.dumps(model)), X


@pytest.mark.parametrize("name", CALLS)
def test_each_result_repeats_the_warning_of_its_fit_without_raising_it(fitted, name):
    result = pickle.loads(pickle.dumps(CALLS[name](*fitted)))
    first = result.warnings[0]
    assert first.category is DataWarning and first.startswith("Column 'a' has -999")
    assert str(result).count("-999") == 1 and "--missing" not in str(result)
    assert first in " ".join(result.summary().split()) and first in result.methods()
    frame = result.to_frame()
    assert type(frame) is pd.DataFrame and result.plot().figure
    if len(frame) == 1 or name == "feature test":
        assert len(str(result).splitlines()) <= 10 < len(result.summary().splitlines())


@pytest.mark.parametrize("name", ["contrast", "feature test", "interaction"])
def test_a_printed_pvalue_is_in_the_frame(fitted, name):
    result = CALLS[name](*fitted)
    assert f"{result.to_frame()['pvalue'].iloc[0]:.3g}" in str(result).splitlines()[2].split()


def test_a_category_can_be_filtered_and_is_still_recorded():
    X, y = coded_table()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", DataWarning)
        found = Ensemble(variance=Jackknife(30), random_state=0).fit(X, y).estimate(X[:2])
    assert [each.category for each in caught] == [TooFewTreesWarning]
    assert caught[0].filename == __file__
    assert [each.category for each in found.warnings] == [DataWarning, TooFewTreesWarning]
    assert found.warnings[1].rows == (0, 1)


def test_a_new_fit_forgets_the_old_warnings():
    X, y = coded_table()
    model = Ensemble(variance=Jackknife(50), random_state=0)
    with pytest.warns(rinfer.RinferWarning) as caught:
        model.fit(X, y, np.arange(150) // 3)
    assert {each.category for each in caught} == {DataWarning, UsageWarning}
    assert len(model.out_of_bag().warnings) == 2
    assert model.fit(X[:140], y[:140]).out_of_bag().warnings == ()


def test_a_contrast_keeps_only_the_warnings_about_its_own_rows():
    X = pd.DataFrame({"x": np.arange(200.0), "z": np.arange(200) % 7})
    y = np.where(X["x"] < 100, 0, np.random.default_rng(0).normal(10, 1, 200))
    model = Ensemble(variance=Jackknife(200), random_state=0).fit(X, y)
    with pytest.warns(rinfer.VarianceWarning, match="All trees agree at 1 of 3"):
        found = model.estimate(X.iloc[[5, 150, 190]], joint=True)
    for weights, is_kept in (([-1, 1, 0], True), ([0, -1, 1], False)):
        said = " ".join(found.contrast(weights).warnings)
        assert ("All trees agree" in said) == is_kept and said.count("too few") <= 1


def test_the_command_line_gives_each_warning_once_in_each_place(tmp_path, capsys):
    X, y = coded_table()
    X.assign(y=y).to_csv(tmp_path / "d.csv", index=False)
    line = ["slopes", str(tmp_path / "d.csv"), "--target", "y", "--features", "b"]
    for flags, in_full in (([], False), (["--verbose"], True), (["--format", "json"], True)):
        assert main([*line, *flags]) == 0
        out, err = capsys.readouterr()
        assert err.count("has -999") == 1 and "has -999" in out
        assert ("--missing" in out) == in_full
