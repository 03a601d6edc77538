"""Measure speed as ratios within one run, then time and memory at scale.

    python benchmarks/performance.py [speed] [neighbours] [workers] [scale] [coverage]

With no argument it runs all but coverage, which is a long study and times nothing. Run it on
an otherwise idle machine.
"""

import os

# Before numpy loads, so that "one core" is true.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import argparse
import json
import statistics
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import neighbours
import numpy as np
from workloads import Problem, mars, run_in_r, with_factors_and_gaps

from rinfer import Internal, Jackknife, RandomForest, RinferWarning, Rpart
from rinfer.storage.checkpoints import Checkpoint, Record, Unit, complete

REPEATS = 5
SMALL = mars(1000, 5, k=75, n_points=41)


def seconds(work: Callable[[], Any]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def per_tree(problem: Problem, learner: Any, variance: Internal) -> float:
    """From fit to standard errors, with the drawing and the variance."""
    return seconds(lambda: problem.estimate(learner, variance)) / (variance.n_fixed * variance.n_mc)


def show(label: str, ratios: list[float], target: str, detail: str) -> None:
    spread = f"({min(ratios):.2f} to {max(ratios):.2f})"
    print(
        f"{label:<46}{statistics.median(ratios):6.2f} {spread:<18}{target:<14}{detail}", flush=True
    )


def speed() -> None:
    large = mars(400_000, 23, k=650, n_points=12)
    rough = with_factors_and_gaps(SMALL)
    cases = [
        ("rpart k=75: R loop / rinfer", SMALL, Rpart(), 250, "rpart", 300, ">= 40"),
        ("factors and gaps: R loop / rinfer", rough, Rpart(), 250, "rpart", 300, ">= 20"),
        ("rpart k=650: R loop / rinfer", large, Rpart(), 50, "rpart", 60, ">= 11"),
        ("randomForest k=75: R loop / rinfer", SMALL, RandomForest(), 250, "forest", 400, ">= 10"),
        (
            "rpart k=75: rinfer / compiled fit",
            SMALL,
            Rpart(),
            250,
            "compiled",
            12_500,
            "<= 2.5 (1.5)",
        ),
    ]
    for label, problem, learner, n_mc, task, n_trees, target in cases:
        SMALL.estimate(learner, Internal(2, 50))
        # In turns, so that a slow spell of the machine falls on both.
        ours, theirs = np.transpose(
            [
                (
                    per_tree(problem, learner, Internal(50, n_mc)),
                    run_in_r(task, problem, n_trees)[0] / n_trees,
                )
                for _ in range(REPEATS)
            ]
        )
        detail = f"{np.median(ours) * 1e6:,.0f} and {np.median(theirs) * 1e6:,.0f} us a tree"
        show(label, list(ours / theirs if task == "compiled" else theirs / ours), target, detail)

    few, design = mars(4000, 23, k=650, n_points=12), Internal(50, 40)
    ratios = [per_tree(large, Rpart(), design) / per_tree(few, Rpart(), design) for _ in range(3)]
    show("a tree at n=400,000 / at n=4,000", ratios, "about 1", "k=650, 2,000 trees")

    script = "from rinfer import *; X, y = datasets.make_mars(1000); Ensemble(None, 75, n_jobs={})"
    script += ".fit(X, y).estimate(X[:41]).conf_int()"
    for n_jobs in (1, 2):
        command = [sys.executable, "-c", script.format(n_jobs)]
        cold = [seconds(lambda c=command: subprocess.run(c, check=True)) for _ in range(REPEATS)]
        show(f"cold start, n_jobs={n_jobs}: seconds", cold, "about 3", "12,500 trees")


def against_neighbours() -> None:
    SMALL.estimate(Rpart(), Internal(2, 50))
    rounds = [
        {name: neighbours.run(name, SMALL)[0] for name in neighbours.PACKAGES} for _ in range(2)
    ]
    for name in list(neighbours.PACKAGES)[1:]:
        ours, theirs = (statistics.median(r[each] for r in rounds) for each in ("rinfer", name))
        ratios = [each[name] / each["rinfer"] for each in rounds]
        show(f"Jackknife: {name} / rinfer", ratios, ">= 3", f"{ours:.2f} and {theirs:.2f} s")


def workers() -> None:
    one, two = (
        seconds(lambda n=n_jobs: SMALL.estimate(Rpart(), Internal(50, 12_000), n))
        for n_jobs in (1, 2)
    )
    detail = f"{one:.1f} and {two:.1f} s for 600,000 trees, starting the workers included"
    show("one worker / two", [one / two], ">= 1.7", detail)


SCALE = {
    "400,000 x 23, 20,000 trees": ((400_000, 23, 650, 12), Internal(50, 400)),
    "400,000 x 23, 200,000 trees": ((400_000, 23, 650, 12), Internal(50, 4000)),
    "50,000 x 5, 10,000 points, Internal": ((50_000, 5, 447, 10_000), Internal()),
    "50,000 x 5, 10,000 points, Jackknife": ((50_000, 5, 447, 10_000), Jackknife()),
}


def scale() -> None:
    """Each case has a new process, whose peak is then its own."""
    for label in SCALE:
        output = subprocess.check_output([sys.executable, __file__, "--one-at-scale", label])
        took, parent, worker = json.loads(output)
        print(
            f"{label:<46}{took:6.1f} s, n_jobs=2; peak {parent:.2f} GB, {worker:.2f} GB a worker",
            flush=True,
        )


def one_at_scale(label: str) -> None:
    def peak(pid: int) -> float:
        status = Path(f"/proc/{pid}/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e9

    import psutil

    sizes, variance = SCALE[label]
    problem = mars(*sizes)
    took = seconds(lambda: problem.estimate(Rpart(), variance, n_jobs=2))
    children = [peak(child.pid) for child in psutil.Process().children()]
    print(json.dumps([took, peak(os.getpid()), max(children, default=0)]))


def coverage_of_one(unit: Unit) -> Record:
    return {"result": neighbours.run(unit.case, mars(1000, 5, 75, 41, seed=unit.number))[1]}


def coverage(n_datasets: int) -> None:
    """Each package against its own expected prediction: the mean over the other data sets."""
    checkpoint = Checkpoint(Path("rinfer-neighbours"), {"study": "neighbours"})
    units = {
        Unit(name, i): neighbours.N_TREES for i in range(n_datasets) for name in neighbours.PACKAGES
    }
    for name, records in complete(checkpoint, units, coverage_of_one, n_jobs=-1).items():
        mean, std_error = np.swapaxes([record["result"] for record in records], 0, 1)
        others = (mean.sum(axis=0) - mean) / (n_datasets - 1)
        # That mean has an error of its own, which would make every package look worse.
        distance = np.abs(mean - others) / np.sqrt(1 + 1 / (n_datasets - 1))
        covered = (distance <= 1.96 * std_error).mean(axis=1)
        ratio = np.nanmean(std_error**2) / mean.var(axis=0, ddof=1).mean()
        margin = 1.96 * covered.std(ddof=1) / n_datasets**0.5
        print(
            f"{name:<10}coverage {covered.mean():.3f} +- {margin:.3f}, estimated / true variance "
            f"{ratio:.2f}, no standard error {np.isnan(std_error).mean():.1%}"
        )


def main() -> None:
    sections = {
        "speed": speed,
        "neighbours": against_neighbours,
        "workers": workers,
        "scale": scale,
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", default=list(sections))
    parser.add_argument("--datasets", type=int, default=12, help="for coverage")
    parser.add_argument("--one-at-scale", help=argparse.SUPPRESS)
    options = parser.parse_args()
    warnings.simplefilter("ignore", RinferWarning)
    if options.one_at_scale:
        return one_at_scale(options.one_at_scale)
    sections["coverage"] = lambda: coverage(options.datasets)
    if unknown := set(options.sections) - set(sections):
        parser.error(f"no section {unknown.pop()}; choose from {', '.join(sections)}")
    for name in options.sections:
        sections[name]()


if __name__ == "__main__":
    main()
