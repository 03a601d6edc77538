"""In a wide table, a feature is adjusted only for the columns that predict it or y."""

import numpy as np
import pandas as pd
import pytest
from support import few_trees

from rinfer import Ensemble, RinferWarning
from rinfer.adjustment.screening import Screen
from rinfer.table import Table

pytestmark = few_trees


def wide(n=200, width=120):
    generator = np.random.default_rng(0)
    X = pd.DataFrame(generator.normal(size=(n, width))).add_prefix("x")
    return X, generator.normal(size=(3, n))


def screened(X, y, weights=None):
    table = Table.from_data(X, y, weights=weights)
    return Screen(table, table.y[:, None]).narrowed((0,))


def test_it_keeps_what_bears_on_the_feature_or_on_the_response():
    X, (own, noise, _) = wide()
    X = X.rename(columns={"x9": "kind"})
    X["kind"] = pd.cut(X["kind"], [-9, -0.5, 0.5, 9], labels=[*"abc"]).cat.as_unordered()
    X["x0"] = X["x1"] + 2 * (X["kind"] == "b") + own / 2
    X.loc[:9, "x2"] = np.nan
    y = X["x2"].fillna(0) + X["x3"] ** 2 + noise / 2
    narrowed = screened(X, y)
    names = [name for name in narrowed.table.names if name in X]
    assert names[0] == "x0" and {"x1", "kind", "x2", "x3"} < set(names) and len(names) < 24
    assert not narrowed.is_confounded


def test_the_components_hold_nothing_of_the_feature():
    X, (y, *_) = wide()
    components = screened(X, y).table.x[:, -10:]
    on_all = np.linalg.lstsq(X - X.mean(), components, rcond=None)[0]
    assert np.abs(on_all[0]).max() < 1e-4 * np.abs(on_all[1:]).max()


@pytest.mark.parametrize("weights", [None, 1 + np.arange(200) % 3])
def test_a_real_feature_is_found_and_its_idle_twin_is_not(weights):
    X, (own, noise, _) = wide()
    X["x7"], X["x8"] = X["x100"] + own / 3, X["x50"]
    model = Ensemble(random_state=0).fit(X, 3 * X["x100"] + noise, sample_weight=weights)
    found = model.importance(
        {"real": "x100", "twin": "x7", "copy": "x8", "both": ["x7", "x100"]}, n_trees=100
    )
    assert found["pvalue"]["real"] < 0.001 < 0.05 < found["pvalue"]["twin"]
    # Redrawing both doubles the variance that they add, which is 9.
    assert 0 < found["at_least"]["both"] < 18
    assert (
        found["note"]["copy"] == "a duplicate of 'x50'" and "forward selection" in found.methods()
    )


def test_more_confounders_than_the_rows_can_hold_leave_no_test():
    X, (own, noise, _) = wide(48, 60)
    sizes = 0.5 ** np.arange(20)
    X["x0"] = X.iloc[:, 1:21] @ sizes + 1e-6 * own
    y = X.iloc[:, 1:21] @ (sizes * (-1) ** np.arange(20)) + 1e-6 * noise
    with pytest.warns(RinferWarning, match="too many other features"):
        found = Ensemble(random_state=0).fit(X, y).importance("x0", n_trees=50).iloc[0]
    assert found["note"].startswith("too many other features") and np.isnan(found["pvalue"])


@pytest.mark.parametrize("kind", ["gaps", "rare levels", "small effects"])
def test_a_confounder_that_no_single_value_shows_is_kept(kind):
    X, (own, noise, effects) = wide(600, 60)
    if kind == "gaps":
        shift = np.arange(600) < 180
        X["x1"] = X["x1"].mask(shift)
    else:
        sites = np.r_[np.arange(450) // 15, 30 + np.arange(150) // 10]
        sites = sites if kind == "rare levels" else np.arange(600) // 24
        shift = sites >= 30 if kind == "rare levels" else 0.3 * np.sign(effects[sites])
        X["x1"] = pd.Categorical(sites)
    X["x0"] = shift + own
    assert "x1" in screened(X, shift + noise).table.names


@pytest.mark.parametrize("weights", [None, 1 + np.arange(200) % 3])
@pytest.mark.parametrize("shape", ["season", "rush hours"])
def test_a_confounder_that_no_line_shows_is_kept(shape, weights):
    X, (own, noise, _) = wide()
    day = np.arange(200) * 37 % 200 * 3.65
    X["x5"] = day if shape == "season" else np.arange(200) % 24
    shared = (
        1.5 * np.sin(day / 29 + 1.6) if shape == "season" else 2.0 * X["x5"].isin([6, 7, 16, 17])
    )
    X["x0"] = shared + own
    X.loc[:3, "x6"] = np.nan
    narrowed = screened(X, shared + noise, weights).table
    assert "x5" in narrowed.names and len(narrowed.names) < 36
