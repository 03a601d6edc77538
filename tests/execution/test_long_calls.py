"""A long call says how long. The clock here moves only as trees are grown and walked."""

import inspect
import re
import sys
import threading

import numpy as np
import pytest
from plain_r import run_r
from sklearn.dummy import DummyRegressor
from support import few_trees, run_python, wait_for
from tqdm import tqdm

from rinfer import Ensemble, EnsembleClassifier, Internal, Jackknife, Rpart, grow
from rinfer.common import long_calls, steps
from rinfer.common.steps import Course, Steps
from rinfer.estimator import levers
from rinfer.execution import placement
from rinfer.learners import GrownTrees
from rinfer.r import session
from rinfer.residuals.additive import AdditiveFit


class Watch:
    """Stands in for the clock and for the thread, and looks whenever time passes."""

    def __init__(self):
        self.time, self.said, self.is_following = 0.0, [], threading.Event()

    def follow(self, course, ended, name, phrases):
        self.call = course, name, phrases
        self.is_following.set()

    def spend(self, seconds):
        assert self.is_following.wait(120)
        for part in np.diff([*np.arange(0, seconds, 0.25), seconds]):
            self.time += part
            if not self.said and (message := long_calls.notice(*self.call)):
                self.said = [self.time, self.call[0].left().time.seconds, message]

    def of(self, call):
        """When the call spoke, its estimate over the truth, and its words."""
        self.time, self.said, self.is_following = 0.0, [], threading.Event()
        call()
        when, left, message = self.said or (None, None, None)
        return (when, left / (self.time - when), message) if self.said else None


@pytest.fixture
def watch(monkeypatch):
    found = Watch()
    monkeypatch.setattr(steps, "clock", lambda: found.time)
    monkeypatch.setattr(long_calls, "_watch", found.follow)
    monkeypatch.setattr(placement, "_count_cores", lambda: 4)
    return found


@pytest.fixture
def costs(watch, monkeypatch):
    """Seconds for R to grow a tree, and to walk it at a point."""
    Rpart().start()
    found, call, predict = {"tree": 0.0, "point": 0.0}, session.call, GrownTrees.predict

    def slow_call(function, **arguments):
        if arguments.get("learner", "").endswith("_fast"):
            for _ in arguments["seeds"]:
                watch.spend(found["tree"])
        return call(function, **arguments)

    def slow_predict(self, points, which=slice(None)):
        predictions = predict(self, points, which)
        watch.spend(found["point"] * predictions.size)
        return predictions

    monkeypatch.setattr(session, "call", slow_call)
    monkeypatch.setattr(GrownTrees, "predict", slow_predict)
    # R's calls are sized by the real clock.
    monkeypatch.setattr("rinfer.learners.r_calls._MOST_TREES_PER_CALL", 8)
    monkeypatch.setattr("rinfer.learners.r_calls._SECONDS_PER_CALL", 1e6)
    monkeypatch.setattr("rinfer.learners.r_calls._trees_per_call", {})
    return found


def model(n_trees=100, **arguments):
    return Ensemble(variance=Jackknife(n_trees), random_state=0, **arguments)


def test_one_slow_batch_is_judged_from_within(mars, watch, costs):
    fitted, costs["tree"] = model().fit(*mars), 1.25
    when, ratio, message = watch.of(lambda: fitted.predict(mars[0]))
    assert when < 10 and 0.5 < ratio <= 1
    assert message == (
        "rinfer: predict will probably take another 90 seconds or more. To shorten it, use fewer "
        "trees (the variance method's n_trees, --n-trees), or more workers (n_jobs=-1, --jobs -1)."
    )


def test_a_short_call_says_nothing(mars, watch, costs):
    fitted, costs["tree"] = model().fit(*mars), 0.3
    assert watch.of(fitted.out_of_bag) is None and watch.time >= 30


@pytest.mark.parametrize(("n_stages", "words"), [(5, "about"), ("auto", "up to")])
def test_stages_count(mars, watch, costs, n_stages, words):
    costs["tree"] = 0.3
    when, _, message = watch.of(lambda: model(n_stages=n_stages).fit(*mars))
    assert when < 10 and f"fit will take {words} another 2 minutes" in message
    assert "--n-stages" in message


@pytest.mark.parametrize("features", [None, "x1"])
def test_features_count_before_the_first_is_done(mars, watch, costs, features):
    fitted, costs["tree"] = model().fit(*mars), 0.3
    when, ratio, message = watch.of(lambda: fitted.slopes(features))
    assert when < 10 and 0.5 < ratio < 1.5 and "trees" not in message


@few_trees
def test_later_passes_count_but_grow_no_trees(mars, watch, costs, monkeypatch):
    monkeypatch.setattr(
        sys.modules["rinfer.inference.estimate"], "in_passes", lambda _, x: np.split(x, 20)
    )
    fitted = model().fit(*mars)
    costs.update(tree=0.02, point=0.005)
    when, ratio, message = watch.of(lambda: fitted.estimate(mars[0]))
    assert when < 10 and ratio == pytest.approx(1, abs=0.1) and "fewer points" in message


@few_trees
def test_a_feature_test_counts_the_stages_of_its_variants(mars, watch, costs):
    fitted = model(n_stages=3)
    watch.of(lambda: fitted.fit(*mars))
    costs["tree"] = 0.2
    when, ratio, message = watch.of(lambda: fitted.test_each_feature(mars[0][:2]))
    assert when < 10 and 0.7 < ratio < 1.2 and "test_each_feature" in message


def test_the_features_count_while_their_ensembles_stages_grow(mars, watch, costs):
    fitted = model(n_stages=3)
    watch.of(lambda: fitted.fit(*mars))
    costs["tree"] = 0.08
    when, ratio, message = watch.of(lambda: fitted.importance(n_trees=100))
    assert when < 10 and 0.3 < ratio <= 1 and "or more" in message


@pytest.mark.parametrize("call", ["slopes", "importance"])
def test_a_slow_first_fit_counts_for_every_feature(mars, watch, monkeypatch, call):
    fitted, real = model().fit(*mars), AdditiveFit.__init__
    monkeypatch.setattr(AdditiveFit, "__init__", lambda *given: watch.spend(12) or real(*given))
    when, ratio, message = watch.of(getattr(fitted, call))
    assert when < 10 and 0.3 < ratio <= 1 and "or more" in message


def test_work_that_shows_no_progress_says_so(watch):
    def wait(seconds):
        with long_calls.long_call("reading", lambda _: ["less"], is_opaque=True):
            watch.spend(seconds)

    assert watch.of(lambda: wait(7)) is None
    when, _, message = watch.of(lambda: wait(30))
    assert when < 10 and message.endswith("how long it will take. To shorten it, use less.")


def test_given_subsamples(mars, watch, costs):
    costs["tree"], rows = 0.5, [range(30)] * 200
    when, ratio, message = watch.of(lambda: grow(Rpart(), *mars, rows, mars[0]))
    assert when < 10 and 0.7 < ratio < 1.2 and "grow will" in message


def test_the_start_of_a_process_or_of_workers_is_no_pace(watch):
    token = steps.followed.set(course := Course())
    try:
        with Steps(101, n_workers=2) as loop:
            with steps.starting():
                watch.time += 30
            watch.time += 1
            loop.advance()
            assert course.left().time.seconds == pytest.approx(1 + 99 / 2)
            steps.hand_over(2)
            for seconds in (20, 0, 3, 0):
                assert course.left().awaits_workers
                watch.time += seconds
                loop.advance()
            assert course.left() == ((96 * 1.5, 0), False, False, False)
    finally:
        steps.followed.reset(token)


def test_levers_are_those_of_the_model(mars, watch):
    fitted = Ensemble(variance=Internal()).fit(*mars)
    assert "n_mc, --n-mc" in levers.trees(fitted) and levers.stages(fitted) is None
    assert [bool(placement.more_workers(each)) for each in (None, 2, 4, -1)] == [1, 1, 0, 0]


@pytest.mark.parametrize("kind", [Ensemble, EnsembleClassifier])
def test_every_method_that_grows_trees_is_followed(kind):
    others = r"_.*|[gs]et_.*|debiased|score|training_data|tree_seeds"
    for name, method in inspect.getmembers(kind, inspect.isfunction):
        assert hasattr(method, "__wrapped__") or re.fullmatch(others, name), name


def test_it_is_said_once_while_the_call_is_stuck(mars, monkeypatch, caplog):
    class Stuck(DummyRegressor):
        def fit(self, X, y):
            now[0] += 100
            wait_for(lambda: caplog.records)
            return super().fit(X, y)

    now, before = [0.0], set(threading.enumerate())
    monkeypatch.setattr(steps, "clock", lambda: now[0])
    monkeypatch.setattr(long_calls, "SECONDS_TO_JUDGE", 0)
    monkeypatch.setattr(long_calls, "_SECONDS_BETWEEN_LOOKS", 0.001)
    model(20, learner=Stuck()).fit(*mars).score(*mars)
    assert [record.name for record in caplog.records] == ["rinfer"]
    assert not [each for each in set(threading.enumerate()) - before if "_watch" in each.name]


def test_a_pipe_gets_it_though_warnings_are_errors():
    done = run_python(
        """
        import logging, threading, warnings
        from rinfer.common import long_calls, steps
        warnings.simplefilter("error")
        long_calls.SECONDS_TO_JUDGE, said, now = 0, threading.Event(), [0]
        steps.clock = lambda: now[0]
        logging.getLogger("rinfer").addFilter(lambda record: said.set() or True)
        with long_calls.long_call("it", lambda _: []), steps.Steps(1001):
            now[0] = 9
            assert said.wait(120)
        """
    )
    assert done.stderr == "rinfer: it will probably take another 2.5 hours or more.\n"


def test_a_lock_that_ctrl_c_left_with_the_bar_holds_up_nothing(monkeypatch, caplog):
    monkeypatch.setattr(long_calls, "SECONDS_TO_JUDGE", 0)
    monkeypatch.setattr(long_calls, "notice", lambda *_: "a long wait")
    with tqdm.get_lock(), long_calls.long_call("fit", lambda _: []):
        assert wait_for(lambda: "a long wait" in caplog.text, 20)


def test_a_long_replay_says_so_once():
    script = session.script_path("replay/grow.R").as_posix()
    code = f"""
    source('{script}')
    now <- 0
    proc.time <- function() c(elapsed = now)
    message <- function(...) cat(now, paste0(...), '\\\\n')
    for (n_trees in c(20, 126)) {{
      now <- 0
      count_tree <- announcer(n_trees)
      for (tree in seq_len(n_trees)) {{ count_tree(); now <- now + 1 }}
    }}
    """
    (line,) = run_r("-e", code).strip().splitlines()
    assert line.startswith("6 Regrowing this ensemble will take about another 2 minutes")
