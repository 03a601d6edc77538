"""Rows or groups drawn with replacement, and the variance from their counts."""

import pickle
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from plain_r import plain_trees_of_each, run_r
from prose import states, stating
from scipy import stats
from sklearn.dummy import DummyRegressor
from support import few_trees, mean_of_trees_lacking_each_row, unwidened

from rinfer import (
    Bootstrap,
    Ensemble,
    EnsembleClassifier,
    RandomForest,
    RinferWarning,
    Rpart,
    datasets,
)

pytestmark = few_trees
UNEVEN = np.repeat(np.arange(20), np.arange(20) % 5 * 4 + 2)


def fit(data, learner=None, n_trees=60, groups=None, **others):
    return Ensemble(learner, variance=Bootstrap(n_trees), random_state=0, **others).fit(
        *data, groups=groups
    )


def counts_of(model, n):
    return np.array([np.bincount(rows, minlength=n) for rows in model.subsamples()])


@pytest.mark.parametrize("groups", [None, UNEVEN], ids=["rows", "groups"])
@pytest.mark.parametrize(
    ("learner", "call"),
    [
        (Rpart(10), "rpart(y~.,d,minsplit=10)"),
        (Rpart(10, engine="public"), "rpart(y~.,d,minsplit=10)"),
        (RandomForest(nodesize=5), "randomForest(y~.,d,ntree=1,replace=FALSE,sampsize=nrow(d))"),
    ],
    ids=["rpart", "public", "forest"],
)
def test_the_trees_are_rs_on_the_drawn_rows(tmp_path, mars, learner, call, groups):
    (X, y), model = mars, fit(mars, learner, 4, groups)
    trees = zip(model.subsamples(), model.tree_seeds(), model.tree_predictions(X), strict=True)
    trees = list(trees)[:: 1 if groups is not None else 3]
    jobs = [(call, X.assign(y=y), X, [rows], [seed]) for rows, seed, _ in trees]
    for (rows, _, found), expected in zip(trees, plain_trees_of_each(tmp_path, jobs), strict=True):
        assert len(set(rows)) < len(rows)
        np.testing.assert_allclose(found, expected[0], rtol=1e-12)


@pytest.mark.filterwarnings("ignore:The infinitesimal jackknife")
@unwidened
def test_the_variance_is_rangers(tmp_path, mars):
    """Ours divides by m (m - 1) for its m^2, and adds the variance of a mean of m trees."""
    points, m, cases = mars[0][:8], 1500, []
    # ranger takes seconds to load, so one R does every case.
    code = ["read <- function(name) as.matrix(read.table(name))"]
    for size in (None, 120):
        for infinitesimal, counts, factor in [(False, "pmin(n, 1)", 199 / 200), (True, "n", 1)]:
            variance, name = Bootstrap(m, infinitesimal), f"{size}-{infinitesimal}"
            model = Ensemble(RandomForest(nodesize=5), size, variance, random_state=0).fit(*mars)
            # A column for each tree, as in ranger.
            np.savetxt(tmp_path / f"{name}.trees", model.tree_predictions(points).T)
            np.savetxt(tmp_path / f"{name}.counts", counts_of(model, 200).T, "%d")
            code += [
                f"trees <- read('{name}.trees'); n <- read('{name}.counts')",
                f"found <- ranger:::rInfJack(trees, {counts}, calibrate = FALSE)$var.hat",
                f"writeBin(as.double(found), '{name}')",
            ]
            cases.append((name, model, factor))
    run_r("-e", ";".join(code), cwd=tmp_path)
    for name, model, factor in cases:
        theirs = np.fromfile(tmp_path / name)
        assert len(theirs) == 8 and (theirs > 0).all()
        of_trees = model.tree_predictions(points).var(axis=0, ddof=1) / m
        for joint in (False, True):
            found = model.estimate(points, joint).std_error ** 2
            np.testing.assert_allclose(
                found, theirs * factor * m / (m - 1) + of_trees, err_msg=name
            )


def test_the_variance_is_that_of_leaving_each_row_out():
    """The bagged nearest neighbour gives its jth nearest row a weight with a closed form."""

    def bagged(y):
        lacks_the_nearest = (1 - np.arange(len(y) + 1) / len(y)) ** 12
        return -np.diff(lacks_the_nearest) @ y

    y = np.random.default_rng(0).normal(size=12)
    changes = np.array([bagged(np.delete(y, i)) - bagged(y) for i in range(12)])
    model = fit((np.arange(12.0)[:, None], y), RandomForest(nodesize=1), 20_000)
    found = model.estimate([[-1.0]])
    assert found.mean[0] == pytest.approx(bagged(y), abs=0.01)
    assert found.std_error[0] ** 2 == pytest.approx(11 / 12 * (changes**2).sum(), rel=0.05)


@pytest.mark.parametrize("joint", [False, True])
@unwidened
def test_intervals_use_students_t(mars, joint):
    model, points, m = fit(mars, RandomForest(nodesize=5), 1500), mars[0][:8], 1500
    trees, held = model.tree_predictions(points), counts_of(model, 200) > 0
    terms = held.T @ (trees - trees.mean(axis=0)) / (1 - held.mean())
    squares = terms**2 * 199 / 200 / (m * (m - 1))
    found = model.estimate(points, joint)
    df = np.maximum(3 * found.std_error**4 / (squares**2).sum(axis=0), 2)
    margin = stats.t.ppf(0.975, df) * found.std_error
    np.testing.assert_allclose(found.conf_int()["upper"], found.mean + margin)


@pytest.fixture(scope="module")
def species():
    iris = datasets.load_r_dataset("iris")
    X, model = iris.iloc[:, :4], EnsembleClassifier(RandomForest(), None, Bootstrap(500), None, 0)
    with pytest.warns(RinferWarning):
        found = model.fit(X, iris["Species"]).estimate(X[::4])
    # Widening would hide the tiny standard errors that these tests are about.
    return replace(
        found, std_error=np.sqrt(found._core.parts.estimated_variance) * ~found.trees_agree
    )


def test_a_probability_has_wilsons_interval(species):
    """R's prop.test takes a count and a size that need not be whole."""
    varies = ~species.trees_agree
    p, quantile = species.mean[varies], stats.t.ppf(0.975, species.df[varies])
    size = p * (1 - p) / (species.std_error[varies] * quantile / stats.norm.ppf(0.975)) ** 2
    code = (
        "given <- matrix(as.double(commandArgs(TRUE)), ncol = 2); options(warn = -1);"
        "ends <- function(p, n) prop.test(p * n, n, correct = FALSE)$conf.int;"
        "cat(format(mapply(ends, given[, 1], given[, 2]), digits = 15))"
    )
    said = run_r("-e", code, *map(str, [*p, *size]))
    lower, upper = np.array(said.split(), float).reshape(-1, 2).T
    unseen = quantile**2 / (150 + quantile**2)
    assert (upper < unseen).any() and (lower > 1 - unseen).any()
    expected = np.column_stack([np.minimum(lower, 1 - unseen), np.maximum(upper, unseen)])
    np.testing.assert_allclose(species.conf_int()[varies], expected, atol=1e-10)
    assert "Wilson" in species.methods() and "Student's t" in species.methods()


def test_where_all_trees_agree_it_is_wilsons_for_no_event_in_n_rows(species):
    ends = species.conf_int().to_numpy()
    for count in (0, 150):
        expected = stats.binomtest(count, 150).proportion_ci(method="wilson")
        found = ends[species.mean == count / 150]
        assert len(found)
        np.testing.assert_allclose(found, np.broadcast_to(expected, found.shape), atol=1e-15)
    assert "zero standard error" in species.warnings[0]


@pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")
@pytest.mark.parametrize("copies", [1, 10])
def test_copies_within_groups_do_not_narrow_the_least_interval(copies):
    groups = np.repeat(np.arange(20), copies)
    model = fit((groups[:, None], groups >= 10), Rpart(2), 60, groups)
    squared = stats.t.ppf(0.975, 19) ** 2
    found = model.estimate([[0]])
    np.testing.assert_allclose(found.conf_int(), [[0, squared / (20 + squared)]])
    assert "all trees agree" in [text.get_text() for text in found.plot().get_legend().texts]


def test_the_test_of_a_probability_rejects_just_outside_its_interval(species):
    varies = ~species.trees_agree
    for end in species.conf_int(0.9).to_numpy().T:
        np.testing.assert_allclose(species.test(end).pvalue[varies], 0.1, rtol=1e-6)
    for value in (0, 1):
        assert (species.test(value).pvalue[varies] == 0).all()
    assert (species.test(species.mean).pvalue[varies] == 1).all()


def test_rows_are_merged_alike_in_every_buffer_of_trees(mars):
    """With 2,500 trees the totals are added up in two parts."""
    model, points, m = fit(mars, Rpart(40), 2500), mars[0][:3], 2500
    trees, held = model.tree_predictions(points), counts_of(model, 200) > 0
    spread = trees.var(axis=0, ddof=1) / m
    squares = ((held.T @ (trees - trees.mean(axis=0))) ** 2).sum(axis=0) / (m * (m - 1))
    expected = (squares - held.var(axis=0).sum() * spread) * 199 / 200 / (1 - held.mean()) ** 2
    np.testing.assert_allclose(model.estimate(points).std_error ** 2, expected + spread)


@pytest.mark.parametrize(
    "ask",
    [
        lambda model, X: model.estimate(X[:2]),
        lambda model, X: model.average(),
        lambda model, X: model.partial_dependence("x4", [0.2, 0.8], corrected=True),
        lambda model, X: model.test_features("x4"),
    ],
    ids=["estimate", "average", "corrected", "test"],
)
def test_the_infinitesimal_jackknife_is_warned_of(mars, ask):
    model = Ensemble(variance=Bootstrap(60, infinitesimal=np.True_), random_state=0).fit(*mars)
    with pytest.warns(RinferWarning, match=stating("half", "variance")):
        text = ask(model, mars[0]).methods()
    assert states(text, "infinitesimal jackknife", "only half")


def test_counts_are_binomial(mars):
    counts = counts_of(fit(mars, n_trees=2000), 200)
    assert (counts.sum(axis=1) == 200).all()
    shares = np.bincount(counts.ravel())[:4] / counts.size
    np.testing.assert_allclose(shares, stats.binom.pmf(range(4), 200, 1 / 200), atol=0.003)
    assert stats.chisquare(counts.sum(axis=0)).pvalue > 0.001


def test_a_tree_has_every_row_of_the_groups_that_it_draws(mars):
    counts = pd.DataFrame(counts_of(fit(mars, groups=UNEVEN), 200).T).groupby(UNEVEN)
    assert (counts.nunique() == 1).all(axis=None) and (counts.first().sum() == 20).all()


@pytest.mark.parametrize("groups", [None, np.arange(200) % 20], ids=["rows", "groups"])
def test_the_variance_of_a_mean(groups):
    generator = np.random.default_rng(0)
    units = np.arange(200) if groups is None else groups
    y = generator.normal(size=200)[units]
    model = fit((y[:, None], y), DummyRegressor(), 2500, groups)
    means = pd.Series(y).groupby(units).mean()
    expected = means.var() / len(means)
    assert model.estimate([[0.0]]).std_error[0] ** 2 == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("groups", [None, UNEVEN], ids=["rows", "groups"])
def test_every_question_follows_the_counts(mars, groups):
    X, model = mars[0], fit(mars, RandomForest(nodesize=5), 300, groups)
    expected = mean_of_trees_lacking_each_row(model, X)
    np.testing.assert_allclose(model.out_of_bag().predictions, expected)
    assert model.average().mean == pytest.approx(model.predict(X).mean())
    curve = model.partial_dependence("x4", [0.1, 0.9], corrected=True).contrast([-1, 1])
    assert abs(curve.mean - 8) < 3 * curve.std_error < 5
    new_X, new_y = datasets.make_mars(1000, n_features=6, random_state=1)
    found = model.predict_interval(new_X, 0.9)
    assert 0.84 < new_y.between(found["lower"], found["upper"]).mean() < 0.96
    larger = fit(mars, RandomForest(nodesize=20), 3000, groups)
    # Twenty groups give the test little power, so ask where the feature matters most.
    real, noise = (larger.test_features(name, X.nlargest(20, name)) for name in ("x4", "x6"))
    assert real.pvalue < 0.05 < noise.pvalue
    assert "little power" in str(noise)
    bounds = model.importance(["x4", "x6"], n_trees=200)["at_least"]
    assert 0 == bounds["x6"] < bounds["x4"] < 2 * 100 / 12 * 1.2
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X), model.predict(X))


def test_sizes_that_it_cannot_have(mars):
    assert fit(mars).subsample_size_ == 200 and fit(mars, subsample_size=0.5).subsample_size_ == 100
    with pytest.raises(ValueError, match="subsample_size=None"):
        fit(mars, groups=UNEVEN, subsample_size=50)
    with pytest.raises(ValueError, match="subsample_size"):
        fit(mars, subsample_size=201)


def test_the_choice_of_estimator_is_true_or_false(mars):
    with pytest.raises(ValueError, match="infinitesimal must be True or False"):
        Ensemble(variance=Bootstrap(infinitesimal="no")).fit(*mars)


def test_a_curves_advice_goes_by_its_own_scale_and_its_plot_says_so():
    """Its variance is lost in the noise at some values, which once asked for 119,000 trees."""
    air = datasets.load_r_dataset("airquality").dropna()
    X, y = air.drop(columns="Ozone"), air["Ozone"]
    model = Ensemble(RandomForest(nodesize=5), variance=Bootstrap(500), random_state=1).fit(X, y)
    with pytest.warns(RinferWarning, match="too few") as caught:
        curve = model.partial_dependence("Temp", rows=X[:40])
    needed = int(re.search(r"About ([\d,]+)", str(caught[0].message))[1].replace(",", ""))
    assert 2000 < needed < 12_000 and "Too few trees" in curve.plot().texts[0].get_text()
    model.set_params(variance__n_trees=needed).fit(X, y)
    assert not model.partial_dependence("Temp", rows=X[:40]).plot().texts
