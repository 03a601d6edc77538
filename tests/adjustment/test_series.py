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
