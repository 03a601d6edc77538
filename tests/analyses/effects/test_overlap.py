"""Values that require extrapolation are marked, and warned about if their intervals are narrow."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from scipy import spatial
from support import few_trees

from rinfer import Ensemble, EnsembleClassifier, ExtrapolationWarning, Jackknife, datasets
from rinfer.cli import main

pytestmark = few_trees


def trial(n=600):
    """Only those under 40, a third of all, ever get the high dose."""
    generator = np.random.default_rng(0)
    X = pd.DataFrame({"age": generator.uniform(20, 80, n), "coin": generator.random(n)})
    is_high = (X["age"] < 40) & (generator.random(n) < 0.5)
    X["dose"] = pd.Categorical(np.where(is_high, "high", "low"), ["low", "high"])
    return X, (is_high + X["coin"] + generator.normal(size=n)).rename("y")


def fit(X, y, kind=Ensemble):
    return kind(variance=Jackknife(100), random_state=0).fit(X, y)


def test_a_level_that_most_rows_never_get_is_marked_wherever_it_is_used():
    X, y = trial()
    model = fit(X, y)
    curve = model.partial_dependence("dose")
    assert curve.to_frame().iloc[:, -1].rename(None).to_dict() == {"low": False, "high": True}
    assert [line.endswith("yes") for line in str(curve).splitlines()[2:4]] == [False, True]
    assert curve.contrast([[1, 0], [-1, 1]]).to_frame()["extrapolation"].tolist() == [False, True]
    assert curve.contrast([-1, 1], "ratio").extrapolation.tolist() == [True]
    (marks,) = (v for v in curve.plot().collections if v.get_label() == "requires extrapolation")
    assert marks.get_offsets().tolist() == [[curve.mean[1], 1]]

    by_age = model.partial_dependence("dose", by=X["age"] < 40)
    assert by_age.extrapolation.tolist() == [False, True, False, False]
    assert "extrapolation" not in model.partial_dependence("coin").summary()


def test_only_the_values_with_poor_overlap_carry_the_warning():
    X, y = trial(2000)
    with pytest.warns(ExtrapolationWarning, match=r"1 of 2 values .* \(high\) .* up to 6\d%"):
        curve = fit(X, y, Ensemble).partial_dependence("dose", corrected=True)
    assert "overlap" in str(curve.contrast([-1, 1])) and "overlap" not in str(
        curve.contrast([1, 0])
    )


def test_each_class_has_the_marks():
    X, y = trial()
    curve = fit(X, pd.qcut(y, 3, [*"abc"]), EnsembleClassifier).partial_dependence("dose")
    assert curve.extrapolation.tolist() == [False] * 3 + [True] * 3
    assert curve.of_class("b").to_frame()["extrapolation"].tolist() == [False, True]


@pytest.mark.parametrize("others", ["none", "one factor", "many numbers"])
def test_an_independent_feature_is_never_marked(others):
    generator = np.random.default_rng(0)
    X = pd.DataFrame(generator.normal(size=(200, 300 if others == "many numbers" else 1)))
    if others == "one factor":
        X[1] = X.index % 2 == 0
    assert not fit(X, X[0] + generator.normal(size=200)).partial_dependence(0).extrapolation.any()


@pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")
@pytest.mark.parametrize("corrected", [False, True])
def test_a_surface_is_blank_far_from_the_data(corrected):
    quakes = datasets.load_r_dataset("quakes")[::3]
    X = quakes[["long", "lat"]]
    surface = fit(X, quakes["depth"]).partial_dependence(["long", "lat"], corrected=corrected)
    drawn = surface.plot().collections[0].get_array().T.ravel()
    span = X.quantile(0.95) - X.quantile(0.05)
    distances = spatial.KDTree(X / span).query(surface.points / span, [1, 10])[0]
    is_far, is_amid = distances[:, 0] > 0.3, distances[:, 1] < 0.05
    assert is_far.any() and drawn.mask[is_far].all() and surface.extrapolation[drawn.mask].all()
    assert is_amid.any() and not drawn.mask[is_amid].any()
    np.testing.assert_array_equal(drawn.compressed(), surface.mean[~drawn.mask])


def test_the_summary_says_when_a_grid_leaves_out_the_tails():
    model = fit(*trial(200))
    assert "age from its 5th to its 95th percentile" in model.partial_dependence("age").summary()
    for curve in (model.partial_dependence("age", [30, 50]), model.partial_dependence("dose")):
        assert "Grid" not in curve.summary()


def test_the_mark_is_last_in_csv_and_json(tmp_path, capsys):
    X, y = trial()
    X.assign(y=y).to_csv(path := tmp_path / "trial.csv", index=False)
    command = f"curve {path} --target y --vary dose --contrast reference"
    command += " --variance jackknife --n-trees 100 --format"
    assert not main([*command.split(), "csv"])
    frame = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert list(frame)[-3:] == ["pvalue", "df", "extrapolation"] and frame["extrapolation"].item()
    assert not main([*command.split(), "json"])
    assert json.loads(capsys.readouterr().out)["results"][0]["extrapolation"] is True
