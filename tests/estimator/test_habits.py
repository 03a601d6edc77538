"""Calls that are right in another package, and mean something else here."""

import numpy as np
import pandas as pd
import pytest
from commands import run_for_json
from sklearn.base import clone
from support import few_trees

from rinfer import Ensemble, Jackknife, RinferWarning

SITES = np.arange(200) // 8


def small():
    return Ensemble(variance=Jackknife(40), random_state=0)


@pytest.mark.parametrize("third", [SITES, SITES / 2, SITES.tolist(), pd.Series(SITES)])
def test_numbers_in_the_third_place_are_still_groups_and_are_warned_of(mars, third):
    with pytest.warns(RinferWarning, match="treated as groups.*sample_weight"):
        model = small().fit(*mars, third)
    expected = small().fit(*mars, groups=third).predict(mars[0])
    np.testing.assert_array_equal(model.predict(mars[0]), expected)


def test_what_cannot_be_weights_is_not_warned_of(mars):
    model = small().fit(*mars, SITES.astype(str))
    for other in (
        small().fit(*mars, pd.Categorical(SITES)),
        clone(model).fit(*model.training_data()),
    ):
        np.testing.assert_array_equal(other.training_data()[2], SITES)


@few_trees
def test_alpha_and_the_confidence_level_in_each_others_place(mars):
    model = small().fit(*mars)
    found = model.estimate(mars[0][:2])
    with pytest.warns(RinferWarning, match="gives a 5% interval.*pass 0.95"):
        narrow = found.conf_int(0.05)
    assert (narrow["lower"] > found.conf_int(0.5)["lower"]).all()
    with pytest.warns(RinferWarning, match="Did you mean alpha=0.05"):
        model.test_each_feature(mars[0][:2], alpha=0.95)


def test_crossed_groups_are_not_advised_to_be_paired(mars):
    raters, items = np.divmod(np.arange(200), 10)
    with pytest.raises(ValueError, match="Crossed groups.*two-way clustering"):
        small().fit(*mars, groups=np.transpose([raters, items]))
    for pairs in (list(zip(raters, items, strict=True)), 100 * raters + items):
        with pytest.warns(RinferWarning, match="Every group has one row"):
            small().fit(*mars, groups=pairs)


def test_a_time_and_an_event_are_refused_as_survival_data(mars):
    y = pd.DataFrame({"event": SITES % 2 == 0, "time": mars[1]})
    for form in (y, y.to_numpy(), y.to_records(index=False), list(y.itertuples(index=False))):
        with pytest.raises(ValueError, match="censored"):
            small().fit(mars[0], form)


@few_trees
def test_a_flag_that_is_given_twice(mars, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    mars[0].assign(y=mars[1], site=SITES, item=SITES % 20).to_csv("d.csv", index=False)
    command = "fit d.csv --target y --n-trees 40 --n-trees 40 --groups site --groups item"
    found = run_for_json(capsys, command)
    assert found["n_groups"] == 20 and found["err"].count("given twice") == 1
    assert "--groups takes one value" in found["err"] and "site is not" in found["err"]


@few_trees
@pytest.mark.filterwarnings("ignore:Dropped")
def test_labels_made_from_the_training_data_find_their_rows(mars):
    X, y = (each.set_axis(range(1, 201)) for each in mars)
    model = small().fit(X, y.mask(y.index % 7 == 0))
    used, response, _ = model.training_data()
    is_high = used["x1"] > 0.5
    expected = pd.Series(model.predict(used)).groupby(is_high.to_numpy()).mean()
    for by in (is_high, is_high.to_numpy(), X["x1"] > 0.5):
        np.testing.assert_allclose(model.average(by=by).mean, expected)
    found = model.performance(against=response + 2 * (-1.0) ** np.arange(len(response)))
    assert found.points.loc["mse", "against"] == pytest.approx(4)
