import io
import pickle
import subprocess

import numpy as np
import pandas as pd
import pytest
from prose import states

from rinfer import Ensemble, Estimate, datasets


def from_r(code):
    """A matrix that plain R prints."""
    done = subprocess.run(
        ["Rscript", "-e", f"write.csv({code})"], capture_output=True, text=True, check=True
    )
    return pd.read_csv(io.StringIO(done.stdout), index_col=0)


@pytest.fixture(scope="module")
def linear():
    generator = np.random.default_rng(0)
    shared = generator.normal(size=(1000, 1))
    X = pd.DataFrame((generator.normal(size=(1000, 2)) + shared) * [1, 500], columns=["a", "b"])
    X["kind"] = pd.cut(X["a"] + generator.normal(0, 2, 1000), [-99, -1, 1, 99], labels=list("pqr"))
    X["kind"] = X["kind"].astype(str)
    X["flag"], X["dose"] = generator.random(1000) < 0.3, generator.choice([10, 30], 1000)
    y = 2 * X["a"] - 0.004 * X["b"] + X["kind"].map({"p": 0, "q": 1, "r": -2}) + X["flag"]
    return X, (y + 0.05 * X["dose"] + generator.normal(size=1000)).rename("y")


@pytest.fixture(scope="module")
def slopes(linear):
    return Ensemble(random_state=0).fit(*linear).slopes()


def test_a_linear_truth_gives_what_lm_gives(linear, slopes, tmp_path):
    X, y = linear
    X.assign(y=y).to_csv(tmp_path / "d.csv", index=False)
    fit = f"lm(y ~ ., read.csv('{tmp_path}/d.csv'))"
    expected, covariance = from_r(f"coef(summary({fit}))")[1:], from_r(f"vcov({fit})").iloc[1:, 1:]
    assert slopes.points.index.tolist() == ["a", "b", "kind=q", "kind=r", "flag=True", "dose"]
    assert (abs(slopes.mean - expected["Estimate"]) < 0.4 * expected["Std. Error"]).all()
    np.testing.assert_allclose(slopes.std_error, expected["Std. Error"], rtol=0.12)

    weights = np.array([0, 0, -1, 1, 0, 0])
    contrast = slopes.contrast({"kind=r": 1, "kind=q": -1})
    assert contrast.mean[0] == pytest.approx(slopes.mean @ weights)
    assert contrast.std_error[0] ** 2 == pytest.approx(weights @ covariance @ weights, rel=0.25)
    assert type(contrast) is Estimate and states(repr(contrast), "Contrast", "slopes of y")


def test_a_grouped_table_gives_what_lme_gives():
    frame = datasets.load_r_dataset("Orthodont", "nlme")
    model = Ensemble(random_state=0).fit(
        frame[["age", "Sex"]], frame["distance"], groups=frame["Subject"]
    )
    fit = "nlme::lme(distance ~ age + Sex, nlme::Orthodont, ~ age | Subject)"
    expected, found = from_r(f"summary({fit})$tTable")[1:], model.slopes()
    assert (abs(found.mean - expected["Value"]) < 0.5 * expected["Std.Error"]).all()
    np.testing.assert_allclose(found.std_error, expected["Std.Error"], rtol=0.15)
    assert found.df.max() <= 26


def test_it_adjusts_for_what_a_linear_fit_cannot():
    generator = np.random.default_rng(0)
    u, v, own, noise = generator.random((4, 1500))
    X = pd.DataFrame({"x": 6 * u * v + 2 * own, "u": u, "v": v})
    y = X["x"] + 12 * u * v + 4 * noise
    assert np.linalg.lstsq(X.assign(one=1), y, rcond=None)[0][0] > 1.7
    found = Ensemble(random_state=0).fit(X, y).slopes("x")
    assert found.mean[0] == pytest.approx(1, abs=0.15)


def test_the_table_the_plot_and_a_pickle(slopes):
    slopes = pickle.loads(pickle.dumps(slopes))
    text = " ".join(slopes.summary().split())
    assert states(text, "nonlinear", "averaged", "cause")
    assert states(text, "kind=p, flag=False") and "-0.004" in text
    ax = slopes.plot()
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert labels[:3] == ["a, per 2", "b, per 1000", "kind: q against p"]
    np.testing.assert_allclose(ax.lines[-1].get_xdata()[:3], slopes.mean[:3] * [2, 1000, 1])
    band, each = slopes.conf_int(simultaneous=True), slopes.conf_int()
    assert (band["upper"] > each["upper"]).all()


def test_a_rare_first_level_is_not_the_reference(linear):
    X, y = linear[0].copy(), linear[1]
    X.loc[:1, "kind"] = "a"
    found = Ensemble(random_state=0).fit(X, y).slopes("kind")
    assert found.points["note"].to_dict() == {"kind=a": "a rare level", "kind=q": "", "kind=r": ""}
    assert set(found.points["reference"]) == {"p"} and found.points["n_rows"].iloc[0] == 2
    np.testing.assert_allclose(found.mean, [np.nan, 1, -2], atol=0.25)
    assert found.contrast([0, 1, -1]).mean[0] == pytest.approx(3, abs=0.3)
    assert "a rare level" in [text.get_text() for text in found.plot().texts]
    with pytest.raises(ValueError, match="'kind=a' has no slope"):
        found.contrast("reference")


def test_a_level_without_events_has_an_error_all_the_same():
    generator = np.random.default_rng(0)
    kind = np.repeat(["a", "b"], [480, 20])
    y = (generator.random(500) < 0.06) & (kind == "a")
    found = Ensemble(random_state=0).fit({"kind": kind}, y).slopes().to_frame().iloc[0]
    assert found["std_error"] == pytest.approx(y.std() * np.sqrt(1 / 480 + 1 / 20), rel=0.02)
    assert found["pvalue"] > 0.05


@pytest.mark.filterwarnings("ignore:.* in ways that do not add up")
def test_an_effect_that_differs_is_weighted_by_the_variance_of_the_feature():
    """The young are treated with chance 0.5 and gain 0; the old with 0.1, and gain 1.5."""
    is_old, place = np.repeat([False, True], 500), np.arange(1000) % 10
    X = pd.DataFrame({"treated": place < np.where(is_old, 1, 5), "old": is_old})
    y = 1.5 * (X["treated"] & is_old) + np.random.default_rng(0).normal(0, 0.05, 1000)
    found = Ensemble(random_state=0).fit(X, y).slopes("treated")
    assert found.mean[0] == pytest.approx(1.5 * 0.09 / (0.09 + 0.25), abs=0.01)
    assert found.conf_int()["upper"].item() < 0.75
    assert states(found.summary(), "mean effect", "partial_dependence")
