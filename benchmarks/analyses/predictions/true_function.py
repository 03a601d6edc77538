"""Measure how often 95% intervals with stages hold the true function.

    python benchmarks/analyses/predictions/true_function.py [screen] [choose]
        [measure] [neighbours] [real] [level]

"screen" tries every candidate for the settings of Ensemble.debiased on a few data sets, and
"choose" the best of them on all. "measure" and "neighbours" take problems that played no part in
that. "real" is the cross-validated error, and "level" that of a feature test. It uses all cores
and resumes if it is stopped.
"""

import dataclasses
import math
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestRegressor
from sklearn.model_selection import KFold

sys.path.append(str(Path(__file__).resolve().parents[3]))

from benchmarks.shared import known_functions, real_tables
from benchmarks.shared.known_functions import FOR_CHOOSING, FOR_MEASURING, N_INTERIOR
from benchmarks.shared.sections import run_sections
from rinfer import Ensemble, Jackknife, Rpart
from rinfer.analyses.predictions.estimate import estimate
from rinfer.storage.checkpoints import Checkpoint, Record, Unit, complete

DATASETS, FEW_DATASETS = {500: 100, 4000: 30}, {500: 12, 4000: 4}
#: Fewer trees than the default, for the choice alone.
TREES_TO_CHOOSE = {500: 1000, 4000: 2000}
#: A learner and a subsample size.
CANDIDATES = {
    "minsplit=10, 2sqrt": (Rpart(10), "2sqrt"),
    "minsplit=5, 2sqrt": (Rpart(5), "2sqrt"),
    "minsplit=10, 4sqrt": (Rpart(10), "4sqrt"),
    "minsplit=20, 4sqrt": (Rpart(20), "4sqrt"),
    "minsplit=20, cp=0, 4sqrt": (Rpart(20, cp=0), "4sqrt"),
}
FINALISTS = ("minsplit=10, 4sqrt", "minsplit=10, 2sqrt")
PROBLEMS = {**FOR_CHOOSING, **FOR_MEASURING}
FOLDS = 5


def data_of(name: str, n: int, number: int) -> tuple[known_functions.Problem, pd.DataFrame, Any]:
    """The same for every method."""
    return PROBLEMS[name], *PROBLEMS[name].draw(n, Unit(f"{name} {n}", number).generator(0))


def with_rinfer(method: str, name: str, n: int, number: int) -> Record:
    problem, X, y = data_of(name, n, number)
    model = Ensemble.debiased(random_state=number)
    if method in CANDIDATES:
        learner, size = CANDIDATES[method]
        model.set_params(
            learner=learner, subsample_size=size, variance=Jackknife(TREES_TO_CHOOSE[n])
        )
    staged = model.fit(X, y)._model()
    points = staged.table.points(problem.points()[0])
    record: Record = {"n_stages": model.n_stages_}
    # What n_stages=1 gives, from the trees that are already grown.
    for key, each in (("staged", staged), ("single", dataclasses.replace(staged, residuals=()))):
        frame = estimate(each, points).to_frame()
        record[key] = frame[["mean", "lower", "upper", "std_error"]].to_numpy()
    return record


def with_neighbour(method: str, name: str, n: int, number: int) -> Record:
    from benchmarks.analyses.predictions import full_forests

    problem, X, y = data_of(name, n, number)
    mean, std_error = full_forests.run(method, X, y, problem.points()[0])
    margin = 1.96 * np.nan_to_num(std_error)
    return {"staged": np.column_stack([mean, mean - margin, mean + margin, margin / 1.96])}


def cross_validated(method: str, name: str, fold: int) -> Record:
    X, y = (each.to_numpy(float) for each in real_tables.load(name))
    training, test = list(KFold(FOLDS, shuffle=True, random_state=0).split(X))[fold]
    make = {"debiased": Ensemble.debiased, "default": Ensemble, "forest": RandomForestRegressor}
    model = make[method](random_state=fold).fit(X[training], y[training])
    return {"squares": float(((model.predict(X[test]) - y[test]) ** 2).sum())}


def noise_feature_pvalue(number: int) -> Record:
    _, X, y = data_of("smooth", 500, number)
    X["noise"] = np.random.default_rng(number).random(len(X))
    model = Ensemble.debiased(variance=Jackknife(2000), random_state=number).fit(X, y)
    return {"pvalue": model.test_features("noise").pvalue}


def compute(unit: Unit) -> Record:
    method, name, size = unit.case.replace("0-1", "0/1").split("; ")
    if method == "level":
        return noise_feature_pvalue(unit.number)
    if size == "real":
        return cross_validated(method, name, unit.number)
    run = with_rinfer if method in (*CANDIDATES, "debiased") else with_neighbour
    return run(method, name, int(size), unit.number)


def study(methods: Any, names: Any, counts: dict[Any, int]) -> dict[tuple[Any, ...], list[Record]]:
    cases = {
        f"{method}; {name}; {size}".replace("/", "-"): (size, name, method)
        for size in counts
        for name in names
        for method in methods
    }
    units = {Unit(case, i): 1 for case, key in cases.items() for i in range(counts[key[0]])}
    checkpoint = Checkpoint(Path("rinfer-true-function"), {"study": "true function"})
    found = complete(checkpoint, units, compute, n_jobs=-1)
    return {key: found[case] for case, key in cases.items()}


def summarise(name: str, records: list[Record]) -> dict[str, float]:
    truth, inside = PROBLEMS[name].points()[1], slice(N_INTERIOR)
    mean, lower, upper, std_error = np.moveaxis([record["staged"] for record in records], 2, 0)
    covers, width = (lower <= truth) & (truth <= upper), (upper - lower)[:, inside].mean()
    row = {
        "interior": covers[:, inside].mean(),
        "+-": 1.96 * covers[:, inside].mean(axis=1).std(ddof=1) / math.sqrt(len(records)),
        "worst": covers[:, inside].mean(axis=0).min(),
        "edges": covers[:, N_INTERIOR:].mean(),
        "width": width,
        "variance ratio": (std_error[:, inside] ** 2).mean()
        / mean.var(axis=0, ddof=1)[inside].mean(),
        "squared error": ((mean - truth)[:, inside] ** 2).mean(),
    }
    if "single" in records[0]:
        _, lower, upper, _ = np.moveaxis([record["single"] for record in records], 2, 0)
        row["times one stage"] = width / (upper - lower)[:, inside].mean()
        row["one stage covers"] = ((lower <= truth) & (truth <= upper))[:, inside].mean()
        row["stages"] = np.mean([record["n_stages"] for record in records])
    return row


def simulate(methods: Any, names: Any, counts: dict[int, int], most: int) -> None:
    counts = {n: min(count, most) for n, count in counts.items()}
    rows = {key: summarise(key[1], found) for key, found in study(methods, names, counts).items()}
    print(pd.DataFrame(rows).T.round(3).to_string(), flush=True)


def real() -> None:
    found = study(("debiased", "default", "forest"), real_tables.NAMES, {"real": FOLDS})
    totals = {key[1:]: sum(each["squares"] for each in folds) for key, folds in found.items()}
    errors = pd.Series(totals).unstack()
    ratios = errors.drop(columns="forest").div(errors["forest"], axis=0)
    ratios.loc["geometric mean"] = np.exp(np.log(ratios).mean())
    print("Squared error over that of scikit-learn's random forest", ratios.round(3), sep="\n")


def level(most: int) -> None:
    (records,) = study(["level"], ["smooth"], {500: min(DATASETS[500], most)}).values()
    rejected = sum(record["pvalue"] < 0.05 for record in records)
    print(f"With stages, a noise feature is rejected on {rejected} of {len(records)} data sets")


def main() -> None:
    neighbours = ["ranger", "econml", "forestci"]
    sections = {
        "screen": lambda most: simulate(CANDIDATES, FOR_CHOOSING, FEW_DATASETS, most),
        "choose": lambda most: simulate(FINALISTS, FOR_CHOOSING, DATASETS, most),
        "measure": lambda most: simulate(["debiased"], FOR_MEASURING, DATASETS, most),
        "neighbours": lambda most: simulate(neighbours, FOR_MEASURING, DATASETS, most),
        "real": lambda most: real(),
        "level": level,
    }
    run_sections(__doc__, sections, max(DATASETS.values()))


if __name__ == "__main__":
    main()
