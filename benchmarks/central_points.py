"""Measure how the level of the paper's internal test depends on its draw of central points.

    python benchmarks/central_points.py [--datasets 250]

The data sets and trees are those of ``rinfer replicate level``, whose points are the first draw. It
uses all cores and resumes if it is stopped.
"""

import argparse
from pathlib import Path

import numpy as np
from calibration import with_interval

from rinfer import Ensemble, Internal, datasets
from rinfer.replication import published
from rinfer.storage.checkpoints import Checkpoint, Record, Unit, complete

N_DRAWS, METHOD = 8, Internal(50, 1000)


def compute(unit: Unit) -> Record:
    generator = unit.generator(0)
    X, y = datasets.make_mars(published.TEST_N, n_features=6, random_state=generator)
    seed = int(generator.integers(2**31))
    model = Ensemble(None, published.TEST_K, METHOD, random_state=seed).fit(X, y)
    draws = (published.central_points(draw) for draw in range(N_DRAWS))
    return {"pvalues": [model.test_features("x6", points, "reduced").pvalue for points in draws]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--datasets", type=int, default=published.N_DATASETS)
    units = {Unit("test", number): 100_000 for number in range(parser.parse_args().datasets)}
    checkpoint = Checkpoint(Path("rinfer-central-points"), {"study": "central points"})
    records = complete(checkpoint, units, compute, n_jobs=-1)["test"]
    rates = (np.array([record["pvalues"] for record in records]) < 0.05).mean(axis=0)
    for draw, rate in enumerate(rates):
        print(f"draw {draw}: rejected {with_interval(rate, len(records))}")
    print(f"The paper has {published.LEVELS['internal']}.")


if __name__ == "__main__":
    main()
