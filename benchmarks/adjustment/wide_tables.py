"""Measure importance() and slopes() on tables of hundreds of columns.

    python benchmarks/adjustment/wide_tables.py [level] [growth] [reuse]

"level" plants a response on real features; it uses all cores, and resumes if it is stopped.
"growth" times ten times the columns, and "reuse" times slopes followed by importance; both need an
idle machine. It needs the R packages modeldata and ALL.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.append(str(Path(__file__).resolve().parents[2]))

from benchmarks.shared.real_tables import gene_expression, of_r
from benchmarks.shared.sections import run_sections, show
from rinfer import Ensemble, RinferWarning, datasets
from rinfer.storage.checkpoints import Checkpoint, Record, Unit, complete

MOST_ROWS, N_TREES, N_DENSE = 300, 200, 30
TABLES = ["cells", "meats", "genes"]
RESPONSES = ["three columns", "thirty columns"]


def features_of(name: str) -> pd.DataFrame:
    if name == "genes":
        return gene_expression()
    frame = of_r(f"modeldata::{name}").select_dtypes("number")
    return frame.drop(columns=["water", "fat", "protein"], errors="ignore")


def of_a_sample(unit: Unit) -> Record:
    (table, response), generator = unit.case.split(", "), unit.generator(0)
    X = features_of(table)
    X = X.sample(min(len(X), MOST_ROWS), random_state=generator, ignore_index=True)
    z = ((X - X.mean()) / X.std()).clip(-4, 4).dropna(axis=1)
    real = list(generator.choice(z.columns, 3 if response == "three columns" else N_DENSE, False))
    if response == "three columns":
        straight, bent, stepped = z[real].to_numpy().T
        signal = straight + 1.5 * np.abs(bent) + 2 * (stepped > np.median(stepped))
    else:
        signal = z[real].to_numpy() @ generator.uniform(0.5, 1.5, N_DENSE)
    y = signal + signal.std() * 0.7 * generator.normal(size=len(X))
    # The idle columns that most resemble a real one, and the one that most resembles the signal.
    idle = z.drop(columns=real)
    kin = [
        idle.corrwith(each).abs().idxmax()
        for each in (*(z[v] for v in real[:3]), pd.Series(signal))
    ]
    others = generator.choice(idle.columns.drop(kin), 2, replace=False)
    roles = (
        dict.fromkeys(others, "idle") | dict.fromkeys(kin, "idle, correlated") | {real[0]: "real"}
    )
    found = Ensemble(random_state=unit.number).fit(X, y).importance(list(roles), n_trees=N_TREES)
    return {"rows": found[["pvalue", "note"]].assign(role=roles.values()).to_dict("records")}


def level(most: int) -> None:
    units = {Unit(f"{t}, {r}", i): 1 for i in range(most) for t in TABLES for r in RESPONSES}
    found = complete(Checkpoint(Path("rinfer-wide-tables"), {}), units, of_a_sample, n_jobs=-1)
    rows = pd.DataFrame(
        row | {"case": case} for case, own in found.items() for each in own for row in each["rows"]
    )
    rows["found"] = (rows["pvalue"] < 0.05).astype(float).where(rows["pvalue"].notna())
    show(
        "Called important, of those tested", rows.pivot_table("found", "case", "role", margins=True)
    )
    show("Tested", rows.pivot_table("found", "case", "role", "count", margins=True))
    show(
        "Notes", pd.crosstab(rows["note"].str.replace("'.*'", "another", regex=True), rows["case"])
    )


def growth(_: int) -> None:
    for question in ("importance", "slopes"):
        seconds = {width: seconds_for(question, width) for width in (6, 50, 500, 200, 2000)}
        # The first is there to start R and load the compiled code.
        pairs = {f"{p} and {10 * p}": (seconds[p], seconds[10 * p]) for p in (50, 200)}
        found = pd.DataFrame(pairs, ["narrow", "wide"]).T
        show(f"CPU seconds of {question}, 300 rows", found.assign(ratio=found.wide / found.narrow))


def reuse(_: int) -> None:
    seconds_for("importance", 6)
    alone, both = seconds_for("importance", 20), seconds_for("slopes importance", 20)
    show("CPU seconds", pd.Series({"importance": alone, "both": both, "ratio": both / alone}))


def seconds_for(questions: str, width: int) -> float:
    model = Ensemble(random_state=0).fit(*datasets.make_mars(300, n_features=width, random_state=0))
    started = time.process_time()
    for question in questions.split():
        getattr(model, question)()
    return time.process_time() - started


if __name__ == "__main__":
    warnings.simplefilter("ignore", RinferWarning)
    run_sections(
        __doc__, {"level": level, "growth": growth, "reuse": reuse}, 40, ["growth", "reuse"]
    )
