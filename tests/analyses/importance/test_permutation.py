"""Breiman's importance, against R's and against the jackknife done row by row."""

from functools import partial

import numpy as np
import pytest
from plain_r import run_r
from scipy import stats
from support import few_trees

from rinfer import (
    Bootstrap,
    Ensemble,
    EnsembleClassifier,
    Jackknife,
    RandomForest,
    RinferWarning,
    Rpart,
    datasets,
)
from rinfer.engine.sampling import Stream
from rinfer.engine.sampling.streams import raw_bits
from rinfer.engine.trees.permuting import shuffled

pytestmark = few_trees


@pytest.mark.parametrize(
    ("table", "response", "kind"),
    [("mtcars", "mpg", Ensemble), ("iris", "Species", EnsembleClassifier)],
)
def test_it_is_rs_importance_within_the_trees_noise(table, response, kind):
    code = f"""set.seed(1)
    f <- randomForest::randomForest({response} ~ ., {table}, ntree = 3000, importance = TRUE)
    cat(f$importance[, ncol(f$importance) - 1], tail(c(f$importanceSD), nrow(f$importance)))"""
    expected, noise = np.array(run_r("-e", code).split(), float).reshape(2, -1)
    frame = datasets.load_r_dataset(table)
    model = kind(
        RandomForest(nodesize=5 if kind is Ensemble else 1),
        variance=Bootstrap(3000),
        random_state=0,
    )
    found = model.fit(frame.drop(columns=response), frame[response]).permutation_importance()
    assert np.abs((found.mean - expected) / noise / np.sqrt(2)).max() < 3.5


def test_the_variance_is_the_jackknife_that_removes_a_row_three_times():
    X, y = datasets.make_mars(30, random_state=0)
    X, y, m = X.to_numpy()[:, 2:], y.to_numpy(), 400
    model = Ensemble(Rpart(5), 12, Jackknife(m), random_state=0).fit(X, y)
    lacks = np.array([~np.isin(np.arange(30), rows) for rows in model.subsamples()])
    # Every tree at every row, with each row's value of the first feature.
    lent = np.tile(X[:, None], (1, 30, 1))
    lent[:, :, 0] = X[:, 0]
    errors = (model.tree_predictions(lent.reshape(900, -1)).reshape(m, 30, 30) - y[:, None]) ** 2
    each, without = np.zeros(m), np.zeros((m, 30))
    for tree, key in enumerate(raw_bits(0, (Stream.OUT_OF_BAG_SHUFFLE,), 0, m)):
        rows, shifts = shuffled(lacks[tree], np.arange(30), key, 3)
        donors = np.roll(rows, -shifts[0])
        rises = (errors[tree, rows, donors] - errors[tree, rows, rows]) * 17 / 18
        each[tree] = rises.mean()
        for row in rows:
            without[tree, row] = rises[(rows != row) & (donors != row)].mean() - each[tree]
    direct = -without.sum(axis=0) / lacks.sum(axis=0) * np.sqrt(29 / 30)
    scale = np.sqrt(29 / 30 * m / (m - 1)) / 0.6
    influence = direct - scale * lacks.T @ (each - each.mean()) / m
    noise = scale**2 * 30 * 0.24 * each.var() / m
    floor = ((direct * lacks.mean(axis=0)) ** 2).sum()
    expected = max((influence**2).sum() - noise, floor) + each.var(ddof=1) / m
    found = model.permutation_importance()
    np.testing.assert_allclose([found.mean[0], found.std_error[0] ** 2], [each.mean(), expected])


@pytest.mark.parametrize("kind", [Ensemble, EnsembleClassifier, partial(Ensemble, n_stages=3)])
def test_trees_that_r_walks_give_the_same_with_gaps_levels_and_groups(kind):
    air = datasets.load_r_dataset("airquality").dropna(subset="Ozone")
    X = air[["Solar.R", "Wind", "Month"]].astype({"Month": "category"})
    y = np.digitize(air["Ozone"], [20, 50]) if kind is EnsembleClassifier else air["Ozone"]
    fast, public = (
        kind(Rpart(8, engine=engine), variance=Jackknife(25), random_state=0)
        .fit(X, y, groups=air["Day"])
        .permutation_importance()
        for engine in ("auto", "public")
    )
    np.testing.assert_allclose(fast.to_frame(), public.to_frame(), 1e-9)


@pytest.mark.usefixtures("eager_workers")
def test_ranks_and_contrasts(mars):
    model = Ensemble(variance=Jackknife(2000), random_state=0).fit(*mars)
    found = model.permutation_importance()
    ranks = found.ranks()
    assert ranks.loc["x3"].tolist() == [1, 1, 1] and ranks.loc["x6", "worst_rank"] == 6
    assert (found.ranks(0.5)["best_rank"] >= ranks["best_rank"]).all()
    assert found.contrast({"x3": 1, "x4": -1}).test().pvalue < 0.001
    assert found.plot().get_yticklabels()[0].get_text() == "x3"
    again = model.set_params(n_jobs=2).fit(*mars).permutation_importance()
    assert again.to_frame().equals(found.to_frame())


def test_each_end_has_the_variance_that_it_would_have_itself(mars):
    X, y = mars[0].assign(absent=0.0), mars[1].to_numpy()
    with pytest.warns(RinferWarning):
        model = Ensemble(variance=Jackknife(300), random_state=0).fit(X, y)
        found = model.permutation_importance()
    lacks = np.array([~np.isin(np.arange(200), rows) for rows in model.subsamples()])
    of_a_row = ((model.tree_predictions(X) - y) ** 2)[lacks].mean() / 200
    value, variance, quantile = found.mean, found.std_error**2, stats.t.isf(0.025, 199)
    size = np.maximum(value, 0) + 3 * found.std_error
    slope = np.fmax(variance / np.where(size > 0, size, np.nan), 0.6 * of_a_row)
    for end in found.conf_int().to_numpy().T:
        there = np.maximum(variance + slope * (end - value), (variance + found.zeta_k / 300) / 2)
        np.testing.assert_allclose((end - value) ** 2, quantile**2 * there, atol=1e-12)
        np.testing.assert_allclose(found.test(end).pvalue[:-1], 0.05)
    # A 0/1 feature that no row happens to have may still matter.
    assert found.conf_int().loc["absent", "upper"] > 0 == found.std_error[-1]


@pytest.mark.parametrize("groups", [None, np.arange(100) // 4])
def test_the_small_batches_of_a_wide_table_are_summed_together(groups, monkeypatch):
    X, y = datasets.make_mars(100, n_features=300, random_state=0)
    model = Ensemble(RandomForest(5), variance=Bootstrap(200), random_state=0).fit(
        X, y, groups=groups
    )
    together = model.permutation_importance().covariance
    monkeypatch.setattr("rinfer.analyses.importance.permutation.merged", lambda answers, _: answers)
    np.testing.assert_allclose(together, model.permutation_importance().covariance, atol=1e-9)
