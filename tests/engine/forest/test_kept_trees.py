"""Trees are kept while they fit, and keeping them never changes a result."""

import gc
import pickle

import numpy as np
import pytest
from support import bare_roots, few_trees

from rinfer import Ensemble, External, Internal, Jackknife, RandomForest, Rpart
from rinfer.engine.forest import cache
from rinfer.engine.learners import rlearner

pytestmark = few_trees


def bytes_kept():
    return sum(entry.nbytes for own in cache._entries.values() for entry in own.values())


@pytest.fixture
def grown(monkeypatch):
    """The number of trees that each call into R grew, starting with none kept or checked."""
    monkeypatch.setenv("RINFER_DISK_LIMIT_GB", "0")
    Rpart().start(), RandomForest().start()
    counts, real = [], rlearner.grow_in_r

    def counting(learner, setup, table, sample, *rest):
        counts.append(len(sample.rows))
        return real(learner, setup, table, sample, *rest)

    monkeypatch.setattr(rlearner.RLearner, "_spot_check", lambda *_: None)
    monkeypatch.setattr(rlearner, "grow_in_r", counting)
    monkeypatch.setattr(cache, "_entries", type(cache._entries)())
    return counts


def results(model, X):
    return [
        model.estimate(X[:4]).to_frame().to_dict(),
        model.test_features("x1", X[:3]).covariance.tolist(),
        model.out_of_bag().predictions.tolist(),
        model.predict_interval(X[:4]).to_dict(),
        model.predict(X).tolist(),
    ]


@pytest.mark.parametrize(
    ("learner", "variance"),
    [(Rpart(), Jackknife(1100)), (RandomForest(), External(60, 9, 9, 30))],
    ids=repr,
)
def test_kept_and_regrown_trees_give_the_same_bits(mars, grown, monkeypatch, learner, variance):
    model = Ensemble(learner, variance=variance, random_state=0).fit(*mars)
    first = results(model, mars[0])
    grown.clear()
    assert results(model, mars[0]) == first and not grown
    monkeypatch.setattr(cache.memory, "bytes_for_kept_trees", lambda: 0)
    assert results(model.fit(*mars), mars[0]) == first and bytes_kept() == 0


def test_trees_are_regrown_once_for_points_with_gaps(mars, grown):
    X, y = mars
    gappy = X.mask(X > 0.7)
    model = Ensemble(variance=Internal(5, 8), random_state=0).fit(X, y)
    before, found = model.predict(X), model.predict(gappy)
    np.testing.assert_array_equal(model.predict(X), before)
    np.testing.assert_array_equal(model.predict(gappy), found)
    assert grown == [40, 40]
    model.set_params(learner__engine="public").fit(X, y)
    np.testing.assert_array_equal(model.predict(gappy), found)


def test_the_public_engine_is_always_rs_own(mars, grown):
    model = Ensemble(Rpart(engine="public"), variance=Internal(2, 3)).fit(*mars)
    model.predict(mars[0]), model.predict(mars[0])
    assert grown == [6, 6] and bytes_kept() == 0


def test_trees_are_not_pickled_and_go_with_their_model(mars, grown):
    model = Ensemble(variance=Internal(5, 8), random_state=0).fit(*mars)
    before = pickle.dumps(model)
    model.predict(mars[0]), model.out_of_bag()
    assert pickle.dumps(model) == before and bytes_kept() > 0
    del model
    gc.collect()
    assert bytes_kept() == 0


@bare_roots
def test_a_changed_learner_gets_trees_of_its_own(mars):
    model = Ensemble(variance=Internal(5, 8), random_state=0).fit(*mars)
    assert np.ptp(model.predict(mars[0])) > 1
    model.learner_.minsplit = 500
    assert np.ptp(model.predict(mars[0])) == 0


def test_all_models_share_a_quarter_of_the_limit(mars, grown, monkeypatch):
    models = [Ensemble(variance=Jackknife(500), random_state=i).fit(*mars) for i in range(3)]
    point = mars[0][:1]
    models[0].predict(point)
    room = 2.5 * bytes_kept()
    monkeypatch.setenv("RINFER_MEMORY_LIMIT_GB", str(4 * room / 1e9))
    for place in (1, 0, 2, 0, 2):
        models[place].predict(point)
    assert sum(grown) == 1500 and bytes_kept() <= room
    # The one that was unused for longest had to go.
    models[1].predict(point)
    assert sum(grown) == 2000

    before = bytes_kept()
    Ensemble(variance=Jackknife(3000), random_state=0).fit(*mars).predict(point)
    assert bytes_kept() == before


@pytest.mark.usefixtures("eager_workers")
def test_workers_hand_trees_back_and_walk_kept_ones(mars, grown):
    alone, shared = (Ensemble(None, 20, Jackknife(2100), n, 0).fit(*mars) for n in (1, 2))
    expected = results(alone, mars[0])
    assert results(shared, mars[0]) == expected
    grown.clear()
    assert results(shared.set_params(n_jobs=1), mars[0]) == expected and not grown
    many = np.random.default_rng(0).random((100, 6))
    found = shared.set_params(n_jobs=2).estimate(many).to_frame()
    assert found.equals(alone.estimate(many).to_frame())
