"""Series in which a feature leads or lags the response, or repeats with the calendar."""

import numpy as np
import pandas as pd
import pytest
from plain_r import run_r
from prose import states, stating
from scipy import signal
from support import few_trees

from rinfer import BiasWarning, Ensemble, Jackknife

pytestmark = [few_trees, pytest.mark.filterwarnings("ignore:The rows do not look independent")]
DAYS = pd.Series(pd.date_range("2020-01-01", periods=600))
follows = stating("earlier values of the response", "trend and seasons")


def fitted(X, y, positions=DAYS):
    return Ensemble(variance=Jackknife(200), random_state=0).fit(X, y, positions=positions)


def recursive(values, rho):
    return pd.Series(signal.lfilter([1], [1, -rho], values))


def shocks(count):
    return np.random.default_rng(0).normal(size=(count, len(DAYS)))


@pytest.mark.parametrize(
    "series, others", [("lh", "time(y)[-1]"), ("nottem", "factor(cycle(y)[-1])")]
)
def test_the_slope_of_a_real_lag_is_near_that_of_lm(series, others):
    code = f"y <- {series}; cat(coef(summary(lm(y[-1] ~ y[-length(y)] + {others})))[2, 1:2], y)"
    expected, std_error, *values = map(float, run_r("-e", code).split())
    y = pd.Series(values)
    with pytest.warns(BiasWarning, match=follows):
        found = fitted(pd.DataFrame({"lag": y.shift()}), y, y.index).slopes()
    assert abs(found.mean[0] - expected) < std_error


@pytest.mark.parametrize("positions", [DAYS, None], ids=["positions", "none"])
@pytest.mark.parametrize("times", [{"day": DAYS}, {"t": DAYS.index / 7, "day": DAYS}])
def test_a_time_among_the_features_does_not_absorb_a_lag(times, positions):
    y = recursive(shocks(1)[0], 0.7)
    model = fitted(pd.DataFrame({"lag": y.shift(), **times}), y, positions)
    with pytest.warns(BiasWarning, match=follows):
        assert model.slopes("lag").mean[0] == pytest.approx(0.7, abs=0.08)
    with pytest.warns(BiasWarning):
        curve = model.partial_dependence("lag", [-1.5, 1.5], corrected=True)
    assert states(curve.methods(), "followed earlier values")
    if positions is None:
        assert states(" ".join(curve.warnings), "positions=")
    else:
        assert curve.contrast([-1 / 3, 1 / 3]).mean[0] == pytest.approx(0.7, abs=0.2)


def test_a_moving_average_does_not_forecast_white_noise():
    y = pd.Series(shocks(1)[0])
    model = fitted(pd.DataFrame({"recent": y.rolling(20).sum().shift()}), y)
    with pytest.warns(BiasWarning, match=follows):
        assert model.slopes().mean[0] == pytest.approx(0, abs=0.05)
    with pytest.warns(BiasWarning, match=follows):
        assert model.importance()["pvalue"].iloc[0] > 0.05


@pytest.mark.filterwarnings("error::rinfer.BiasWarning")
def test_an_effect_that_lasts_is_the_immediate_one_in_any_order_of_the_rows():
    own, noise, steps = shocks(3)
    drift = steps.cumsum() / 5
    X = pd.DataFrame({"x": own + drift})
    y = recursive(X["x"] + noise / 2, 0.7) + drift
    found = fitted(X, y).slopes()
    assert found.mean[0] == pytest.approx(1, abs=0.1) and states(found, "immediate effect")
    assert states(found.methods(), "sums of its earlier values")
    backwards = fitted(X[::-1], y[::-1], DAYS[::-1]).slopes()
    assert backwards.mean[0] == pytest.approx(found.mean[0], abs=0.02)


@pytest.mark.parametrize("positions", [DAYS, None], ids=["positions", "none"])
def test_a_weekly_wave_does_not_absorb_the_weekdays(positions):
    weekday, noise = DAYS.dt.day_of_week, shocks(1)[0]
    y = -12 * (weekday > 4) * np.linspace(0.7, 1.3, len(DAYS)) + noise
    X = pd.DataFrame({"weekday": pd.Categorical(weekday), "day": DAYS})
    found = fitted(X, y, positions).slopes("weekday")
    np.testing.assert_allclose(found.mean, [0, 0, 0, 0, -12, -12], atol=0.5)
    assert (found.std_error < 1).all()


@pytest.mark.filterwarnings("error::rinfer.BiasWarning")
def test_a_shared_drift_is_no_lead_or_lag():
    own, noise, steps = shocks(3)
    found = fitted(pd.DataFrame({"x": own + steps.cumsum()}), noise + steps.cumsum()).slopes()
    assert found.to_frame()["note"].str.contains("earlier").sum() == 0


def test_another_cycle_is_still_removed_beside_the_weekday():
    own, noise = shocks(2)
    cycle = np.sin(2 * np.pi * DAYS.index / 7.6)
    kind = np.where(DAYS.dt.day_of_week == 6, "sunday", np.where(cycle + own > 0, "sale", "none"))
    found = fitted(pd.DataFrame({"kind": pd.Categorical(kind)}), 2 * cycle + noise).slopes()
    np.testing.assert_allclose(found.mean, 0, atol=0.35)


def test_one_missing_date_does_not_bring_the_smooth_back():
    y = recursive(shocks(1)[0], 0.7)
    X = pd.DataFrame({"lag": y.shift(), "day": DAYS.mask(DAYS.index == 300)})
    for positions in (DAYS, None):
        with pytest.warns(BiasWarning, match=follows):
            assert fitted(X, y, positions).slopes("lag").mean[0] == pytest.approx(0.7, abs=0.08)


@pytest.mark.filterwarnings("error::rinfer.BiasWarning")
@pytest.mark.parametrize("as_factor", [False, True])
def test_a_panel_keeps_its_common_shocks_out_of_the_slope_of_a_lag(as_factor):
    generator = np.random.default_rng(0)
    errors = generator.normal(size=(100, 20)) + 2 * generator.normal(size=(100, 1))
    values = signal.lfilter([1], [1, -0.5], errors, axis=0)
    lag, y, year = values[:-1], values[1:], np.arange(99).repeat(20)
    within = lag - lag.mean(axis=1, keepdims=True)
    X = pd.DataFrame({"lag": lag.ravel(), "year": pd.Categorical(year) if as_factor else year})
    found = fitted(X, y.ravel(), year).slopes("lag")
    assert found.mean[0] == pytest.approx((within * y).sum() / (within**2).sum(), abs=0.02)
    assert not states(found, "earlier values")


def test_a_panel_keeps_the_interactions_of_time():
    generator, time = np.random.default_rng(0), np.arange(150).repeat(6)
    common, (z, own, noise) = generator.normal(size=151), generator.normal(size=(3, 900))
    product = z * (time - 75) / 40
    X = pd.DataFrame({"x": common[time + 1] + product + own, "z": z})
    y = X["x"] + 2 * common[time] + 2 * product + noise
    assert fitted(X, y, time).slopes("x").mean[0] == pytest.approx(1, abs=0.12)


def test_a_season_is_removed_from_a_feature_that_also_differs_between_units():
    generator, time = np.random.default_rng(0), np.arange(140).repeat(10)
    season = np.sin(2 * np.pi * time / 7)
    X = pd.DataFrame({"x": season + np.tile(generator.normal(size=10), 140), "time": time})
    y = X["x"] + 3 * season + generator.normal(size=1400)
    assert fitted(X, y, None).slopes("x").mean[0] == pytest.approx(1, abs=0.12)
