"""A pattern that a feature shares with y is adjusted for, and is not taken for its effect."""

import numpy as np
import pandas as pd
import pytest
from prose import states
from sklearn.tree import DecisionTreeRegressor
from support import few_trees, thin_data

from rinfer import Ensemble, EnsembleClassifier, Jackknife, datasets
from rinfer.adjustment import auxiliary, floodgate
from rinfer.adjustment.additive import AdditiveFit
from rinfer.adjustment.screening import narrowed
from rinfer.adjustment.selection import with_selected_terms

pytestmark = [few_trees, thin_data]

PATTERNS = {
    "product": lambda a, b, c, day: a * b,
    "three columns": lambda a, b, c, day: a * b * c,
    "seasons": lambda a, b, c, day: 1.4 * np.cos(2 * np.pi * day / 365),
    "thresholds": lambda a, b, c, day: 2.0 * ((a > 0) & (b > 0.3)),
    "edge": lambda a, b, c, day: 2.0 * (a + 0.7 * b > 0),
}


def confounded(pattern, width=4, n=400):
    """The true slope of x is 0.5. Without the pattern, least squares gives about 1."""
    generator = np.random.default_rng(0)
    X = pd.DataFrame(generator.normal(size=(n, width))).add_prefix("z")
    X["z3"] = generator.uniform(0, 3650, n)
    shared = PATTERNS[pattern](*X.to_numpy().T[:4])
    X["x"] = shared + generator.normal(size=n)
    return X, 0.5 * X["x"] + shared + generator.normal(size=n)


def holds(found, truth):
    return abs(found.mean - truth) < 2.5 * found.std_error < 0.25


@pytest.mark.parametrize(
    ("pattern", "width"), [*((name, 4) for name in PATTERNS), ("product", 100), ("seasons", 160)]
)
def test_a_slope_and_a_contrast_are_not_confounded(pattern, width):
    X, y = confounded(pattern, width)
    model = Ensemble(variance=Jackknife(100), random_state=0).fit(X, y)
    assert holds(model.slopes("x"), 0.5)
    contrast = model.partial_dependence("x", [-1, 1], corrected=True).contrast([-0.5, 0.5])
    assert abs(contrast.mean - 0.5) < 2.5 * contrast.std_error < 0.4


@pytest.mark.parametrize("pattern", ["product", "seasons"])
def test_a_feature_with_no_effect_is_not_important(pattern):
    X, y = confounded(pattern)
    model = Ensemble(random_state=0).fit(X, y - 0.5 * X["x"])
    assert model.importance("x", n_trees=100)["pvalue"].item() > 0.05


def test_weights_and_groups_keep_the_adjustment():
    (X, y), rows = confounded("product"), np.arange(400)
    model = Ensemble(random_state=0).fit(X, y, groups=rows % 40, sample_weight=1 + rows % 3)
    assert holds(model.slopes("x"), 0.5)


def test_a_season_is_not_an_interaction():
    X, y = confounded("seasons")
    assert Ensemble(random_state=0).fit(X, y).test_interaction("x", "z3").pvalue > 0.05


@pytest.mark.parametrize("doses", [(0, 1, 2), (-1, 0, 1), (-0.3, 0, 0.3), (0.1, 0.4, 0.7)])
def test_rounding_error_takes_nothing_from_the_splines_of_a_balanced_design(doses, monkeypatch):
    """Three doses in every block leave just the two contrasts between doses to be tested."""
    found, real = [], floodgate._splines
    monkeypatch.setattr(floodgate, "_splines", lambda *v: found.extend(real(*v)) or found)
    dose, block = np.tile(doses, 36), pd.Categorical(np.arange(108) // 27)
    y = (dose == doses[1]) + np.random.default_rng(0).normal(size=108)
    model = Ensemble(random_state=0).fit(pd.DataFrame({"dose": dose, "block": block}), y)
    model.importance("dose", n_trees=50)
    within_doses = (dose[:, None] == dose) / 36 - 1 / 108
    assert len(found) == 2
    for basis in found:
        assert basis @ basis.T == pytest.approx(within_doses, abs=1e-9)


def test_a_hump_is_found_whatever_the_seed():
    X, _ = datasets.make_mars(400, random_state=0)
    noise = np.random.default_rng(0).normal(size=400)
    y = 3 * X["x4"] + 0.9 * np.exp(-20 * (X["x1"] - 0.5) ** 2) + noise
    models = [Ensemble(random_state=seed).fit(X, y) for seed in range(3)]
    logs = np.log10([each.importance("x1", n_trees=100)["pvalue"].item() for each in models])
    assert logs.max() < -4 and np.ptp(logs) < 1
    assert models[0].slopes("x1").test(0).pvalue > 0.05


def test_a_classifier_has_one_test_over_all_classes():
    generator = np.random.default_rng(0)
    X = pd.DataFrame(generator.normal(size=(400, 3)), columns=["first", "last", "idle"])
    X["idle"] += X["first"]
    # "last" only tells the last two classes apart.
    later = np.where(X["last"] + generator.normal(size=400) > 0, "b", "c")
    y = np.where(X["first"] + generator.normal(size=400) > 0.5, "a", later)
    found = EnsembleClassifier(random_state=0).fit(X, y).importance(n_trees=100)
    assert (found["pvalue"] < [1e-6, 1e-6, 0.05]).tolist() == [True, True, False]
    assert states(found.methods(), "classes")


def test_two_classes_are_tested_as_their_indicator_is():
    X, y = confounded("product")
    labels = np.where(y > 0, "yes", "no")
    found = [
        kind(random_state=0).fit(X, labels).importance("x", n_trees=100)["pvalue"].item()
        for kind in (Ensemble, EnsembleClassifier)
    ]
    assert np.log(found[0]) == pytest.approx(np.log(found[1]), rel=0.1)


@pytest.mark.parametrize("digits", [10, 1])
def test_shares_get_a_note_that_names_the_set_and_can_be_tested_together(digits):
    generator = np.random.default_rng(0)
    X = pd.DataFrame(100 * generator.dirichlet([2, 2, 2], 300), columns=["wood", "crop", "town"])
    X = X.round(digits).assign(height=generator.random(300))
    model = Ensemble(random_state=0).fit(X, X["wood"] / 20 + generator.normal(size=300))
    found = model.slopes()
    notes = found.points["note"]
    assert all(states(notes[name], "'wood', 'crop', 'town'", "drop one") for name in X.columns[:3])
    assert notes["height"] == "" and repr(found).count("drop one") == 1
    together = model.importance({"cover": ["wood", "crop", "town"]}, n_trees=100)
    assert together["pvalue"].item() < 1e-6


@pytest.mark.parametrize(("share", "n_expected"), [(1 / 8, 5), (1e-7, 10)])
def test_adjustments_are_reused_within_the_memory_limit(monkeypatch, share, n_expected):
    calls, real = [], auxiliary.partial_out
    monkeypatch.setattr(auxiliary, "partial_out", lambda *a, **k: calls.append(0) or real(*a, **k))
    X, y = confounded("product", n=120)
    model = Ensemble(random_state=0).fit(X, y)
    monkeypatch.setattr(auxiliary, "_SHARE_OF_MEMORY", share)
    model.slopes()
    found = model.importance(n_trees=50)
    assert len(calls) == n_expected
    assert found.equals(Ensemble(random_state=0).fit(X, y).importance(n_trees=50))


def test_a_curve_over_new_rows_stays_near_the_data():
    """Some of these rows lie in cells of a selected product that have almost no training rows."""
    X = datasets.load_r_dataset("MASS::Boston")
    y, new = X.pop("medv"), X.sample(frac=0.2, random_state=0)
    model = Ensemble(variance=Jackknife(200), random_state=0)
    model.fit(X.drop(new.index), y.drop(new.index))
    curve = model.partial_dependence("rm", [5.9, 6.7], rows=new, corrected=True)
    assert (abs(curve.mean - y[new.index].mean()) < 4).all() and (curve.std_error < 1).all()


def test_a_new_row_may_miss_a_value_of_a_selected_product():
    X, y = confounded("product")
    model, new = Ensemble(variance=Jackknife(200), random_state=0).fit(X, y), X[:100] + 0.01
    curve = model.partial_dependence("x", [0], rows=new.assign(z0=np.nan), corrected=True)
    assert abs(curve.mean[0]) < 0.3 and curve.std_error[0] < 0.2


def test_values_that_differ_only_by_rounding_are_one_level():
    generator = np.random.default_rng(0)
    X = pd.DataFrame({"a": generator.choice([0.1 + 0.2, 0.3, 1], 200), "b": generator.random(200)})
    model = Ensemble(DecisionTreeRegressor(max_depth=3), variance=Jackknife(50), random_state=0)
    model.fit(X, 3 * X["a"] + generator.normal(size=200))
    assert model.importance("a", n_trees=50)["pvalue"].item() < 1e-6


@pytest.mark.filterwarnings("ignore::rinfer.DataWarning")
def test_one_outlier_does_not_make_a_collinear_set():
    X, y = confounded("product")
    X.loc[0, ["z2", "x"]] = 9999
    note = Ensemble(random_state=0).fit(X, y).slopes("x").points["note"].item()
    assert "each other" not in note and "low power" in note


def test_the_oxides_of_glass_nearly_determine_each_other():
    X = datasets.load_r_dataset("MASS::fgl").drop(columns="type")
    found = Ensemble(random_state=0).fit(X.drop(columns="RI"), X["RI"]).slopes("Mg")
    assert states(found.points["note"].item(), "'Si'", "'Ca'", "nearly determine each other")


def columns_added(table):
    found = narrowed(table, (0,), None)
    fit = AdditiveFit(found.table, found.others)
    selected = with_selected_terms(fit, table.x[:, :1], table.y[:, None])
    return selected.n_parameters - fit.n_parameters


def linear_table(X, noise, **design):
    X = pd.DataFrame(X)
    y = X.sum(axis=1, numeric_only=True) + noise
    return Ensemble(variance=Jackknife(20)).fit(X, y, **design)._fitted.table


@pytest.mark.parametrize("positions", [None, np.arange(400)], ids=["rows", "positions"])
def test_unequal_weights_do_not_make_idle_terms_look_significant(positions):
    """A fifth of the rows carry most of the weight."""

    def table(seed, heavy):
        generator = np.random.default_rng(seed)
        X, noise = generator.normal(size=(400, 5)), generator.normal(size=400)
        weights = np.where(X[:, 1] < -0.8, heavy, 1)
        return linear_table(X, noise, sample_weight=weights, positions=positions)

    equal, unequal = (np.mean([columns_added(table(v, w)) for v in range(20)]) for w in (1, 20))
    assert unequal < 2 * equal


def test_features_that_describe_the_groups_do_not_get_a_column_for_each_group():
    def table(seed):
        generator, groups = np.random.default_rng(seed), np.arange(400) // 8
        values = generator.normal(size=(50, 6))[groups] + generator.normal(0, 0.2, (400, 6))
        return linear_table(values[:, :5], values[:, 5], groups=groups)

    assert np.mean([columns_added(table(seed)) for seed in range(10)]) < 50


def test_nearly_equal_weights_select_no_more_terms_beside_fixed_effects():
    def table(seed, spread):
        generator = np.random.default_rng(seed)
        X = pd.DataFrame(generator.normal(size=(600, 5))).add_prefix("x")
        X["pair"], noise = pd.Categorical(np.arange(600) // 2), generator.normal(size=600)
        weights = 1 + spread * generator.random(600) if spread else None
        return linear_table(X, noise, sample_weight=weights)

    plain, weighted = (sum(columns_added(table(v, w)) for v in range(8)) for w in (0, 0.01))
    assert weighted <= plain


def test_waves_over_time_are_adjusted_for_when_the_groups_are_months():
    generator, day = np.random.default_rng(0), np.arange(730)
    waves = 3 * sum(np.exp(-(((day - peak) / 30) ** 2)) for peak in (100, 330, 520))
    X = pd.DataFrame({"x": waves + generator.normal(0, 0.5, 730), "day": day})
    y = X["x"] + 2 * waves + generator.normal(size=730)
    model = Ensemble(variance=Jackknife(50), random_state=0).fit(X, y, groups=day * 12 // 365)
    assert model.slopes("x").mean[0] == pytest.approx(1, abs=0.2)
