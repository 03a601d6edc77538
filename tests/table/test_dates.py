"""Dates as features, which count days or seconds since 1970 as they do in R."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from dateutil import tz
from matplotlib import dates
from plain_r import run_r
from support import few_trees

from rinfer import Ensemble, Jackknife, datasets, fit_in_r, from_r, typical_points
from rinfer.cli import main
from rinfer.table.dates import as_times

pytestmark = few_trees

generator = np.random.default_rng(0)
NUMBERS = generator.permutation(300)[:200] + 18_000.0
X = pd.DataFrame(
    {"day": pd.to_datetime(NUMBERS, unit="D"), "b": generator.integers(0, 64, 200) / 64}
)
# Every file format holds these fractions exactly.
Y = pd.Series((64 * (NUMBERS / 100 + X["b"] + generator.normal(size=200))).round() / 64, name="y")


def fitted(table):
    return Ensemble(variance=Jackknife(100), random_state=0).fit(table, Y)


def test_dates_give_the_results_of_their_numbers():
    model, plain = pickle.loads(pickle.dumps(fitted(X))), fitted(X.assign(day=NUMBERS))
    for day in (X["day"], X["day"].dt.date, X["day"].astype(str), NUMBERS):
        np.testing.assert_array_equal(
            model.predict(X.assign(day=day)), plain.predict(X.assign(day=NUMBERS))
        )
    slope = model.slopes("day").to_frame()
    assert (
        slope["mean"].iloc[0] == plain.slopes("day").mean[0] and slope["note"].iloc[0] == "per day"
    )
    assert (model.training_data()[0]["day"].to_numpy() == X["day"].to_numpy()).all()


def test_times_count_seconds_whatever_their_zone():
    times = (X["day"] + pd.Timedelta(hours=5)).dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")
    model, plain = fitted(X.assign(day=times)), X.assign(day=NUMBERS * 86_400 + 5 * 3600)
    for day in (times.dt.tz_convert("UTC"), times.dt.tz_localize(None)):
        np.testing.assert_array_equal(
            model.predict(X.assign(day=day)), fitted(plain).predict(plain)
        )
    assert model.partial_dependence("day", times[:1]).points["day"].iloc[0] == times[0]
    with pytest.raises(ValueError, match="time zone"):
        fitted(X).predict(X.assign(day=times))


def test_curves_show_dates():
    model = fitted(X)
    curve = model.partial_dependence("day", ["2019-06-01", "2019-12-01"])
    assert "2019-06-01" in str(curve) and "00:00" not in str(curve)
    assert curve.contrast({"2019-12-01": 1, "2019-06-01": -1}).mean[0] == pytest.approx(
        np.diff(curve.mean)[0]
    )
    for result in (model.partial_dependence("day"), model.estimate(typical_points(X, "day"))):
        ax = result.plot()
        assert isinstance(ax.xaxis.get_major_formatter(), dates.ConciseDateFormatter)
        assert 17_950 < ax.get_xlim()[0] < ax.get_xlim()[1] < 18_350


def test_ambiguous_text_and_dates_for_a_number_are_refused():
    with pytest.raises(ValueError, match="to_datetime"):
        fitted(X).predict(X.assign(day="03/04/2020"))
    with pytest.raises(ValueError, match="holds dates"):
        fitted(X.assign(day=NUMBERS)).predict(X)


@pytest.mark.parametrize("convert", ["as.Date(d$day)", "as.POSIXct(d$day, 'UTC')"])
@pytest.mark.parametrize("call", ["randomForest", "ranger", "rpart"])
def test_a_model_from_r_takes_dates(tmp_path, convert, call):
    X.assign(y=Y).to_csv(tmp_path / "d.csv", index=False)
    few = {"randomForest": ", ntree = 20", "ranger": ", num.trees = 20", "rpart": ""}[call]
    code = f"""library({call}); set.seed(1); d <- read.csv("d.csv"); d$day <- {convert}
    saveRDS(f <- {call}(y ~ ., d{few}), "f.rds"); d$day <- rev(d$day); p <- predict(f, d)
    cat(format(if (is.list(p)) p$predictions else p, digits = 15))"""
    expected = np.array(run_r("-e", code, cwd=tmp_path).split(), float)
    model = from_r(
        tmp_path / "f.rds",
        pd.read_csv(tmp_path / "d.csv", parse_dates=["day"], float_precision="round_trip"),
    )
    np.testing.assert_allclose(model.predict(X.assign(day=X["day"].to_numpy()[::-1])), expected)


def test_a_tree_shows_its_cuts_as_dates():
    tree = fit_in_r("rpart(y ~ day, data)", X.assign(y=Y), seed=1)
    assert str(tree.splits(n_resamples=20)).count("2019-") >= 3


def test_files_hold_dates(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (data := X.assign(y=Y)).to_csv("d.csv", index=False)
    data.to_parquet("d.parquet"), data.to_excel("d.xlsx", index=False)
    data.to_stata("d.dta", convert_dates={"day": "td"}, write_index=False)
    run_r("-e", 'd <- read.csv("d.csv"); d$day <- as.Date(d$day); saveRDS(d, "d.rds")')
    assert (datasets.load_r_dataset("d.rds")["day"] == X["day"]).all()
    expected = fitted(X).partial_dependence("day", ["2019-06-01", "2019-12-01"]).mean
    for name in ("d.csv", "d.parquet", "d.xlsx", "d.dta", "d.rds"):
        line = "--target y --vary day --values 2019-06-01,2019-12-01"
        line += " --variance jackknife --n-trees 100"
        assert main(["curve", name, *line.split(), "--format", "json"]) == 0
        found = pd.DataFrame(json.loads(capsys.readouterr().out)["results"])
        assert [each["day"] for each in found["point"]] == ["2019-06-01", "2019-12-01"]
        np.testing.assert_allclose(found["mean"], expected)


ZONED = """t <- as.POSIXct("2021-03-10", tz = "{}") + 3600 * (1:200); set.seed(1)
d <- data.frame(t, x = runif(200), y = 10 * (1:200 > 120) + rnorm(200)); saveRDS(d, "d.rds")
f <- rpart::rpart(y ~ ., d, model = TRUE); saveRDS(f, "f.rds")
write.csv(cbind(d, r = predict(f, d)), "at.csv")"""


def test_times_from_r_keep_their_zone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_r("-e", ZONED.format("America/New_York"))
    at = pd.read_csv("at.csv")
    for model in (from_r("f.rds", "d.rds"), from_r("f.rds")):
        np.testing.assert_allclose(model.predict(at), at["r"])


def test_times_without_a_zone_are_refused_if_the_training_zone_has_no_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_r("-e", ZONED.format(""))
    times = pd.date_range("2021-03-10", periods=200, freq="h", tz="America/New_York")
    offsets = pd.Series(times.astype(str))
    models = [
        fitted(pd.DataFrame({"t": each, "x": X["b"]}))
        for each in (times.tz_convert(tz.gettz("America/New_York")), as_times(offsets, "t"))
    ]
    for model in (from_r("f.rds", "d.rds"), *models):
        with pytest.raises(ValueError, match="no time zone.*offset"):
            model.predict(pd.read_csv("at.csv"))
        assert np.isfinite(model.predict(pd.DataFrame({"t": offsets, "x": 0.5}))).all()
    np.testing.assert_array_equal(*(v.predict(v.training_data()[0]) for v in models))


def test_dates_can_be_the_levels_of_rs_factor(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = X.assign(day=X["day"].dt.to_period("Q").dt.to_timestamp(), y=Y)
    data.to_csv("d.csv", index=False)
    code = """d <- read.csv("d.csv", stringsAsFactors = TRUE); f <- rpart::rpart(y ~ ., d)
    saveRDS(f, "f.rds"); writeBin(unname(predict(f, d)), "r")"""
    run_r("-e", code)
    np.testing.assert_allclose(from_r("f.rds", data).predict(data), np.fromfile("r"))


@pytest.mark.parametrize("zone", ["+05:30", "-03:00", "dateutil/Asia/Karachi", "Asia/Karachi"])
def test_r_reads_the_same_clock(zone):
    times = pd.date_range("2021-03-01", periods=40, freq="70min", tz=zone)
    data = pd.DataFrame({"t": times, "x": np.arange(40) % 7, "y": np.sin(np.arange(40))})
    code = "rpart(y ~ x, transform(data, y = as.numeric(format(t, '%H%M'))))"
    y = fit_in_r(code, data, 1).training_data()[1]
    np.testing.assert_array_equal(y, 100 * times.hour + times.minute)


def test_an_offset_from_r_is_not_taken_for_pandas_own(tmp_path):
    """R's UTC+05:00 is five hours west, and pandas' is east."""
    code = "saveRDS(data.frame(t = as.POSIXct('2021-03-16 12:00', 'UTC+05:00')), 'd.rds')"
    run_r("-e", code, cwd=tmp_path)
    time = datasets.load_r_dataset(tmp_path / "d.rds")["t"][0]
    assert time == pd.Timestamp("2021-03-16 17:00Z") and str(time.tz) == "unknown"
