"""Our walk of R's trees against R's own predict, on seeded random tables."""

import sys

import numpy as np
import pandas as pd
import pytest
from plain_r import plain_trees

from rinfer import RandomForest, Rpart, grow
from rinfer.learners.selfcheck import check_cases
from rinfer.trees import PointMatrix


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


def test_the_deepest_tree_at_many_points(tmp_path):
    """Each split takes off one row, down to rpart's limit, and the points span several blocks."""
    X = pd.DataFrame({"x": np.arange(40.0), "copy": -np.arange(40.0)})
    y = pd.Series(5.0 ** np.arange(40))
    points = pd.DataFrame(np.random.default_rng(0).uniform(0, 40, (20_000, 2)) * [1, -1])
    points = points.set_axis(X.columns, axis=1).mask(points.abs().to_numpy() % 1 < 0.1)
    rows, seeds = [range(40), range(39, -1, -1)], [1, 2]
    call = "rpart(y~.,d,minsplit=2,cp=-1,xval=0)"
    expected = plain_trees(tmp_path, call, X.assign(y=y), points, rows, seeds)
    np.testing.assert_array_equal(grow(Rpart(2, cp=-1), X, y, rows, points), expected)
    assert len(np.unique(expected[0])) == 31


def test_the_self_check_catches_a_wrong_walk(monkeypatch):
    walker = sys.modules["rinfer.trees.walk"]._Walker
    monkeypatch.setattr(walker, "_detour", lambda self, nodes, _: self._trees.child[nodes])
    for learner in (Rpart, RandomForest):
        unremembered = learner._fast_path_problem.__wrapped__
        assert "gave different trees" in unremembered(learner)


@pytest.mark.parametrize("varied", [(0,), (2,), (3,), (1, 2)])
@pytest.mark.parametrize("kind", [Rpart, RandomForest])
def test_copies_that_a_tree_cannot_tell_apart_get_rs_own_predictions(kind, varied):
    *_, (table, sample) = check_cases(with_missing=kind.accepts_missing)
    settings = np.unique(table.x[:, varied][~np.isnan(table.x[:, varied]).any(axis=1)], axis=0)
    points = np.tile(table.x, (len(settings), 1))
    points[:, varied] = np.repeat(settings, len(table.x), axis=0)
    copies = PointMatrix(points, len(settings), varied)
    fast, public = (kind(engine=e).grow(table, sample, True) for e in ("auto", "public"))
    for which in (slice(None), slice(1, 2)):
        np.testing.assert_allclose(
            fast.predict(copies, which), public.predict(copies, which), 1e-12
        )
