import itertools
from collections import Counter

import numpy as np
import pytest
from scipy import stats

from rinfer import Bootstrap, Crossed, Ensemble, External, Internal, Jackknife
from rinfer.engine import sampling
from rinfer.engine.sampling import (
    Batch,
    CrossedDraws,
    Design,
    FixedPointDraws,
    SubsampleShuffle,
    TableShuffle,
    UniformDraws,
)


@pytest.mark.parametrize(("n", "k"), [(7, 3), (6, 3), (7, 5), (5, 4)])
def test_every_subset_is_equally_likely(n, k):
    counts = Counter(map(tuple, UniformDraws(Design(n, k, 0), 30_000).rows(0, 30_000).tolist()))
    assert set(counts) == set(itertools.combinations(range(n), k))
    assert stats.chisquare(list(counts.values())).pvalue > 1e-3


def test_the_rest_of_a_fixed_point_subsample_is_uniform():
    rows = FixedPointDraws(Design(7, 3, 0), 20_000, group_size=20_000).rows(0, 20_000)
    others = sorted(set(range(7)) - {rows[0, 0]})
    counts = Counter(map(tuple, rows[:, 1:].tolist()))
    assert set(counts) == set(itertools.combinations(others, 2))
    assert stats.chisquare(list(counts.values())).pvalue > 1e-3


@pytest.mark.parametrize("k", [2, 20, 39])
def test_a_tree_does_not_depend_on_its_batch(k):
    design = Design(40, k, 3)
    for draws in (
        UniformDraws(design, 60),
        FixedPointDraws(design, 60, group_size=12),
        CrossedDraws(design, 60, n_seeds=4),
    ):
        for what in (draws.rows, draws.seeds):
            pieces = [what(start, stop) for start, stop in [(0, 1), (1, 18), (18, 60)]]
            np.testing.assert_array_equal(np.concatenate(pieces), what(0, 60))
        assert all(len(set(rows)) == k for rows in draws.rows(0, 60))


def test_the_paper_permutes_the_table_and_the_jackknife_each_subsample():
    design = Design(9, 3, 0)
    rows = UniformDraws(design, 6000).rows(0, 6000)
    donors = Internal().shuffle(design).donors(Batch("", None, 0, 6000, rows), 0)
    pairs = set(zip(rows.ravel(), donors.ravel(), strict=True))
    assert len(pairs) == 9 and {donor for _, donor in pairs} == set(range(9))

    donors = Jackknife().shuffle(design).donors(Batch("", None, 0, 6000, rows), 0)
    np.testing.assert_array_equal(np.sort(donors), rows)
    orders = Counter(map(tuple, donors.argsort().tolist()))
    assert len(orders) == 6 and stats.chisquare(list(orders.values())).pvalue > 1e-3


def test_groups_share_one_row_and_differ_from_each_other(mars):
    groups = Ensemble(None, 20, Internal(30, 40), random_state=0).fit(*mars).subsamples()
    shared = [set.intersection(*map(set, group)) for group in groups.reshape(30, 40, 20)]
    assert all(len(rows) == 1 for rows in shared)
    assert len(set.union(*shared)) == 30


def test_more_groups_than_rows_use_every_row_in_turn():
    fixed = FixedPointDraws(Design(8, 3, 0), 40, group_size=2).rows(0, 40)[::2, 0]
    assert sorted(Counter(fixed.tolist()).values()) == [2, 2, 2, 2, 3, 3, 3, 3]


def test_crossed_has_every_subsample_with_every_seed(mars):
    model = Ensemble(variance=Crossed(7, 3), random_state=0).fit(*mars)
    subsamples, seeds = list(map(tuple, model.subsamples())), model.tree_seeds().tolist()
    assert (len(set(subsamples)), len(set(seeds))) == (7, 3)
    assert set(zip(subsamples, seeds, strict=True)) == set(itertools.product(subsamples, seeds))


def test_external_grows_separate_trees_for_its_variance(mars):
    model = Ensemble(variance=External(11, 3, 4, 5), random_state=0).fit(*mars)
    parts = [model.subsamples(part) for part in ("ensemble", "zeta_1", "zeta_k")]
    assert [len(part) for part in parts] == [11, 12, 5]
    assert len({frozenset(rows) for part in parts for rows in part}) == 28


@pytest.mark.parametrize(("n", "k"), [(4, 2), (12, 6), (100, 20), (1000, 63)])
def test_default_subsample_size(n, k):
    assert Ensemble().fit(np.arange(n)[:, None], np.arange(n)).subsample_size_ == k


def test_random_state_alone_decides_the_trees():
    """Stored models and published numbers depend on these values. They must never change."""
    X, y = np.arange(30.0)[:, None], np.arange(30.0) ** 2

    def pinned(variance, part="ensemble"):
        model = Ensemble(None, 4, variance, random_state=2016).fit(X, y)
        return model.subsamples(part)[[0, -1]].tolist(), model.tree_seeds(part)[[0, -1]].tolist()

    assert pinned(Internal()) == ([[25, 1, 6, 12], [5, 14, 27, 29]], [1032622340, 311778987])
    assert pinned(Jackknife()) == ([[12, 18, 27, 28], [3, 5, 13, 22]], [487267963, 885792591])
    assert pinned(External(), "zeta_k") == (
        [[5, 11, 12, 19], [3, 6, 9, 17]],
        [1907637468, 73891125],
    )
    assert pinned(Bootstrap()) == ([[0, 24, 25, 28], [0, 11, 13, 15]], [487267963, 885792591])
    assert pinned(Crossed()) == ([[12, 18, 27, 28], [2, 14, 21, 26]], [487267963, 355025727])
    assert TableShuffle(Design(8, 4, 2016)).table_donors(0).tolist() == [
        4,
        5,
        3,
        2,
        6,
        7,
        0,
        1,
    ]
    assert TableShuffle(Design(8, 4, 2016)).table_donors(1).tolist() == [
        1,
        3,
        5,
        7,
        2,
        4,
        6,
        0,
    ]
    shuffle = SubsampleShuffle(Design(8, 4, 2016))
    assert shuffle.donors(Batch("", None, 3, 5, np.arange(8).reshape(2, 4)), 0).tolist() == [
        [3, 2, 1, 0],
        [5, 6, 4, 7],
    ]
    assert sampling.rows_to_test_at(Design(30, 4, 2016), 5).tolist() == [5, 10, 17, 23, 25]
    assert UniformDraws(Design(8, 6, 2016), 1).rows(0, 1).tolist() == [[0, 2, 3, 4, 5, 7]]


def test_an_unseeded_model_keeps_its_trees_and_can_be_repeated(mars):
    model = Ensemble(variance=Internal(3, 3)).fit(*mars)
    again = Ensemble(variance=Internal(3, 3), random_state=model.seed_).fit(*mars)
    other = Ensemble(variance=Internal(3, 3), random_state=model.seed_ + 1).fit(*mars)
    np.testing.assert_array_equal(model.predict(mars[0]), model.predict(mars[0]))
    np.testing.assert_array_equal(model.predict(mars[0]), again.predict(mars[0]))
    assert (model.subsamples() != other.subsamples()).any()
