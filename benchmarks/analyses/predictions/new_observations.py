"""Measure 90% intervals for new observations, beside MAPIE's cross-conformal random forest.

    python benchmarks/analyses/predictions/new_observations.py

It needs the extra ``benchmark``, uses all cores, and resumes if it is stopped.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from mapie.regression import CrossConformalRegressor
from sklearn.ensemble import RandomForestRegressor
from sklearn.model_selection import KFold

sys.path.append(str(Path(__file__).resolve().parents[3]))

from benchmarks.shared import real_tables
from rinfer import Ensemble
from rinfer.storage.checkpoints import Checkpoint, Record, Unit, complete

LEVEL = 0.9
FOLDS, SHUFFLES, SIMULATIONS = 5, 4, 40


def both_intervals(X: np.ndarray, y: np.ndarray, points: np.ndarray, seed: int) -> Record:
    ours = Ensemble(random_state=seed).fit(X, y).predict_interval(points, LEVEL)
    forest = RandomForestRegressor(random_state=seed)
    folds = KFold(FOLDS, shuffle=True, random_state=seed)
    mapie = CrossConformalRegressor(forest, LEVEL, cv=folds, random_state=seed)
    theirs = mapie.fit_conformalize(X, y).predict_interval(points)[1][:, :, 0]
    return {"rinfer": ours[["lower", "upper"]].to_numpy(), "MAPIE": theirs}


def simulate(n: int, generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The noise's standard deviation runs from 1 to 3 along the first feature."""
    X = generator.random((n, 5))
    signal = 4 * X[:, 1] + 2 * np.sin(2 * np.pi * X[:, 2])
    return X, signal + (1 + 2 * X[:, 0]) * generator.normal(size=n)


def compute(unit: Unit) -> Record:
    if unit.case == "simulation":
        generator = unit.generator(0)
        (X, y), (points, new) = simulate(500, generator), simulate(1500, generator)
        third = (3 * points[:, 0]).astype(int)
        return {"y": new, "third": third, **both_intervals(X, y, points, unit.number)}
    X, y = (each.to_numpy(float) for each in real_tables.load(unit.case))
    folds = KFold(FOLDS, shuffle=True, random_state=unit.number // FOLDS).split(X)
    training, test = list(folds)[unit.number % FOLDS]
    return {"y": y[test], **both_intervals(X[training], y[training], X[test], unit.number)}


def measure(records: list[Record], third: int | None = None) -> dict[str, float]:
    def joined(name: str) -> np.ndarray:
        return np.concatenate([record[name] for record in records])

    chosen = slice(None) if third is None else joined("third") == third
    y, found = joined("y")[chosen], {}
    for name in ("rinfer", "MAPIE"):
        lower, upper = joined(name)[chosen].T
        miss = np.maximum(lower - y, 0) + np.maximum(y - upper, 0)
        found[f"{name} coverage"] = np.mean(miss == 0)
        found[f"{name} score"] = np.mean(upper - lower + 2 / (1 - LEVEL) * miss)
    return {**found, "score ratio": found["rinfer score"] / found["MAPIE score"]}


def main() -> None:
    counts = {**dict.fromkeys(real_tables.NAMES, FOLDS * SHUFFLES), "simulation": SIMULATIONS}
    units = {Unit(name, i): 13_000 for name, count in counts.items() for i in range(count)}
    checkpoint = Checkpoint(Path("rinfer-new-observations"), {"study": "new observations"})
    records = complete(checkpoint, units, compute, n_jobs=-1)
    rows = {name: measure(records[name]) for name in counts}
    for third, name in enumerate(("quietest", "middle", "noisiest")):
        rows[f"its {name} third"] = measure(records["simulation"], third)
    table = pd.DataFrame(rows).T
    print(table.round(3).to_string())
    ratios = table.loc[list(real_tables.NAMES), "score ratio"]
    print(f"Mean ratio of the interval scores on the real tables: {ratios.mean():.3f}")


if __name__ == "__main__":
    main()
