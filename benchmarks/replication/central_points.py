"""Measure how the level of the paper's internal test depends on its draw of central points.

    python benchmarks/replication/central_points.py [--datasets 250]

The data sets and trees are those of ``rinfer replicate level``, whose points are the first draw. It
uses all cores and resumes if it is stopped.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from scipy import stats

sys.path.append(str(Path(__file__).resolve().parents[2]))

from benchmarks.shared.sections import with_interval
from rinfer import Ensemble, Internal, datasets
from rinfer.replication import published
from rinfer.storage.checkpoints import Checkpoint, Record, Unit, complete

N_DRAWS, METHOD = 10, Internal(50, 1000)


def compute(unit: Unit) -> Record:
    generator = unit.generator(0)
    X, y = datasets.make_mars(published.TEST_N, n_features=6, random_state=generator)
    seed = int(generator.integers(2**31))
    model = Ensemble(None, published.TEST_K, METHOD, random_state=seed).fit(X, y)
    # One test at all the points has each draw's differences and covariance among its own.
    points = np.vstack([published.central_points(draw) for draw in range(N_DRAWS)])
    test = model.test_features("x6", points, "reduced")
    statistics = [
        test.difference[own]
        @ np.linalg.solve(test.covariance[np.ix_(own, own)], test.difference[own])
        for own in np.arange(len(points)).reshape(N_DRAWS, -1)
    ]
    return {"statistics": statistics}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--datasets", type=int, default=published.N_DATASETS)
    units = {Unit("test", number): 100_000 for number in range(parser.parse_args().datasets)}
    checkpoint = Checkpoint(Path("rinfer-central-points"), {"study": "central points"})
    records = complete(checkpoint, units, compute, n_jobs=-1)["test"]
    statistics = np.array([record["statistics"] for record in records])
    rejected = statistics > stats.chi2.isf(0.05, published.TEST_POINTS)
    for draw, rate in enumerate(rejected.mean(axis=0), start=1):
        print(f"draw {draw}: rejected {with_interval(rate, len(records))}")
    # On 0/1 values, Friedman's test is Cochran's Q.
    pvalue = stats.friedmanchisquare(*rejected.T.astype(float)).pvalue
    print(f"Their mean is {rejected.mean():.3f}; that they have one rate has p = {pvalue:.1g}.")
    print(f"The paper has {published.LEVELS['internal']}.")


if __name__ == "__main__":
    main()
