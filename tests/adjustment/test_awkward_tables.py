"""Slopes and importance with many levels, small levels, gaps and huge effects."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from prose import states, stating
from support import no_noise

from rinfer import Ensemble, Jackknife, MemoryLimitError, RinferWarning, datasets
from rinfer.adjustment import AdditiveFit
from rinfer.table import Table


def fitted(X, y, groups=None):
    return Ensemble(random_state=0).fit(X, y, groups=groups)


def test_a_feature_that_only_trees_determine_gets_the_slope_of_least_squares(mars):
    X = mars[0][["x1", "x2", "x4"]].assign(z=lambda X: X["x1"] * X["x2"])
    y = 4 * X["z"] + 3 * X["x4"] + np.random.default_rng(0).normal(0, 0.2, 200)
    with pytest.warns(RinferWarning, match=stating("'z'", "least squares alone")):
        found = fitted(X, y).slopes("z").to_frame().iloc[0]
    assert found["lower"] < 4 < found["upper"] < 5 and "adjusted without trees" in found["note"]


def test_levels_beyond_the_200th_are_adjusted_for():
    generator = np.random.default_rng(0)
    site = np.repeat(np.arange(400), 5)
    shared, (own, noise) = generator.normal(size=400)[site], generator.normal(size=(2, 2000))
    data = pd.DataFrame({"x": shared / 2 + own, "y": shared + noise})
    x, y = (data - data.groupby(site).transform("mean")).to_numpy().T
    found = fitted({"x": data["x"], "site": pd.Categorical(site)}, data["y"]).slopes("x")
    assert found.mean == pytest.approx(x @ y / (x @ x), abs=0.005)
    assert found.std_error == pytest.approx(1 / np.sqrt(x @ x), rel=0.15)


def crossed_factors(n, n_levels):
    generator = np.random.default_rng(0)
    first, second = generator.integers(n_levels, size=(2, n))
    factors = {"first": first, "second": second, "coarse": first // 2}
    X = pd.DataFrame(factors).astype("category").assign(flag=generator.random(n) < 0.5)
    X["second"] = X["second"].mask(X.index % 50 == 0)
    return X.assign(of_first=first % 2 == 0), generator.normal(size=n)


def test_several_large_factors_are_fitted_by_least_squares():
    X, y = crossed_factors(1500, 420)
    table = Table.from_data(X, y)
    fit, design = (
        AdditiveFit(table, [0, 1, 2, 3, 4]),
        pd.get_dummies(X, dummy_na=True).astype(float),
    )
    inverse = np.linalg.pinv(design.to_numpy(), 1e-10)
    np.testing.assert_allclose(fit.residuals(y), y - design @ (inverse @ y), atol=1e-9)
    np.testing.assert_allclose(
        fit.weights_for(table.x[:9], np.ones(9)), design[:9].mean() @ inverse, atol=1e-9
    )
    assert fit.n_parameters == pytest.approx(np.trace(inverse @ design.to_numpy()), rel=0.01)


def test_their_memory_is_linear_in_the_rows():
    table = Table.from_data(*crossed_factors(30_000, 5000))
    tracemalloc.start()
    AdditiveFit(table, [0, 1, 2, 3, 4]).residuals(table.y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100 * 8 * 30_000


def test_a_factor_with_a_level_for_nearly_each_row_is_warned_of(mars):
    X, y = datasets.make_mars(300, random_state=0)
    with pytest.warns(RinferWarning, match="too many other features"):
        found = fitted(X.assign(name=pd.Categorical(X.index)), y).slopes("x4")
    assert abs(found.mean - 10) < 3 * found.std_error


def test_a_factor_too_large_for_its_own_slopes_does_not_stop_the_others(monkeypatch):
    X, y = datasets.make_slr(1500, random_state=0)
    model = fitted(X.assign(site=pd.Categorical(X.index % 300)), y)
    monkeypatch.setenv("RINFER_MEMORY_LIMIT_GB", "0.02")
    found = model.slopes().to_frame()
    assert found["note"].tolist() == ["", "too many levels for a slope each"]
    with pytest.raises(MemoryLimitError, match="300 levels of 'site'"):
        model.slopes("site")


@pytest.mark.parametrize("agree", [True, False])
def test_a_contrast_of_two_levels_does_not_depend_on_the_reference(agree):
    generator, kind = np.random.default_rng(0), np.repeat(list("abc"), [480, 6, 7])
    y = np.r_[generator.normal(size=480), generator.normal(size=13) * (0.01 if agree else 3)]
    from_a = fitted({"kind": kind}, y).slopes().contrast({"kind=c": 1, "kind=b": -1})
    from_b = fitted({"kind": pd.Categorical(kind, list("bac"))}, y).slopes().to_frame()
    np.testing.assert_allclose(
        from_a.conf_int().iloc[0], from_b.loc["kind=c", "lower":"upper"].astype(float)
    )
    if agree:
        assert from_a.std_error == pytest.approx(np.sqrt(1 / 6 + 1 / 7) * y.std(), rel=0.02)


@pytest.mark.parametrize("size", [1e4, 1e6, 1e10])
@no_noise
def test_a_small_effect_beside_a_huge_one(size):
    price, fee, noise = np.random.default_rng(0).normal(size=(3, 300)) * [[size], [5], [1]]
    model = fitted({"price": price, "fee": fee}, price + fee + noise)
    slope, found = model.slopes("fee"), model.importance("fee").iloc[0]
    assert slope.mean == pytest.approx(1, abs=0.04) and 0.008 < slope.std_error < 0.016
    assert 25 < found["at_least"] < 2 * 25 and found["pvalue"] < 1e-9


def test_gaps_that_cost_many_rows_are_warned_of_by_name():
    X, y = datasets.make_mars(400, random_state=0)
    blur = np.random.default_rng(0).random((2, 400))
    X["insulin"] = (X["x4"] + blur[0]).mask(X.index % 2 == 0)
    X["pressure"] = (X["x4"] + blur[1]).mask(X.index % 21 == 0)
    model = fitted(X, y)
    for ask in (model.slopes, model.importance, lambda x: model.test_interaction(x, "x5")):
        with pytest.warns(RinferWarning, match="missing values in 'insulin' exclude"):
            assert states(repr(ask("x4")), "missing values in 'insulin'", "52%")
    assert not fitted(X.drop(columns="insulin"), y).slopes("x4").warnings


def test_only_the_groups_that_are_used_count():
    X, y = datasets.make_mars(400, random_state=0)
    site = np.arange(400) % 40
    model = fitted(X.assign(x4=X["x4"].where(site < 8)), y, site)
    with pytest.warns(RinferWarning, match=stating("'x4'", "15 groups")):
        assert model.slopes(["x4", "x5"]).points["note"].tolist() == ["only 8 groups", ""]


@pytest.fixture(scope="module")
def known_importances():
    """Twice the variance that each feature adds."""
    generator = np.random.default_rng(0)
    X = pd.DataFrame(generator.random((500, 4)), columns=["idle", "weak", "bent", "strong"])
    X["kind"] = generator.choice(list("uvwx"), 500)
    y = 0.8 * X["weak"] + 12 * (X["bent"] - 0.5) ** 2 + 6 * X["strong"] + 2 * (X["kind"] == "v")
    truth = 2 * pd.Series([0, 0.64 / 12, 144 / 180, 3, 4 * 3 / 16], X.columns)
    return fitted(X, y + generator.normal(size=500)), truth


def test_the_bound_is_below_the_truth_and_not_far(known_importances):
    model, truth = known_importances
    found = model.importance(n_trees=300)
    assert (found["at_least"] <= truth).all() and (found["at_least"] > truth / 3)["bent":].all()
    lines = repr(found).splitlines()
    rows = [line.split()[0] for line in lines if line.split(" ")[0] in truth]
    ax = found.plot()
    assert rows == [label.get_text() for label in ax.get_yticklabels()]
    assert rows == found["at_least"].sort_values(ascending=False).index.tolist()
    assert any(
        line.split()[1:3] == ["at_least", "pvalue"] and "ensemble's" in line for line in lines
    )
    assert all(segment[:, 0].min() == 0 for segment in ax.collections[0].get_segments())


@pytest.mark.parametrize("conditional", [True, False])
@pytest.mark.parametrize("features", ["weak", {"set": ["weak", "idle"]}, "kind"])
def test_the_bound_is_above_zero_exactly_when_the_test_rejects(
    known_importances, features, conditional
):
    model, _ = known_importances

    def at(level):
        return model.importance(features, conditional, confidence_level=level, n_trees=50).iloc[0]

    pvalue = np.clip(at(0.95)["pvalue"], 1e-9, 0.9)
    for level in (1 - 1.01 * pvalue, 1 - 0.99 * pvalue):
        found = at(level)
        assert (found["at_least"] > 0) == (found["pvalue"] < 1 - level) and found["at_least"] >= 0


def test_what_no_tree_reached_is_unknown():
    generator = np.random.default_rng(0)
    X = pd.DataFrame(generator.random((400, 5)), columns=["a", "b", "big", "c", "d"])
    model = fitted(X, 100 * (X["big"] > 0.5) + 8 * X["a"] * X["b"] + generator.normal(0, 0.2, 400))
    test = model.test_interaction("a", "b")
    assert np.isnan(test.pvalue) and states(repr(test), "unknown", "no tree")
    plain = model.importance("a", conditional=False)
    assert plain.drop(columns=["n_rows", "note"]).isna().all(axis=None)
    assert "unknown" in repr(plain) and "no tree uses it" in plain.plot().texts[0].get_text()
    assert not (model.importance(["a", "c", "d"])["pvalue"] == 1).any()


@pytest.mark.parametrize("n_present", [1, 3])
@pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")
def test_the_only_other_feature_is_nearly_empty(n_present):
    x, noise = np.random.default_rng(0).normal(size=(2, 200))
    X = pd.DataFrame({"x": x, "sparse": np.where(np.arange(200) < n_present, noise, np.nan)})
    model = Ensemble(variance=Jackknife(50), random_state=0).fit(X, 2 * x + noise)
    expected = np.polyfit(x[n_present:], (2 * x + noise)[n_present:], 1)[0]
    assert model.slopes().mean[0] == pytest.approx(expected, abs=0.02)
    assert model.importance()["pvalue"].iloc[0] < 1e-6
    assert "x: adjusted without trees" in model.slopes("x").contrast([2]).methods()
    assert np.isnan(model.test_interaction("x", "sparse").pvalue)
