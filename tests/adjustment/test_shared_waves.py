"""A season that both a feature and the response follow is warned of, at any width."""

import numpy as np
import pandas as pd
import pytest
from support import few_trees

from rinfer import Ensemble, RinferWarning
from rinfer.adjustment.shared_waves import wave_notes
from rinfer.table import Table

pytestmark = few_trees
N = 400


def seasonal(width, years=10, seed=0):
    generator = np.random.default_rng(seed)
    X = pd.DataFrame(generator.normal(size=(N, width))).add_prefix("z")
    X["day"] = generator.integers(0, 365 * years, N)
    return X, 1.5 * np.cos(2 * np.pi * X["day"].to_numpy() / 365), generator.normal(size=(2, N))


def notes(X, x, y, **design):
    table = Table.from_data(X.assign(x=x), y, **design)
    found = wave_notes(table, (X.shape[1],), (x - x.mean())[:, None], y - y.mean())
    return [note.text for note in found]


@pytest.mark.parametrize(
    ("call", "width"), [("importance", 8), ("importance", 60), ("slopes", 8), ("curve", 8)]
)
def test_an_idle_feature_that_follows_the_seasons_is_warned_of(call, width):
    X, season, (own, noise) = seasonal(width)
    model = Ensemble(random_state=0).fit(X.assign(x=season + own), season + noise)
    with pytest.warns(RinferWarning, match="For '?x'?, both .* follow 'day' in finer detail"):
        if call == "curve":
            model.partial_dependence("x", [0, 1], corrected=True)
        else:
            getattr(model, call)("x")


def test_the_month_as_a_factor_mends_it():
    X, season, (own, noise) = seasonal(8)
    X = X.assign(x=season + own, month=pd.Categorical(X["day"] % 365 * 12 // 365))
    found = Ensemble(random_state=0).fit(X, season + noise).slopes("x")
    row = found.to_frame().iloc[0]
    assert row["lower"] < 0 < row["upper"] and not found.warnings


def test_a_real_effect_is_no_cause_for_the_note():
    count = 0
    for seed in range(50):
        X, season, (own, noise) = seasonal(3, seed=seed)
        count += len(notes(X, season + own, season + own + noise))
        count += len(notes(X, own, own + season + noise))
    assert count <= 3


def test_nor_is_what_the_rows_of_a_group_share():
    groups, with_groups, without = np.arange(N) // 4, 0, 0
    for seed in range(20):
        X, _, (own, noise) = seasonal(3, seed=seed)
        X, site = X.assign(number=groups), 2 * X["z0"].to_numpy()[groups]
        with_groups += len(notes(X, site + own, site + noise, groups=groups))
        without += len(notes(X, site + own, site + noise))
    assert with_groups <= 1 and without >= 15


def test_it_survives_gaps_weights_and_any_unit():
    X, season, (own, noise) = seasonal(3)
    X = X.assign(day=X["day"].where(X["z0"] < 1.3), constant=1.0)
    weights = np.exp(X["z1"] / 2)
    for unit in (1e-30, 1e30):
        found = notes(X, (season + own) * unit, (season + noise) / unit, weights=weights)
        assert found == ["shares a pattern in 'day' with the response"]
