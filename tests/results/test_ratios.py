"""Ratios and odds ratios, against glm and against the delta method written out."""

import csv
import io
import json

import numpy as np
import pandas as pd
import pytest
from plain_r import run_r
from scipy import special, stats
from support import few_trees, thin_data

from rinfer import Ensemble, EnsembleClassifier, Jackknife, RinferWarning, datasets
from rinfer.cli import main

pytestmark = [few_trees, thin_data]


@pytest.fixture(scope="module")
def births():
    frame = datasets.load_r_dataset("MASS::birthwt")
    return frame.assign(race=frame["race"].map({1: "a", 2: "b", 3: "c"}))


@pytest.fixture(scope="module")
def model(births):
    unfitted = Ensemble(variance=Jackknife(300), n_stages=2, random_state=0)
    return unfitted.fit(births[["age", "lwt", "race", "smoke"]], births["low"])


def means_of(**subgroups):
    y = np.concatenate(list(subgroups.values())).astype(float)
    by = np.repeat(list(subgroups), [len(each) for each in subgroups.values()])
    return Ensemble().fit(pd.DataFrame({"by": by}), y).average(by="by", corrected=True)


@pytest.mark.parametrize(("comparison", "link"), [("ratio", "log"), ("odds_ratio", "logit")])
def test_subgroups_compare_as_in_glm(model, comparison, link):
    fit = f"glm(low ~ factor(race), binomial('{link}'), MASS::birthwt, epsilon = 1e-13)"
    printed = run_r("-e", f"cat(sprintf('%.12g', coef(summary({fit}))[-1, c(1, 2, 4)]))")
    logs, std_errors, pvalues = np.array(printed.split(), float).reshape(3, 2)
    found = model.average(by="race").contrast("reference", comparison=comparison)
    np.testing.assert_allclose(found.mean, np.exp(logs), rtol=1e-7)
    # HC3 is a little wider than the model's own variance.
    np.testing.assert_allclose(found.std_error / found.mean / std_errors, 1.02, atol=0.02)
    np.testing.assert_allclose(found.test().pvalue, pvalues, atol=0.02)
    assert found.points.index.tolist() == ["b / a", "c / a"]


@pytest.mark.parametrize("comparison", ["ratio", "odds_ratio"])
def test_a_ratio_is_the_delta_method_mapped_back(model, comparison):
    curve = model.partial_dependence("lwt", [110, 130, 150])
    p, weights = curve.mean, np.array([[-1, 0, 1], [-0.5, -0.5, 1]])
    link, slope = (np.log, 1 / p) if comparison == "ratio" else (special.logit, 1 / (p * (1 - p)))
    linear = curve.contrast(weights * slope)
    margin = stats.t.isf(0.05, linear.df) * linear.std_error
    found = curve.contrast(weights, comparison)
    expected = np.exp((weights @ link(p))[:, None] + np.outer(margin, [-1, 1]))
    np.testing.assert_allclose(found.conf_int(0.9), expected)
    np.testing.assert_allclose(found.test(expected[:, 1]).pvalue, 0.1)
    assert found.test().value.tolist() == [1, 1]
    band = np.log(found.conf_int(simultaneous=True)).diff(axis=1)["upper"]
    np.testing.assert_allclose(band, linear.conf_int(simultaneous=True).diff(axis=1)["upper"])
    assert found.points.index[1] == "(lwt=150) / ((lwt=110)^0.5 * (lwt=130)^0.5)"
    with pytest.raises(ValueError, match="above 0"):
        found.test(0)


def test_a_ratio_turned_over_has_the_reciprocal_interval(model):
    curve = model.partial_dependence("smoke")
    one, other = (curve.contrast(each, "ratio").conf_int().iloc[0] for each in ([-1, 1], [1, -1]))
    np.testing.assert_allclose(one, 1 / other[::-1])


def test_subgroups_odds_ratios_are_compared_by_their_ratio(model, births):
    curves = model.partial_dependence("smoke", by=births["age"] > 23)
    within = curves.contrast("reference", "odds_ratio")
    twice, once = (
        within.contrast("reference", "ratio"),
        curves.contrast([1, -1, -1, 1], "odds_ratio"),
    )
    np.testing.assert_allclose(twice.conf_int(), once.conf_int())
    assert twice.mean[0] == pytest.approx(within.mean[1] / within.mean[0])
    assert twice.summary().startswith("Ratio of odds ratio of")
    with pytest.raises(ValueError, match="needs probabilities.*'ratio'"):
        within.contrast("reference", "odds_ratio")


def test_classes_are_compared_within_each_class(births):
    model = EnsembleClassifier(variance=Jackknife(50)).fit(births[["smoke"]], births["race"])
    found = model.average(by="smoke", corrected=True).contrast("reference", "ratio")
    shares = pd.crosstab(births["smoke"], births["race"], normalize="index")
    np.testing.assert_allclose(found.mean, shares.loc[1] / shares.loc[0])
    np.testing.assert_allclose(found.of_class("b").conf_int(), found.conf_int()[1:2])
    assert found.plot().get_xscale() == "log"


def test_the_summary_plot_and_paragraph_speak_of_ratios(model):
    found = model.partial_dependence("race").contrast("pairwise", "odds_ratio")
    assert "odds_ratio" in found.summary().split("\n\n")[2] and "marginal" in found.summary()
    assert "delta method on the logit scale" in found.methods()
    ax = found.plot()
    assert ax.get_xscale() == "log" and list(ax.lines[0].get_xdata()) == [1, 1]


def test_a_mean_of_zero_gives_nan_beside_the_other_ratios():
    means = means_of(a=np.arange(40) % 3, b=np.zeros(40), c=np.arange(40) % 5)
    with pytest.warns(RinferWarning, match="1 of 2 ratios are NaN: for 'b', .* reaches 0"):
        found = means.contrast("reference", "ratio")
    np.testing.assert_allclose(found.mean, [np.nan, 80 / 39])
    assert found.conf_int(simultaneous=True).isna().sum().tolist() == [1, 1]
    assert "nan" not in found.summary().split("\n\n")[2] and found.plot()
    assert np.isnan(found.contrast(np.eye(2)).mean).tolist() == [True, False]


WAVE = np.sin(np.arange(40))


@pytest.mark.parametrize(
    ("a", "b", "comparison", "cause"),
    [
        (WAVE + 3, WAVE - 3, "ratio", "both sides of 0"),
        (WAVE + 3, WAVE + 0.1, "ratio", "for 'b', .* interval reaches 0"),
        (WAVE + 0.1, WAVE + 3, "ratio", "for 'a', .* interval reaches 0"),
        (WAVE > 0, np.ones(40), "odds_ratio", "for 'b', .* reaches 0 or 1"),
        (WAVE + 3, WAVE + 4, "odds_ratio", "needs probabilities"),
        (WAVE + 3, WAVE + 4, "rate", "comparison must be"),
    ],
)
def test_what_has_no_ratio_is_refused(a, b, comparison, cause):
    with pytest.raises(ValueError, match=cause):
        means_of(a=a, b=b).contrast("reference", comparison)


def test_two_negative_means_have_the_ratio_of_their_sizes():
    found = [
        means_of(a=s * (WAVE + 2), b=s * (WAVE + 5)).contrast([-1, 1], "ratio") for s in (1, -1)
    ]
    np.testing.assert_allclose(found[0].conf_int(), found[1].conf_int())
    with pytest.raises(ValueError, match="must sum to 0"):
        means_of(a=WAVE + 2, b=WAVE + 5).contrast([-1, 2], "ratio")


def test_a_ratio_of_few_events_is_given_with_a_warning():
    with pytest.warns(RinferWarning, match="For 'b', .* few standard errors of 0"):
        found = means_of(a=np.arange(40) < 20, b=np.arange(40) < 2).contrast([-1, 1], "ratio")
    assert found.mean[0] == pytest.approx(0.1)


def test_a_signed_value_near_zero_is_warned_of():
    """Its ratio's p-value was 1e-8 where the difference's was 0.01, in silence."""
    with pytest.warns(RinferWarning, match="For 'a', .* p-value far too small"):
        means_of(a=WAVE + 0.3, b=WAVE + 3).contrast([-1, 1], "ratio")


def test_ratios_of_any_size_print_their_digits():
    rows = np.arange(2000)
    found = means_of(a=rows < 300, b=rows < 9, c=rows < 400).contrast(
        [[1, -1, 0], [0, -1, 1], [-1, 1, 0]], "ratio"
    )
    printed = [line.split()[3:7] for line in found.summary().split("\n\n")[2].splitlines()[2:]]
    expected = found.to_frame()[["mean", "std_error", "lower", "upper"]]
    np.testing.assert_allclose(np.array(printed, float), expected, rtol=0.005)


def test_the_command_line_gives_ratios_and_degrees_of_freedom(model, births, tmp_path, capsys):
    births[["age", "lwt", "race", "smoke", "low"]].to_csv(tmp_path / "d.csv", index=False)
    line = f"curve {tmp_path}/d.csv --target low --vary race --variance jackknife --n-trees 300"
    line += " --n-stages 2 --comparison odds_ratio"
    assert main(line.split()) == 2 and "needs a --contrast" in capsys.readouterr().err
    expected = model.partial_dependence("race").contrast("reference", "odds_ratio")
    for form in ("csv", "json"):
        assert main([*line.split(), "--contrast", "reference", "--format", form]) == 0
        text = capsys.readouterr().out
        rows = json.loads(text)["results"] if form == "json" else csv.DictReader(io.StringIO(text))
        found = [[float(row[name]) for name in ("mean", "pvalue", "df")] for row in rows]
        np.testing.assert_allclose(
            np.transpose(found), [expected.mean, expected.test().pvalue, expected.df]
        )
