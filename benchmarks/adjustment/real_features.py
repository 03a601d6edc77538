"""Measure every answer against a truth that is planted on the features of real tables.

    python benchmarks/adjustment/real_features.py [effects] [questions] [default-trees] [choosing]

"effects" has curves, contrasts, averages and estimate, beside R's lm and mgcv::gam, and "questions"
has slopes, importance and interactions. Both take the tables that were kept out of every choice;
"choosing" does the same on the others. They grow 1,000 trees a stage, and "default-trees" repeats
some of "effects" with 10,000. It needs the R packages AER, carData, MASS, mgcv, mlbench and
survival, uses all cores, and resumes if it is stopped.
"""

import sys
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

sys.path.append(str(Path(__file__).resolve().parents[2]))

from benchmarks.shared import planted_effects, planted_questions
from benchmarks.shared.planted import FOR_CHOOSING, KEPT_OUT, planted
from benchmarks.shared.sections import run_sections, show
from rinfer import Ensemble, Jackknife
from rinfer.storage.checkpoints import Checkpoint, Record, Unit, complete

#: For each table and response.
DATASETS = {"effects": 100, "default trees": 4, "additive models": 10, "questions": 30}
RESPONSES = ("number", "0-1")
# The share of data sets on which an uncorrected interval must hold, to count as right.
RIGHT = 0.93


def compute(unit: Unit) -> Record:
    study, table, response = unit.case.split("; ")
    problem = planted(table, response == "0-1")
    # The same data for every study.
    generator = Unit(f"{table} {response}", unit.number).generator(0)
    if study == "questions":
        asks = (planted_questions.on_real_features, planted_questions.on_redrawn_features)
        return {"rows": [row for ask in asks for row in ask(problem, generator)]}
    sample = problem.draw(generator)
    if study == "additive models":
        return {"rows": list(planted_effects.of_additive_models(problem, sample))}
    variance = Jackknife(1000) if study == "effects" else Jackknife()
    model = Ensemble.debiased(variance=variance, random_state=unit.number)
    model.fit(problem.X, sample.y, groups=problem.groups)
    return {"rows": list(planted_effects.of_rinfer(problem, sample, model))}


def checkpoint() -> Checkpoint:
    return Checkpoint(Path("rinfer-real-features"), {"study": "real features"})


def study(name: str, tables: Iterable[str], most: int) -> pd.DataFrame:
    cases = {f"{name}; {table}; {each}": (table, each) for table in tables for each in RESPONSES}
    units = {Unit(case, i): 1 for i in range(min(DATASETS[name], most)) for case in cases}
    return pd.DataFrame(
        {"table": cases[case][0], "response": cases[case][1], **row}
        for case, records in complete(checkpoint(), units, compute, n_jobs=-1).items()
        for record in records
        for row in record["rows"]
    )


def show_effects(rows: pd.DataFrame) -> None:
    show("Coverage", rows.pivot_table("holds", ["kind", "name"], "method"))
    contrasts = rows[rows["kind"] == "contrast"]
    by_case = contrasts.pivot_table(["holds", "width"], ["table", "response", "name"], "method")
    holds, width = by_case["holds"], by_case["width"]
    show("Contrasts, by table", holds.groupby(["table", "response"]).mean())
    off_steps = holds[~holds.index.get_level_values("name").str.startswith("stepped")]
    summary = {"all": holds.mean(), "worst": holds.min(), "worst off a step": off_steps.min()}
    show("Contrasts", pd.DataFrame(summary))
    show("The lowest", holds.nsmallest(8, "corrected"))
    ratios = pd.DataFrame({each: width["corrected"] / width[each] for each in width})
    for method in ratios:
        ratios[f"{method}, where right"] = ratios[method][holds[method] >= RIGHT]
    show("The corrected width, over that of", ratios.agg(["mean", "median", "count"]).T)
    by_shape = ratios.groupby(ratios.index.get_level_values("name").str.split(",").str[0]).mean()
    show("The same by shape", by_shape)
    show("The same by table", ratios.groupby("table").mean())
    curves = rows[(rows["kind"] == "curve") & (rows["method"] == "corrected")]
    show("Curves with a warning", curves.pivot_table("warned", "table", "name"))


def effects(tables: Iterable[str], most: int) -> None:
    show_effects(pd.concat([study(each, tables, most) for each in ("effects", "additive models")]))


def questions(tables: Iterable[str], most: int) -> None:
    rows = study("questions", tables, most)
    show("Means", rows.groupby(["kind", "name"]).mean(numeric_only=True))
    rows["holds"] = rows["holds"].where(rows["name"] != "additive", ~rows["rejected"] * 1.0)
    show("Coverage, by table", rows.pivot_table("holds", ["kind", "name"], "table"))


def main() -> None:
    sections = {
        "effects": lambda most: effects(KEPT_OUT, most),
        "questions": lambda most: questions(KEPT_OUT, most),
        "default-trees": lambda most: show_effects(study("default trees", KEPT_OUT, most)),
        "choosing": lambda most: (effects(FOR_CHOOSING, most), questions(FOR_CHOOSING, most)),
    }
    run_sections(__doc__, sections, max(DATASETS.values()), only_by_name=["choosing"])


if __name__ == "__main__":
    main()
