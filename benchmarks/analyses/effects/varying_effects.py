"""Measure corrected contrasts where an effect differs between rows, on the features of real tables.

    python benchmarks/analyses/effects/varying_effects.py [effects] [gam] [choosing]

"effects" takes the tables that were kept out of every choice, and "choosing" the others. "gam" fits
mgcv::gam to the former, with the by= term that matches the truth. It needs the R packages AER,
MASS, MatchIt, mgcv and survival, uses all cores, and resumes if it is stopped.
"""

import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

sys.path.append(str(Path(__file__).resolve().parents[3]))

from benchmarks.shared.additive_models import Asked, by_additive_models
from benchmarks.shared.planted_effects import measured
from benchmarks.shared.planted_varying import (
    FOR_CHOOSING,
    KEPT_OUT,
    KINDS,
    LARGE,
    Case,
    Varying,
    varying,
)
from benchmarks.shared.sections import run_sections, show
from rinfer import Ensemble, Estimate, Jackknife
from rinfer.storage.checkpoints import Checkpoint, Record, Unit, complete

DATASETS = {"rinfer": 100, "gam": 10}
N_TREES = 500
SETTINGS = [("number", "strong"), ("0-1", "weak"), ("number", "weak"), ("0-1", "strong")]
KEYS = [*Case._fields, "name", "varied"]
FOLDER = Path("rinfer-varying-effects")


def cases_of(tables: Iterable[str]) -> Iterator[Case]:
    """Each kind of effect gets two of the four settings in turn, or one in a large table."""
    for shift, table in enumerate(tables):
        for place, kind in enumerate(KINDS):
            first = 2 * ((shift + place) % 2)
            pair = SETTINGS[first : first + 2]
            for setting in [pair[(shift + place // 2) % 2]] if table in LARGE else pair:
                yield Case(table, kind, *setting)


def drawn(unit: Unit) -> tuple[Varying, np.ndarray]:
    problem = varying(Case(*unit.case.split("; ")))
    return problem, problem.draw(unit.generator(0))


def truths(problem: Varying, feature: str) -> dict[str, float]:
    effects = problem.effects(feature)
    outside, inside = effects.groupby(problem.in_subgroup[effects.index]).mean()
    return {"all rows": effects.mean(), "subgroup": inside, "difference": inside - outside}


def of_rinfer(unit: Unit) -> Record:
    problem, y = drawn(unit)
    model = Ensemble.debiased(variance=Jackknife(N_TREES), random_state=unit.number)
    model.fit(problem.X, y, groups=problem.groups)
    rows = []
    for varied, (feature, values) in zip(("number", "factor"), problem.values.items(), strict=True):

        def effect(at: tuple[Any, ...] = (feature, values), **how: Any) -> Estimate:
            return model.partial_dependence(*at, **how).contrast([-1, 1])

        members = problem.X.loc[problem.effects(feature).index]
        members = members[problem.in_subgroup[members.index]]
        found = {"all rows": effect(), "subgroup": effect(rows=members)}
        truth = truths(problem, feature)
        if problem.case.kind in ("same", "subgroup"):
            found["difference"] = effect(by=problem.in_subgroup).contrast([-1, 1])
        if problem.case.kind == "subgroup":
            # The slightest change to a number makes them rows that the model has not seen.
            number = members.drop(columns=feature).select_dtypes("number").columns[0]
            found["like rows"] = effect(rows=members.assign(**{number: members[number] + 1e-9}))
            truth["like rows"] = truth["subgroup"]
        for name, each in found.items():
            is_far = any("extrapolation" in said for said in each.warnings)
            row = measured("", name, each, truth[name]) | {"std_error": each.std_error[0]}
            rows.append(row | {"kind": problem.case.kind, "varied": varied, "warned": is_far})
    return {"rows": rows}


def of_gam(unit: Unit) -> Record:
    problem, y = drawn(unit)
    X, contrasts = problem.X.copy(), dict[str, Asked]()
    if problem.case.kind == "subgroup":
        X["subgroup"] = pd.Categorical(problem.in_subgroup)
    for varied, (feature, values) in zip(("number", "factor"), problem.values.items(), strict=True):
        everyone = X.loc[problem.effects(feature).index]
        sets = {"all rows": everyone, "subgroup": everyone[problem.in_subgroup[everyone.index]]}
        for name, rows in sets.items():
            points = [
                (sign / len(rows), rows.assign(**{feature: value}))
                for sign, value in zip((-1, 1), values, strict=True)
            ]
            contrasts[f"{name}; {varied}"] = truths(problem, feature)[name], points
    found = by_additive_models(X, y, problem.groups, contrasts, problem.modifiers.items())
    labels = ("name", "varied")
    return {
        "rows": [
            row | dict(zip(labels, row["name"].split("; "), strict=True))
            for row in found
            if row["method"] == "gam"
        ]
    }


def study(
    method: str, tables: Iterable[str], most: int, compute: Callable[[Unit], Record] | None
) -> pd.DataFrame:
    """Return a row for each contrast and data set. Without ``compute``, only those stored."""
    checkpoint = Checkpoint(FOLDER, {"method": method})
    cases = {"; ".join(case): case._asdict() for case in cases_of(tables)}
    units = [Unit(case, i) for i in range(min(DATASETS[method], most)) for case in cases]
    if compute is not None:
        complete(checkpoint, dict.fromkeys(units, 1), compute, n_jobs=-1)
    return pd.DataFrame(
        {**row, **cases[unit.case], "method": method}
        for unit in units
        for row in (checkpoint.load(unit) or {"rows": []})["rows"]
    )


def report(tables: Iterable[str], most: int) -> None:
    rows = pd.concat([study(method, tables, most, None) for method in DATASETS])
    cases = rows.groupby([*KEYS, "method"]).agg(
        holds=("holds", "mean"),
        width=("width", "mean"),
        warned=("warned", "mean"),
        std_error=("std_error", "mean"),
        spread=("error", "std"),
    )
    cases = cases.assign(over_spread=cases["std_error"] / cases["spread"]).unstack("method")
    holds = cases["holds"].drop("like rows", level="name")
    show("Coverage", holds.agg(["mean", "min", "count"]))
    show("By what is asked", cases["holds"].groupby("name").agg(["mean", "min"]))
    for keys in (["kind", "name"], "table", "varied", "response", "others"):
        show(f"By {keys}", holds.groupby(keys).agg(["mean", "min"]))
    method = "rinfer" if "rinfer" in holds else "gam"
    show("The lowest", cases.xs(method, axis=1, level="method").nsmallest(16, "holds"))
    ratios = cases["width"].rdiv(cases["width"][method], axis=0)
    show("Width, over that of", ratios.groupby(["name", "kind"]).agg(["mean", "median"]))
    show("Standard error over spread", cases["over_spread"].groupby(["name", "kind"]).median())
    show("Warned of as extrapolation", cases["warned"].groupby("name").mean())


def run(method: str, tables: Iterable[str], most: int) -> None:
    study(method, tables, most, of_gam if method == "gam" else of_rinfer)
    report(tables, most)


def main() -> None:
    sections = {
        "effects": lambda most: run("rinfer", KEPT_OUT, most),
        "gam": lambda most: run("gam", KEPT_OUT, most),
        "choosing": lambda most: run("rinfer", FOR_CHOOSING, most),
    }
    run_sections(__doc__, sections, max(DATASETS.values()), only_by_name=["choosing"])


if __name__ == "__main__":
    main()
