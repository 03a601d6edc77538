"""Measure the warning of a season that both an idle feature and the response follow.

    python benchmarks/adjustment/shared_waves.py [--datasets 20]

It adds a date to real tables' features, uses all cores, and resumes if it is stopped. It needs the
R package modeldata.
"""

import itertools
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.append(str(Path(__file__).resolve().parents[2]))

from benchmarks.adjustment import wide_tables
from benchmarks.shared import real_tables
from benchmarks.shared.sections import run_sections, show
from rinfer import Ensemble, Jackknife, RinferWarning
from rinfer.storage.checkpoints import Checkpoint, Record, Unit, complete

MOST_ROWS, N_TREES = 400, 200
TABLES = ["Boston", "quakes", "diabetes", "cells"]
#: The years that the date spans, and whether x and y follow its seasons. In the last three cases x
#: has an effect, and nothing confounds it.
CASES = {
    "2 years": (2, 1, 1),
    "5 years": (5, 1, 1),
    "20 years": (20, 1, 1),
    "only x": (5, 1, 0),
    "only y": (5, 0, 1),
    "neither": (5, 0, 0),
}


def of_a_sample(unit: Unit) -> Record:
    warnings.simplefilter("ignore", RinferWarning)
    (table, case), generator = unit.case.split(", "), unit.generator(1)
    X = wide_tables.features_of(table) if table == "cells" else real_tables.load(table)[0]
    X = X.sample(min(len(X), MOST_ROWS), random_state=generator, ignore_index=True)
    years, in_x, in_y = CASES[case]
    day = generator.integers(0, 365 * years, len(X))
    season = generator.uniform(0.5, 1.5) * np.cos(2 * np.pi * (day / 365 + generator.random()))
    other = 2 * X[generator.choice(X.columns)].rank(pct=True)
    own, noise = generator.standard_t(6, (2, len(X)))
    x, effect = other + in_x * season + own, 0.0 if in_x and in_y else 0.5
    y = other + in_y * season + effect * x + noise
    model = Ensemble(variance=Jackknife(N_TREES), n_stages=2, random_state=unit.number)
    model.fit(X.assign(day=day, x=x), y)
    importance, slope = model.importance("x", n_trees=N_TREES), model.slopes("x")
    curve = model.partial_dependence("x", [1, 2])
    limits = [each.to_frame().iloc[0] for each in (slope, curve.contrast("reference"))]
    is_wrong = [importance["pvalue"].iloc[0] < 0.05 and not effect]
    is_wrong += [not each["lower"] <= effect <= each["upper"] for each in limits]
    results = {"importance": importance, "slope": slope, "curve": curve}
    is_warned = [any("finer detail" in text for text in r.warnings) for r in results.values()]
    rows = zip(results, map(bool, is_wrong), is_warned, strict=True)
    return {"rows": [dict(zip(["call", "wrong", "warned"], each, strict=True)) for each in rows]}


def warned(most: int) -> None:
    cases = [", ".join(each) for each in itertools.product(TABLES, CASES)]
    units = {Unit(case, i): 1 for i in range(most) for case in cases}
    found = complete(Checkpoint(Path("rinfer-shared-waves"), {}), units, of_a_sample, n_jobs=-1)
    rows = pd.DataFrame(
        row | {"case": case.split(", ")[1]}
        for case, own in found.items()
        for each in own
        for row in each["rows"]
    )
    rows["wrong, unwarned"] = rows["wrong"] & ~rows["warned"]
    show("Shares of the results", rows.groupby(["case", "call"], sort=False).mean())


if __name__ == "__main__":
    run_sections(__doc__, {"warned": warned}, 20)
