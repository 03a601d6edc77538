"""Corrected curves and averages."""

import pickle

import numpy as np
import pandas as pd
import pytest
from plain_r import run_r
from prose import states, stating
from scipy import stats
from sklearn.dummy import DummyRegressor
from support import few_trees, thin_data, unwidened

from rinfer import Crossed, Ensemble, External, Internal, Jackknife, RinferWarning, Rpart

pytestmark = few_trees


def debiased(X, y, groups=None, **given):
    settings = {"variance": Jackknife(200), "n_stages": 3, "random_state": 0, **given}
    return Ensemble.debiased(**settings).fit(X, y, groups=groups)


def holds(estimate, truth, level=0.99):
    lower, upper = estimate.conf_int(level).to_numpy().T
    return bool(np.all((lower <= truth) & (truth <= upper)))


def table(n=300, correlation=0.5):
    generator = np.random.default_rng(0)
    a, own, noise = generator.normal(size=(3, n))
    x = correlation * a + np.sqrt(1 - correlation**2) * own
    X = pd.DataFrame({"x": x, "a": a, "kind": generator.choice(list("uvw"), n)})
    return X, 2 * x - 3 * a + (X["kind"] == "v") + noise


def test_it_is_the_default_exactly_where_there_are_stages():
    for n_stages in (1, 2):
        model = debiased(*table(), n_stages=n_stages)
        for ask in (lambda m=model, **how: m.partial_dependence("kind", **how), model.average):
            usual, right = ask(), ask(corrected=n_stages > 1)
            is_said = repr(usual).startswith(("Corrected mean", "Unadjusted mean"))
            assert usual.corrected == (n_stages > 1) == is_said
            assert (
                usual.mean.tolist()
                == right.mean.tolist()
                != ask(corrected=n_stages == 1).mean.tolist()
            )
    for corrected in (True, False):
        (ax,) = model.plot_partial_dependence(["x"], corrected=corrected)
        expected = model.partial_dependence("x", corrected=corrected).mean
        np.testing.assert_array_equal(ax.lines[0].get_ydata(), expected)
    with pytest.raises(ValueError, match="True, False or None"):
        model.average(corrected="no")


@pytest.mark.parametrize("groups", [None, np.arange(300) % 40])
def test_with_no_trees_to_speak_of_it_is_least_squares_with_its_jackknife(tmp_path, groups):
    """The residuals of a constant are y itself, and R's lm is refitted without each unit."""
    X, y = table()
    X = X[["kind"]]
    X.assign(y=y, unit=np.arange(300) if groups is None else groups).to_csv(tmp_path / "d.csv")
    code = """d <- read.csv("d.csv"); fit <- function(d) coef(lm(y ~ kind, d))[2]
        moves <- sapply(unique(d$unit), function(u) fit(d[d$unit != u, ]) - fit(d))
        cat(format(c(fit(d), sqrt(sum(moves^2))), digits = 15))"""
    expected = np.array(run_r("-e", code.replace("\n", ";"), cwd=tmp_path).split(), float)
    model = Ensemble(DummyRegressor(strategy="constant", constant=0), 20, Jackknife(30))
    found = (
        model.fit(X, y, groups=groups)
        .partial_dependence("kind", corrected=True)
        .contrast([-1, 1, 0])
    )
    np.testing.assert_allclose([*found.mean, *found.std_error], expected, rtol=1e-9)


def test_a_feature_that_follows_another_gets_its_effect_back():
    model = debiased(*table(correlation=0.95))
    curve = model.partial_dependence("x", [-1.5, 0, 1.5])
    rise = curve.contrast([-1, 0, 1])
    assert holds(rise, 6) and abs(rise.mean - 6) < 1.5 and rise.extrapolation.all()
    assert not holds(
        model.partial_dependence("x", [-1.5, 1.5], corrected=False).contrast([-1, 1]), 6
    )


def test_six_treated_rows():
    X, y = table()
    X["treated"] = X.index < 6
    model = debiased(X, y + 5 * X["treated"])
    effect = model.partial_dependence("treated").contrast("reference")
    assert holds(effect, 5) and effect.conf_int()["lower"].item() > 2
    for joint in (False, True):
        with pytest.warns(RinferWarning, match=stating(True, "'treated'", "too few rows")):
            assert any(
                "partial_dependence" in each for each in model.estimate(X[:9], joint).warnings
            )
    assert not any("level" in each for each in model.estimate(X[6:9]).warnings)


def test_subgroups_of_training_rows_get_their_mean_and_its_error():
    (X, y), arm = table(), np.arange(300) % 3 == 0
    y = y + 2 * arm
    model = debiased(X, y)
    found, by_arm = model.average(by=arm), y.groupby(arm)
    np.testing.assert_allclose(found.mean, by_arm.mean())
    np.testing.assert_allclose(found.std_error, by_arm.std() / np.sqrt(by_arm.size() - 1))
    assert "not a feature" in repr(model.average(by=arm, corrected=False))
    np.testing.assert_allclose(model.average(X, by=arm).mean, by_arm.mean(), atol=0.02)
    with pytest.warns(RinferWarning, match="the labels are not a feature"):
        model.average(X.assign(a=X["a"] + 0.01), by=arm)
    assert "not a feature" not in repr(model.average(X, by="kind"))


@thin_data
def test_given_rows_and_points_are_corrected_for_their_own_features():
    """One stage flattens so much that nothing else could reach these."""
    X, y = table(correlation=0)
    model, rows = debiased(X, y, n_stages=1), X[X["a"] > 1.5].round(3)
    truth = 2 * rows["x"] - 3 * rows["a"] + (rows["kind"] == "v")
    found = model.average(rows, corrected=True)
    assert holds(found, truth.mean()) and found.std_error < 0.4
    assert abs(model.average(rows).mean - truth.mean()) > 0.6
    assert holds(model.average(rows, "kind", corrected=True), truth.groupby(rows["kind"]).mean())
    curve = model.partial_dependence("x", [-1, 1], rows, corrected=True)
    assert holds(curve, (truth - 2 * rows["x"]).mean() + np.array([-2, 2]))


@unwidened
def test_a_large_table_is_centred_on_all_of_its_rows():
    X, y = table(3000, correlation=0)
    curve = debiased(X, y, n_stages=2).partial_dependence("x", [-1, 1])
    assert holds(curve, (-3 * X["a"] + (X["kind"] == "v")).mean() + np.array([-2, 2]))
    # The 300 rows alone would give a standard error of over 3 / sqrt(300).
    assert (curve.std_error < 0.13).all() and states(curve.summary(), "height", "all 3,000")


def test_two_features_with_gaps():
    X, y = table(600)
    y = y + 2 * X["x"] * (X["kind"] == "w")
    X = X.assign(x=X["x"].mask(X.index % 9 == 0), kind=X["kind"].mask(X.index % 13 == 0))
    surface = debiased(X, y, n_stages=1).partial_dependence(
        ["x", "kind"], ([-0.5, 0.5], ["u", "w"]), corrected=True
    )
    assert holds(found := surface.contrast([1, -1, -1, 1]), 2) and found.std_error < 0.6


def test_a_level_with_no_event_is_not_certain():
    X, y = table()
    X["kind"] = X["kind"].mask(X.index < 12, "rare")
    model = debiased(X, (y > 0) & (X.index >= 12))
    exact = stats.binomtest(0, 12).proportion_ci().high
    for found in (model.partial_dependence("kind"), model.average(by="kind")):
        frame = found.to_frame()
        assert frame.loc["rare", "lower"] == 0 and 0.8 < frame.loc["rare", "upper"] / exact < 1.6
        assert found.conf_int(simultaneous=True).stack().between(0, 1).all()


def test_what_no_row_can_tell_is_warned_of_and_wide():
    X, y = table()
    model = debiased(X.assign(again=X["kind"].str.upper()), y)
    with pytest.warns(RinferWarning, match=stating("do not identify", "kind")):
        assert (model.partial_dependence("kind").contrast("pairwise").std_error > y.std()).all()


def test_beside_a_factor_of_hundreds_of_levels():
    generator = np.random.default_rng(0)
    site = np.repeat(np.arange(240), 5)
    shared, (own, noise) = generator.normal(size=240)[site], generator.normal(size=(2, 1200))
    X = pd.DataFrame({"x": shared / 2 + own, "site": pd.Categorical(site)})
    model = debiased(X, X["x"] + 3 * shared + noise, n_stages=1)
    assert holds(model.partial_dependence("x", [-1, 1], corrected=True).contrast([-1, 1]), 2)
    assert holds(model.partial_dependence("x", [-1, 1], X, corrected=True).contrast([-1, 1]), 2)
    assert holds(model.average(X[:40], corrected=True), (X["x"] + 3 * shared)[:40].mean())


def test_pairs_that_are_a_feature_are_warned_of_unless_they_are_the_groups():
    generator, pair = np.random.default_rng(0), np.repeat(np.arange(220), 2)
    shared, (own, noise) = generator.normal(size=220)[pair], generator.normal(size=(2, 440))
    X = pd.DataFrame({"x": 1.0 * (shared + own > 0), "pair": pd.Categorical(pair)})
    y = 2 * X["x"] + 3 * shared + noise
    with pytest.warns(RinferWarning, match=stating("'pair'", "few rows")):
        debiased(X, y).partial_dependence("x")
    assert holds(debiased(X, y, pair).partial_dependence("x").contrast([-1, 1]), 2)


@pytest.mark.parametrize("n_treated", [1, 2, 3])
def test_the_effect_of_a_level_in_few_groups_counts_once(n_treated):
    generator, site = np.random.default_rng(0), np.repeat(np.arange(30), 12)
    X = pd.DataFrame({"x": generator.normal(size=360), "treated": site < n_treated})
    model = debiased(X, X["x"] + 10 * X["treated"] + generator.normal(size=360) / 2, site)
    curve = model.partial_dependence("treated")
    assert curve.extrapolation.tolist() == [False, True]
    assert np.diff(curve.mean) == pytest.approx(10, abs=0.7)


@thin_data
@pytest.mark.filterwarnings("ignore:.* missing values in 'a' exclude")
@pytest.mark.parametrize(("every", "n_fitted"), [(3, 400), (25, 600)])
def test_a_feature_is_no_proxy_for_the_gaps_of_another(every, n_fitted):
    X, y = table(600, correlation=0.9)
    X.loc[::every, "a"] = np.nan
    model = debiased(X, y)
    curve = model.partial_dependence("x", [-0.5, 0.5])
    assert holds(found := curve.contrast([-1, 1]), 2) and found.std_error < 0.6
    assert curve.info.n == n_fitted and states(curve.summary(), f"{600 // every} rows", "missing")
    with pytest.warns(RinferWarning, match="related features are missing"):
        assert model.partial_dependence("x", [0], X).info.n == 600


@thin_data
def test_a_site_that_never_measured_a_related_feature():
    X, y = table(600, correlation=0.7)
    X["site"] = np.arange(600) % 6 == 0
    X, y = X.assign(a=X["a"].mask(X["site"]), site=X["site"].astype(str)), y + 10 * X["site"]
    model = debiased(X, y)
    with pytest.warns(RinferWarning, match=stating("height", "remaining rows")):
        model.partial_dependence("x", [0])
    there = pd.DataFrame({"a": [0.0], "kind": "u", "site": "True"})
    with pytest.warns(RinferWarning, match="related features are missing"):
        assert holds(model.partial_dependence("x", [0], there), 10)


@thin_data
def test_given_points_at_a_level_of_one_row_have_its_noise():
    X, y = table()
    X.loc[0, "kind"] = "lone"
    assert 0.8 < debiased(X, y).average(X[:1]).std_error < 2


def test_the_unit_and_the_offset_of_y_and_a_pickle_change_nothing():
    X, y = table()
    y = y.round(1) * 10
    found = debiased(X, y, n_stages=1).partial_dependence("x", corrected=True)
    moved = debiased(X, y * 2.0**-20 + 4, n_stages=1).partial_dependence("x", corrected=True)
    np.testing.assert_allclose((moved.conf_int() - 4) * 2.0**20, found.conf_int(), atol=0.5)
    assert repr(pickle.loads(pickle.dumps(found))) == repr(found)


def test_workers_change_nothing(eager_workers):
    one, two = (
        debiased(*table(), n_jobs=n, variance=Jackknife(2100), n_stages=1).partial_dependence(
            "x", corrected=True
        )
        for n in (1, 2)
    )
    pd.testing.assert_frame_equal(one.to_frame(), two.to_frame(), check_exact=True)


def test_rows_in_every_tree_are_refused():
    model = Ensemble(variance=Jackknife(2), subsample_size=150, random_state=0).fit(*table())
    with pytest.raises(ValueError, match="more trees, or corrected=False"):
        model.partial_dependence("x", corrected=True)


def test_the_default_grid_reaches_a_feature_that_is_mostly_one_value():
    X, y = table(500)
    for sign in (1, -1):
        X["z"] = sign * np.r_[np.linspace(5, 100, 25), np.zeros(475)]
        model = Ensemble(variance=Jackknife(50), random_state=0).fit(X, y + X["z"])
        grid = sign * model.partial_dependence("z").points["z"]
        assert grid.min() == 0 and grid.max() > 90


def with_many_levels(n=450):
    X, y = table(n)
    return X.assign(site=pd.Categorical(np.arange(n) % 210)), y


def with_a_product():
    X, y = table(260)
    b = np.random.default_rng(1).normal(size=260)
    return X.assign(x=X["x"] + X["a"] * b, b=b), y


def wide():
    X, y = table(40)
    return X.join(pd.DataFrame(np.random.default_rng(1).random((40, 25))).add_prefix("z")), y


X, Y = table(120)
GAPS = X.mask(np.random.default_rng(1).random(X.shape) < 0.04)
LONE = X.assign(kind=["z", *X["kind"][1:]])
EXPORTS = {
    "groups and gaps": (Jackknife(12), (GAPS, Y, np.arange(120) % 30), ["x"], None),
    "many gaps": (Jackknife(12), (X.assign(a=X["a"].mask(X.index % 4 == 0)), Y), ["x"], None),
    "a rare level": (Jackknife(12), (LONE, Y), ["x"], LONE[:2]),
    "labels, two features": (Crossed(10, 2), (X, Y > 0), ["x", "kind"], None),
    "given rows": (External(12, 3, 2, 4), (X, Y), ["kind"], X[:7]),
    "many levels": (Internal(5, 3), with_many_levels(), ["x"], None),
    "a ridge": (Jackknife(20), wide(), ["x"], None),
    "a subgroup's rows": (Jackknife(12), (X, Y), ["x"], X[X["a"] > 0]),
    "by, with gaps and groups": (Jackknife(12), (GAPS, Y, np.arange(120) % 30), ["x"], None),
    "by, with a product": (Jackknife(12), with_a_product(), ["x"], None),
}


@pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")
@pytest.mark.parametrize("name", EXPORTS)
def test_r_alone_gives_the_same(tmp_path, name):
    variance, data, vary, rows = EXPORTS[name]
    model = debiased(
        *data, variance=variance, learner=Rpart(10, xval=0), n_stages=2, subsample_size=0.3
    )
    values = {"x": [-1, 1]} if "x" in vary else None
    by = "kind" if name.startswith("by") else None
    script = model.export_r(tmp_path, rows, vary=vary, values=values, by=by)
    run_r(script)
    exported = pd.read_csv(tmp_path / "python_result.csv", dtype=str)
    expected = model.partial_dependence(vary, values, rows, by=by)
    assert expected.corrected and list(map(float.fromhex, exported["mean"])) == list(expected.mean)
    if name == "given rows":
        exported.assign(std_error=expected.std_error * 1.001).to_csv(tmp_path / "python_result.csv")
        with pytest.raises(AssertionError, match="R DIFFERS"):
            run_r(script)
