"""Measure speed as ratios within one run, then time and memory at scale.

    python benchmarks/speed/timings.py [speed] [walk] [second] [disk] [curve] [checks] [analysis]
        [fewer] [neighbours] [workers] [scale] [coverage]

With no argument it runs all but coverage, which is a long study and times nothing. Run it on
an otherwise idle machine.
"""

import os

# Before numpy loads, so that "one core" is true.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import statistics
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

sys.path.append(str(Path(__file__).resolve().parents[2]))

from benchmarks.shared.real_tables import of_r
from benchmarks.shared.sections import run_sections
from benchmarks.shared.workloads import Problem, as_numbers, mars, run_in_r, with_factors_and_gaps
from benchmarks.speed import at_scale, neighbours, whole_analysis
from rinfer import Bootstrap, Ensemble, Internal, Jackknife, RandomForest, RinferWarning, Rpart
from rinfer.engine.execution import placement
from rinfer.engine.forest import on_disk as private_folder
from rinfer.engine.learners import RLearner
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
    classes = SMALL._replace(y=pd.qcut(SMALL.y, 3, [*"abc"]))
    cases = [
        ("rpart k=75: R loop / rinfer", SMALL, Rpart(), 250, "rpart", 300, ">= 40"),
        ("factors and gaps: R loop / rinfer", rough, Rpart(), 250, "rpart", 300, ">= 20"),
        ("rpart k=650: R loop / rinfer", large, Rpart(), 50, "rpart", 60, ">= 11"),
        ("randomForest k=75: R loop / rinfer", SMALL, RandomForest(), 250, "forest", 400, ">= 10"),
        ("rpart, classes: R loop / rinfer", classes, Rpart(), 250, "rpart", 300, ">= 10"),
        (
            "randomForest, classes: R loop / rinfer",
            classes,
            RandomForest(),
            250,
            "forest",
            400,
            ">= 10",
        ),
        (
            "rpart k=75: rinfer / compiled fit",
            SMALL,
            Rpart(),
            250,
            "compiled",
            12_500,
            "<= 1.3",
        ),
    ]
    for label, problem, learner, n_mc, task, n_trees, target in cases:
        problem.estimate(learner, Internal(2, 50))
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
    """predict on kept trees, beside scikit-learn's compiled walk of trees with as many leaves.

    scikit-learn only finds the leaves, of points that are already checked and converted.
    """
    from sklearn.tree import DecisionTreeRegressor

    numbers = mars(50_000, 5, k=447, n_points=10_000)
    numbers = numbers._replace(points=mars(10_000, 5, 0, 0, seed=1).X)
    cases = [
        ("small trees", numbers, Rpart(), ">= 15"),
        ("a factor and gaps", with_factors_and_gaps(numbers, ["x4"], 0.05), Rpart(), ">= 5"),
        ("full trees", numbers, Rpart(cp=0), ">= 3"),
    ]
    n_trees = 2000
    for label, problem, learner, target in cases:
        model = Ensemble(learner, problem.k, Jackknife(n_trees), random_state=0)
        model.fit(problem.X, problem.y)
        sizes = [len(np.unique(tree)) for tree in model.tree_predictions(problem.points)]
        # It has no factors, so it gets the codes.
        X, points = (as_numbers(each).astype(np.float32) for each in (problem.X, problem.points))
        y, points = problem.y.to_numpy(), np.ascontiguousarray(points)
        theirs = [
            DecisionTreeRegressor(max_leaf_nodes=size).fit(X[rows], y[rows]).tree_
            for size, rows in zip(sizes, model.subsamples(), strict=True)
        ]
        rounds = np.array(
            [
                (
                    seconds(lambda trees=theirs, at=points: [each.apply(at)[0] for each in trees]),
                    seconds(lambda m=model, p=problem: m.predict(p.points)),
                )
                for _ in range(2 * REPEATS)
            ]
        )
        each = np.median(rounds, axis=0) / (n_trees * len(points)) * 1e9
        detail = "{:.1f} and {:.1f} ns; {:.0f} leaves".format(*each, np.mean(sizes))
        show(f"walk, {label}: scikit-learn / rinfer", list(np.divide(*rounds.T)), target, detail)


def checks() -> None:
    """The share of a default run that goes to comparing trees with R's exported functions."""
    spent, check = [], RLearner._spot_check

    def timed_check(*arguments: Any) -> None:
        spent.append(seconds(lambda: check(*arguments)))

    tiny, rough = mars(100, 5, k=20, n_points=5), with_factors_and_gaps(SMALL)
    for label, problem in (("n=100", tiny), ("n=1000", SMALL), ("factors and gaps", rough)):
        for learner in (Rpart(), RandomForest())[: 1 if problem is rough else 2]:
            problem.estimate(learner, Internal(2, 50))
            shares = []
            with mock.patch.object(RLearner, "_spot_check", timed_check):
                for _ in range(REPEATS):
                    spent.clear()
                    whole = seconds(lambda p=problem, each=learner: p.estimate(each, Internal()))
                    shares.append(100 * sum(spent) / whole)
            show(f"checks, % of a run: {learner.option}, {label}", shares, "< 5", "")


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


def second_call_from_disk() -> None:
    """Deep trees that outgrow memory. The seconds are the processor's, in this process."""
    problem = mars(2000, 5, k=2000, n_points=10)
    SMALL.estimate(RandomForest(), Internal(2, 50))
    model = Ensemble(RandomForest(nodesize=5), variance=Bootstrap(10_000), random_state=0)
    model.fit(problem.X, problem.y)
    times = [time.process_time()]
    # Left to itself, rinfer would move to a worker, whose time is not counted.
    with mock.patch.object(placement, "MOST_BYTES_LEAKED", sys.maxsize):
        for points in (problem.points[:5], problem.points[5:]):
            model.estimate(points)
            times.append(time.process_time())
    first, second = np.diff(times)
    size = sum(each.stat().st_size for each in private_folder.path().iterdir())
    detail = f"{first:.1f} and {second:.2f} s; {size / 1e6:,.0f} MB on disk"
    show("first call / second: 10,000 deep trees", [first / second], ">= 10", detail)


def curve() -> None:
    SMALL.estimate(Rpart(), Internal(2, 50))
    for label, problem in (("numbers", SMALL), ("factors and gaps", with_factors_and_gaps(SMALL))):
        model, ratios = Ensemble(random_state=0), []
        for _ in range(3):
            whole = seconds(lambda m=model, p=problem: m.fit(p.X, p.y).partial_dependence("x1"))
            one = seconds(lambda m=model, p=problem: m.fit(p.X, p.y).estimate(p.points[:1]))
            ratios.append(whole / one)
        show(f"a curve / one point: {label}", ratios, "<= 4", "1,000 rows, all defaults")


def analysis() -> None:
    for n in (500, 5000):
        found, facts = whole_analysis.run(n)
        print(f"n = {n:,}: {facts}", found.round(1).T.to_string(), sep="\n")
        show(
            "a whole analysis / its time in R",
            [found.seconds.sum() / found["in R"].sum()],
            "<= 1.2",
            "",
        )


def fewer_trees() -> None:
    """A default curve of a real table, from a tenth of the default trees and from all of them."""
    frame, found = of_r("modeldata::concrete"), {}
    X, y = frame.drop(columns="compressive_strength"), frame["compressive_strength"]
    for n_trees in (50, 1000, 10_000):
        model = Ensemble.debiased(variance=Jackknife(n_trees), random_state=0)
        started = time.perf_counter()
        curve = model.fit(X, y).partial_dependence("water")
        found[n_trees] = curve, time.perf_counter() - started
    (few, quick), (many, slow) = found[1000], found[10_000]
    show("the time: 10,000 trees / 1,000", [slow / quick], "", "")
    show("standard errors: 1,000 / 10,000", [*few.std_error / many.std_error], "", "")
    show("differences, in standard errors", [*abs(few.mean - many.mean) / many.std_error], "", "")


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
        "disk": second_call_from_disk,
        "curve": curve,
        "checks": checks,
        "analysis": analysis,
        "fewer": fewer_trees,
        "neighbours": against_neighbours,
        "workers": workers,
        "scale": scale,
    }
    sections = {name: lambda _, timing=timing: timing() for name, timing in timings.items()}
    warnings.simplefilter("ignore", RinferWarning)
    run_sections(__doc__, {**sections, "coverage": coverage}, 200, only_by_name=["coverage"])


if __name__ == "__main__":
    main()
