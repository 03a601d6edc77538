"""Sampling weights, against R's weighted fits, scikit-learn's weighted scores and the formulas."""

import pickle

import numpy as np
import pandas as pd
import pytest
from plain_r import run_r
from scipy import stats
from sklearn import metrics
from sklearn.base import clone
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor
from support import few_trees, huge_weights, thin_data

from rinfer import Ensemble, EnsembleClassifier, Internal, Jackknife, RinferWarning, Rpart, datasets
from rinfer.adjustment import donors_of
from rinfer.engine.sampling import Stream
from rinfer.engine.sampling.draws import by_priority
from rinfer.engine.sampling.streams import raw_bits
from rinfer.engine.trees.permuting import shuffled

pytestmark = [few_trees, thin_data]


def survey(n=200, seed=0):
    """The old are five times as many as the sample suggests, and only they gain by treatment."""
    generator = np.random.default_rng(seed)
    old, treated = generator.random((2, n)) < 0.5
    X = pd.DataFrame({"old": old, "treated": treated, "a": generator.random(n)})
    y = 3.0 * (old & treated) + X["a"] + generator.normal(size=n) / 2
    return X, y.rename("y"), np.where(old, 5, 1) * generator.uniform(0.7, 1.3, n)


def fit(X, y, weights, groups=None, kind=Ensemble, n_trees=100, **settings):
    return kind(variance=Jackknife(n_trees), random_state=0, **settings).fit(X, y, groups, weights)


def everything(model, X):
    results = [
        model.estimate(X[:3]),
        model.partial_dependence("a", [0.2, 0.8], by="old"),
        model.average(by="old", corrected=False),
        model.slopes("a"),
        model.performance(),
        model.permutation_importance(),
    ]
    numbers = [each.to_frame()[["mean", "lower", "upper"]] for each in results]
    numbers += [model.importance("treated", n_trees=40).select_dtypes(float)]
    return np.concatenate([np.ravel(each) for each in [*numbers, model.predict_interval(X[:3])]])


def test_equal_weights_are_none_and_a_scale_is_nothing():
    X, y, weights = survey(120)
    plain, equal, found, scaled = (
        everything(fit(X, y, each, n_stages=2, n_trees=40), X)
        for each in (None, np.full(120, 0.3), weights, weights * np.pi * 1e7)
    )
    np.testing.assert_array_equal(equal, plain)
    np.testing.assert_allclose(scaled, found, 1e-8)
    assert isinstance(Ensemble().fit(X, y, sample_weight=np.full(120, 2)).variance_, Internal)
    assert isinstance(Ensemble().fit(X, y, sample_weight=weights).variance_, Jackknife)


@pytest.mark.parametrize("groups", [None, np.arange(200) // 5])
def test_means_have_the_jackknife_of_a_weighted_mean(groups):
    X, y, weights = survey()
    found = fit(X, y, weights, groups).average(by="treated", corrected=True)
    units = np.arange(200) if groups is None else groups
    for place, rows in enumerate([~X["treated"], X["treated"]]):
        mean = np.average(y, weights=weights * rows)
        without = [np.average(y, weights=weights * rows * (units != u)) for u in np.unique(units)]
        expected = [mean, np.linalg.norm(without - mean)]
        np.testing.assert_allclose([found.mean[place], found.std_error[place]], expected)


def test_a_slope_between_levels_is_that_of_a_weighted_lm():
    code = """d <- transform(warpbreaks, w = 1 + seq_len(54) %% 5)
    cat(format(coef(lm(breaks ~ wool + tension, d, weights = w))[-1], digits = 15))"""
    d = datasets.load_r_dataset("warpbreaks")
    model = fit(d[["wool", "tension"]], d["breaks"], 1 + np.arange(1, 55) % 5)
    np.testing.assert_allclose(
        model.slopes().mean, np.array(run_r("-e", code).split(), float), 1e-5
    )


@huge_weights
def test_a_ratio_of_rates_is_that_of_a_poisson_glm_with_an_offset():
    code = """f <- glm(Claims ~ factor(Age, ordered = FALSE) + offset(log(Holders)), poisson,
    MASS::Insurance); cat(format(exp(coef(f)), digits = 15))"""
    expected, d = (
        np.array(run_r("-e", code).split(), float),
        datasets.load_r_dataset("MASS::Insurance"),
    )
    model = fit(d[["District", "Group", "Age"]], d["Claims"] / d["Holders"], d["Holders"])
    rates = model.average(by="Age", corrected=True)
    np.testing.assert_allclose(
        [rates.mean[0], *rates.contrast("reference", "ratio").mean], expected
    )


def test_effects_are_the_populations():
    X, y, weights = survey(600)
    model = fit(X, y, weights, n_stages=2)
    effect = model.partial_dependence("treated").contrast("reference")
    for found in (effect, model.slopes("treated")):
        lower, upper = found.conf_int().iloc[0]
        assert 2 < lower < 3 * 5 / 6 < upper < 3
    # Redrawing a fair coin changes half of the old by 3. Without weights that would be 2.25.
    assert model.importance("treated", n_trees=100)["importance"].item() == pytest.approx(3.75, 0.2)


def test_an_interaction_that_only_the_sample_has_is_not_found():
    """Rows are drawn by y where a and b are both high, which no additive function can follow."""
    generator = np.random.default_rng(0)
    X = pd.DataFrame(generator.random((6000, 2)), columns=["a", "b"])
    noise = generator.normal(size=6000)
    chances = np.where((X > 0.5).all(axis=1) & (noise > 0.7), 1, 0.05)
    rows = generator.random(6000) < chances
    X, y = X[rows], (X["a"] + X["b"] + noise)[rows]
    plain, weighted = (fit(X, y, w).test_interaction("a", "b") for w in (None, 1 / chances[rows]))
    assert plain.pvalue < 0.01 < weighted.pvalue


def test_trees_that_lean_towards_the_sample_are_warned_of():
    generator = np.random.default_rng(0)
    X, y = generator.random((5000, 2)), generator.normal(size=5000)
    rows = generator.random(5000) < (chances := np.where(y > 0, 0.2, 0.02))
    model = fit(X[rows], y[rows], 1 / chances[rows], n_trees=1100)
    for ask in (model.predict, model.estimate, lambda at: model.test_features(0, at)):
        with pytest.warns(RinferWarning, match="biased towards the unweighted sample"):
            ask(X[:3])
    for ask in (model.out_of_bag, model.performance):
        with pytest.warns(RinferWarning):
            assert "biased towards the unweighted sample" in ask().methods()
    with pytest.warns(RinferWarning, match="biased towards the unweighted sample"):
        assert model.average().conf_int()["lower"].item() > 0
    lower, upper = model.partial_dependence(0, [0.5], corrected=True).conf_int().iloc[0]
    assert lower < 0 < upper


def test_uncorrected_means_weigh_training_rows_and_say_so_of_others():
    X, y, weights = survey()
    model = fit(X, y, weights)
    predicted, some = model.predict(X), X["a"] > 0.5
    assert model.average().mean == pytest.approx(np.average(predicted, weights=weights))
    assert model.average(X[some]).mean == pytest.approx(
        np.average(predicted, weights=weights * some)
    )
    curve = model.partial_dependence("treated", [True], X[some])
    expected = np.average(model.predict(X.assign(treated=True)), weights=weights * some)
    assert curve.mean == pytest.approx(expected)
    with pytest.warns(RinferWarning, match="each counts once"):
        found = model.average(new := survey(50, 1)[0])
    assert found.mean == pytest.approx(model.predict(new).mean())
    assert "as of equal weight" in found.methods()


def test_a_curves_sample_and_the_donors_stand_for_the_population():
    weights = np.append(np.ones(995), np.full(5, 200.0))
    for seed in range(5):
        rows, own = by_priority(seed, weights, 250)
        assert own[rows >= 995].sum() == 1000 and own.sum() == pytest.approx(1995, 0.1)
    X, y, weights = survey()
    lent = np.bincount(donors_of(fit(X, y, weights)._model().table, (2,), 0, 0), minlength=200)
    assert np.abs(lent - weights / weights.mean()).max() < 1


def test_scores_of_numbers_are_scikit_learns():
    (X, y, weights), (new_X, new_y, new_weights) = survey(), survey(80, 1)
    model = fit(X, y, weights)
    held_out = model.out_of_bag()
    for found, truth, predicted, own in (
        (model.performance(), y, held_out.predictions, weights),
        (
            model.performance(new_X, new_y, sample_weight=new_weights),
            new_y,
            model.predict(new_X),
            new_weights,
        ),
    ):
        scores = metrics.mean_squared_error, metrics.r2_score
        expected = [score(truth, predicted, sample_weight=own) for score in scores]
        np.testing.assert_allclose(found.mean[::2], expected)
    np.testing.assert_allclose([held_out.mse, held_out.r2], model.performance().mean[::2])
    terms = new_weights * ((predicted - new_y) ** 2 - expected[0]) / new_weights.sum()
    assert found.std_error[0] == pytest.approx(np.linalg.norm(terms) * np.sqrt(80 / 79))
    assert model.score(new_X, new_y, new_weights) == pytest.approx(expected[1]) and held_out.plot()

    theirs = LinearRegression().fit(X, y, weights).predict(new_X)
    found = model.performance(new_X, new_y, LinearRegression(), sample_weight=new_weights)
    assert found.points["against"]["r2"] == pytest.approx(
        scores[1](new_y, theirs, sample_weight=own)
    )
    # The weighted mean of the other folds explains nothing of the population.
    assert -0.03 < model.performance(against=DummyRegressor()).points["against"]["r2"] < 0


def test_scores_of_labels_are_scikit_learns():
    X, y, weights = survey()
    model = fit(X, y := y > 0.7, weights, kind=EnsembleClassifier)
    held_out, found = model.out_of_bag(), model.performance()
    chances, labels = held_out.predictions[True], held_out.predicted_classes.astype(bool)
    expected = [
        1 - metrics.accuracy_score(y, labels, sample_weight=weights),
        metrics.brier_score_loss(y, chances, sample_weight=weights),
        metrics.roc_auc_score(y, chances, sample_weight=weights),
        *metrics.recall_score(y, labels, average=None, sample_weight=weights)[::-1],
    ]
    np.testing.assert_allclose(found.mean, expected)
    np.testing.assert_allclose([held_out.error_rate, held_out.brier], expected[:2])
    counts = metrics.confusion_matrix(y, labels, sample_weight=weights / weights.mean())
    np.testing.assert_allclose(held_out.confusion, counts)
    assert metrics.auc(*found.plot().lines[-1].get_data()) == pytest.approx(expected[2])


@pytest.mark.parametrize("engine", ["auto", "public"])
def test_a_permuted_row_carries_its_weight_and_its_donors(engine):
    X, y, weights = survey(30)
    X, y, m = X.to_numpy(float), y.to_numpy(), 20
    model = fit(X, y, weights, n_trees=m, learner=Rpart(5, engine=engine), subsample_size=12)
    lent = np.tile(X[:, None], (1, 30, 1))
    lent[:, :, 0] = X[:, 0]
    errors = (model.tree_predictions(lent.reshape(900, -1)).reshape(m, 30, 30) - y[:, None]) ** 2
    each, keys = [], raw_bits(0, (Stream.OUT_OF_BAG_SHUFFLE,), 0, m)
    for own, held, key in zip(errors, model.subsamples(), keys, strict=True):
        rows, shifts = shuffled(~np.isin(np.arange(30), held), np.arange(30), key, 3)
        donors = np.roll(rows, -shifts[0])
        total = (own[rows, donors] - own[rows, rows]) @ (weights[rows] * weights[donors])
        each.append(total * 17 / weights[rows].sum() ** 2)
    assert model.permutation_importance().mean[0] == pytest.approx(np.mean(each))


def test_a_new_observation_is_one_of_the_population():
    """Nine in ten of the population are noisy, and no feature says which."""
    generator, is_noisy = np.random.default_rng(0), np.arange(1000) < 300
    X, y = generator.random((1000, 1)), generator.normal(size=1000) * np.where(is_noisy, 5, 0.1)
    ends = fit(X, y, np.where(is_noisy, 21, 1)).predict_interval(X[:200], 0.8)
    held = [np.diff(stats.norm.cdf(ends[["lower", "upper"]], scale=sd)).mean() for sd in (5, 0.1)]
    assert 0.9 * held[0] + 0.1 * held[1] == pytest.approx(0.8, abs=0.05)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda w: np.r_[-1, w[1:]], "negative in 1 row"),
        (lambda w: pd.Series([*w[:-1], None], dtype="Float64"), "missing in 1 row.*position 199"),
        (lambda w: np.r_[np.inf, w[1:]], "infinite"),
        (lambda w: w[1:], r"200 rows, but sample_weight has shape \(199,\)"),
        (lambda w: 0 * w, "zero in every row"),
        (lambda w: np.r_[1e-20, w[1:]], "too wide a range"),
        (lambda w: w.astype(str), "must be numbers"),
        (lambda w: "weight", "a number for each row"),
    ],
)
def test_bad_weights_are_refused_by_cause(change, cause):
    X, y, weights = survey()
    with pytest.raises((ValueError, TypeError), match=cause):
        fit(X, y, change(weights))


def test_rows_of_weight_0_are_dropped_and_counted():
    X, y, weights = survey()
    weights[:7], y.iloc[7], weights[7] = 0, np.nan, np.nan
    with (
        pytest.warns(RinferWarning, match="no response"),
        pytest.warns(match="7 of 200.*weight of 0"),
    ):
        model = fit(X, y, weights)
    found = pickle.loads(pickle.dumps(model)).average(X)
    assert found.mean == pytest.approx(fit(X[8:], y[8:], weights[8:]).average().mean)
    assert found.mean == pytest.approx(clone(model).fit(*model.training_data()).average().mean)
    n_effective = f"{weights[8:].sum() ** 2 / (weights[8:] ** 2).sum():.1f}"
    assert "7 rows of weight 0" in found.summary() and n_effective in found.summary()
    assert all(v in found.methods() for v in ("Another 1 were", "dropped 7", n_effective, "Strata"))


@pytest.mark.filterwarnings("ignore:.*biased towards the unweighted sample")
def test_a_few_huge_weights_get_a_warning_and_few_degrees_of_freedom():
    X, y, _ = survey()
    weights = np.where(np.arange(200) < 3, 100, 1)
    with pytest.warns(RinferWarning, match="A few weights are huge"):
        model = Ensemble(variance=Internal(10, 10), random_state=0).fit(X, y, None, weights)
    most = weights.sum() ** 2 / (weights**2).sum() - 1
    for ask in (model.average, model.slopes, model.performance, model.permutation_importance):
        assert (ask().df <= most + 1e-9).all()
    with pytest.raises(ValueError, match="effectively 8.2, given their weights"):
        model.predict_interval(X[:1])


def test_nothing_ignores_the_weights_in_silence():
    X, y, weights = survey()
    model, plain = fit(X, y, weights), fit(X, y, None)
    for call, cause in [
        (lambda: model.performance(*survey(50, 1)[:2]), "give sample_weight= for the new rows"),
        (lambda: plain.performance(sample_weight=weights), "is for new rows"),
        (lambda: plain.performance(against=model), "weights, and this model on none"),
        (lambda: model.performance(against=fit(X, y, weights**0.5)), "other weights"),
        (lambda: model.performance(against=KNeighborsRegressor()), "takes no sample_weight"),
    ]:
        with pytest.raises((ValueError, TypeError), match=cause):
            call()
    with pytest.warns(RinferWarning, match="score was given none"):
        model.score(X, y)
    with pytest.warns(RinferWarning, match="by keyword|by name"):
        Ensemble().fit(X, y, weights)


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize("are_equal", [False, True])
def test_given_rows_leave_out_just_those_that_the_fit_dropped(are_equal):
    X, y, weights = survey()
    is_kept = np.arange(200) < 80
    weights = (1 if are_equal else weights) * is_kept
    model = fit(X, y, weights)
    found = model.average(X)
    assert found.mean == pytest.approx(np.average(model.predict(X), weights=weights))
    assert "less the 120 that" in found.methods()
    whole, given = (model.partial_dependence("a", [0.5], rows).mean for rows in (None, X))
    assert given == pytest.approx(whole)
    # Half of these equal training rows, and the rest are no fewer than the fit dropped.
    with pytest.warns(RinferWarning, match="each counts once"):
        found = model.average(all_treated := X[is_kept].assign(treated=True))
    assert found.mean == pytest.approx(model.predict(all_treated).mean())
    with pytest.raises(ValueError, match="give sample_weight"):
        model.performance(*survey(50, 1)[:2])


@pytest.mark.parametrize("ratio", [200, 1e8])
def test_a_light_subgroup_keeps_its_own_curve(ratio):
    generator, is_light = np.random.default_rng(0), np.arange(400) < 200
    X = pd.DataFrame({"x": generator.random(400), "light": is_light})
    y = np.where(is_light, -2, 1) * X["x"] + generator.normal(size=400) / 2
    plain, weighted = (
        fit(X, y, each).partial_dependence("x", [0.1, 0.9], by="light", corrected=True)
        for each in (None, np.where(is_light, 1, ratio))
    )
    np.testing.assert_allclose(weighted.mean, plain.mean, atol=0.1)
    assert (weighted.std_error < 2 * plain.std_error).all() and not weighted.extrapolation.any()


@pytest.mark.filterwarnings("ignore:.*biased towards the unweighted sample")
def test_rows_lost_to_gaps_are_counted_by_weight():
    generator, has_gap = np.random.default_rng(0), np.arange(600) < 60
    x, own, noise = generator.normal(size=(3, 600))
    X = pd.DataFrame({"x": x, "kin": np.where(has_gap, np.nan, x + own)})
    # The rows with a gap are like the sample's others, but not like the population's.
    y, weights = x + noise + 4 * (np.arange(600) > 360) + 1.8 * has_gap, np.ones(600)
    weights[:360] = np.where(has_gap, 10, 5)[:360]
    with pytest.warns(RinferWarning) as caught:
        fit(X, y, weights).partial_dependence("x", [0], corrected=True)
    said = " ".join(str(each.message) for each in caught)
    assert (
        "'kin' exclude over a fifth of the rows, by weight" in said
        and "differ from the rest" in said
    )
