"""What importance, slopes and interactions have in common."""

import numpy as np
import pandas as pd
import pytest
from prose import states
from support import no_noise

from rinfer import Ensemble, Jackknife, MemoryLimitError, RandomForest, RinferWarning, datasets
from rinfer.adjustment import donors_of
from rinfer.table import Table

AWKWARD = {
    "constant": (lambda X: 3.0, "constant"),
    "one level": (lambda X: "a", "constant"),
    "empty": (lambda X: np.nan, "missing in every row"),
    "nearly empty": (lambda X: X["x1"].where(X.index < 9) ** 2, "under 20 rows to use"),
    "other units": (lambda X: 32 + 1.8 * X["x4"], "a duplicate of 'x4'"),
    "reversed": (lambda X: -np.log(X["x4"]), "a duplicate of 'x4'"),
    "with gaps": (lambda X: X["x4"].mask(X.index % 7 == 0), "a duplicate of 'x4'"),
    "rounded": (lambda X: X["x4"].round(1), "determined by 'x4'"),
    "bands": (lambda X: np.where(abs(X["x3"] - 0.5) < 0.2, "in", "out"), "determined by 'x3'"),
    "exceptions": (lambda X: (X["x3"] > 0.5) | (X["x3"].rank() == 9), "nearly determined by 'x3'"),
    "sum": (lambda X: X["x1"] + X["x4"], "'x1', 'x4', 'z' determine each other"),
    "square": (lambda X: (X["x3"] - 0.4) ** 2, "determined by the other features"),
    "product": (lambda X: X["x1"] * X["x2"], "determined by the other features"),
    "ratio": (lambda X: (1 + X["x1"]) / (1 + X["x2"]) ** 2, "determined by the other features"),
    "two rows": (lambda X: 1.0 * (X.index < 2), "under 5 rows differ"),
    "rare level": (lambda X: np.where(X.index < 2, "b", "a"), "rare level 'b'"),
    "identifier": (lambda X: "id" + X.index.astype(str), "rare level"),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_a_feature_that_cannot_be_judged_gets_a_row_that_says_why(mars, name):
    (X, y), (make, note) = mars, AWKWARD[name]
    model = Ensemble(random_state=0).fit(X.assign(z=make(X)), y)
    interaction = model.test_interaction("z", "x5")
    assert np.isnan(interaction.pvalue) and note in interaction.note
    results = [model.importance("z")]
    if name in ("square", "product", "ratio"):
        with pytest.warns(RinferWarning, match="For 'z', .* by least squares alone"):
            assert model.slopes("z").std_error > 0
    else:
        results.append(model.slopes("z"))
    for result in results:
        row = (result if isinstance(result, pd.DataFrame) else result.to_frame()).loc["z"]
        assert note in row["note"] and states(repr(result), note)
        assert row[["std_error", "lower", "upper", "pvalue"]].isna().all()
        assert note[:20] in result.plot().texts[0].get_text()


def test_a_lone_feature():
    model = Ensemble(random_state=0).fit(*datasets.make_slr(200, random_state=0))
    slope, importance = model.slopes().to_frame().iloc[0], model.importance().iloc[0]
    assert slope["note"] == importance["note"] == "no other feature to adjust for"
    assert slope["lower"] < 2 < slope["upper"] and importance["lower"] > 0


def test_nested_factors_keep_what_can_be_told_apart():
    generator = np.random.default_rng(0)
    town = generator.integers(6, size=300)
    X = pd.DataFrame({"town": np.array(list("abcdef"))[town], "region": town // 2 == 1})
    model = Ensemble(random_state=0).fit(X, 3.0 * (town == 1) + generator.normal(size=300))
    slopes = model.slopes().to_frame()
    assert slopes.index[slopes["mean"].isna()].tolist() == ["town=c", "town=d", "region"]
    np.testing.assert_allclose(slopes["mean"].dropna(), [3, 0, 0], atol=0.5)
    found = model.importance("town").iloc[0]
    assert found["pvalue"] < 1e-6 and found["note"] == "partly determined by the other features"


def test_a_copy_does_not_stand_in_where_its_original_is_missing():
    generator = np.random.default_rng(0)
    x, apart, blur, noise = generator.normal(size=(4, 600))
    X, y = pd.DataFrame({"x": x, "apart": apart, "copy": x + 0.3 * blur}), 3 * x + noise
    X.loc[:199, "x"], X.loc[400:, "apart"] = np.nan, np.nan
    model = Ensemble(random_state=0).fit(X, y)
    with pytest.warns(RinferWarning, match="missing values in 'x' exclude"):
        rows = model.slopes("copy").to_frame().iloc[0], model.importance("copy").iloc[0]
    for row in rows:
        assert row["n_rows"] == 400 and row["pvalue"] > 0.05
    X.loc[:499, "x"] = np.nan
    with pytest.warns(RinferWarning, match="For 'copy', related features are missing"):
        assert model.fit(X, y).slopes("copy").points["note"].item().endswith("values of 'x'")


def test_more_features_than_the_rows_can_adjust_for():
    X, y = datasets.make_mars(40, n_features=50, random_state=0)
    with pytest.warns(RinferWarning, match="too many other features"):
        found = Ensemble(random_state=0).fit(X, y).importance("x3").iloc[0]
    assert found["note"] == "too many other features to adjust for" and found["importance"] > 0


def test_a_constant_response_is_refused(mars):
    model = Ensemble().fit(mars[0], np.full(200, 2.5))
    for ask in (model.importance, model.slopes, model.test_interactions):
        with pytest.raises(ValueError, match="same in every row"):
            ask()


def answers(model):
    features = ["x1", "x2"]
    return (
        model.importance(features, n_trees=100),
        model.importance(features, conditional=False, n_trees=100),
        model.slopes(features).to_frame(),
        model.test_interactions(features),
    )


@pytest.mark.parametrize("settings", [{"n_stages": 2}, {"learner": RandomForest()}])
def test_units_change_nothing(mars, settings):
    X, y = mars[0].assign(x2=(10 * mars[0]["x2"]).round()), mars[1].round()
    model = Ensemble(variance=Jackknife(100), random_state=0, **settings)
    before = answers(model.fit(X, y))
    after = answers(model.fit(X.assign(x2=X["x2"] * 0.1 + 7, x3=X["x3"] * 1e9), y * 1e-3 + 5))
    for old, new in zip(before, after, strict=True):
        np.testing.assert_allclose(new["pvalue"], old["pvalue"], rtol=1e-7)
    np.testing.assert_allclose(after[0]["upper"], before[0]["upper"] * 1e-6, rtol=1e-7)
    np.testing.assert_allclose(after[2]["upper"], before[2]["upper"] * [1e-3, 1e-2], rtol=1e-7)


def test_workers_change_nothing(mars, eager_workers):
    serial, shared = (answers(Ensemble(n_jobs=n, random_state=0).fit(*mars)) for n in (1, 2))
    for one, other in zip(serial, shared, strict=True):
        pd.testing.assert_frame_equal(pd.DataFrame(one), pd.DataFrame(other), rtol=1e-12)


@no_noise
def test_a_feature_of_the_group_is_permuted_between_groups():
    groups = np.repeat(np.arange(20), np.arange(1, 21))
    table = Table.from_data({"of_group": groups, "own": np.arange(210)}, np.arange(210), groups)
    partners = pd.Series(groups[donors_of(table, (0,), 0, 0)]).groupby(groups)
    assert (partners.nunique() == 1).all() and sorted(partners.first()) == list(range(20))
    assert sorted(donors_of(table, (1,), 0, 0)) == list(range(210))


def test_a_request_over_the_memory_limit_is_refused(mars, monkeypatch):
    model = Ensemble().fit(*mars)
    monkeypatch.setenv("RINFER_MEMORY_LIMIT_GB", "0.00001")
    for ask in (model.importance, model.slopes, model.test_interactions):
        with pytest.raises(MemoryLimitError, match="Fit fewer rows or features"):
            ask()
