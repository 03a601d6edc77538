"""Measure the intervals and the cost of performance(cv=...), on samples of large real tables.

    python benchmarks/analyses/performance/cross_validation.py [coverage] [auc] [warnings]
        [cost] [choosing]

Each score's truth is its own mean over the samples. "coverage" takes tables that played no part in
choosing the method, and "choosing" the others. "auc" compares a tree's cross-validated AUC with its
AUC in the population. "warnings" counts the false alarms about caret's stored score, and the random
folds that are taken for blocks. Those use all cores, and resume if they are stopped. "cost" is a
timing, for an idle machine. It needs the R packages of printed_numbers.py, caret and ipred.
"""

import functools
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import RepeatedKFold

sys.path.append(str(Path(__file__).resolve().parents[3]))

from benchmarks.analyses.performance.printed_numbers import Case, population, sample_of
from benchmarks.shared.sections import rows_of_study, run_sections, show
from rinfer import RinferWarning, datasets, fit_in_r
from rinfer.storage.checkpoints import Checkpoint, Record, Unit, complete

N_REGROWN = 1500
TREE, DEEP = "rpart(y ~ ., data)", "rpart(y ~ ., data, cp = 0.001, minsplit = 8)"
FOREST = "randomForest(y ~ ., data, ntree = 100)"
SCHOOLS = ("survey::apipop", "api00", "meals ell stype pcttest", 200)
CHURN = ("modeldata::mlc_churn", "churn == 'yes'", "international_plan total_day_minutes", 300)
ARRESTS = ("carData::Arrests", "released == 'No'", "colour age sex employed citizen checks", 200)
WORDS = ("carData::GSSvocab", "vocab", "gender nativeBorn age educ", 300)
PUPILS = ("mlmRev::Chem97", "score", "gender age gcsescore", 30)
KEPT_OUT = {
    "a tree": Case(*SCHOOLS, TREE),
    "a deep tree": Case(*WORDS, DEEP),
    "a tree of classes": Case(*CHURN, TREE),
    "a tree of a weak signal": Case(*ARRESTS, TREE),
    "a tree, 30 groups": Case(*PUPILS, TREE, "school"),
    "bagging": Case(*SCHOOLS, "ipred::bagging(y ~ ., data)"),
    "a forest": Case(*WORDS, FOREST),
    "a forest of classes": Case(*CHURN, FOREST),
    "ranger, 30 groups": Case(*PUPILS, "ranger(y ~ ., data, num.trees = 100)", "school"),
}
PRICES = ("ggplot2::diamonds", "log(price)", "carat color clarity depth table", 150)
DEATHS = ("survival::flchain", "death == 1", "age sex kappa lambda", 200)
FOR_CHOOSING = {
    "prices": Case(*PRICES, TREE),
    "prices, deep": Case(*PRICES, DEEP),
    "deaths": Case(*DEATHS, TREE),
    "cuts": Case("ggplot2::diamonds", "cut == 'Ideal'", "carat depth table color", 200, TREE),
    "lambda": Case("survival::flchain", "age", "sex kappa lambda death", 250, TREE),
}


def data_of(case: Case, unit: Unit) -> tuple[pd.DataFrame, pd.Series | None]:
    X, y, groups = sample_of(case, unit)
    return X.assign(y=y if y.dtype.kind in "if" else y.astype("category")), groups


def of_a_sample(unit: Unit) -> Record:
    data, groups = data_of(case := (KEPT_OUT | FOR_CHOOSING)[unit.case], unit)
    model = fit_in_r(case.model, data, unit.number + 1, regrow=N_REGROWN)
    more = ["mae"] if data["y"].dtype.kind in "if" else ["kappa"]
    designs = {"10 folds": 10, "3 x 5 folds": RepeatedKFold(n_repeats=3, random_state=unit.number)}
    found = {
        name: model.performance(cv=cv, groups=groups, metrics=more).to_frame()
        for name, cv in (designs if groups is None else {"5 folds of groups": 5}).items()
    }
    frames = pd.concat(found, names=["folds", "metric"])[["mean", "std_error", "lower", "upper"]]
    return {"rows": frames.reset_index().to_dict("records")}


def coverage(cases: dict[str, Case], most: int) -> None:
    units = {Unit(case, i): 1 for i in range(most) for case in cases}
    found = complete(Checkpoint(Path("rinfer-cross-validation"), {}), units, of_a_sample, n_jobs=-1)
    rows = pd.DataFrame(
        row | {"case": case} for case, own in found.items() for each in own for row in each["rows"]
    ).dropna(subset="mean")
    keys = ["case", "folds", "metric"]
    truth = rows.groupby(keys)["mean"].transform("mean")
    rows["holds"] = truth.between(rows["lower"], rows["upper"])
    rows["width"] = rows["upper"] - rows["lower"]
    each = rows.groupby(keys, sort=False).agg(
        holds=("holds", "mean"), width=("width", "mean"), spread=("mean", "std")
    )
    each["over true"] = each.pop("width") / (2 * 1.96 * each.pop("spread"))
    summary = {"holds": ["mean", "min", "count"], "over true": ["mean", "max"]}
    for key in keys:
        show(f"By {key}", each.groupby(key, sort=False).agg(summary))
    show("In all", each.agg(summary))
    show("The lowest", each.nsmallest(8, "holds"))


def aucs_of(unit: Unit) -> list[dict[str, float]]:
    data, _ = data_of(case := (KEPT_OUT | FOR_CHOOSING)[unit.case], unit)
    tree, everyone = fit_in_r(case.model, data, 1, regrow=100), population(case)
    shares = tree.predict_proba(everyone.assign(idle=unit.generator(1).normal(size=len(everyone))))
    found = {"population": roc_auc_score(everyone["y"] == tree.classes_[1], shares[:, 1])}
    rows = np.arange(len(data))
    designs = {"10 random folds": {}, "10 folds of groups": {"groups": rows}}
    designs["folds of 5 rows"] = {"cv": len(data) // 5}
    return [found | {name: tree.performance(**how).mean[2] for name, how in designs.items()}]


def auc(most: int) -> None:
    cases = ["a tree of classes", "a tree of a weak signal", "deaths"]
    rows = rows_of_study("rinfer-cross-validation", "auc", cases, aucs_of, most).set_index("case")
    errors = rows.drop(columns="population").sub(rows["population"], axis=0)
    show("The AUC minus that in the population", errors.groupby("case").agg(["mean", "sem"]))


def alarms_of(unit: Unit) -> Record:
    table, method = unit.case.split(", ")
    data, _ = data_of(Case(*{"numbers": SCHOOLS, "classes": CHURN}[table]), unit)
    script = f"""control <- caret::trainControl("{method}", 10)
    caret::train(y ~ ., data, ntree = 100, tuneLength = 1, trControl = control)"""
    model = fit_in_r(script, data, unit.number + 1, regrow=N_REGROWN)
    return {
        "stored score": any("caret's own" in each for each in model.performance().warnings),
        "blocks": model.performance(cv="saved").info.n_groups is not None,
    }


def alarms(most: int) -> None:
    cases = [f"{table}, {method}" for table in ("numbers", "classes") for method in ("cv", "boot")]
    units = {Unit(case, i): 1 for i in range(most // 4) for case in cases}
    checkpoint = Checkpoint(Path("rinfer-cross-validation"), {"study": "warnings"})
    found = complete(checkpoint, units, alarms_of, n_jobs=-1)
    show("False alarms", pd.DataFrame({k: pd.DataFrame(v).mean() for k, v in found.items()}).T)


def cost(_: int) -> None:
    rows = {}
    for line, n in [
        ("randomForest::randomForest(y ~ ., data)", 300),
        ("randomForest::randomForest(y ~ ., data, ntree = 200)", 1500),
        ("ranger::ranger(y ~ ., data, num.threads = 1)", 1000),
        ("ipred::bagging(y ~ ., data)", 1000),
    ]:
        X, y = datasets.make_mars(n, n_features=10, random_state=0)
        model = fit_in_r(line, data := X.assign(y=y), 1, regrow=200)
        # The first call regrows the forest for the variance.
        model.performance(cv=2)
        started = time.process_time()
        model.performance(cv=10)
        ours = time.process_time() - started
        code = f"""all <- read.csv('stdin'); data <- all[1:30, ]; first <- {line}
        cat(sum(system.time(for (i in 0:9) {{ data <- all[1:{n} %% 10 != i, ]; {line} }})[1:2]))"""
        text = data.to_csv(index=False)
        in_r = float(subprocess.check_output(["Rscript", "-e", code], input=text, text=True))
        rows[line, n] = {"rinfer": ours, "R": in_r, "ratio": ours / in_r}
    show("CPU seconds for ten folds", pd.DataFrame(rows).T)


if __name__ == "__main__":
    warnings.simplefilter("ignore", RinferWarning)
    sections = {
        "coverage": functools.partial(coverage, KEPT_OUT),
        "auc": auc,
        "warnings": alarms,
        "cost": cost,
        "choosing": functools.partial(coverage, FOR_CHOOSING),
    }
    run_sections(__doc__, sections, 100, ["cost", "choosing"])
