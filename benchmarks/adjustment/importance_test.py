"""Measure the level and the power of the p-value of importance, and how it moves with the seed.

    python benchmarks/adjustment/importance_test.py [level] [power] [seeds]

The feature is a real column. The response follows a bent function and a product of other columns.
It uses all cores, and resumes if it is stopped. It needs the R packages of
shared_patterns.py.
"""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

sys.path.append(str(Path(__file__).resolve().parents[2]))

from benchmarks.shared.patterns import KEPT_OUT, N_ROWS, standardised, table_of
from benchmarks.shared.sections import run_sections, show
from rinfer import Ensemble, EnsembleClassifier
from rinfer.storage.checkpoints import Checkpoint, Record, Unit, complete

N_TREES, MOST_OTHERS, N_SEEDS = 100, 6, 5
#: The intercept of the logit, for a 0/1 response.
RESPONSES = {"number": None, "common": 0.0, "rare": -3.5, "three classes": None}
_GAM = """d <- read.csv(commandArgs(TRUE))
family <- if (all(d$y %in% 0:1)) binomial() else gaussian()
terms <- sprintf("s(%s, bs = 'cr', k = 6)", setdiff(names(d), "y"))
fit <- mgcv::gam(reformulate(terms, "y"), family, d, method = "REML")
cat(summary(fit)$s.table["s(x)", "p-value"])"""


def sample_of(unit: Unit) -> tuple[pd.DataFrame, np.ndarray]:
    (effect, response), generator = unit.case.split(", "), unit.generator(0)
    name = list(KEPT_OUT)[unit.number % len(KEPT_OUT)]
    frame = table_of(name).select_dtypes("number").drop(columns=KEPT_OUT[name][0])
    frame = frame.loc[:, frame.nunique() > 8]
    rows, columns = (generator.permutation(size) for size in frame.shape)
    X = frame.iloc[rows[:N_ROWS], columns[: 1 + MOST_OTHERS]].reset_index(drop=True)
    X.columns = ["x", *(f"z{j}" for j in range(1, X.shape[1]))]
    x, a, b, c = standardised(X.iloc[:, :4].rank()).T
    signal = 0.6 * standardised(a + np.abs(b) + 0.5 * a * c)
    shape = {"none": 0 * x, "straight": x, "hump": standardised(np.exp(-2 * x**2))}[effect]
    if response == "number":
        return X, signal + 0.2 * shape + generator.standard_t(6, N_ROWS) / np.sqrt(1.5)
    if response == "three classes":
        logits = np.column_stack([0 * x, signal + 0.45 * shape, b - 1 - signal])
        return X, (logits + generator.gumbel(size=logits.shape)).argmax(axis=1)
    size = 0.45 if response == "common" else 0.9
    return X, generator.random(N_ROWS) < special.expit(RESPONSES[response] + signal + size * shape)


def by_rinfer(unit: Unit, seed: int) -> float:
    kind = EnsembleClassifier if unit.case.endswith("classes") else Ensemble
    model = kind(random_state=seed).fit(*sample_of(unit))
    return model.importance("x", n_trees=N_TREES)["pvalue"].iloc[0]


def by_gam(unit: Unit) -> float:
    X, y = sample_of(unit)
    with tempfile.TemporaryDirectory() as folder:
        X.assign(y=1.0 * y).to_csv(path := Path(folder, "data.csv"), index=False)
        return float(subprocess.check_output(["Rscript", "-e", _GAM, path], text=True))


def study(
    name: str, cases: list[str], compute: Callable[[Unit], Record], most: int
) -> pd.DataFrame:
    units = {Unit(case, i): 1 for i in range(most) for case in cases}
    found = complete(
        Checkpoint(Path("rinfer-importance-test"), {"study": name}), units, compute, -1
    )
    return pd.concat({case: pd.DataFrame(own) for case, own in found.items()})


def shares_found(pvalues: pd.DataFrame) -> pd.DataFrame:
    return (
        (pvalues < 0.05)
        .where(pvalues.notna())
        .astype(float)
        .groupby(level=0)
        .agg(["mean", "count"])
    )


def level(most: int) -> None:
    cases = [f"none, {each}" for each in RESPONSES]
    found = study("level", cases, lambda unit: {"rinfer": by_rinfer(unit, unit.number)}, most)
    show("Called important with no effect", shares_found(found))


def power(most: int) -> None:
    def compute(unit: Unit) -> Record:
        return {"rinfer": by_rinfer(unit, unit.number), "gam": by_gam(unit)}

    cases = [
        f"{effect}, {each}"
        for effect in ("straight", "hump")
        for each in ("number", "common", "rare")
    ]
    show("Found", shares_found(study("power", cases, compute, most // 10)))


def seeds(most: int) -> None:
    def compute(unit: Unit) -> Record:
        pvalues = [by_rinfer(unit, seed) for seed in range(N_SEEDS)]
        return {"ratio": np.max(pvalues) / np.min(pvalues)}

    found = study("seeds", ["none, number", "hump, number", "hump, common"], compute, most // 50)
    show(
        f"Largest p-value over the smallest, of {N_SEEDS} seeds",
        found.groupby(level=0)["ratio"].describe(),
    )


if __name__ == "__main__":
    run_sections(__doc__, {"level": level, "power": power, "seeds": seeds}, 1000)
