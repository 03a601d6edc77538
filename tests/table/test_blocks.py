"""Rows in time and space: blocks, the adjustment for position, and noticing dependence."""

import json
import pickle
import subprocess
import warnings

import numpy as np
import pandas as pd
import pytest
from prose import states, stating
from scipy import signal
from sklearn.base import clone
from sklearn.model_selection import KFold, TimeSeriesSplit
from support import few_trees

from rinfer import BiasWarning, Ensemble, Internal, Jackknife, VarianceWarning, datasets, fit_in_r
from rinfer.adjustment.dependence import about_dependence
from rinfer.cli import main
from rinfer.table import Response, Table

pytestmark = [few_trees, pytest.mark.filterwarnings("error:The rows do not look independent")]

DAYS = pd.Series(pd.date_range("2020-01-01", periods=400))


def small(**named):
    return Ensemble(**{"variance": Jackknife(200), "random_state": 0} | named)


def series(rho, seed=0):
    shocks = np.random.default_rng(seed).normal(size=(400, 3))
    values = pd.DataFrame(signal.lfilter([1], [1, -rho], shocks, axis=0), columns=[*"abe"])
    return values[["a", "b"]], 0.5 * values["a"] + values["e"]


def blocks(positions, **named):
    X, y = series(0)
    return small().fit(X, y, positions=positions, **named).blocks().to_numpy()


def same_partition(first, second):
    return (pd.factorize(first)[0] == pd.factorize(second)[0]).all()


@pytest.mark.parametrize(
    "form",
    [
        lambda days: days,
        pd.DatetimeIndex,
        lambda days: days.astype(str).tolist(),
        lambda days: days.dt.date,
        lambda days: days.dt.to_period("D"),
        lambda days: days.dt.tz_localize("Europe/Paris"),
        lambda days: days - days.min(),
        lambda days: ((days - days.min()).dt.days / 365.25).to_numpy()[:, None],
    ],
)
def test_blocks_of_time_are_runs_in_any_form_and_order(form):
    order = np.random.default_rng(0).permutation(400)
    assert same_partition(blocks(form(DAYS[order].reset_index(drop=True))), order // 20)


def test_shared_positions_and_groups_stay_whole():
    for found in (blocks(np.arange(400) // 7), blocks(DAYS, groups=np.arange(400) // 7)):
        assert (pd.Series(found).groupby(np.arange(400) // 7).nunique() == 1).all()
        assert found.max() == 19
    assert blocks(DAYS, n_blocks=25).max() == 24


def test_blocks_follow_clumps_and_cross_the_date_line():
    generator, clump = np.random.default_rng(0), np.arange(400) % 20
    centres = np.column_stack([176 + 2 * (clump % 5), 2.0 * (clump // 5)])
    east, north = (centres + generator.normal(0, 0.05, (400, 2))).T
    on_the_globe = pd.DataFrame({"lat": north, "lon": east})
    for found in (blocks(np.column_stack([east, north])), blocks(on_the_globe)):
        assert (pd.Series(found).groupby(clump).nunique() == 1).mean() >= 0.8
    wrapped = on_the_globe.assign(lon=(east + 180) % 360 - 180)
    assert same_partition(blocks(wrapped), blocks(on_the_globe))


@pytest.mark.parametrize(
    ("named", "cause"),
    [
        ({"positions": np.arange(400) % 6}, "only 6 distinct positions"),
        ({"positions": DAYS.mask(DAYS.index == 3)}, "missing in 1 "),
        ({"positions": DAYS[:30]}, "positions has 30"),
        ({"positions": "day"}, "values themselves"),
        ({"positions": ["north", "south"] * 200}, "labels"),
        ({"positions": np.zeros((400, 4))}, "4 columns"),
        ({"positions": pd.DataFrame({"t": DAYS, "east": np.arange(400)})}, "two-way"),
        ({"positions": np.arange(400) // 20, "groups": np.arange(400) % 20}, "panel"),
        ({"positions": pd.DataFrame({"lon": 1.0, "lat": np.linspace(90, 120, 400)})}, "swapped"),
        ({"n_blocks": 10}, "give those too"),
    ],
)
def test_what_cannot_be_done_is_refused_by_cause(named, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        small().fit(*series(0), **named)


def test_the_papers_variance_is_refused():
    with pytest.raises(ValueError, match="independent rows"):
        small(variance=Internal()).fit(*series(0), positions=DAYS)


def test_the_slope_of_random_walks_is_that_of_their_steps():
    X, y = series(1)
    found = small().fit(X, y, positions=DAYS).slopes("a")
    of_steps = np.polyfit(np.diff(X["a"]), np.diff(y), 1)[0]
    assert found.mean[0] == pytest.approx(of_steps, abs=0.12) and found.std_error[0] < 0.12
    assert states(found, "local variation", "20 blocks of time")
    assert states(found.methods(), "Bester", "smooth function of position")


@pytest.mark.parametrize("is_rate", [False, True])
def test_a_pattern_that_is_faint_in_the_response_is_not_an_effect(is_rate):
    """The slope is 0. Least squares finds one, at least five standard errors from 0."""
    generator, days = np.random.default_rng(0), np.arange(1200)
    pattern = signal.lfilter([0.25], [1, -0.97], generator.normal(size=1200))
    x, y, exposure = 2 * pattern + generator.normal(size=1200), 0.25 * pattern, None
    if is_rate:
        exposure = np.ceil(generator.lognormal(3, 1.5, 1200))
        y = generator.poisson(0.05 * exposure * np.exp(y)) / exposure
    else:
        y = y + generator.normal(size=1200)
    (naive, _), covariance = np.polyfit(x, y, 1, w=exposure**0.5 if is_rate else None, cov=True)
    model = Ensemble(random_state=0).fit(x[:, None], y, sample_weight=exposure, positions=days)
    found = model.slopes()
    assert naive > 5 * covariance[0, 0] ** 0.5
    assert abs(found.mean[0]) < min(2 * found.std_error[0], naive / 2)


def test_a_shared_season_is_not_an_effect():
    (X, y), days = series(0), np.arange(400) * 9
    season = 2 * np.cos(2 * np.pi * days / 365)
    model = small().fit(X.assign(b=X["b"] + season), y + season, positions=days)
    assert model.importance("b", n_trees=100)["pvalue"].iloc[0] > 0.05
    ends = model.partial_dependence("b", [-1, 1], corrected=True).contrast([-1, 1]).conf_int()
    assert ends["lower"].iloc[0] < 0 < ends["upper"].iloc[0] < 1


def test_a_feature_that_only_follows_position_gets_a_note():
    (X, y), (east, north) = series(0), np.random.default_rng(1).random((2, 400))
    for positions, feature in [
        (DAYS, DAYS),
        (DAYS, np.sin(np.arange(400) / 30)),
        (np.column_stack([east, north]), east),
        (np.column_stack([east, north]), np.sin(4 * east) * north),
    ]:
        model = small().fit(X.assign(c=feature), y, positions=positions)
        found = model.slopes(["a", "c"]).to_frame()
        assert found["note"].tolist() == ["", "only follows position"]
        assert found["mean"].isna().tolist() == [False, True]
    with pytest.warns(BiasWarning, match="only follows position"):
        model.partial_dependence("c", [0.1, 0.3], corrected=True)


@pytest.mark.filterwarnings("ignore:Dropped 1")
def test_pickles_clones_and_exports_carry_the_blocks(tmp_path):
    X, y = series(0.8)
    model = small().fit(X, y.mask(y.index == 0), positions=DAYS.mask(y.index == 0))
    assert model.blocks()[:2].tolist() == [-1, 0]
    for other in (pickle.loads(pickle.dumps(model)), clone(model).fit(*model.training_data())):
        np.testing.assert_allclose(other.slopes("a").conf_int(), model.slopes("a").conf_int())
    script = model.export_r(tmp_path, vary="a", values=[0, 1], corrected=True)
    assert "R agrees" in subprocess.run(["Rscript", script], capture_output=True, text=True).stderr
    assert pd.read_csv(tmp_path / "data.csv")["position_1"].iloc[0] == 18263


def test_scores_are_those_of_the_blocks_as_groups():
    X, y = series(0.8)
    model = small().fit(X, y, positions=DAYS)
    found, expected = (
        model.performance(),
        small().fit(X, y, groups=np.arange(400) // 20).performance(),
    )
    np.testing.assert_array_equal(found.conf_int(), expected.conf_int())
    assert states(found, "new blocks", "the future")
    with pytest.raises(ValueError, match="positions= for the new rows"):
        model.performance(*series(0.8, 1))
    assert "new rows in 20 blocks" in str(model.performance(*series(0.8, 1), positions=DAYS))


def test_a_forest_from_r_takes_positions_in_each_call():
    X, y = series(0.95)
    with pytest.warns(VarianceWarning, match=stating("autocorrelated", "'day'", "positions=")):
        line = "randomForest(y ~ a + b, data, ntree = 40)"
        model = fit_in_r(line, X.assign(y=y, day=DAYS), seed=1, regrow=200, random_state=0)
    found, labels = model.performance(positions=DAYS), model.blocks(DAYS)
    np.testing.assert_array_equal(found.mean, model.performance(groups=labels, cv=10).mean)
    assert not states(found.summary(), "not look independent") and states(found, "new blocks")
    importance = model.permutation_importance(positions=DAYS)
    assert importance.info.n_groups == 20 and states(importance.methods(), "contiguous blocks")


def test_autocorrelation_is_noticed_along_dates_or_the_order_of_the_rows():
    X, y = series(0.6)
    order = np.random.default_rng(0).permutation(400)
    for table, rows, where in [
        (X, np.arange(400), "order of the rows"),
        (X.set_axis(DAYS), order, "index"),
        (X.assign(day=DAYS), order, "'day'"),
    ]:
        with pytest.warns(VarianceWarning, match=stating("autocorrelated", where)):
            small().fit(table.iloc[rows], y.to_numpy()[rows])


def test_repeated_visits_are_noticed():
    generator, site = np.random.default_rng(0), np.arange(300) % 30
    X = pd.DataFrame(generator.random((30, 2))[site], columns=["a", "b"])
    noise = generator.normal(size=300)
    assert not small().fit(X, X["a"] + noise)._warnings_of_fit
    with pytest.warns(VarianceWarning, match=stating("'a'", "'b'", "groups=")):
        small().fit(X, generator.normal(size=30)[site] + noise)


@pytest.mark.parametrize("by", ["medv", "lstat", "rad", ["chas", "medv"]])
def test_independent_rows_may_be_sorted(by):
    rows = datasets.load_r_dataset("MASS::Boston").sample(frac=1, random_state=0)
    rows = rows.sort_values(by, kind="stable")[["medv", "lstat", "rad", "chas", "rm"]]
    assert not small().fit(rows.drop(columns="medv"), rows["medv"])._warnings_of_fit


@pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")
def test_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    X, y = series(0.8)
    X.assign(y=y, day=DAYS).to_csv("d.csv", index=False)
    # With few trees, the out-of-bag error is inflated as far as the error on new blocks.
    code = """set.seed(1); d <- read.csv("d.csv")
    saveRDS(randomForest::randomForest(y ~ a + b, d, ntree = 200), "f.rds")"""
    subprocess.run(["Rscript", "-e", code], check=True)

    def run(line):
        assert main([*line.split(), "--positions", "day", "--format", "json"]) == 0
        return json.loads(capsys.readouterr().out)

    found = run("slopes d.csv --target y --n-blocks 16")
    expected = small().fit(X, y, positions=DAYS, n_blocks=16).slopes()
    assert [each["slope"] for each in found["results"]] == pytest.approx(expected.mean)
    assert found["settings"]["n_blocks"] == 16
    found = run("check f.rds d.csv --regrow 200")
    assert found["cv_performance"][0]["mean"] > found["performance"][0]["mean"]
    assert found["n_groups"] == 20
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "The rows do not look")
        assert main(["check", "f.rds", "d.csv", "--regrow", "200", "--positions", "day"]) == 0
    out, err = capsys.readouterr()
    assert "same blocks" in out and "cross-validation of blocks" in out and "groups" not in out
    assert "independent" not in err and not caught


def test_folds_may_divide_a_block_only_to_forecast():
    X, y = datasets.make_slr(110, random_state=0)
    model = Ensemble(variance=Jackknife(200), random_state=0).fit(X, y, positions=range(110))
    found = model.performance(cv=TimeSeriesSplit(3))
    assert "later rows" in repr(found) and found.info.n_groups == 20
    with pytest.raises(ValueError, match="only if they predict later times"):
        model.performance(cv=KFold(3, shuffle=True, random_state=0))


def test_a_forecast_that_divides_a_group_is_not_called_a_score_on_new_groups():
    X, y = datasets.make_slr(120, random_state=0)
    visits = np.arange(120) // 4
    model = Ensemble(variance=Jackknife(200), random_state=0)
    model.fit(X, y, groups=visits, positions=range(120))
    # Rows 61 and 62 are in one group.
    found = model.performance(cv=[(np.arange(62), np.arange(62, 120))])
    assert "later rows" in repr(found) and "new groups" not in found.summary()
    assert found.info.n_groups == 20


def test_a_date_as_a_feature_does_not_hide_the_dependence():
    """The fine spline of the date takes up some of it, which must be allowed for."""

    def warns(rho, seed):
        X, y = series(rho, seed)
        return bool(about_dependence(Table.from_data(X.assign(day=DAYS), y, None, Response)))

    assert np.mean([warns(0.4, seed) for seed in range(30)]) > 0.85
    assert not any(warns(0, seed) for seed in range(30))


def test_the_curve_of_a_year_says_that_it_leaves_out_the_trend():
    X, y = series(0.5)
    X = X.assign(year=DAYS.dt.year, coin=X["b"] > 0).drop(columns="b")
    model = small().fit(X, y + np.arange(400) / 100, positions=DAYS)
    with pytest.warns(BiasWarning, match="For year, the feature is determined by position"):
        model.partial_dependence("year", corrected=True)
    assert "position" not in " ".join(model.partial_dependence("coin", corrected=True).warnings)


def test_months_of_many_years_step_with_position_and_holidays_do_not():
    days = pd.Series(pd.date_range("2020-01-01", periods=400, freq="5D"))
    X = pd.DataFrame({"month": days.dt.month, "holiday": np.arange(400) % 30 == 9})
    with pytest.warns(BiasWarning, match="For 'month', the feature is determined by position"):
        found = small().fit(X, series(0)[1], positions=days).slopes()
    assert found.to_frame()["note"].str.contains("steps with position").tolist() == [True, False]
