"""No result depends on how the work is cut, on the clock, or on what the process did before."""

import itertools
import sys

import numpy as np
import pandas as pd
import pytest
from plain_r import plain_trees, plain_trees_of_each
from random_tables import random_calls, random_problem, random_problem_of_classes
from support import run_python

from rinfer import Ensemble, EnsembleClassifier, Jackknife, RandomForest, Rpart, grow
from rinfer.common import memory
from rinfer.engine.learners import RLearner, r_calls

pytestmark = pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")
BATCHES, WALK = (
    sys.modules["rinfer.engine.sampling.batches"],
    sys.modules["rinfer.engine.trees.walk"],
)


def test_a_call_with_no_split_on_levels_shifts_no_later_one(tmp_path, monkeypatch):
    """Only the second and third subsamples hold the rare site."""
    monkeypatch.setattr(r_calls, "_MOST_TREES_PER_CALL", 1)
    X = pd.DataFrame({"dose": np.arange(40) % 7, "site": pd.Categorical([*"a" * 36, *"bbbb"])})
    y = X["dose"] + 60.0 * (X["site"] == "b")
    rows, seeds = [range(20), range(20, 40), range(18, 38)], [1, 2, 3]
    found = grow(Rpart(), X, y, rows, X, seeds)
    call = "rpart(y~.,d,minsplit=3)"
    np.testing.assert_array_equal(found, plain_trees(tmp_path, call, X.assign(y=y), X, rows, seeds))
    assert (found[1:, -1] > 60).all()


@pytest.mark.parametrize(
    ("estimator", "kind", "first"),
    [
        *itertools.product([Ensemble, EnsembleClassifier], [Rpart, RandomForest], [0, 12, 24]),
        # Trees that are bare roots need more tables to turn up.
        *itertools.product([Ensemble], [Rpart], [36, 48]),
    ],
)
def test_trees_are_rs_in_any_calls_batches_and_blocks(
    tmp_path, monkeypatch, estimator, kind, first
):
    draw = random_problem if estimator is Ensemble else random_problem_of_classes
    jobs, found = [], []
    for seed in range(first, first + 12):
        learner, call, X, y, points, k = draw(seed, kind)
        generator = np.random.default_rng(seed)
        monkeypatch.setattr(BATCHES, "_MOST_TREES", generator.choice([1, 7, 1000, 1000]))
        monkeypatch.setattr(WALK, "_POINTS_AT_ONCE", int(generator.choice([1, 17, 1024])))
        model = estimator(learner, k, Jackknife(16), random_state=seed).fit(X, y)
        assert learner.start(estimator is EnsembleClassifier).warning is None
        with random_calls(seed):
            found.append(model.tree_predictions(points).reshape(16, -1))
        jobs.append((call, X.assign(y=y), points, model.subsamples(), model.tree_seeds()))
    for ours, theirs in zip(found, plain_trees_of_each(tmp_path, jobs), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-14, atol=1e-14)


def test_the_random_tables_include_those_with_mostly_bare_roots():
    shares = []
    for seed in range(60):
        learner, _, X, y, _, k = random_problem(seed, Rpart)
        model = Ensemble(learner, k, Jackknife(16), random_state=seed).fit(X, y)
        shares.append(np.mean(np.ptp(model.tree_predictions(X), axis=1) == 0))
    assert sum(0.5 < share < 1 for share in shares) >= 5 and shares.count(0) >= 20


def answers(problem, seed, n_jobs=1, is_reversed=False):
    learner, _, X, y, points, k = problem
    model = Ensemble(learner, k, Jackknife(40), n_jobs, seed, n_stages=2).fit(X, y)
    questions = [
        lambda: model.stage_responses_,
        lambda: model.out_of_bag().predictions,
        lambda: model.predict(points),
        lambda: model.estimate(points).to_frame()[["mean", "std_error"]],
        lambda: model.average().std_error,
        lambda: model.test_features(X.columns[0], points[:3]).covariance,
    ]
    order = -1 if is_reversed else 1
    return [np.asarray(ask()).tobytes() for ask in questions[::order]][::order]


@pytest.mark.usefixtures("eager_workers")
@pytest.mark.parametrize("seed", range(100, 112))
def test_results_keep_every_bit_in_any_calls_passes_and_order(monkeypatch, seed):
    problem = random_problem(seed, RandomForest if seed % 4 == 0 else Rpart)
    monkeypatch.setattr(BATCHES, "_MOST_TREES", 16)
    # Trees that are regrown in each of many passes would be checked in each.
    monkeypatch.setattr(RLearner, "_spot_check", lambda *_: None, raising=False)
    with monkeypatch.context() as patch:
        patch.setattr(r_calls, "_trees_per_call", {})
        patch.setattr(r_calls, "_FIRST_CALL_TREES", 16)
        expected = answers(problem, seed)
    with random_calls(seed):
        assert answers(problem, seed, is_reversed=True) == expected
        monkeypatch.setattr(memory, "how_many_fit", lambda numbers: 30 + seed % 7 * 9)
        monkeypatch.setattr(memory, "bytes_for_kept_trees", lambda: seed % 3 * 4000)
        assert answers(problem, seed, n_jobs=2 if seed < 102 else 1) == expected


def test_the_threads_of_blas_change_no_bit_of_a_slope_or_an_importance():
    """A worker has one thread, where the user's own process has many."""
    run_python(
        """
        import threadpoolctl
        from rinfer import Ensemble, datasets
        X, y = datasets.make_mars(1500, n_features=30, random_state=0)
        model = Ensemble(random_state=0).fit(X, y)
        def answers(n_threads):
            with threadpoolctl.threadpool_limits(n_threads):
                found = model.slopes("x4").mean, model.importance("x4", n_trees=50).to_numpy()
                assert {each["num_threads"] for each in threadpoolctl.threadpool_info()
                        if each["internal_api"] == "openblas"} <= {n_threads}
                return [each.tolist() for each in found]
        assert answers(1) == answers(2)
        """,
        from_scratch=True,
        OMP_NUM_THREADS=None,
    )
