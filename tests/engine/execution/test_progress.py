"""A long wait is logged once. The clock is simulated, so no test depends on the machine's speed."""

import itertools
import types

import pytest
from plain_r import run_r

from rinfer import Ensemble, Jackknife
from rinfer.engine.execution import Progress, progress
from rinfer.engine.r import session


def set_clock(monkeypatch, now):
    monkeypatch.setattr(progress, "time", types.SimpleNamespace(monotonic=now))


@pytest.mark.parametrize(
    ("total", "is_hidden", "expected"),
    [
        (606, False, ["rinfer: 6 of 606 trees are done, and the rest will take about 10 minutes"]),
        (606, True, []),
        (40, False, []),
    ],
)
def test_the_wait_follows_from_the_pace_after_the_first_piece(
    monkeypatch, caplog, total, is_hidden, expected
):
    now = [0]
    set_clock(monkeypatch, lambda: now[0])
    with Progress(total, "trees", is_hidden=is_hidden) as counter:
        for done in range(total):
            now[0] += 1 if done else 1000
            counter.update(1)
    assert [each.split(".")[0] for each in caplog.messages] == expected


@pytest.mark.filterwarnings("error")
def test_a_slow_call_logs_and_does_not_warn(mars, monkeypatch, caplog):
    set_clock(monkeypatch, itertools.count(0, 100).__next__)
    Ensemble(variance=Jackknife(5000), random_state=0).fit(*mars).predict(mars[0][:1])
    (record,) = caplog.records
    assert record.name == "rinfer" and "of 5,000 trees are done" in record.message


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
