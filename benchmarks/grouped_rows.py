"""Measure intervals and tests on rows that come in groups.

    python benchmarks/grouped_rows.py [--datasets 200]

It uses all cores and resumes if it is stopped.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from calibration import with_interval
from scipy import stats

from rinfer import Ensemble, Jackknife, datasets, typical_points
from rinfer.storage.checkpoints import Checkpoint, Record, Unit, complete

POINTS = np.random.default_rng(0).uniform(0.2, 0.8, (20, 5))
N_REPEATED = 20


def uneven(n_groups: int, mean: float) -> np.ndarray:
    """Lognormal sizes, the largest some tens of times the smallest."""
    sizes = stats.lognorm(0.8).ppf((np.arange(n_groups) + 0.5) / n_groups)
    return np.maximum(np.round(mean * sizes / sizes.mean()), 1).astype(int)


SIZES = {
    "20 even": np.full(20, 30),
    "20 uneven": uneven(20, 30),
    "50 even": np.full(50, 12),
    "150 uneven": uneven(150, 5),
}


def simulate(sizes: np.ndarray, generator: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Features 0 and 4 are of the group, and 1 partly so. Half of the noise is shared.

    Features 3 and 4 have no effect.
    """
    groups = generator.permutation(np.repeat(np.arange(len(sizes)), sizes))
    shared, X = generator.random((len(sizes), 5))[groups], generator.random((len(groups), 5))
    X[:, [0, 4]], X[:, 1] = shared[:, [0, 4]], (X[:, 1] + shared[:, 1]) / 2
    noise = generator.normal(size=len(sizes))[groups] + generator.normal(size=len(groups))
    return X, 3 * X[:, 0] + 4 * X[:, 1] + 2 * np.sin(np.pi * X[:, 2]) + noise, groups


def compute(unit: Unit) -> Record:
    generator = unit.generator(0)
    model = Ensemble(variance=Jackknife(), random_state=generator)
    if unit.case == "repeated":
        X, y = datasets.make_mars(200, random_state=generator)
        once, rows = model.fit(X, y).estimate(POINTS).std_error, np.repeat(np.arange(200), 10)
        model.set_params(subsample_size=model.subsample_size_).fit(X.iloc[rows], y.iloc[rows], rows)
        return {"ratio": model.estimate(POINTS).std_error.mean() / once.mean()}
    model.fit(*simulate(SIZES[unit.case], generator))
    frame = model.estimate(POINTS).to_frame()[["mean", "lower", "upper"]]
    return {"intervals": frame.to_numpy(), "pvalue": model.test_features(4).pvalue}


def summarise(records: list[Record]) -> dict[str, str]:
    """The expected prediction is taken as the mean over the other data sets."""
    mean, lower, upper = np.moveaxis([record["intervals"] for record in records], 2, 0)
    others = (mean.sum(axis=0) - mean) / (len(records) - 1)
    covers = (lower <= others) & (others <= upper)
    margin = 1.96 * covers.mean(axis=1).std(ddof=1) / np.sqrt(len(records))
    rejected = np.mean([record["pvalue"] < 0.05 for record in records])
    return {
        "coverage": f"{covers.mean():.3f} +- {margin:.3f}",
        "worst point": f"{covers.mean(axis=0).min():.3f}",
        "noise feature rejected": with_interval(rejected, len(records)),
    }


def real_tables() -> None:
    cases = [
        ("ChickWeight", "datasets", "weight", "Chick", "Time", [4, 20], "Diet"),
        ("nlschools", "MASS", "lang", "class", "IQ", [9, 14], "COMB"),
    ]
    for name, package, response, group, vary, values, tested in cases:
        frame = datasets.load_r_dataset(name, package)
        X, y = frame.drop(columns=[response, group]), frame[response]
        for groups in (None, frame[group]):
            model = Ensemble(variance=Jackknife(40_000), n_jobs=-1, random_state=0).fit(
                X, y, groups
            )
            print(model.estimate(typical_points(X, vary, values)))
            print(f"p-value of {tested}: {model.test_features(tested).pvalue:.2g}")
            print(f"Out-of-bag R squared: {model.out_of_bag().r2:.3f}\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--datasets", type=int, default=200)
    counts = {**dict.fromkeys(SIZES, parser.parse_args().datasets), "repeated": N_REPEATED}
    units = {Unit(case, i): 20_000 for case, count in counts.items() for i in range(count)}
    checkpoint = Checkpoint(Path("rinfer-grouped-rows"), {"study": "grouped rows"})
    records = complete(checkpoint, units, compute, n_jobs=-1)
    print(pd.DataFrame({case: summarise(records[case]) for case in SIZES}).T.to_string())
    ratios = pd.Series([record["ratio"] for record in records["repeated"]])
    print("Standard errors of 200 rows repeated as groups, over those of the 200 rows:")
    print(ratios.agg(["mean", "min", "max"]).round(2).to_string(), end="\n\n", flush=True)
    real_tables()


if __name__ == "__main__":
    main()
