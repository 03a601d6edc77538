"""Measure speed as ratios within one run, then time and memory at scale.

    python benchmarks/performance.py [speed] [walk] [second] [curve] [release] [neighbours]
                                     [workers] [scale] [coverage]

With no argument it runs all but coverage, which is a long study and times nothing. Run it on
an otherwise idle machine.
"""

import os

# Before numpy loads, so that "one core" is true.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import at_scale
import neighbours
import numpy as np
from sections import run_sections
from workloads import Problem, mars, run_in_r, with_factors_and_gaps

from rinfer import Ensemble, Internal, Jackknife, RandomForest, RinferWarning, Rpart
from rinfer.storage.checkpoints import Checkpoint, Record, Unit, complete

ROOT = str(Path(__file__).parent.parent)
FIRST_RELEASE = "6bf19c9"
COLD_START = (
    "from rinfer import Ensemble, datasets; X, y = datasets.make_mars(1000); "
    "Ensemble(None, 75, n_jobs={}).fit(X, y).estimate(X[:41]).conf_int()"
)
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

    for n_jobs in (1, 2):
        command = [sys.executable, "-c", COLD_START.format(n_jobs)]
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


def scale() -> None:
    """Each case has a new process, whose peak is then its own."""
    for label in at_scale.CASES:
        print(f"{label:<46}{at_scale.describe(at_scale.run(label))}", flush=True)


def walk() -> None:
    """Kept trees, beside scikit-learn's compiled walk of trees with as many leaves."""
    from sklearn.tree import DecisionTreeRegressor

    problem = mars(50_000, 5, k=447, n_points=10_000)
    X, y = problem.X.to_numpy(), problem.y.to_numpy()
    points = np.random.default_rng(0).random((10_000, 5))
    single = points.astype(np.float32)
    for label, learner in (("small trees", Rpart()), ("full trees", Rpart(cp=0))):
        model = Ensemble(learner, problem.k, Jackknife(500), random_state=0).fit(X, y)
        sizes = [len(np.unique(tree)) for tree in model.tree_predictions(X[:20_000])]
        theirs = [
            DecisionTreeRegressor(max_leaf_nodes=size).fit(X[rows], y[rows]).tree_
            for size, rows in zip(sizes, model.subsamples(), strict=True)
        ]
        rounds = np.array(
            [
                (
                    seconds(lambda m=model: m.tree_predictions(points)),
                    seconds(lambda trees=theirs: [tree.apply(single) for tree in trees]),
                )
                for _ in range(2 * REPEATS)
            ]
        )
        ours, compiled = np.median(rounds, axis=0) / (500 * 10_000) * 1e9
        detail = f"{ours:.0f} and {compiled:.0f} ns; {np.mean(sizes):.0f} leaves"
        show(f"walk, {label}: rinfer / scikit-learn", list(np.divide(*rounds.T)), "<= 1.3", detail)


def second_call() -> None:
    for learner in (Rpart(), RandomForest()):
        SMALL.estimate(learner, Internal(2, 50))
        for variance in (Internal(), Jackknife()):
            rounds = []
            for _ in range(REPEATS):
                model = Ensemble(learner, SMALL.k, variance, random_state=0).fit(SMALL.X, SMALL.y)
                sets = (SMALL.points[:5], SMALL.points[5:10])
                rounds.append([seconds(lambda m=model, p=each: m.estimate(p)) for each in sets])
            label = f"first call / second: {learner.option}, {variance.option}"
            detail = "{:.2f} and {:.3f} s".format(*np.median(rounds, axis=0))
            show(label, [first / second for first, second in rounds], ">= 10", detail)


def curve() -> None:
    SMALL.estimate(Rpart(), Internal(2, 50))
    for label, problem in (("numbers", SMALL), ("factors and gaps", with_factors_and_gaps(SMALL))):
        model, ratios = Ensemble(random_state=0), []
        for _ in range(3):
            whole = seconds(lambda m=model, p=problem: m.fit(p.X, p.y).partial_dependence("x1"))
            one = seconds(lambda m=model, p=problem: m.fit(p.X, p.y).estimate(p.points[:1]))
            ratios.append(whole / one)
        show(f"a curve / one point: {label}", ratios, "<= 4", "1,000 rows, all defaults")


def against_first_release() -> None:
    """The same work under the code of the first release, which needs a git checkout."""
    with tempfile.TemporaryDirectory() as release:
        archive = subprocess.check_output(["git", "archive", FIRST_RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", release], input=archive, check=True)

        def command(source: str, words: list[str]) -> float:
            line = [sys.executable, *words]
            return seconds(lambda: subprocess.run(line, cwd=source, capture_output=True))

        lines = ("--help", "--version", "intervals data.csv --trget y")
        cases = {f"rinfer {line}": (["-m", "rinfer", *line.split()], ">= 5") for line in lines}
        cases["cold start"] = (["-c", COLD_START.format(1)], ">= 1")
        for label, (words, target) in cases.items():
            rounds = [[command(each, words) for each in (release, ROOT)] for _ in range(REPEATS)]
            detail = "{:.2f} and {:.2f} s".format(*np.median(rounds, axis=0))
            show(f"then / now: {label}", [old / new for old, new in rounds], target, detail)

        label = "50,000 x 5, 10,000 points, Jackknife"
        old, new = at_scale.run(label, release), at_scale.run(label)
        detail = f"{at_scale.describe(old)}; now {at_scale.describe(new)}"
        show("then / now: Jackknife at 10,000 points", [old[0] / new[0]], ">= 5", detail)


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
    timings = {
        "speed": speed,
        "walk": walk,
        "second": second_call,
        "curve": curve,
        "release": against_first_release,
        "neighbours": against_neighbours,
        "workers": workers,
        "scale": scale,
    }
    sections = {name: lambda _, timing=timing: timing() for name, timing in timings.items()}
    warnings.simplefilter("ignore", RinferWarning)
    run_sections(__doc__, {**sections, "coverage": coverage}, 200, only_by_name=["coverage"])


if __name__ == "__main__":
    main()
