"""``by`` takes what pandas' groupby takes, which also gives the expected means."""

import numpy as np
import pandas as pd
import pytest
from support import few_trees

from rinfer import Ensemble, Jackknife, RinferWarning

pytestmark = few_trees

GENERATOR = np.random.default_rng(0)
DAYS = pd.DatetimeIndex(GENERATOR.permutation(pd.date_range("2020-01-01", periods=120)), name="day")
X = pd.DataFrame({"a": GENERATOR.random(120), "b": GENERATOR.random(120) > 0.5}, DAYS)
Y = 3 * X["a"] + X["b"] + GENERATOR.normal(size=120)
HIGH = (X["a"] > 0.5).to_numpy()
LONGER = pd.concat([X["a"] > 0.3, pd.Series([True], pd.to_datetime(["2021-01-01"]))])[::-1]


def fit(X=X, y=Y):
    return Ensemble(variance=Jackknife(30), random_state=0).fit(X, y)


@pytest.mark.parametrize(
    "by",
    [
        ["b", X["a"] > 0.5],
        [HIGH, "b"],
        [X["b"], X["b"].rename("a") & HIGH],
        [(X["a"] > 0.3).tolist(), ~HIGH | True],
        HIGH.astype(int).tolist(),
        lambda day: day.month,
        ["b", lambda day: day.day > 15],
        dict(zip(DAYS[::-1], HIGH[::-1], strict=True)),
        pd.cut(X["a"], [0, 0.4, 1]),
        pd.Grouper(freq="MS"),
        [pd.Grouper(level="day", freq="2MS"), pd.Grouper(key="b")],
        DAYS.month,
        LONGER,
    ],
)
def test_it_is_pandas_mean_of_the_predictions(by):
    model = fit()
    expected = X.assign(found=model.predict(X)).groupby(by, observed=True)["found"].mean()
    found = model.average(by=by)
    np.testing.assert_allclose(found.mean, expected)
    assert found.points.index.tolist() == expected.index.tolist()


def test_zeros_and_ones_are_labels_also_where_they_name_an_arrays_columns():
    model = fit(X.to_numpy(float), Y.to_numpy())
    predicted = model.predict(X.to_numpy(float))
    expected = [predicted[~HIGH].mean(), predicted[HIGH].mean()]
    np.testing.assert_allclose(model.average(by=HIGH.astype(int).tolist()).mean, expected)
    assert len(model.average(by=[1]).mean) == 2


def test_a_grouper_keeps_the_order_of_the_levels():
    size = pd.Categorical(np.where(HIGH, "large", "small"), ["small", "large"], ordered=True)
    found = fit(X.assign(size=size)).average(by=pd.Grouper(key="size", sort=True))
    assert found.points.index.tolist() == ["small", "large"]


@pytest.mark.filterwarnings("ignore:Dropped")
def test_a_level_of_the_index_and_rows_with_no_response():
    index = pd.MultiIndex.from_arrays([HIGH, DAYS], names=["arm", "day"])
    y = Y.mask(np.arange(120) % 7 == 0).set_axis(index)
    found = fit(X.set_axis(index), y).average(by="arm", corrected=True)
    np.testing.assert_allclose(found.mean, y.groupby("arm").mean())


def test_a_longer_series_is_warned_of_where_the_rows_may_have_been_renumbered():
    model = fit(X.reset_index(drop=True), Y.to_numpy())
    with pytest.warns(RinferWarning, match="240 labels for 120 rows"):
        model.average(by=pd.Series([*HIGH, *HIGH]))


@pytest.mark.parametrize(
    ("by", "message"),
    [({"x": 1}, "maps none"), ({"a", "b"}, "one label for each row"), (["b", HIGH[1:]], "got 119")],
)
def test_bad_keys(by, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit().average(by=by)
