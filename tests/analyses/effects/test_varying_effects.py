"""Corrected curves where an effect differs between rows, and curves by subgroup."""

import pickle

import numpy as np
import pandas as pd
import pytest
from plain_r import run_r
from sklearn.dummy import DummyRegressor
from support import few_trees, thin_data

from rinfer import Ensemble, EnsembleClassifier, Jackknife, RinferWarning, Rpart

pytestmark = few_trees


def debiased(X, y, groups=None):
    return Ensemble.debiased(variance=Jackknife(200), n_stages=2, random_state=0).fit(
        X, y, groups=groups
    )


def uniform(n, names, seed=0):
    generator = np.random.default_rng(seed)
    X = pd.DataFrame(generator.random((n, len(names))), columns=list(names))
    return X, generator.normal(size=n)


def assert_near(estimate, truth, most_error):
    """The truth is within three standard errors, and those are small enough to mean something."""
    assert (np.abs(estimate.mean - truth) < 3 * estimate.std_error).all(), estimate
    assert (estimate.std_error < most_error).all(), estimate


@pytest.fixture(scope="module")
def trial():
    """The treatment adds 2 among women, and nothing among men."""
    X, noise = uniform(600, ["arm", "sex", "a", "b"])
    X["arm"] = np.where(X["arm"] < 0.5, "control", "treated")
    X["sex"] = np.where(X["sex"] < 0.25, "woman", "man")
    y = 2 * ((X["arm"] == "treated") & (X["sex"] == "woman")) + 6 * (X["a"] + X["b"]) + noise
    return X, y, debiased(X, y)


def test_each_subgroup_gets_its_own_effect(trial):
    *_, model = trial
    curves = model.partial_dependence("arm", by="sex")
    assert curves.points.to_numpy().tolist() == [
        [sex, arm] for sex in ("man", "woman") for arm in ("control", "treated")
    ]
    effects = curves.contrast("reference")
    assert effects.points.index.tolist() == [(s, "treated - control") for s in ("man", "woman")]
    assert_near(effects, [0, 2], 0.3)
    difference = effects.contrast("reference")
    assert difference.points.index.tolist() == [("woman - man", "treated - control")]
    assert_near(difference, 2, 0.3)
    assert (
        "subgroups of 4" in pickle.loads(pickle.dumps(curves)).summary()
        and "subgroups" in curves.methods()
    )


def test_every_way_to_write_the_difference(trial):
    curves = trial[2].partial_dependence("arm", by="sex")
    by_cell = {("woman", "treated"): 1, ("woman", "control"): -1}
    by_cell |= {("man", "treated"): -1, ("man", "control"): 1}
    ways = [
        curves.contrast([1, -1, -1, 1]),
        curves.contrast(by_cell),
        curves.contrast([-1, 1]).contrast([-1, 1]),
        curves.contrast({"treated": 1, "control": -1}).contrast({"woman": 1, "man": -1}),
        curves.contrast({"woman": 1, "man": -1}).contrast([-1, 1]),
    ]
    for found in ways:
        assert found.mean == pytest.approx(curves.mean @ [1, -1, -1, 1])
        assert found.std_error == pytest.approx(ways[0].std_error)
    with pytest.raises(ValueError, match="a weight for each of the 4 values"):
        curves.contrast([1, -2, 1])


@thin_data
def test_training_rows_in_any_form_are_their_subgroup(trial):
    X, _, model = trial
    expected, women = model.partial_dependence("arm", by="sex"), X[X["sex"] == "woman"]
    shuffled = women.sample(frac=1, random_state=0)
    for rows in (
        women,
        shuffled,
        shuffled.reset_index(drop=True),
        shuffled.to_numpy(),
        shuffled.drop(columns="arm"),
    ):
        found = model.partial_dependence("arm", rows=rows)
        np.testing.assert_allclose(found.mean, expected.mean[2:], rtol=1e-9)
        np.testing.assert_allclose(found.std_error, expected.std_error[2:], rtol=1e-7)
    for rows in (women.assign(a=women["a"] + 1e-9), women[:19], pd.concat([women, women])):
        assert "biased towards" in " ".join(
            model.partial_dependence("arm", rows=rows).summary().split()
        )


def test_features_that_are_named_by_their_places():
    X, noise = uniform(300, "tg")
    X = np.column_stack([X["t"] > 0.5, 10 + (X["g"] * 3).astype(int)]).astype(float)
    model = debiased(X, X[:, 0] * (X[:, 1] - 10) + noise / 10)
    effects = model.partial_dependence(0, by=1).contrast("reference")
    assert effects.points.index.tolist() == [(g, "(0=1) - (0=0)") for g in (10, 11, 12)]
    assert effects.mean == pytest.approx([0, 1, 2], abs=0.1)
    both = model.partial_dependence([1, 0]).contrast({(12, 1): 1, (12, 0): -1})
    assert both.points.index.tolist() == ["(1=12, 0=1) - (1=12, 0=0)"]


def test_by_takes_what_average_takes(trial):
    X, _, model = trial
    expected = model.partial_dependence("arm", by="sex").mean
    for by in (
        X["sex"],
        X["sex"].to_numpy(),
        X["sex"].to_dict(),
        X["sex"].get,
        ["sex"],
        X[["sex"]],
    ):
        np.testing.assert_allclose(model.partial_dependence("arm", by=by).mean, expected)
    np.testing.assert_allclose(
        model.partial_dependence("arm", rows=X[::-1], by="sex").mean, expected
    )
    found = model.partial_dependence("arm", by=["sex", (X["a"] > 0.5).rename("high")])
    assert found.points.index.names == ["sex", "high", "arm"]
    assert_near(found.contrast("reference"), [0, 0, 2, 2], 0.4)


@pytest.mark.parametrize("groups", [None, np.arange(600) % 40])
def test_with_no_other_feature_it_is_lm_with_an_interaction(trial, tmp_path, groups):
    """The label is no feature, and R's lm is refitted without each unit."""
    X, y, _ = trial
    X.assign(y=y, unit=np.arange(600) if groups is None else groups).to_csv(tmp_path / "d.csv")
    code = """d <- read.csv("d.csv"); x <- model.matrix(~ arm * sex, d)
        fit <- function(rows) lm.fit(x[rows, ], d$y[rows])$coefficients[4]
        moves <- sapply(unique(d$unit), function(u) fit(d$unit != u) - fit(TRUE))
        cat(format(c(fit(TRUE), sqrt(sum(moves^2))), digits = 15))"""
    expected = np.array(run_r("-e", code.replace("\n", ";"), cwd=tmp_path).split(), float)
    model = Ensemble(DummyRegressor(strategy="constant", constant=0), 20, Jackknife(30))
    curves = model.fit(X[["arm"]], y, groups=groups).partial_dependence(
        "arm", by=X["sex"], corrected=True
    )
    found = curves.contrast([1, -1, -1, 1])
    np.testing.assert_allclose([*found.mean, *found.std_error], expected, rtol=1e-9)


def test_uncorrected_curves_are_the_trees_means_in_each_subgroup(trial):
    X, _, model = trial
    found = model.partial_dependence("arm", by="sex", corrected=False)
    expected = [
        model.predict(X[X["sex"] == sex].assign(arm=arm)).mean() for sex, arm in found.points.index
    ]
    np.testing.assert_allclose(found.mean, expected)
    assert "not a feature" in repr(model.partial_dependence("arm", by=X.index % 2, corrected=False))


def confounded(n=3000):
    """The old are seldom treated, and gain 3. The young gain nothing."""
    X, noise = uniform(n, ["treated", "old", "a", "b"])
    X["old"] = X["old"] < 0.5
    X["treated"] = X["treated"] < np.where(X["old"], 0.1, 0.5)
    return X, 3 * (X["treated"] & X["old"]) + 8 * (X["a"] + X["b"]) + noise


def test_a_confounder_that_changes_the_effect():
    X, y = confounded()
    model = debiased(X, y)
    assert_near(model.partial_dependence("treated").contrast([-1, 1]), 3 * X["old"].mean(), 0.12)
    among = model.partial_dependence("treated", by="treated")
    assert among.points.index.names == ["treated (subgroup)", "treated"]
    assert_near(among.contrast([-1, 1]), 3 * X.groupby("treated")["old"].mean().to_numpy(), 0.13)
    treated = model.partial_dependence("treated", rows=X[X["treated"]]).contrast([-1, 1])
    assert treated.mean == pytest.approx(among.contrast([-1, 1]).mean[1])


def test_the_confounder_is_found_among_hundreds_of_columns():
    X, y = confounded(2000)
    X = uniform(2000, range(150), seed=1)[0].add_prefix("z").join(X)
    model = Ensemble(subsample_size=40, variance=Jackknife(30), random_state=0).fit(X, y)
    found = model.partial_dependence("treated", corrected=True).contrast([-1, 1])
    # An additive basis gives 3 * 0.09 / (0.09 + 0.25), or 0.8.
    assert found.mean == pytest.approx(1.5, abs=0.3)


@thin_data
@pytest.mark.parametrize("n_idle", [1, 40])
def test_a_feature_and_y_that_follow_one_interaction(n_idle):
    """Neither u nor v is related to the feature by itself."""
    X, noise = uniform(1000, [*map(str, range(n_idle)), "u", "v", "t"])
    shared = 8 * (X["u"] - 0.5) * (X["v"] - 0.5)
    X["t"] = shared + 2 * X["t"] - 1
    found = debiased(X, X["t"] + 3 * shared + noise).partial_dependence("t", [-0.5, 0.5])
    assert found.contrast([-1, 1]).mean == pytest.approx(1, abs=0.6)
    assert_near(found.contrast([-1, 1]), 1, 0.5)


@thin_data
def test_a_treatment_and_y_that_jump_at_one_corner():
    X, noise = uniform(1000, "uvat")
    is_eligible = (X["u"] > 0.35) & (X["v"] < 0.6)
    X["t"] = X["t"] < np.where(is_eligible, 0.85, 0.15)
    found = debiased(X, X["t"] + 3 * is_eligible + noise / 3).partial_dependence("t")
    # Smooth products alone give 1.16.
    assert found.contrast([-1, 1]).mean == pytest.approx(1, abs=0.08)


def test_classes_by_subgroup_and_their_replay(trial, tmp_path):
    X = trial[0]
    chance = 0.2 + 0.5 * ((X["arm"] == "treated") & (X["sex"] == "woman"))
    luck = np.random.default_rng(1).random(600)
    y = np.select([luck < chance, luck > 0.9], ["cured", "worse"], "same")
    model = EnsembleClassifier(Rpart(10, xval=0), variance=Jackknife(40), random_state=0).fit(X, y)
    curves = model.partial_dependence("arm", by="sex", corrected=True)
    difference = curves.contrast("reference").contrast("reference")
    assert_near(difference, [0.5, -0.5, 0], 0.13)
    cured = curves.of_class("cured").contrast([-1, 1]).contrast({"woman": 1, "man": -1})
    assert cured.mean == pytest.approx(difference.mean[0])
    assert len(curves.plot().get_legend().get_texts()) == 6
    run_r(model.export_r(tmp_path, vary="arm", by="sex", corrected=True))


def test_a_subgroup_over_its_limit_is_centred_on_all_of_its_rows():
    X, noise = uniform(5000, "tga")
    y = X["t"] * (X["g"] > 0.5) + 20 * X["a"] + noise
    curves = debiased(X, y).partial_dependence("t", [0.25, 0.75], by=X["g"] > 0.5)
    heights = 20 * X.groupby(X["g"] > 0.5)["a"].mean().to_numpy()
    np.testing.assert_allclose(
        curves.mean, heights.repeat(2) + np.array([0, 0, 0.25, 0.75]), atol=0.15
    )
    assert "2,000, 2,000 training rows, with the curve" in " ".join(curves.summary().split())


def test_rows_with_no_response_stay_among_the_rows_asked_about(trial):
    X, y, _ = trial
    with pytest.warns(RinferWarning, match="no response"):
        model = debiased(X, y.mask(X.index % 5 == 0))
    women = X[X["sex"] == "woman"]
    for rows in (women, women.reset_index(drop=True)):
        curve = model.partial_dependence("arm", rows=rows)
        assert (
            f"over {len(women)} given rows" in curve.summary()
            and "biased towards" not in curve.summary()
        )
        assert_near(curve.contrast([-1, 1]), 2, 0.35)


def test_points_that_equal_rows_by_chance_are_not_those_rows():
    X, noise = uniform(400, "tab")
    X = X > 0.5
    model, profiles = debiased(X, X["t"] + noise), X.sample(30, random_state=0)
    assert "over 30 training rows" in model.partial_dependence("t", rows=profiles).summary()
    for rows in (profiles.to_numpy(), X[:30]):
        with pytest.warns(RinferWarning, match="match several"):
            assert "30 given rows" in model.partial_dependence("t", rows=rows).summary()
    assert "training rows\n" in model.partial_dependence("t", rows=X[X["a"]].to_numpy()).summary()


def test_labels_are_not_paired_with_equal_rows_in_another_order():
    X, noise = uniform(400, "tal")
    X = X > 0.5
    model = debiased(X[["t", "a"]], y := 5 * X["l"] + noise)
    shuffled = X.sample(frac=1, random_state=0)
    for rows in (X, shuffled):
        np.testing.assert_allclose(
            model.average(rows, "l").mean, y.groupby(X["l"]).mean(), atol=0.05
        )
    with pytest.warns(RinferWarning) as caught:
        model.average(shuffled.reset_index(drop=True), "l")
    said = " ".join(str(each.message) for each in caught)
    assert "match several" in said and "that the features explain" in said


def test_a_confounder_that_acts_only_in_the_subgroup():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(1500, 15))).add_prefix("x")
    luck, noise = uniform(1500, "ts", seed=1)
    X = X.assign(t=luck["t"] < 1 / (1 + np.exp(-X["x0"])), s=luck["s"] < 0.2)
    # With so little noise the bias, once 0.9, cannot hide.
    model = debiased(X, X["t"] + 6 * X["x0"] * X["s"] + noise / 10)
    assert model.partial_dependence("t", by="s").contrast([-1, 1]).mean == pytest.approx(
        1, abs=0.25
    )


def test_the_effect_among_the_treated_of_a_subgroup(trial):
    X, _, model = trial
    curves = model.partial_dependence("arm", by=["arm", "sex"])
    assert_near(curves.contrast("reference"), [0, 2, 0, 2], 0.35)
    treated = X[X["arm"] == "treated"]
    assert_near(model.partial_dependence("arm", rows=treated[1:]).contrast([-1, 1]), 0.5, 0.2)
    women = model.partial_dependence("arm", rows=treated[treated["sex"] == "woman"])
    assert_near(women.contrast([-1, 1]), 2, 0.5)


def test_subgroups_that_are_chosen_by_the_response_and_more(trial):
    X, y, model = trial
    with pytest.warns(RinferWarning, match="looks truncated"):
        model.partial_dependence("arm", rows=X[(y > y.median()) & (X["sex"] == "man")])
    with pytest.warns(RinferWarning, match="defined by the response itself"):
        curves = model.partial_dependence("arm", by=[y > y.median(), "sex"])
    assert_near(curves.contrast([-1, 1]), [0, 2, 0, 2], 0.35)
    is_case = np.random.default_rng(1).random(600) < 0.3 + 0.4 * (X["arm"] == "treated")
    with pytest.warns(RinferWarning, match="defined by the response itself"):
        curve = debiased(X, is_case).partial_dependence(
            "arm", rows=X[is_case & (X["sex"] == "man")]
        )
    assert_near(curve.contrast([-1, 1]), 0.4, 0.06)


@thin_data
def test_a_subgroup_that_loses_many_rows_to_gaps_is_warned_of():
    X, noise = uniform(600, "tagh")
    X = X.assign(t=X["t"] + X["a"], a=X["a"].mask((X["g"] > 0.8) & (X["h"] > 0.5)))
    with pytest.warns(RinferWarning, match=r"exclude \d\d% of a subgroup's rows"):
        debiased(X, noise).partial_dependence("t", [1], by=X["g"] > 0.8)


@pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")
def test_r_replays_a_subgroup_of_one_row(trial, tmp_path):
    X, y, _ = trial
    model = Ensemble(Rpart(10, xval=0), 30, Jackknife(12), random_state=0).fit(X[:80], y[:80])
    script = model.export_r(tmp_path, vary="arm", by=np.arange(80) == 0, corrected=True)
    assert "upper" in run_r(script)


def test_a_subgroup_that_is_chosen_by_the_response(trial):
    X, y, model = trial
    with pytest.warns(RinferWarning, match="defined by the response itself"):
        curve = model.partial_dependence("arm", rows=X[y > y.median()])
    assert_near(curve.contrast([-1, 1]), 2 * (X["sex"][y > y.median()] == "woman").mean(), 0.2)


@thin_data
@pytest.mark.filterwarnings("ignore:.* left out for their gaps", "ignore:.* differ from the rest")
def test_a_subgroup_that_never_measured_a_related_feature():
    X, noise = uniform(500, "tag")
    X = X.assign(t=X["t"] + X["a"], g=X["g"] > 0.7)
    model = debiased(X.assign(a=X["a"].mask(X["g"])), X["t"] + noise)
    with pytest.warns(RinferWarning, match="related features are missing"):
        assert_near(model.partial_dependence("t", [0.5, 1.5], by="g").contrast([-1, 1]), 1, 0.5)


def test_values_that_many_rows_never_come_near_are_extrapolation():
    X, noise = uniform(600, "uvt")
    X["t"] = np.sin(np.pi * X["u"] * X["v"]) + 0.5 * X["t"]
    assert debiased(X, X["t"] + noise).partial_dependence("t", [0.3, 1.2]).extrapolation.all()


def test_a_level_that_a_subgroup_never_has_is_extrapolation(trial):
    X, y, _ = trial
    X = X.assign(sex=X["sex"].mask(X["a"] > 0.7, "woman"))
    model = debiased(X.assign(arm=X["arm"].mask(X["sex"] == "woman", "control")), y)
    with pytest.warns(RinferWarning, match=r"1 of 2 values .*\(treated\) require extrapolation"):
        model.partial_dependence("arm")
    # The women's interval is wide enough, so a mark will do.
    effects = model.partial_dependence("arm", by="sex").contrast([-1, 1])
    assert effects.extrapolation.tolist() == [False, True]
    assert effects.std_error[0] < 0.3 and effects.std_error[1] > y.std()


@thin_data
def test_plots_have_a_line_for_each_subgroup(trial):
    X, _, model = trial
    curves = model.partial_dependence("a", by=X["sex"].mask(X["b"] > 0.75))
    ax = curves.plot()
    assert [text.get_text().strip() for text in ax.get_legend().get_texts()] == [
        "man",
        "woman",
        "nan",
    ]
    np.testing.assert_array_equal(np.ravel([line.get_ydata() for line in ax.lines]), curves.mean)
    axes = model.plot_partial_dependence(["a", "arm"], by="sex")
    assert [(each.get_xlabel(), len(each.lines)) for each in axes] == [("a", 2), ("arm", 2)]
    assert len(model.partial_dependence(["arm", "a"], by="sex").plot().lines) == 4
