"""Measure performance() and permutation_importance() on samples of large real tables.

    python benchmarks/printed_numbers.py [coverage] [cost]

Each number's truth is its own mean over the samples. Every table gains an idle column of noise.
"coverage" uses all cores, and resumes if it is stopped. "cost" is a timing, for an idle machine. It
needs the R packages AER, nlme and survival.
"""

import subprocess
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sections import run_sections, show
from sklearn.linear_model import LinearRegression

from rinfer import (
    Bootstrap,
    Ensemble,
    EnsembleClassifier,
    RandomForest,
    RinferWarning,
    datasets,
    fit_in_r,
)
from rinfer.storage.checkpoints import Checkpoint, Record, Unit, complete

N_TREES = 3000


class Case(NamedTuple):
    table: str
    response: str
    features: str
    #: Rows, or groups if there are any.
    size: int
    model: str = "forest"
    groups: str | None = None


WAGES = ("AER::CPS1988", "log(wage)", "education experience ethnicity smsa region parttime")
INSURED = (
    "AER::HealthInsurance",
    "insurance == 'no'",
    "health age married selfemp family education",
)
CASES = {
    "wages, 100 rows": Case(*WAGES, 100),
    "wages, 500 rows": Case(*WAGES, 500),
    "wages, the paper's defaults": Case(*WAGES, 200, "default"),
    "correlated and rare features": Case(
        "survival::flchain", "death == 1", "age sex kappa lambda mgus", 200
    ),
    "a class of 4%": Case(
        "AER::DoctorVisits", "freepoor == 'yes'", "gender age income illness private", 400
    ),
    "a balanced forest": Case(*INSURED, 200, "balanced"),
    "2,000 rows": Case(
        "AER::Fertility", "morekids == 'yes'", "gender1 age afam hispanic work", 2000
    ),
    "20 groups": Case(
        "nlme::MathAchieve", "MathAch", "Minority Sex SES MEANSES", 20, groups="School"
    ),
}


def fitted(case: Case, unit: Unit) -> Any:
    generator, frame = unit.generator(0), datasets.load_r_dataset(case.table)
    groups = None
    if case.groups:
        # Groups are drawn with replacement, since there are few, and 14 rows of each are kept.
        each = [rows for _, rows in frame.groupby(case.groups, observed=True)]
        drawn = [each[place] for place in generator.integers(len(each), size=case.size)]
        frame = pd.concat([rows.sample(14, random_state=generator) for rows in drawn])
        groups = np.arange(case.size).repeat(14)
    else:
        frame = frame.sample(case.size, random_state=generator)
    frame = frame.reset_index(drop=True)
    X, y = (
        frame[case.features.split()].assign(idle=generator.normal(size=len(frame))),
        frame.eval(case.response),
    )
    if case.model == "balanced":
        call = "randomForest(y ~ ., data, importance = TRUE, sampsize = rep(min(table(data$y)), 2))"
        return fit_in_r(call, X.assign(y=y.astype("category")), unit.number, regrow=N_TREES)
    if case.model == "default":
        return Ensemble(random_state=unit.number).fit(X, y)
    kind, size = (EnsembleClassifier, 1) if y.dtype == bool else (Ensemble, 5)
    model = kind(RandomForest(nodesize=size), variance=Bootstrap(N_TREES), random_state=unit.number)
    return model.fit(X, y, groups)


def of_a_sample(unit: Unit) -> Record:
    model = fitted(CASES[unit.case], unit)
    found = {"metric": model.performance(), "importance": model.permutation_importance()}
    if isinstance(model, Ensemble):
        found["against"] = model.performance(against=LinearRegression())
    frames = pd.concat(
        {name: each.to_frame() for name, each in found.items()}, names=["what", "name"]
    )
    columns = ["mean", "std_error", "lower", "upper", "best_rank", "worst_rank"]
    return {"rows": frames[columns].fillna(0).reset_index().to_dict("records")}


def coverage(most: int) -> None:
    units = {Unit(case, i): 1 for i in range(most) for case in CASES}
    found = complete(Checkpoint(Path("rinfer-printed-numbers"), {}), units, of_a_sample, n_jobs=-1)
    rows = pd.DataFrame(
        row | {"case": case, "sample": number}
        for case, records in found.items()
        for number, record in enumerate(records)
        for row in record["rows"]
    )
    keys = ["case", "what", "name"]
    rows["truth"] = rows.groupby(keys)["mean"].transform("mean")
    rows["holds"] = rows["truth"].between(rows["lower"], rows["upper"])
    rows["width"] = rows["upper"] - rows["lower"]
    each = rows.groupby(keys).agg(
        holds=("holds", "mean"), width=("width", "mean"), spread=("mean", "std")
    )
    each["over true"] = each.pop("width") / (2 * 1.96 * each.pop("spread"))
    summary = {"holds": ["mean", "min", "count"], "over true": ["mean", "max"]}
    show("Coverage, and width over the true width", each.groupby("what").agg(summary))
    show("By case", each.groupby(["case", "what"]).agg(summary))
    show("The lowest", each.nsmallest(8, "holds"))

    importance = rows[rows["what"] == "importance"].copy()
    idle = importance[importance["name"] == "idle"]
    show("The idle feature is called important", (idle["lower"] > 0).groupby(idle["case"]).mean())
    ranks = importance.groupby(["case", "sample"])["truth"].rank(ascending=False)
    importance["ranked"] = ranks.between(importance["best_rank"], importance["worst_rank"])
    at_once = importance.groupby(["case", "sample"])["ranked"].all()
    show("The ranges hold all true ranks", at_once.groupby("case").mean())


def seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def cost(_: int) -> None:
    rows = {}
    for n, width, n_trees in [
        (200, 10, 5000),
        (2000, 10, 1000),
        (200, 200, 1000),
        (200, 2000, 1000),
    ]:
        X, y = datasets.make_mars(n, n_features=width, random_state=0)
        grow = (
            f"system.time(randomForest::randomForest(x, y, ntree = {n_trees}, importance = i))[[1]]"
        )
        code = "d <- read.csv('stdin'); x <- d[-ncol(d)]; y <- d$y\n"
        code += f"for (i in c(FALSE, TRUE)) cat({grow}, '')"
        printed = subprocess.check_output(
            ["Rscript", "-e", code], input=X.assign(y=y).to_csv(index=False), text=True
        )
        plain, with_importance = map(float, printed.split())

        def grown(X: pd.DataFrame = X, y: pd.Series = y, n_trees: int = n_trees) -> Ensemble:
            model = Ensemble(RandomForest(nodesize=5), variance=Bootstrap(n_trees), random_state=0)
            model.fit(X, y).predict(X[:1])
            return model

        first, second = grown(), grown()
        out_of_bag = seconds(first.out_of_bag)
        first.performance(), first.permutation_importance()
        importance = seconds(second.permutation_importance)
        rows[n, width, n_trees] = {
            "performance over out_of_bag": seconds(second.performance) / out_of_bag,
            "importance, seconds": importance,
            "over what R's adds": importance / (with_importance - plain),
        }
    show("On trees that are grown, by rows, columns and trees", pd.DataFrame(rows).T)


if __name__ == "__main__":
    warnings.simplefilter("ignore", RinferWarning)
    run_sections(__doc__, {"coverage": coverage, "cost": cost}, 100, ["cost"])
