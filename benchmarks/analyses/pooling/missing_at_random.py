"""Measure the coverage of pooled intervals, with values missing at random from real features.

    python benchmarks/analyses/pooling/missing_at_random.py [--datasets 80]

It plants an effect of rooms on the features of MASS::Boston, and resumes if it is stopped.
"""

import sys
import warnings
from pathlib import Path

import pandas as pd
from scipy import special
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

sys.path.append(str(Path(__file__).resolve().parents[3]))

from benchmarks.shared import real_tables
from benchmarks.shared.sections import run_sections, show
from rinfer import Ensemble, Jackknife, RinferWarning, pool
from rinfer.storage.checkpoints import Checkpoint, Record, Unit, complete

N_ROWS, N_TREES, N_IMPUTATIONS, EFFECT = 250, 100, 5, 0.5
FEATURES, INCOMPLETE = ["rm", "lstat", "age", "ptratio"], ["rm", "lstat"]
#: The effect of the confounder. The imputation model is linear, so it is wrong for the second.
CASES = {"linear": lambda lstat: -lstat, "curved": lambda lstat: -lstat + lstat**2 / 2}


def of_a_sample(unit: Unit) -> Record:
    warnings.simplefilter("ignore", RinferWarning)
    generator, X = unit.generator(1), real_tables.load("Boston")[0][FEATURES]
    X = ((X - X.mean()) / X.std()).sample(N_ROWS, random_state=generator, ignore_index=True)
    y = EFFECT * X["rm"] + CASES[unit.case](X["lstat"]) + X["age"] / 2
    y += generator.normal(size=N_ROWS)
    chance = special.expit(-1.2 + (y - y.mean()) / y.std())
    for name in INCOMPLETE:
        X[name] = X[name].mask(generator.random(N_ROWS) < chance)
    model = Ensemble(variance=Jackknife(N_TREES), random_state=unit.number)
    each = []
    for seed in generator.integers(2**31, size=N_IMPUTATIONS):
        imputer = IterativeImputer(
            sample_posterior=True, max_iter=4, skip_complete=True, random_state=seed
        )
        filled = pd.DataFrame(imputer.fit_transform(X.assign(y=y))[:, :-1], columns=FEATURES)
        each.append(model.fit(filled, y).slopes("rm"))
    results = {
        "no imputation": model.fit(X, y).slopes("rm"),
        "one imputation": each[0],
        "pooled": pool(each),
    }
    rows = [
        {"method": name, "incomplete": X.isna().any(axis=1).mean()}
        | result.to_frame()[["mean", "lower", "upper"]].iloc[0].to_dict()
        for name, result in results.items()
    ]
    return {"rows": rows}


def coverage(most: int) -> None:
    units = {Unit(case, i): 1 for i in range(most) for case in CASES}
    found = complete(Checkpoint(Path("rinfer-pooling"), {}), units, of_a_sample, n_jobs=1)
    rows = pd.DataFrame(
        row | {"case": case} for case, own in found.items() for each in own for row in each["rows"]
    )
    rows["coverage"] = (rows["lower"] <= EFFECT) & (rows["upper"] >= EFFECT)
    rows["bias"], rows["width"] = rows["mean"] - EFFECT, rows["upper"] - rows["lower"]
    means = rows.groupby(["case", "method"])[["coverage", "bias", "width", "incomplete"]].mean()
    show(f"A slope of {EFFECT}, in {most} data sets a case", means)


if __name__ == "__main__":
    run_sections(__doc__, {"coverage": coverage}, 80)
