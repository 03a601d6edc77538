"""A survey as an archive hands it out: many columns, labelled codes, and several non-answers."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from commands import run_for_json
from files import read, write_readstat

from rinfer import Ensemble, Jackknife, RinferWarning

LABELS = {
    "voted": {0: "No", 3: "Yes"},
    "school": {**{code: f"Stage {word}" for code, word in enumerate("abcdefghij")}, 98: "Refused"},
    "trust": {1: "Low", 2: "Some", 3: "High", 8: "Don\u2019t know", 9: "Don't know/Refused"},
}
KEPT = "survey.sav --columns sex,age --weights w --groups village --n-trees 200"


@pytest.fixture
def survey(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    random, row = np.random.default_rng(0), np.arange(120)
    frame = pd.DataFrame(
        {
            "id": [f"r{each}" for each in row],
            "day": [f"{1 + each % 28:02}/01/2020" for each in row],
            "voted": 3.0 * random.integers(0, 2, 120),
            "sex": 1.0 * random.integers(0, 2, 120),
            "age": 1.0 * random.integers(18, 80, 120),
            "children": row * 7.0 % 12,
            "school": row % 10.0,
            "trust": random.choice([1.0, 2, 3, 8, 9], 120),
            "region": row % 3.0,
            "village": row // 4.0,
            "w": random.integers(1, 5, 120) / 2,
        }
    )
    write_readstat(frame, tmp_path / "survey.sav", variable_value_labels=LABELS)
    return frame


@pytest.fixture
def rinfer(capsys, survey):
    return partial(run_for_json, capsys)


def test_every_unreadable_column_is_named_at_once(rinfer):
    assert "--ignore id,day, or name the features" in rinfer("fit survey.sav --target age", 2)


def test_two_codes_are_warned_of_and_the_mend_gives_a_probability(rinfer, survey):
    amounts = rinfer(f"slopes {KEPT} --target voted")
    assert "--categorical voted" in amounts["err"]
    found = rinfer(f"slopes {KEPT} --target voted --categorical voted")
    model = Ensemble(random_state=0)
    model.fit(survey[["sex", "age"]], survey["voted"] == 3, survey["village"], survey["w"])
    slopes = [[row["slope"] for row in each["results"]] for each in (found, amounts)]
    np.testing.assert_allclose(slopes, np.outer([1, 3], model.slopes().mean), rtol=1e-6)
    assert found["target"] == "P(voted = Yes)" and "whole numbers" not in found["err"]
    assert "cluster-robust sandwich" in model.slopes().methods()


def test_means_by_a_column_that_is_no_feature(rinfer, survey):
    found = rinfer(f"average {KEPT} --target children --by region --corrected")
    totals = (survey["w"] * survey["children"]).groupby(survey["region"]).sum()
    expected = totals / survey.groupby("region")["w"].sum()
    np.testing.assert_allclose([row["mean"] for row in found["results"]], expected)
    assert [row["point"]["region"] for row in found["results"]] == [0, 1, 2]
    of_trees = rinfer(f"average {KEPT} --target children --by region")
    assert "pass --corrected" in of_trees["warnings"][-1] and not found["warnings"]
    assert "no column 'agee'" in rinfer("fit survey.sav --target voted --columns agee", 2)


@pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")
def test_raw_and_adjusted_means_are_told_apart(survey):
    model = Ensemble(variance=Jackknife(100), random_state=0)
    model.fit(survey[["sex", "age"]], survey["children"])
    assert str(model.average(by="sex", corrected=True)).startswith("Unadjusted mean")
    curve = model.partial_dependence("sex", by=survey["region"], corrected=True)
    assert "is adjusted for" in " ".join(curve.summary().split())
    assert [each.get_text() for each in curve.plot().get_xticklabels()] == ["0", "1"]


def said(path, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RinferWarning)
        frame = read(path, expected=["age"], ignore=["id", "day"], **options).frame
    return frame, " ".join(text for v in caught if (text := str(v.message)).startswith("--missing"))


def test_a_general_code_that_takes_real_answers_is_warned_of(survey, tmp_path):
    survey.to_csv(tmp_path / "survey.csv", index=False)
    frame, warning = said(tmp_path / "survey.sav", missing=["8", "9"])
    assert "--not-missing children=8,children=9,school=8,school=9,village=8,village=9," in warning
    assert frame["school"].isna().sum() == 24 and "'trust'" not in warning
    assert "8 in 'children'" in said(tmp_path / "survey.csv", missing=["8", "9"])[1]
    own = [f"{name}={code}" for name in ("children", "school", "village") for code in (8, 9)]
    assert not said(tmp_path / "survey.sav", missing=["8", "9"], not_missing=own)[1]
    assert not said(tmp_path / "survey.sav", missing=["8", "9", *own])[1]


def test_a_label_is_found_with_any_apostrophe_and_a_near_miss_is_named(survey, tmp_path):
    frame, warning = said(tmp_path / "survey.sav", missing=["Don't know"])
    assert frame["trust"].isna().equals(survey["trust"] == 8)
    assert "does not match \"Don't know/Refused\" in 'trust'" in warning
    assert not said(tmp_path / "survey.sav", missing=["Don't know", "Don't know/Refused"])[1]
