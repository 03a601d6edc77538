"""Time a corrected curve beside that of another checkout, such as release 0.3's.

    python benchmarks/speed/curve_cost.py OTHER_CHECKOUT

The two take turns on one core, each in its own process and on trees that are already grown.
"""

import json
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

#: Rows, columns and trees in a stage.
SIZES = [(1000, 10, 10_000), (1000, 10, 1000), (5000, 10, 1000), (1000, 500, 500)]
TURNS, REPEATS = 2, 2


def seconds(n_rows: int, n_columns: int, n_trees: int) -> dict[str, float]:
    from rinfer import Ensemble, Jackknife, datasets

    X, y = datasets.make_mars(n_rows, n_features=n_columns - 2, random_state=0)
    X["number"] = X["x1"] * X["x2"] + np.random.default_rng(0).random(n_rows)
    X["factor"] = pd.cut(X["x3"] + X["x6"], 4, labels=list("abcd"), ordered=False)
    model = Ensemble.debiased(variance=Jackknife(n_trees), n_stages=2, random_state=0)
    model.fit(X, y + X["number"]).partial_dependence("x4", [0.5])
    found = dict.fromkeys(["number", "factor"], np.inf)
    for feature in [*found] * REPEATS:
        start = time.process_time()
        model.partial_dependence(feature)
        found[feature] = min(found[feature], time.process_time() - start)
    return found


def in_checkout(folder: Path, size: tuple[int, int, int]) -> dict[str, float]:
    settings = os.environ | {"PYTHONPATH": str(folder), "OMP_NUM_THREADS": "1"}
    command = [sys.executable, __file__, *map(str, size)]
    return json.loads(
        subprocess.run(command, env=settings, check=True, stdout=subprocess.PIPE).stdout
    )


def main() -> None:
    if len(sys.argv) == 4:
        warnings.simplefilter("ignore")
        print(json.dumps(seconds(*map(int, sys.argv[1:]))))
        return
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    folders = {"this": Path(__file__).resolve().parents[2], "other": Path(sys.argv[1]).resolve()}
    for size in SIZES:
        times = pd.DataFrame(
            {"checkout": name, **in_checkout(folder, size)}
            for _ in range(TURNS)
            for name, folder in folders.items()
        )
        best = times.groupby("checkout").min().T
        print("\n{:,} rows, {:,} columns, {:,} trees".format(*size))
        print(best.assign(ratio=best["this"] / best["other"]).round(2).to_string(), flush=True)


if __name__ == "__main__":
    main()
