"""Rows in groups: their labels, their subsamples, and every result that must respect them."""

import itertools
import pickle
from collections import Counter

import numpy as np
import pandas as pd
import pytest
import sklearn
from prose import states, stating
from scipy import stats
from sklearn.model_selection import GroupKFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from support import bare_roots, few_trees, unwidened

from rinfer import Crossed, Ensemble, External, Internal, Jackknife, RinferWarning, Rpart, datasets
from rinfer.engine.sampling import Batch, Design, SubsampleShuffle, UniformDraws
from rinfer.table import Groups

pytestmark = few_trees
# 25 groups of 2 to 14 rows, in no order.
SITES = pd.factorize(np.random.default_rng(0).permutation(np.arange(200) ** 0.5 * 1.75 // 1))[0]


def fit(mars, groups=SITES, variance=None, **arguments):
    variance = variance or Jackknife(300)
    return Ensemble(variance=variance, random_state=0, **arguments).fit(*mars, groups=groups)


def halves_of(model):
    draws = model._model().forest.plan["ensemble"]
    count = len(draws.groups)
    return np.array([np.isin(range(count), half) for half in draws.units(0, draws.n_trees)])


def test_a_tree_draws_half_of_the_groups_and_then_its_rows():
    """Some halves have fewer than 2k rows and some more, which are drawn in different ways."""
    codes = np.array([0, 1, 2, 3, 3, 2, 3, 4, 1])
    draws = UniformDraws(Design(9, 2, 0, Groups(codes)), 30_000)
    halves, rows = draws.units(0, 30_000), draws.rows(0, 30_000)
    chances = {}
    for half in itertools.combinations(range(5), 2):
        pairs = list(itertools.combinations(np.flatnonzero(np.isin(codes, half)), 2))
        chances |= {(*half, *pair): 1 / 10 / len(pairs) for pair in pairs}
    seen = Counter(map(tuple, np.hstack([halves, rows]).tolist()))
    assert set(seen) == set(chances)
    expected = 30_000 * np.array([chances[each] for each in seen])
    assert stats.chisquare(list(seen.values()), expected).pvalue > 1e-3
    np.testing.assert_array_equal(draws.rows(777, 790), rows[777:790])


def test_a_feature_is_permuted_between_the_groups_of_the_half():
    design = Design(200, 30, 0, Groups(SITES))
    batch = Batch("ensemble", UniformDraws(design, 50), 10, 50)
    donors = SubsampleShuffle(design).donors(batch, 0)
    for half, own, lent in zip(batch.units, SITES[batch.rows], SITES[donors], strict=True):
        assert len(set(zip(own, lent, strict=True))) == len(set(own)) == len(set(lent))
        assert set(lent) <= set(half) and (own != lent).any()


@unwidened
def test_the_variance_written_out(mars):
    model, points = fit(mars), mars[0][:6]
    h, holds, (G, m) = model.tree_predictions(points), halves_of(model), (25, 300)
    c = h - h.mean(axis=0)
    scale, C = (G - 1) / G * (G / (G - G // 2)) ** 2 / (m * (m - 1)), (c**2).sum(axis=0)
    terms = scale * (holds.T @ c) ** 2
    variance = np.maximum(terms.sum(axis=0) - scale * 12 * (1 - 12 / G) * C, 0) + C / m / (m - 1)
    df = np.clip(2 * variance**2 / (terms**2).sum(axis=0), 2, G - 1)
    estimate = model.estimate(points)
    upper = h.mean(axis=0) + stats.t.isf(0.025, df) * np.sqrt(variance)
    np.testing.assert_allclose(estimate.conf_int()["upper"], upper)
    assert states(estimate, "200 rows", "25 groups")


@pytest.mark.parametrize("variance", [Jackknife(8000), Crossed(8000, 2)], ids=repr)
@bare_roots
def test_the_variance_of_a_mean_is_that_of_the_group_means(variance):
    groups, generator = np.arange(200) % 20, np.random.default_rng(0)
    y = generator.normal(size=20)[groups] + generator.normal(size=200) / 2
    model = fit((y[:, None], y), groups, variance, learner=Rpart(minsplit=999))
    expected = pd.Series(y).groupby(groups).mean().var() / 20
    assert model.estimate([[0.0]]).std_error[0] ** 2 == pytest.approx(expected, rel=0.08)


def test_out_of_bag_is_from_the_trees_whose_half_lacks_the_group(mars):
    model = fit(mars, n_stages=2)
    lacks = ~halves_of(model)[:, SITES]
    expected = (model.tree_predictions(mars[0]) * lacks).sum(axis=0) / lacks.sum(axis=0)
    np.testing.assert_allclose(model.out_of_bag().predictions, expected)
    assert "new groups" in str(model.out_of_bag())


def test_new_observations_are_of_new_groups():
    """A feature that only tells the groups apart predicts a known group well, and no new one."""
    groups, generator = np.arange(600) % 20, np.random.default_rng(0)
    effects = generator.normal(size=20)
    data = groups[:, None], effects[groups] + generator.normal(size=600) / 20
    alone, grouped = (fit(data, each).predict_interval(data[0], 0.9) for each in (None, groups))
    assert (alone["upper"] - alone["mean"]).mean() < 0.7 * effects.std()
    assert (grouped["upper"] - grouped["mean"]).mean() > 1.3 * effects.std()


@pytest.mark.parametrize(
    "relabel",
    [
        lambda codes: [f"site {99 - code}" for code in codes],
        lambda codes: [(code % 2, str(code)) for code in codes],
        lambda codes: [code if code % 2 else str(code - 1) for code in codes],
        lambda codes: pd.Categorical(codes, range(40, -1, -1)),
        lambda codes: pd.to_datetime(codes, unit="D"),
        lambda codes: pd.DataFrame({"site": codes / 7}),
        lambda codes: pd.MultiIndex.from_arrays([codes // 5, codes % 5]),
    ],
)
def test_labels_of_any_type_give_the_same_trees(mars, relabel):
    np.testing.assert_array_equal(fit(mars, relabel(SITES)).subsamples(), fit(mars).subsamples())


def test_the_defaults_count_groups_and_fit_them(mars):
    assert isinstance(Ensemble().fit(*mars, groups=SITES).variance_, Jackknife)
    with pytest.warns(RinferWarning, match=stating("group 19", 181, "200 rows")):
        model = fit(mars, np.minimum(np.arange(200), 19))
    assert model.subsample_size_ == 10 and np.isfinite(model.estimate(mars[0]).std_error).all()
    with pytest.warns(RinferWarning, match="only 8 groups"):
        fit(mars, np.arange(200) % 8)


def test_a_row_with_no_response_needs_no_label(mars):
    X, y = mars
    with pytest.warns(RinferWarning, match="Dropped 1 of"):
        model = fit((X, y.mask(y.index == 0)), [None, *SITES[1:]])
    expected = fit((X[1:], y[1:]), SITES[1:]).subsamples() + 1
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).subsamples(), expected)


@pytest.mark.parametrize(
    ("groups", "arguments", "message"),
    [
        ([*SITES[:7], np.nan, *SITES[8:]], {}, "missing in 1 row.*position 7"),
        (SITES[1:], {}, "200 rows but groups has 199"),
        ("site", {}, "a label for each row"),
        (SITES % 3, {}, "3 group.*at least 4"),
        (np.arange(200) % 21, {"subsample_size": 91}, "smallest half has 90 rows. Lower"),
        (SITES, {"variance": Internal()}, "Internal.*Use Jackknife"),
        (SITES, {"variance": External()}, "External.*Use Jackknife"),
    ],
)
def test_refusals(mars, groups, arguments, message):
    with pytest.raises(ValueError, match=message):
        fit(mars, groups, **arguments)


def test_groups_in_another_order_are_warned_of(mars):
    with pytest.warns(RinferWarning, match=r"pass groups.loc\[X.index\]"):
        fit(mars, pd.Series(SITES)[::-1])


def test_groups_reach_fit_through_scikit_learn(mars):
    def n_groups(model):
        found = cross_validate(
            pickle.loads(pickle.dumps(make_pipeline(StandardScaler(), model))),
            *mars,
            cv=GroupKFold(5),
            params={"groups": SITES},
            return_estimator=True,
        )
        return [each[-1].out_of_bag().info.n_groups for each in found["estimator"]]

    model = Ensemble(variance=Jackknife(40))
    make_pipeline(StandardScaler(), model).fit(*mars, ensemble__groups=SITES)
    assert model.out_of_bag().info.n_groups == 25
    with sklearn.config_context(enable_metadata_routing=True):
        # As in the first release, groups that are meant for the splitter stop there.
        assert n_groups(model) == [None] * 5
        assert sum(n_groups(model.set_fit_request(groups=True))) == 4 * 25


@pytest.mark.parametrize("tiny", [1, 2])
def test_a_few_tiny_groups_do_not_keep_trees_from_splitting(tiny):
    site = np.repeat(np.arange(18), [tiny] * 9 + [60] * 9)
    X, y = datasets.make_slr(len(site), random_state=0)
    model = Ensemble.debiased(variance=Jackknife(1500), n_stages=1, random_state=0).fit(
        X, y, groups=site
    )
    assert model.subsample_size_ == round(4 * len(site) ** 0.5)
    np.testing.assert_allclose(model.predict([[5], [15]]), [10, 30], atol=2)
    # A half with too few rows gives each of them, about equally often.
    short = [np.unique(rows, return_counts=True) for rows in model.subsamples()]
    short = [(rows, counts) for rows, counts in short if counts.max() > 1]
    assert 0 < len(short) < 15
    for rows, counts in short:
        assert np.ptp(counts) <= 1 and np.isin(site, site[rows]).sum() == len(rows)
        assert len(set(site[rows])) == 9
    assert model.set_params(subsample_size=model.subsample_size_).fit(X, y, groups=site)
    with pytest.raises(ValueError, match="the usual half has"):
        model.set_params(subsample_size=300).fit(X, y, groups=site)
