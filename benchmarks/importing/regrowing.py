"""Measure how many trees a saved forest regrows, and the coverage with few trees.

    python benchmarks/importing/regrowing.py [warnings] [coverage] [few]

"warnings" asks four questions of each package's default forest on real tables. "coverage" compares
the settings of regrow on samples of large real tables, where a number's truth is its own mean over
the samples. "few" does the same for rinfer's own ensembles of 500 trees. It uses all cores, and
resumes if it is stopped. It needs the R packages of saved_forests.py and printed_numbers.py.
"""

import functools
import os
import sys
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

sys.path.append(str(Path(__file__).resolve().parents[2]))

from benchmarks.analyses.performance.printed_numbers import CASES, fitted, population, sample_of
from benchmarks.analyses.performance.printed_numbers import seconds as seconds_of
from benchmarks.importing.saved_forests import TABLES
from benchmarks.shared.real_tables import of_r
from benchmarks.shared.sections import rows_of_study, run_sections, show
from rinfer import TooFewTreesWarning, fit_in_r
from rinfer.model.regrowth import regrowth_of, trees_to_regrow
from rinfer.storage.checkpoints import Unit

LINES = {
    "randomForest": "randomForest(y ~ ., data, importance = TRUE)",
    "ranger": "ranger(y ~ ., data, num.threads = 1)",
}
LARGER = {"quakes": "mag", "modeldata::concrete": "compressive_strength"}
LARGER |= {"modeldata::attrition": "Attrition", "AER::CreditCard": "card"}
FROM_R = [name for name, case in CASES.items() if "(" in case.model]
OUR_OWN = [name for name, case in CASES.items() if case.model in ("forest", "subsamples")]
SETTINGS = (500, 2000, 10_000, "auto")


study = functools.partial(rows_of_study, "rinfer-regrowing")


def switch(model: Any, regrow: Any) -> None:
    """Change the setting in place, so that each tree is grown only once for all settings."""
    saved = model._fitted.saved
    regrowth = regrowth_of(saved.regrowth.call, saved.n_rows, regrow)
    model._set_fitted(model._fitted._replace(saved=replace(saved, regrowth=regrowth)))


def of_a_table(unit: Unit) -> list[dict[str, Any]]:
    package, table = unit.case.split("; ")
    data = of_r(table).dropna().drop(columns="low", errors="ignore")
    data, rows = data.rename(columns={(TABLES | LARGER)[table]: "y"}), []
    # What a process does only once must not be timed.
    fit_in_r(LINES[package], data, 1, regrow=50).performance()
    models = {each: fit_in_r(LINES[package], data, 1, regrow=each) for each in (None, "auto")}
    seconds = {regrow: seconds_of(each.performance) for regrow, each in models.items()}
    for regrow in models:
        switch(model := models[None], regrow)
        questions = {
            "performance": model.performance,
            "importance": model.permutation_importance,
            "five points": functools.partial(model.estimate, data.sample(5, random_state=0)),
            "curve": functools.partial(model.partial_dependence, model.feature_names_in_[0]),
        }
        for question, ask in questions.items():
            result = ask()
            row = {"seconds": seconds[regrow], "trees": result.info.n_regrown}
            row["warned"] = any(each.category is TooFewTreesWarning for each in result.warnings)
            row["grew"] = row["trees"] > trees_to_regrow(len(data))
            rows.append(row | {"regrow": str(regrow), "question": question})
    return rows


def warnings(_: int) -> None:
    cases = [f"{package}; {table}" for table in TABLES | LARGER for package in LINES]
    rows = study("warnings", cases, of_a_table, 1)
    summary = {"warned": "mean", "grew": "mean", "trees": ["median", "max", "count"]}
    show("By question", rows.groupby(["regrow", "question"]).agg(summary))
    show("In all", rows.groupby("regrow").agg(summary))
    seconds = rows.query("question == 'performance'").pivot_table("seconds", "case", "regrow")
    show(
        "The time of performance, auto over default", (seconds["auto"] / seconds["None"]).describe()
    )


def intervals(model: Any, groups: Any, unit: Unit, setting: Any) -> Iterable[dict[str, Any]]:
    points = population(CASES[unit.case]).sample(10, random_state=0).assign(idle=0.0)
    results = {
        "performance": model.performance(groups=groups),
        "importance": model.permutation_importance(groups=groups),
    }
    # A prediction's interval takes no groups that the trees ignored.
    if groups is None:
        results["points"] = model.estimate(points[model.feature_names_in_], joint=True)
        results["contrasts"] = results["points"].contrast("sequential")
    for question, result in results.items():
        plain = np.where(result.trees_agree, 0, np.sqrt(result._core.parts.estimated_variance))
        ends = [each.conf_int().to_numpy().T for each in (result, replace(result, std_error=plain))]
        for place, values in enumerate(zip(result.mean, *np.vstack(ends), strict=True)):
            row = dict(
                zip(("mean", "lower", "upper", "plain lower", "plain upper"), values, strict=True)
            )
            yield row | {"question": question, "value": place, "regrow": str(setting)}


def of_a_saved_forest(unit: Unit) -> list[dict[str, Any]]:
    model, groups = fitted(CASES[unit.case], unit)
    rows = []
    for setting in SETTINGS:
        switch(model, setting)
        rows += intervals(model, groups, unit, setting)
    return rows


def of_our_own(unit: Unit) -> list[dict[str, Any]]:
    X, y, groups = sample_of(CASES[unit.case], unit)
    model = fitted(CASES[unit.case], unit)[0].set_params(variance__n_trees=500)
    return [*intervals(model.fit(X, y, groups=groups), None, unit, 500)]


def coverage(name: str, cases: list[str], compute: Callable[[Unit], list], most: int) -> None:
    rows, keys = study(name, cases, compute, most), ["regrow", "question", "case"]
    truth = rows.groupby([*keys, "value"])["mean"].transform("mean")
    rows["holds"] = truth.between(rows["lower"], rows["upper"])
    rows["unwidened"] = truth.between(rows["plain lower"], rows["plain upper"])
    rows["width"] = (rows["upper"] - rows["lower"]) / 3.92
    each = rows.groupby([*keys, "value"])[["holds", "unwidened", "width"]].mean()
    each["width"] /= rows.groupby([*keys, "value"])["mean"].std()
    by_case = each.groupby(keys).agg({"holds": "mean", "unwidened": "mean", "width": "median"})
    show("By case", by_case.assign(worst=each.groupby(keys)["holds"].min()))
    summary = {"holds": ["mean", "min"], "unwidened": ["mean", "min"], "width": "median"}
    show("Over the cases", by_case.groupby(keys[:2]).agg(summary))


if __name__ == "__main__":
    # Workers do not cache trees on disk.
    os.environ.setdefault("RINFER_MEMORY_LIMIT_GB", "16")
    sections = {
        "warnings": warnings,
        "coverage": functools.partial(coverage, "coverage", FROM_R, of_a_saved_forest),
        "few": functools.partial(coverage, "few", OUR_OWN, of_our_own),
    }
    run_sections(__doc__, sections, 100)
