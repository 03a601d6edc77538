"""Measure intervals and tests on rows that come in groups.

    python benchmarks/table/grouped_rows.py [expected] [true] [slopes] [real] [--datasets 200]

"expected" is about the expected prediction of the defaults, "true" about the true function under
Ensemble.debiased, and "real" runs two tables of R's. "slopes" plants effects on real panels, whose
features vary mostly between groups. It needs the R package AER, uses all cores and resumes if it is
stopped.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

sys.path.append(str(Path(__file__).resolve().parents[2]))

from benchmarks.shared.real_tables import of_r
from benchmarks.shared.sections import rows_of_study, run_sections, show, with_interval
from rinfer import Ensemble, Jackknife, datasets, typical_points
from rinfer.storage.checkpoints import Checkpoint, Record, Unit, complete

POINTS = np.random.default_rng(0).uniform(0.2, 0.8, (20, 5))
N_REPEATED = 20
#: Each table's groups, and then its features.
PANELS = {
    "Guns": "state prisoners afam male population income density",
    "Fatalities": "state spirits unemp income beertax baptist miles",
    "OECDGas": "country income price cars",
    "Municipalities": "municipality expenditures revenues grants",
}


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


def truth(X: np.ndarray) -> np.ndarray:
    return 3 * X[:, 0] + 4 * X[:, 1] + 2 * np.sin(np.pi * X[:, 2])


def simulate(sizes: np.ndarray, generator: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Features 0 and 4 are of the group, and 1 partly so. Half of the noise is shared.

    Features 3 and 4 have no effect.
    """
    groups = generator.permutation(np.repeat(np.arange(len(sizes)), sizes))
    shared, X = generator.random((len(sizes), 5))[groups], generator.random((len(groups), 5))
    X[:, [0, 4]], X[:, 1] = shared[:, [0, 4]], (X[:, 1] + shared[:, 1]) / 2
    noise = generator.normal(size=len(sizes))[groups] + generator.normal(size=len(groups))
    return X, truth(X) + noise, groups


def compute(unit: Unit) -> Record:
    generator = unit.generator(0)
    model = Ensemble(variance=Jackknife(), random_state=generator)
    if unit.case == "repeated":
        X, y = datasets.make_mars(200, random_state=generator)
        once, rows = model.fit(X, y).estimate(POINTS).std_error, np.repeat(np.arange(200), 10)
        model.set_params(subsample_size=model.subsample_size_).fit(
            X.iloc[rows], y.iloc[rows], groups=rows
        )
        return {"ratio": model.estimate(POINTS).std_error.mean() / once.mean()}
    sizes, _, is_debiased = unit.case.partition(", ")
    if is_debiased:
        model = Ensemble.debiased(variance=Jackknife(2000), random_state=generator)
    model.fit(*simulate(SIZES[sizes], generator))
    record = {"intervals": model.estimate(POINTS).to_frame()[["mean", "lower", "upper"]].to_numpy()}
    return record if is_debiased else {**record, "pvalue": model.test_features(4).pvalue}


def summarise(records: list[Record], target: np.ndarray | None = None) -> dict[str, str]:
    """The default target is the expected prediction, taken as the mean over the other data sets."""
    mean, lower, upper = np.moveaxis([record["intervals"] for record in records], 2, 0)
    if target is None:
        target = (mean.sum(axis=0) - mean) / (len(records) - 1)
    covers = (lower <= target) & (target <= upper)
    margin = 1.96 * covers.mean(axis=1).std(ddof=1) / np.sqrt(len(records))
    row = {
        "coverage": f"{covers.mean():.3f} +- {margin:.3f}",
        "worst point": f"{covers.mean(axis=0).min():.3f}",
    }
    if "pvalue" in records[0]:
        rejected = np.mean([record["pvalue"] < 0.05 for record in records])
        row["noise feature rejected"] = with_interval(rejected, len(records))
    return row


def study(counts: dict[str, int]) -> dict[str, list[Record]]:
    units = {Unit(case, i): 20_000 for case, count in counts.items() for i in range(count)}
    checkpoint = Checkpoint(Path("rinfer-grouped-rows"), {"study": "grouped rows"})
    return complete(checkpoint, units, compute, n_jobs=-1)


def expected_prediction(n_datasets: int) -> None:
    records = study({**dict.fromkeys(SIZES, n_datasets), "repeated": N_REPEATED})
    print(pd.DataFrame({case: summarise(records[case]) for case in SIZES}).T.to_string())
    ratios = pd.Series([record["ratio"] for record in records["repeated"]])
    print("Standard errors of 200 rows repeated as groups, over those of the 200 rows:")
    print(ratios.agg(["mean", "min", "max"]).round(2).to_string(), end="\n\n", flush=True)


def true_function(n_datasets: int) -> None:
    records = study({f"{sizes}, debiased": n_datasets for sizes in ("20 uneven", "50 even")})
    rows = {case: summarise(found, truth(POINTS)) for case, found in records.items()}
    print(pd.DataFrame(rows).T.to_string(), end="\n\n", flush=True)


def slope_in_a_panel(unit: Unit) -> list[Record]:
    """Every feature has a slope of 1. The one that is asked about changes between data sets."""
    (name, shared), generator = unit.case.split(", "), unit.generator(0)
    frame, (group, *features) = of_r(f"AER::{name}"), PANELS[name].split()
    ranks = frame[features].rank() / (len(frame) + 1)
    X, groups = ranks.transform(stats.norm.ppf), pd.factorize(frame[group])[0]
    asked, first, second, *_ = generator.permutation(features)
    pattern = 0.5 * X[first] * X[second] * (shared == "a product")
    X[asked] += pattern
    noise = generator.normal(size=groups.max() + 1)[groups] + generator.normal(0, 0.5, len(X))
    model = Ensemble(random_state=generator).fit(X, X.sum(axis=1) + pattern + noise, groups=groups)
    slope, _, lower, upper, *_ = model.slopes(asked).to_frame().iloc[0]
    row = {"holds": float(lower <= 1 <= upper), "width": upper - lower, "error": abs(slope - 1)}
    return [] if np.isnan(slope) else [row]


def slopes(n_datasets: int) -> None:
    cases = [f"{name}, {shared}" for shared in ("nothing", "a product") for name in PANELS]
    rows = rows_of_study("rinfer-grouped-rows", "slopes", cases, slope_in_a_panel, n_datasets)
    by_case = rows.groupby("case", sort=False)
    show("Slopes, by what confounds them", by_case.mean().assign(count=by_case.size()))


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
                X, y, groups=groups
            )
            print(model.estimate(typical_points(X, vary, values)))
            print(f"p-value of {tested}: {model.test_features(tested).pvalue:.2g}")
            print(f"Out-of-bag R squared: {model.out_of_bag().r2:.3f}\n", flush=True)


def main() -> None:
    sections = {
        "expected": expected_prediction,
        "true": true_function,
        "slopes": slopes,
        "real": lambda n_datasets: real_tables(),
    }
    run_sections(__doc__, sections, 200)


if __name__ == "__main__":
    main()
