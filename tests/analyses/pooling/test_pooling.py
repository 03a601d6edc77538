"""Pooled estimates follow Rubin's rules, and results that do not match are refused."""

import functools
import pickle
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from plain_r import run_r, try_r
from scipy import stats
from sklearn.linear_model import LinearRegression

from rinfer import (
    Diagnostic,
    Ensemble,
    EnsembleClassifier,
    Internal,
    Jackknife,
    TooFewTreesWarning,
    VarianceWarning,
    pool,
)

pytestmark = pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")
M, GRID = 3, [-1, 0, 1]
POINTS = pd.DataFrame({"a": [0.0, 1.0], "b": [0.0, 2.0], "c": ["u", "v"]})


def imputed(number):
    generator = np.random.default_rng(0)
    X = pd.DataFrame(generator.normal(size=(120, 2)), columns=["a", "b"])
    X["c"] = pd.Categorical(generator.choice(["u", "v", "w"], len(X)))
    y = (10 + 2 * X["a"] + X["b"] + generator.normal(size=len(X))).rename("y")
    generator = np.random.default_rng(number + 1)
    X.loc[:39, "a"] += generator.normal(size=40)
    X.loc[:9, "c"] = generator.choice(["u", "v", "w"], 10)
    return X, y


def fit(X, y, seed=0, kind=Ensemble, n_trees=150, **settings):
    return kind(variance=Jackknife(n_trees), random_state=seed, **settings).fit(X, y)


@functools.cache
def models(response="number"):
    found = []
    for number in range(M):
        X, y = imputed(number)
        if response != "number":
            y = pd.qcut(y, len(response), list(response))
        found.append(fit(X, y, number, EnsembleClassifier if response == "pqr" else Ensemble))
    return found


CALLS = {
    "points": ("number", lambda model: model.estimate(POINTS)),
    "averages": ("number", lambda model: model.average(by="c")),
    "curve": ("number", lambda model: model.partial_dependence("a", GRID)),
    "subgroups": ("number", lambda model: model.partial_dependence("a", GRID, by="c")),
    "corrected": ("number", lambda model: model.partial_dependence("a", GRID, corrected=True)),
    "slopes": ("number", lambda model: model.slopes()),
    "errors": ("number", lambda model: model.performance()),
    "against": ("number", lambda model: model.performance(against=LinearRegression())),
    "importance": ("number", lambda model: model.permutation_importance()),
    "probabilities": ("pq", lambda model: model.partial_dependence("a", [-2, 0, 2])),
    "rates": ("pq", lambda model: model.performance()),
    "classes": ("pqr", lambda model: model.partial_dependence("a", GRID)),
}


@functools.cache
def results(name):
    response, call = CALLS[name]
    return [call(model) for model in models(response)]


def by_the_book(values, std_errors, df):
    """Return the mean, standard error, degrees of freedom and fraction of missing information."""
    within, between = np.mean(np.square(std_errors), 0), (1 + 1 / M) * np.var(values, 0, ddof=1)
    share, ratio = between / (within + between), between / within
    with np.errstate(all="ignore"):
        complete = stats.hmean(np.minimum(df, 1e15))
        observed = (complete + 1) / (complete + 3) * complete * (1 - share)
        df = 1 / (share**2 / (M - 1) + 1 / observed)
    return np.mean(values, 0), np.sqrt(within + between), df, (ratio + 2 / (df + 3)) / (ratio + 1)


def numbers_of(each):
    return [np.array([getattr(own, name) for own in each]) for name in ("mean", "std_error", "df")]


@pytest.mark.parametrize("name", CALLS)
def test_every_estimate_is_pooled_by_the_formulas_and_is_a_whole_result(name):
    each = results(name)
    pooled = pickle.loads(pickle.dumps(pool(iter(each))))
    frame = pooled.to_frame()
    expected = by_the_book(*numbers_of(each))
    np.testing.assert_allclose(frame[["mean", "std_error", "df", "fmi"]].T, expected, rtol=1e-8)
    assert list(frame)[: each[0].to_frame().shape[1]] == list(each[0].to_frame())
    assert list(frame)[-2:] == ["between_share", "fmi"]
    assert ((frame["lower"] < frame["mean"]) & (frame["mean"] < frame["upper"])).all()
    if name in ("probabilities", "rates", "classes"):
        assert frame["lower"].min() >= 0 and frame["upper"].max() <= 1
    else:
        np.testing.assert_allclose(pooled.test(frame["upper"].to_numpy()).pvalue, 0.05, rtol=1e-6)
    for text in (repr(pooled), pooled.summary(), pooled._repr_html_()):
        assert "Pooled over 3 imputations" in text
    assert "Biometrika 86" in pooled.methods() and "seed 0, 1, 2." in pooled.methods()
    assert pooled.plot().has_data()


@pytest.mark.parametrize("name", ["importance", "rates", "errors", "probabilities"])
def test_with_no_missing_information_intervals_keep_their_form(name):
    one = results(name)[0]
    one = replace(one, df=np.full_like(one.df, np.inf))
    other = replace(one, _estimand=replace(one._estimand, checksum=1))
    pooled = pool([one, other])
    np.testing.assert_allclose(pooled.conf_int(), one.conf_int())
    np.testing.assert_allclose(pooled.covariance, one.covariance, atol=1e-12)
    if name == "importance":
        pd.testing.assert_frame_equal(pooled.ranks(), one.ranks())
    if name == "rates":
        assert pooled.positive == "q"


def test_it_agrees_with_mice():
    if try_r("-e", 'stopifnot(nzchar(system.file(package = "mice")))').returncode:
        pytest.skip("mice is not installed")
    for name in ("slopes", "curve"):
        values, std_errors, df = (each[:, 0] for each in numbers_of(results(name)))
        q, u = (", ".join(map(repr, each.tolist())) for each in (values, std_errors**2))
        n = 1 / np.mean(1 / df) + 1 if np.isfinite(df).any() else "Inf"
        code = f"p <- mice::pool.scalar(c({q}), c({u}), {n}, 1)"
        found = run_r("-e", f"{code}; cat(with(p, format(c(qbar, sqrt(t), df, fmi), digits = 15)))")
        ours = pool(results(name)).to_frame()[["mean", "std_error", "df", "fmi"]].iloc[0]
        np.testing.assert_allclose(ours, np.array(found.split(), float), rtol=1e-10)


@pytest.mark.parametrize(
    ("name", "comparison"),
    [("curve", "difference"), ("curve", "ratio"), ("probabilities", "odds_ratio")],
)
def test_a_contrast_of_the_pool_is_the_pool_of_the_contrasts(name, comparison):
    each = [own.contrast("reference", comparison) for own in results(name)]
    found = pool(results(name)).contrast("reference", comparison)
    pd.testing.assert_frame_equal(found.to_frame(), pool(each).to_frame())
    np.testing.assert_allclose(np.diag(found.covariance), found.std_error**2)
    if comparison != "difference":
        values, std_errors, df = numbers_of(each)
        mean, std_error, df, _ = by_the_book(np.log(values), std_errors / values, df)
        ends = np.exp(stats.t.interval(0.95, df, mean, std_error))
        np.testing.assert_allclose(found.conf_int().T, ends)
        assert "logarithms were pooled" in found.methods()


def test_the_band_comes_from_the_total_covariance():
    each, pooled = results("curve"), pool(results("curve"))
    between = np.cov([own.mean for own in each], rowvar=False)
    total = np.mean([own.covariance for own in each], axis=0) + (1 + 1 / M) * between
    np.testing.assert_allclose(pooled.covariance, total)
    band = pooled.conf_int(simultaneous=True)["upper"]
    assert (pooled.conf_int()["upper"] < band).all()
    assert (band <= pooled.conf_int(0.95 ** (1 / 3))["upper"] + 1e-9).all()
    with pytest.raises(ValueError, match="joint=True"):
        pool(results("points")).conf_int(simultaneous=True)


def test_a_value_requires_extrapolation_if_it_does_in_any_imputation():
    marks = np.array([[True, False, False], [False, False, True], [False, False, False]])
    each = [replace(own, extrapolation=v) for own, v in zip(results("curve"), marks, strict=True)]
    assert pool(each).to_frame()["extrapolation"].tolist() == [True, False, True]
    assert pool(each).contrast([-1, 1, 0]).extrapolation.all()


def test_classes_sum_to_one_and_can_be_taken_apart():
    pooled = pool(results("classes"))
    np.testing.assert_allclose(pooled.mean.reshape(3, 3).sum(axis=1), 1)
    np.testing.assert_allclose(pooled.of_class("q").conf_int(), pooled.conf_int().iloc[1::3])


def test_the_roc_curve_has_the_pooled_area():
    pooled = pool(results("rates"))
    x, y = pooled._estimand.roc_curves["q"]
    area = (np.diff(x) * (y[1:] + y[:-1]) / 2).sum()
    assert area == pytest.approx(pooled.to_frame().loc["auc", "mean"], abs=0.002)


def test_warnings_that_differ_in_their_figures_are_merged():
    said = [["x1 is odd.", "Use 900 trees."], ["x1 is odd.", "Use 1,200 trees."], ["x1 is odd."]]
    said[2].append("x2 is odd.")
    each = [
        replace(own, warnings=tuple(Diagnostic(v, TooFewTreesWarning, [row]) for v in texts))
        for row, own, texts in zip(GRID, results("curve"), said, strict=True)
    ]
    first, second, third = pool(each).warnings
    assert first == "x1 is odd." and third.startswith("x2 is odd. It arose in 1 of")
    assert second.startswith("Use 900 trees. It arose in 2 of the 3 imputations")
    assert second.category is TooFewTreesWarning and second.rows == (-1, 0)


def test_a_contrast_raises_a_new_warning_once():
    pooled = pool(results("curve"))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        nothing = pooled.contrast([[1, -1, 0], [1, -1, 0]]).contrast([1, -1])
    assert sum("All trees agree" in str(each.message) for each in caught) == 1
    assert nothing.trees_agree.all() and np.isnan(nothing.test().pvalue).all()


def test_a_value_that_one_imputation_lacks_is_missing():
    first, *rest = results("slopes")
    lacking = np.where(np.arange(4) == 1, np.nan, 1)
    first = replace(first, mean=first.mean * lacking, std_error=first.std_error * lacking)
    with pytest.warns(VarianceWarning, match="Some imputations have no estimate for 'b'"):
        pooled = pool([first, *rest])
    band = pooled.conf_int(simultaneous=True)
    assert band["lower"].isna().tolist() == [False, True, False, False]
    assert "Some imputations" in repr(pooled)


def test_one_model_can_be_scored_on_imputations_of_new_rows():
    assert pool(models()[0].performance(*imputed(number)) for number in (5, 6)).fmi.min() > 0


def test_the_papers_variance_and_groups_are_pooled():
    each = [
        Ensemble(variance=Internal(5, 10), random_state=0).fit(*imputed(number)).estimate(POINTS)
        for number in range(2)
    ]
    assert "Monte Carlo noise" in pool(each).summary()
    model, groups = Ensemble(variance=Jackknife(100), random_state=0), np.arange(120) // 12
    assert pool(model.fit(*imputed(v), groups=groups).average() for v in range(2)).df[0] < 9


def curve(model, **arguments):
    return model.partial_dependence("a", GRID, **arguments)


def reversed_levels(X):
    return X.assign(c=X["c"].cat.reorder_categories(["w", "v", "u"]))


X1, Y1 = imputed(1)
MISMATCHES = {
    "kind: curve and average": ("curve", lambda: results("averages")[1]),
    "response": ("curve", lambda: curve(fit(X1, Y1.rename("z")))),
    "number of rows: 120 and 100": ("curve", lambda: curve(fit(X1[:100], Y1[:100]))),
    "features": ("curve", lambda: curve(fit(X1[["a", "b"]], Y1))),
    "settings: n_stages=1 and n_stages=2": ("curve", lambda: curve(fit(X1, Y1, n_stages=2))),
    "settings: corrected": ("curve", lambda: results("corrected")[1]),
    "settings: averages": ("curve", lambda: curve(models()[1], rows=POINTS)),
    "settings: against": ("errors", lambda: results("against")[1]),
    "grid.*values=": ("curve", lambda: models()[1].partial_dependence("a")),
    "grid: a and b": ("curve", lambda: models()[1].partial_dependence("b", GRID)),
    "points": ("points", lambda: models()[1].estimate(POINTS.assign(b=1.0))),
    "reference levels: u and w": ("slopes", lambda: fit(reversed_levels(X1), Y1).slopes()),
    "positive class: q and p": ("rates", lambda: models("pq")[1].performance(positive="p")),
}


@pytest.mark.parametrize("cause", MISMATCHES)
def test_results_that_do_not_match_are_refused(cause):
    name, other = MISMATCHES[cause]
    with pytest.raises(ValueError, match=rf"results\[1\] differ in their {cause}"):
        pool([results(name)[0], other()])


def test_too_few_imputations_are_refused():
    first, second, _ = results("curve")
    reseeded = curve(fit(*imputed(0), seed=9))
    for given, message in [
        ([], "two or more"),
        (first, "two or more"),
        ([first, second, first], "given twice"),
        ([first, reseeded], "identical data"),
        ([each.contrast("reference") for each in (first, reseeded)], "identical data"),
        ([pool([first, second]), first], "already pooled"),
    ]:
        with pytest.raises(ValueError, match=message):
            pool(given)


def test_what_the_rules_do_not_cover_is_refused_with_an_alternative():
    model, estimate = models()[0], results("curve")[0]
    for given, message in [
        (estimate.test(), "Pool the estimates themselves"),
        (estimate.to_frame(), "not their tables"),
        (model.importance("a", n_trees=50), "permutation_importance"),
        (model.predict_interval(POINTS), "Conformal"),
        (model.out_of_bag(), r"performance\(\)"),
        (model.test_interaction("a", "b"), "Pool slopes"),
    ]:
        with pytest.raises(TypeError, match=message):
            pool([given, given])
