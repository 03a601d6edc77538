"""Helpers that several test files use."""

import atexit
import functools
import json
import os
import subprocess
import sys
import tempfile
import textwrap
import time
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[2]

unwidened = pytest.mark.usefixtures("no_allowance_for_few_trees")
few_trees = pytest.mark.filterwarnings("ignore:.* trees are too few")
bare_roots = pytest.mark.filterwarnings("ignore:.* of the trees have no split")
thin_data = pytest.mark.filterwarnings("ignore:[^$]* poor overlap")
huge_weights = pytest.mark.filterwarnings("ignore:A few weights are huge")
no_noise = pytest.mark.filterwarnings("ignore:The feature .* is the response in another form")
few_values = pytest.mark.filterwarnings("ignore:.* has only the whole numbers")


def run_python(code, cwd=None, from_scratch=False, **environment):
    """Run code in a new process, where neither rinfer nor R has started.

    pandas and scikit-learn are already imported there, unless it starts `from_scratch`.
    """
    code, environment = textwrap.dedent(code), environment_with(**environment)
    # Elsewhere it is not safe to fork once numpy has loaded.
    if from_scratch or sys.platform != "linux":
        command = [sys.executable, "-c", code]
        done = subprocess.run(
            command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=300
        )
    else:
        done = run_forked(code=code, cwd=str(cwd or Path.cwd()), environment=environment)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def run_forked(**job):
    server = python_server()
    with tempfile.NamedTemporaryFile("r") as out, tempfile.NamedTemporaryFile("r") as err:
        job |= {"stdout": out.name, "stderr": err.name}
        print(json.dumps(job), file=server.stdin, flush=True)
        status = int(server.stdout.readline())
        return subprocess.CompletedProcess(job["code"], status, out.read(), err.read())


@functools.cache
def python_server():
    command = [sys.executable, Path(__file__).with_name("python_server.py")]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    server = subprocess.Popen(command, env=environment_with(), text=True, **pipes)
    atexit.register(server.communicate)
    return server


def environment_with(**changes):
    """This process's environment, less what R set in it as it started."""
    kept = {name: value for name, value in os.environ.items() if name != "R_SESSION_TMPDIR"}
    if changes.get("PYTHONPATH") and kept.get("PYTHONPATH"):
        # The rinfer under test may be on the old path.
        changes["PYTHONPATH"] = f"{changes['PYTHONPATH']}{os.pathsep}{kept['PYTHONPATH']}"
    merged = {**kept, **changes}
    return {name: str(value) for name, value in merged.items() if value is not None}


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return found


def mean_of_trees_lacking_each_row(model, X):
    lacks = np.array([~np.isin(np.arange(len(X)), rows) for rows in model.subsamples()])
    return (model.tree_predictions(X) * lacks).sum(axis=0) / lacks.sum(axis=0)


def expected_failed_checks(estimator):
    """Those of scikit-learn's checks that do not apply, with the reasons."""
    failing = {
        "check_sample_weight_equivalence_on_dense_data": (
            "These are sampling weights: a row of weight 2 is one observation, not two."
        )
    }
    if type(estimator.learner).__name__ == "RandomForest":
        failing["check_sample_weights_not_overwritten"] = "RandomForest refuses unequal weights."
    return failing
