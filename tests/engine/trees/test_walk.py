"""Our walk of R's trees against R's own predict, on seeded random tables."""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from plain_r import plain_trees
from support import no_noise

from rinfer import Ensemble, Jackknife, RandomForest, Rpart, grow
from rinfer.engine.forest.forest import Member
from rinfer.engine.learners import rlearner
from rinfer.engine.learners.checks import check_cases
from rinfer.engine.trees import PointMatrix, walk


def random_column(generator, n):
    size = int(generator.integers(2, 13))
    codes = generator.permutation(np.arange(n) % size)
    return [
        generator.normal(size=n),
        # Cuts fall midway between the values of a subsample, and so on those that it lacks.
        generator.integers(-6, 7, n) * 1.0,
        1 + generator.integers(0, 6, n) * np.finfo(float).eps,
        generator.choice([-0.0, 0.0, 5e-324, -1e300, 1e300], n),
        pd.Categorical(codes),
        pd.Categorical(codes * 2, range(2 * size), ordered=True),
    ][generator.integers(6)]


def random_problem(seed, with_gaps):
    generator = np.random.default_rng(seed)
    X = pd.DataFrame({j: random_column(generator, 90) for j in range(generator.integers(2, 8))})
    effects = [generator.normal(size=90)[pd.factorize(X[j])[0]] for j in X]
    y = np.sum(effects, axis=0) + generator.normal(size=90)
    points = X.apply(lambda column: column.sample(150, replace=True, random_state=generator).array)
    if with_gaps:
        points = points.mask(generator.random(points.shape) < 0.3)
        X = X.mask(generator.random(X.shape) < generator.choice([0, 0.2]))
        points = points.apply(lambda p: p.where(p.isin(X[p.name].dropna()), None))
    rows = [generator.permutation(90)[:24] for _ in range(15)]
    return generator, X, y, points, rows


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.filterwarnings("ignore:Some of rpart's trees have an empty leaf")
def test_rpart(seed):
    generator, X, y, points, rows = random_problem(seed, with_gaps=seed % 4)
    control = {
        "minsplit": int(generator.choice([2, 3, 8])),
        "cp": float(generator.choice([0, 0.01])),
        "usesurrogate": seed % 3,
        "maxsurrogate": int(generator.choice([0, 1, 5, 5])),
        "surrogatestyle": seed // 20,
        "xval": 0,
    }
    ours, theirs = (
        grow(Rpart(**control, engine=engine), X, y, rows, points) for engine in ("auto", "public")
    )
    np.testing.assert_array_equal(ours, theirs)
    assert np.ptp(ours, axis=1).any()


@pytest.mark.parametrize("seed", range(100, 120))
def test_random_forest(seed):
    _, X, y, points, rows = random_problem(seed, with_gaps=False)
    control = {"mtry": 2, "maxnodes": [None, 5][seed % 2], "replace": seed % 3 == 0}
    ours, theirs = (
        grow(RandomForest(**control, engine=e), X, y, rows, points) for e in ("auto", "public")
    )
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-12)
    assert np.ptp(ours, axis=1).any()


@no_noise
def test_the_deepest_tree_at_many_points(tmp_path):
    """Each split takes off one row, down to rpart's limit. The points need two sets of ranks."""
    X = pd.DataFrame({"x": np.arange(40.0), "copy": -np.arange(40.0)})
    y = pd.Series(5.0 ** np.arange(40))
    points = pd.DataFrame(np.random.default_rng(0).uniform(0, 40, (70_000, 2)) * [1, -1])
    points = points.set_axis(X.columns, axis=1).mask(points.abs().to_numpy() % 1 < 0.1)
    rows, seeds = [range(40), range(39, -1, -1)], [1, 2]
    call = "rpart(y~.,d,minsplit=2,cp=-1,xval=0)"
    expected = plain_trees(tmp_path, call, X.assign(y=y), points, rows, seeds)
    np.testing.assert_array_equal(grow(Rpart(2, cp=-1), X, y, rows, points), expected)
    assert len(np.unique(expected[0])) == 31


@pytest.mark.parametrize("kind", [Rpart, RandomForest])
def test_the_self_check_catches_a_wrong_walk(monkeypatch, kind):
    def swapping_levels(trees, points):
        return walk(trees._replace(sides=-trees.sides), points)

    monkeypatch.setattr(rlearner, "walk", swapping_levels)
    assert "gave different trees" in kind._fast_path_problem.__wrapped__(kind, False)


@pytest.mark.parametrize("kind", [Rpart, RandomForest])
@pytest.mark.parametrize("k", [60, 3000], ids=["split by split", "point by point"])
def test_factors_on_both_sides_of_what_one_number_can_hold(tmp_path, kind, k):
    generator = np.random.default_rng(0)
    sizes = (2, 15, 16, 17, 33, 53, *([300] if kind is Rpart else []))
    X = pd.DataFrame({size: generator.permutation(np.arange(6000) % size) for size in sizes})
    y = sum(generator.normal(size=size)[X[size]] for size in sizes) + generator.normal(size=6000)
    X = X.astype("category").assign(number=generator.normal(size=6000))
    points = X[:2500].mask(generator.random((2500, X.shape[1])) < 0.1 * (kind is Rpart))
    rows, seeds = [generator.permutation(6000)[:k] for _ in range(4)], [1, 2, 3, 4]
    learner, call = Rpart(cp=0), "rpart(y~.,d,minsplit=3,cp=0,xval=0)"
    if kind is RandomForest:
        learner, call = kind(), f"randomForest(y~.,d,ntree=1,nodesize=2,replace=F,sampsize={k})"
    expected = plain_trees(tmp_path, call, X.assign(y=y), points, rows, seeds)
    np.testing.assert_allclose(grow(learner, X, y, rows, points, seeds), expected, rtol=1e-14)
    assert (len(np.unique(expected[0])) > 900) == (k == 3000)


def test_a_tree_of_more_nodes_than_16_bits_can_count():
    """It is grown until each leaf has one row, so it predicts each row's own response."""
    x = np.random.default_rng(0).random(40_000)
    found = grow(RandomForest(nodesize=1), x[:, None], x, [range(40_000)], x[:, None])
    np.testing.assert_allclose(found[0], x, atol=1e-7)


def test_surrogates_are_kept_only_where_a_point_can_need_them():
    table, sample = list(check_cases(with_missing=False, for_classes=False))[-1]
    few, every = (Rpart().grow(table, sample, for_missing).compact for for_missing in (False, True))
    assert 0 < few.splits["is_surrogate"].sum() < every.splits["is_surrogate"].sum()
    points = PointMatrix(table.x)
    np.testing.assert_array_equal(walk(few, points), walk(every, points))


def test_read_only_arrays_are_walked_by_the_same_compiled_code():
    """Workers map their points, and a cluster hands its trees over read-only."""
    table, sample = next(check_cases(with_missing=False, for_classes=False))
    trees = Rpart().grow(table, sample, False).compact
    expected = walk(trees, PointMatrix(table.x))
    for array in (*trees, table.x):
        array.flags.writeable = False
    np.testing.assert_array_equal(walk(trees, PointMatrix(table.x)), expected)
    assert len(sys.modules["rinfer.engine.trees.walk"]._look_up_values.signatures) == 1


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")
def test_copies_that_keep_their_ranks_reach_rs_own_leaves(seed):
    generator, X, y, _, _ = random_problem(seed, with_gaps=seed % 2)
    model = Ensemble(Rpart(3, cp=0), 40, Jackknife(8), random_state=seed).fit(X, y)._model()
    x, forest, (batch,) = model.table.x, model.forest, model.forest.batches()
    # There are fewer points than rows, or many more.
    rows, columns = generator.permutation(90)[: generator.choice([7, 80])], [x.shape[1] - 1, 0]
    values = x[:, columns][generator.integers(0, 90, (4, len(rows)))]
    expected = np.tile(x[rows], (4, 1, 1))
    expected[:, :, columns] = values
    public = replace(forest, learner=Rpart(3, cp=0, engine="public"))
    ours = forest.grow(batch, Member(), True).predict(PointMatrix(x).copies(rows, columns, values))
    theirs = public.grow(batch, Member(), True).predict(PointMatrix(np.vstack(expected)))
    np.testing.assert_array_equal(ours, theirs)
