"""Measure performance() and permutation_importance() on samples of large real tables.

    python benchmarks/analyses/performance/printed_numbers.py [coverage] [cost] [stages]

Each number's truth is its own mean over the samples. Every table gains an idle column of noise.
"coverage" uses all cores, and resumes if it is stopped. The others are timings.
It needs the R packages carData, ggplot2, mlmRev, modeldata, ranger, survey and survival.
"""

import re
import subprocess
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.linear_model import LinearRegression

sys.path.append(str(Path(__file__).resolve().parents[3]))

from benchmarks.shared.real_tables import of_r
from benchmarks.shared.sections import run_sections, show
from rinfer import (
    Bootstrap,
    Ensemble,
    EnsembleClassifier,
    Jackknife,
    RandomForest,
    RinferWarning,
    datasets,
    fit_in_r,
)
from rinfer.engine.forest import out_of_bag
from rinfer.storage.checkpoints import Checkpoint, Record, Unit, complete

N_TREES, ROWS_OF_A_GROUP = 5000, 8


class Case(NamedTuple):
    table: str
    response: str
    #: Expressions of the table's columns.
    features: str
    #: Rows, or groups if there are any.
    size: int
    #: One of ours, or a line of R.
    model: str = "forest"
    groups: str | None = None


SCHOOLS = ("mlmRev::Chem97", "score", "gender age gcsescore", 30)
CASES = {
    "correlated features, 100 rows": Case(
        "ggplot2::diamonds", "log(price)", "carat x color clarity depth table", 100
    ),
    "a saved randomForest": Case(
        "survey::apipop",
        "api00",
        "meals ell stype pcttest",
        200,
        "randomForest(y ~ ., data, importance = TRUE)",
    ),
    "a class of 5%": Case(
        "modeldata::lending_club", "Class == 'bad'", "int_rate term annual_inc revol_util", 400
    ),
    "a balanced forest": Case(
        "modeldata::mlc_churn",
        "churn == 'yes'",
        "international_plan voice_mail_plan total_day_minutes number_customer_service_calls",
        250,
        "randomForest(y ~ ., data, importance = TRUE, sampsize = rep(min(table(data$y)), 2))",
    ),
    "rare levels as features": Case(
        "ggplot2::diamonds", "log(price)", "carat clarity=='I1' color=='J' cut=='Fair'", 200
    ),
    "the paper's defaults": Case(
        "carData::GSSvocab", "vocab", "gender nativeBorn age educ", 300, "default"
    ),
    "30 groups": Case(*SCHOOLS, groups="school"),
    "30 groups that ranger ignored": Case(
        *SCHOOLS, "ranger::ranger(y ~ ., data, importance = 'permutation')", "school"
    ),
    "ranger's probabilities": Case(
        "carData::Arrests",
        "released == 'No'",
        "colour age sex employed citizen checks",
        200,
        "ranger::ranger(y ~ ., data, probability = TRUE)",
    ),
    "five levels, 2,000 rows": Case(
        "carData::GSSvocab", "educGroup", "vocab age gender nativeBorn", 2000, "subsamples"
    ),
    # This table helped to choose the method. It shows a limit, and is left out of the means.
    "a heavy tail": Case("survival::flchain", "kappa", "age sex death", 150),
}


def population(case: Case) -> pd.DataFrame:
    frame = of_r(case.table)
    names = {"y": case.response} | {re.split("=", each)[0]: each for each in case.features.split()}
    names |= {"group": case.groups} if case.groups else {}
    found = {name: frame[v] if v in frame else frame.eval(v) for name, v in names.items()}
    return pd.DataFrame(found).dropna()


def sample_of(case: Case, unit: Unit) -> tuple[pd.DataFrame, pd.Series, pd.Series | None]:
    """Return X, y and any groups."""
    generator, frame, groups = unit.generator(0), population(case), None
    if case.groups:
        sizes = frame["group"].value_counts()
        drawn = generator.choice(sizes.index[sizes >= ROWS_OF_A_GROUP], case.size, replace=False)
        each = (
            frame[frame["group"] == v].sample(ROWS_OF_A_GROUP, random_state=generator)
            for v in drawn
        )
        frame = pd.concat(each, ignore_index=True)
        groups = frame.pop("group")
    else:
        frame = frame.sample(case.size, random_state=generator, ignore_index=True)
    X = frame.assign(idle=generator.normal(size=len(frame))).drop(columns="y")
    return X, frame["y"], groups


def fitted(case: Case, unit: Unit) -> tuple[Any, Any]:
    """Return the model, and any groups that it was fitted without."""
    X, y, groups = sample_of(case, unit)
    is_labels = y.dtype.kind not in "if"
    if "(" in case.model:
        data = X.assign(y=y.astype("category") if is_labels else y)
        return fit_in_r(case.model, data, unit.number + 1, regrow=N_TREES), groups
    settings = {
        "default": {},
        "subsamples": {"variance": Jackknife(N_TREES)},
        "forest": {
            "learner": RandomForest(nodesize=1 if is_labels else 5),
            "variance": Bootstrap(N_TREES),
        },
    }
    kind = EnsembleClassifier if is_labels else Ensemble
    return kind(**settings[case.model], random_state=unit.number).fit(X, y, groups=groups), None


def of_a_sample(unit: Unit) -> Record:
    model, groups = fitted(CASES[unit.case], unit)
    found = {
        "metric": model.performance(groups=groups),
        "importance": model.permutation_importance(groups=groups),
    }
    if isinstance(model, Ensemble):
        found["against"] = model.performance(against=LinearRegression(), groups=groups)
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
    kept_out = each.drop("a heavy tail")
    show("Coverage, and width over the true width", kept_out.groupby("what").agg(summary))
    show("By case", each.groupby(["case", "what"]).agg(summary))
    show("The lowest", each.nsmallest(12, "holds"))
    show("The widest", each.nlargest(8, "over true"))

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


def added_by_r(X: pd.DataFrame, y: pd.Series, n_trees: int, mtry: int) -> float:
    """Return the seconds that importance = TRUE adds to R's call, as a median of five pairs."""
    code = f"""d <- read.csv('stdin', stringsAsFactors = TRUE); x <- d[-ncol(d)]
    suppressMessages(library(randomForest))
    took <- function(i) {{
      system.time(randomForest(x, d$y, ntree = {n_trees}, mtry = {mtry}, importance = i))
    }}
    cat(median(replicate(5, took(TRUE)[[1]] - took(FALSE)[[1]])))"""
    rows = X.assign(y=y).to_csv(index=False)
    return float(subprocess.check_output(["Rscript", "-e", code], input=rows, text=True))


def costs_of(model: Any) -> dict[str, float]:
    """Time each question on trees that are grown, and have not yet been walked out of bag."""
    times = []
    for _ in range(6):
        times.append([])
        for ask in (model.out_of_bag, model.performance, model.permutation_importance):
            out_of_bag._remembered.clear()
            times[-1].append(seconds(ask))
    # The first turn grows the trees.
    held_out, performance, importance = np.median(times[1:], axis=0)
    tracemalloc.start()
    model.performance(), model.permutation_importance()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {
        "performance over out_of_bag": performance / held_out,
        "importance, seconds": importance,
        "peak, GB": peak / 1e9,
    }


def cost(_: int) -> None:
    rows = {}
    for kind, n, width, n_trees in [
        ("numbers", 200, 10, 5000),
        ("classes", 200, 10, 5000),
        ("numbers", 2000, 10, 500),
        ("classes", 2000, 10, 500),
        ("numbers", 200, 200, 2000),
        ("numbers", 200, 2000, 2000),
    ]:
        X, y = datasets.make_mars(n, n_features=width, random_state=0)
        # R's usual mtry on a wide table would drown the added time in that of growing.
        mtry, estimator, nodesize = min(width // 3, 10), Ensemble, 5
        if kind == "classes":
            y, estimator, nodesize = pd.qcut(y, 3, [*"abc"]), EnsembleClassifier, 1
        model = estimator(RandomForest(mtry, nodesize), variance=Bootstrap(n_trees), random_state=0)
        found = rows[kind, n, width, n_trees] = costs_of(model.fit(X, y))
        found["over what R's adds"] = found["importance, seconds"] / added_by_r(X, y, n_trees, mtry)
    rows["the paper's", 500, 5, 12_500] = costs_of(Ensemble().fit(*datasets.make_mars(500)))
    show("On trees that are grown, by rows, columns and trees", pd.DataFrame(rows).T)


def stages(_: int) -> None:
    rows = {}
    for n, width in [(600, 8), (300, 100)]:
        X, y = datasets.make_mars(n, n_features=width, random_state=0)
        for count in (1, 2, 4):
            model = Ensemble.debiased(variance=Jackknife(1000), n_stages=count, random_state=0)
            ask = model.fit(X, y).permutation_importance
            # The first turn grows the last stage.
            rows.setdefault((n, width), {})[count] = np.median([seconds(ask) for _ in range(4)][1:])
    found = pd.DataFrame(rows)
    show("Permutation importance by stages, over one stage's time", (found / found.loc[1]).T)


if __name__ == "__main__":
    warnings.simplefilter("ignore", RinferWarning)
    run_sections(
        __doc__, {"coverage": coverage, "cost": cost, "stages": stages}, 100, ["cost", "stages"]
    )
