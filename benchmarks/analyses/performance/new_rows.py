"""Measure the checks on a test set, and the intervals of scores on small ones, on real tables.

scale     a response on another scale: false alarms, and how often a transformation is found
copies    training rows among the new ones: alarms on plain random splits, and on planted copies
leaks     a feature that is the response, with every column of every table as the response
baselines a fitted baseline that had other columns or rows: false alarms, and how often it is found
small     coverage of a fitted model's scores, and of their difference from a regression's

It needs R's MASS, AER, carData, mlbench, modeldata, kernlab and survival.
"""

import itertools
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

sys.path.append(str(Path(__file__).resolve().parents[3]))

from benchmarks.shared.real_tables import of_r
from benchmarks.shared.sections import run_sections, show
from rinfer import Bootstrap, Ensemble, EnsembleClassifier, Jackknife, RandomForest
from rinfer.analyses.performance.fitted_baselines import NewRows, predict_as_fitted
from rinfer.diagnostics import recording
from rinfer.table import Classes, Response, Table
from rinfer.table.copies import about_training_rows
from rinfer.table.leaks import about_leaks
from rinfer.table.scoring import about_scale, about_scale_of_baseline

NUMBERS = {
    "MASS::Boston": "medv",
    "datasets::airquality": "Ozone",
    "datasets::quakes": "mag",
    "datasets::ChickWeight": "weight",
    "MASS::cpus": "perf",
    "MASS::quine": "Days",
    "AER::CPS1985": "wage",
    "AER::HousePrices": "price",
    "AER::NMES1988": "visits",
    "AER::TeachingRatings": "eval",
    "AER::Affairs": "affairs",
    "carData::Salaries": "salary",
    "carData::SLID": "wages",
    "carData::UN": "infantMortality",
    "mlbench::Ozone": "V4",
    "mlbench::Servo": "Class",
    "modeldata::concrete": "compressive_strength",
    "modeldata::Sacramento": "price",
    "modeldata::biomass": "HHV",
    "survival::flchain": "kappa",
}
LABELS = {
    "mlbench::BreastCancer": "Class",
    "mlbench::HouseVotes84": "Class",
    "mlbench::Ionosphere": "Class",
    "mlbench::PimaIndiansDiabetes": "diabetes",
    "kernlab::spam": "type",
    "modeldata::credit_data": "Status",
    "carData::TitanicSurvival": "survived",
    "carData::Arrests": "released",
    "carData::Cowles": "volunteer",
    "carData::Wells": "switch",
    "AER::HealthInsurance": "insurance",
    "AER::SwissLabor": "participation",
    "mlbench::Soybean": "Class",
    "mlbench::Zoo": "type",
    "mlbench::Glass": "Type",
    "datasets::iris": "Species",
}
CHANGES = {
    "log": np.log1p,
    "square root": np.sqrt,
    "standardised": lambda y: (y - y.mean()) / y.std(),
    "doubled": lambda y: 2 * y,
    "reciprocal": lambda y: 1 / (1 + y),
}


def load(name: str, response: str) -> tuple[pd.DataFrame, pd.Series]:
    """Take the complete rows, without any column of names."""
    frame = of_r(name).dropna().reset_index(drop=True)
    X = frame.drop(columns=response)
    is_number = X.dtypes.map(pd.api.types.is_numeric_dtype)
    return X.loc[:, is_number | (X.nunique() <= 20)], frame[response]


def splits(X: pd.DataFrame, seed: int) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    generator = np.random.default_rng(seed)
    order, cut = generator.permutation(len(X))[:1000], int(0.7 * min(len(X), 1000))
    yield "at random", order[:cut], order[cut:]
    yield "20 new rows", order[:cut], order[-20:]
    column = X.iloc[order, generator.integers(X.shape[1])]
    ranked = order[np.argsort(pd.factorize(column, sort=True)[0], kind="stable")]
    yield (
        "new rows from one end of a feature",
        order[:cut],
        np.intersect1d(order[cut:], ranked[cut:]),
    )
    yield "training and new rows from opposite ends", ranked[:cut], ranked[cut:]


def predicted(X: pd.DataFrame, y: np.ndarray, rows: np.ndarray, new: np.ndarray) -> np.ndarray:
    model = Ensemble(subsample_size=0.4, variance=Jackknife(30), random_state=0)
    return model.fit(X.iloc[rows], y[rows]).predict(X.iloc[new])


def scale(n_splits: int) -> None:
    alarms, finds = [], []
    for name, response in NUMBERS.items():
        X, column = load(name, response)
        y, numbers = column.to_numpy(float), pd.get_dummies(X).assign(one=1).to_numpy(float)
        for seed in range(min(n_splits, 10)):
            for kind, rows, new in splits(X, seed):
                own = predicted(X, y, rows, new)
                linear = numbers[new] @ np.linalg.lstsq(numbers[rows], y[rows], rcond=1e-10)[0]
                said = (
                    about_scale("y", y[rows], y[new], own),
                    about_scale_of_baseline(y[new], own, linear, np.ones(len(own))),
                )
                alarms.append((kind, *map(bool, said)))
                for change, how in CHANGES.items() if kind == "at random" else ():
                    changed = how(y)
                    theirs = predicted(X, changed, rows, new)
                    said = (
                        about_scale("y", changed[rows], y[new], theirs),
                        about_scale("y", y[rows], changed[new], own),
                        about_scale_of_baseline(y[new], own, theirs, np.ones(len(own))),
                    )
                    finds.append((change, *map(bool, said)))
    frame = pd.DataFrame(alarms, columns=["split", "response", "baseline"])
    show(f"False alarms, in {len(frame) // 4} splits of each kind", frame.groupby("split").mean())
    frame = pd.DataFrame(finds, columns=["change", "in the fit", "in the new y", "in the baseline"])
    show("Found", frame.groupby("change").mean())


def tables() -> Iterator[tuple[str, Table]]:
    for name, response in (NUMBERS | LABELS).items():
        kind = Classes if name in LABELS else Response
        yield name, Table.from_data(*load(name, response), kind=kind)


def copies(n_splits: int) -> None:
    found = []
    for name, table in tables():
        n = len(table.y)
        repeated = pd.DataFrame(table.x).assign(y=table.y).duplicated().mean()
        for seed in range(min(n_splits, 20)):
            generator = np.random.default_rng(seed)
            everyone, half = np.arange(n), generator.permutation(n)[: n // 2]
            said = []
            for rows in (everyone, np.append(everyone, half), np.repeat(half, 4)):
                known, new = np.split(generator.permutation(rows), [int(0.7 * len(rows))])
                rounded = (
                    each[new].astype(np.float32).astype(float) for each in (table.x, table.y)
                )
                said.append(bool(about_training_rows(table.x[known], table.y[known], *rounded, "")))
            found.append((name, repeated, *said))
    columns = ["table", "share repeated", "as it is", "half copied once", "each row four times"]
    frame = pd.DataFrame(found, columns=columns).groupby("table").mean()
    show("Warned of", pd.concat([frame, frame.mean().to_frame("all").T]))


def leaks(_: int) -> None:
    n_tried = 0
    for name, response in (NUMBERS | LABELS).items():
        X, y = load(name, response)
        for target, column in X.assign(**{response: y}).items():
            if column.nunique() > 1:
                kind = Response if pd.api.types.is_numeric_dtype(column) else Classes
                rest = X.assign(**{response: y}).drop(columns=target)
                table, n_tried = Table.from_data(rest, column, kind=kind), n_tried + 1
                if said := about_leaks(table.x, table.y, table.features, table.response):
                    print(f"{name}, {target}: {said.split(' is the response')[0]}")
    print(f"of {n_tried} responses in {len(NUMBERS | LABELS)} tables")


def baselines(n_splits: int) -> None:
    found = []
    for name, response in (NUMBERS | LABELS).items():
        X, y = load(name, response)
        X, is_number = pd.get_dummies(X).astype(float), name in NUMBERS
        estimators = {
            "linear": Ridge() if is_number else LogisticRegression(),
            "forest": (RandomForestRegressor if is_number else RandomForestClassifier)(
                20, random_state=0
            ),
        }
        for seed in range(min(n_splits, 3)):
            _, rows, new = next(splits(X, seed))
            kind = Response if is_number else Classes
            table = Table.from_data(X.iloc[rows], y.iloc[rows], kind=kind)
            new = new[is_number | y.iloc[new].isin(y.iloc[rows]).to_numpy()]
            truth = table.response.encode(y.iloc[new])
            scored = NewRows(table.points(X.iloc[new]), X.iloc[new], np.arange(len(new)), truth)
            fits = {
                "the training rows": (X, rows),
                "half of them": (X, rows[::2]),
                "standardised columns": (((X - X.mean()) / X.std()).fillna(0), rows),
                "the new rows too": (X, np.append(rows, new)),
            }
            for (how, (x, own)), which in itertools.product(fits.items(), estimators):
                fitted = clone(estimators[which]).fit(x.iloc[own], y.iloc[own])
                with recording() as said:
                    predict_as_fitted(fitted, table, scored)
                found.append((how, which, bool(said)))
    frame = pd.DataFrame(found, columns=["fitted to", "estimator", "warned"])
    rates = frame.pivot_table("warned", "fitted to", "estimator")
    show(f"Warnings, in {len(frame) // 8} splits", rates)


def small(n_samples: int) -> None:
    found = []
    for name in ("mlbench::BreastCancer", "mlbench::Ionosphere", "kernlab::spam", "carData::Wells"):
        X, y = load(name, LABELS[name])
        generator, X = np.random.default_rng(0), pd.get_dummies(X).astype(float)
        rows, rest = np.split(generator.permutation(len(y)), [150])
        model = EnsembleClassifier(RandomForest(), None, Bootstrap(100), random_state=0)
        model.fit(X.iloc[rows], y.iloc[rows])
        linear = make_pipeline(StandardScaler(), LogisticRegression()).fit(
            *model.training_data()[:2]
        )
        for kind, against in (("score", None), ("difference", linear)):
            truth = model.performance(X.iloc[rest], y.iloc[rest], against).mean
            for size in (20, 100):
                for _ in range(n_samples):
                    new = generator.choice(rest, size)
                    ends = model.performance(X.iloc[new], y.iloc[new], against).conf_int()
                    holds = ends["lower"].le(truth) & ends["upper"].ge(truth)
                    assert not (ends["upper"] <= ends["lower"]).any()
                    found.append({"kind": kind, "rows": size, "table": name, **holds})
    show("Coverage", pd.DataFrame(found).groupby(["kind", "rows", "table"]).mean())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sections = (scale, copies, leaks, baselines, small)
    run_sections(__doc__, {each.__name__: each for each in sections}, 200)
