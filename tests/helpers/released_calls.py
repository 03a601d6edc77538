"""Every public call of the first release, on small fixed tables.

stored/numbers-1.json holds what these calls gave at commit 6bf19c9. Neither file is ever remade:
a later release adds files of its own.
"""

import contextlib
import csv
import io
import json
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.tree import DecisionTreeRegressor

import rinfer
from rinfer.cli import main

LEARNERS = {
    "rpart": rinfer.Rpart(),
    "rpart public": rinfer.Rpart(minsplit=6, usesurrogate=1, xval=0, engine="public"),
    "forest": rinfer.RandomForest(mtry=2),
    "forest public": rinfer.RandomForest(maxnodes=6, replace=True, engine="public"),
    "scikit-learn": DecisionTreeRegressor(min_samples_leaf=3, max_features=0.7),
}
METHODS = {
    "internal": rinfer.Internal(6, 4),
    "external": rinfer.External(7, 6, 2, 5),
    "jackknife": rinfer.Jackknife(24),
    "crossed": rinfer.Crossed(8, 3),
}


def table(gaps, n=90):
    """From whole numbers alone, so that no library's rounding or generator can change it."""
    row = np.arange(n)
    X = pd.DataFrame(
        {
            "dose": row * 37 % 101 / 8,
            "age": row**2 * 13 % 59 / 4,
            "site": [f"s{code}" for code in row * 5 % 7],
            "grade": pd.Categorical(row**3 % 11 // 2, ordered=True),
        }
    )
    y = X["dose"] + row * 5 % 7 % 3 * 2 + X["grade"].cat.codes + row**3 * 17 % 103 / 16
    if gaps:
        X = X.mask(np.arange(X.size).reshape(X.shape) ** 2 % 53 < 6)
    return X, y.rename("y")


def of_estimate(estimate):
    value = estimate.test(0.5)
    return {
        "frame": estimate.to_frame(0.9),
        "df": estimate.df,
        "scale": estimate.scale,
        "test": [value.statistic, value.pvalue],
        "sizes": [estimate.info.n, estimate.info.k, estimate.info.m],
        "warnings": estimate.warnings,
    }


def of_test(test):
    names = "statistic pvalue df difference covariance zeta_1 zeta_k monte_carlo_share warnings"
    return {name: getattr(test, name) for name in names.split()}


def of_model(learner, method):
    X, y = table(gaps=isinstance(learner, rinfer.Rpart))
    points = X[3:6]
    model = rinfer.Ensemble(learner, 20, method, random_state=11).fit(X, y)
    labelled = rinfer.Ensemble(learner, None, method, random_state=12).fit(X, y > 14)
    battery, each = model.test_battery("dose", points), model.test_each_feature(points)
    parts = ["ensemble", "zeta_1", "zeta_k"][: 3 if isinstance(method, rinfer.External) else 1]
    found = {
        "predict": model.predict(points),
        "score": model.score(X, y),
        "estimate": of_estimate(model.estimate(points)),
        "probability": of_estimate(labelled.estimate(points)),
        "permuted": of_test(model.test_features(["site", "age"], points)),
        "reduced": of_test(model.test_features("grade", points, "reduced")),
        "default points": labelled.test_features("dose").to_frame(),
        "battery": [battery, battery.reading],
        "each": [each, each.reading],
        "subsamples": [model.subsamples(part)[[0, -1]] for part in parts],
        "seeds": [model.tree_seeds(part)[[0, -1]] for part in parts],
        "trees": [model.tree_predictions(points, part) for part in parts],
        "grow": rinfer.grow(learner, X, y, [range(30), range(40, 70)], points, [5, 6]),
    }
    if not isinstance(learner, DecisionTreeRegressor):
        with tempfile.TemporaryDirectory() as folder:
            model.export_r(folder, points)
            rows = list(csv.reader(Path(folder, "python_result.csv").read_text().splitlines()))
            found["export"] = [[as_number(cell) for cell in row] for row in rows]
    return found


def at_size(learner, method, n, k):
    """Enough trees and rows for several batches and blocks."""
    X, y = table(gaps=False, n=n)
    model = rinfer.Ensemble(learner, k, method, random_state=13).fit(X, y)
    return [of_estimate(model.estimate(X[:3])), of_test(model.test_features("age", X[:3]))]


def of_functions():
    X, _ = table(gaps=True)
    return {
        "typical": [rinfer.typical_points(X, vary, n_values=4) for vary in (None, "dose", "site")],
        "slr": rinfer.datasets.slr([[1.5], [7]]),
        "mars": rinfer.datasets.mars([[0.1, 0.3, 0.5, 0.7, 0.9]]),
        "from R": rinfer.datasets.load_r_dataset("airquality")[:6],
        "studies": rinfer.list_studies()[["trees", "quick_trees"]],
    }


def of_command(arguments):
    X, y = table(gaps=False)
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        X.assign(y=y).to_csv(f"{folder}/data.csv", index=False, lineterminator="\n")
        X[:3].to_csv(f"{folder}/at.csv", index=False, lineterminator="\n")
        for kind in ("table", "csv", "json"):
            line = f"{arguments} @/data.csv --target y --format {kind} --output @/out --verbose"
            with contextlib.redirect_stderr(io.StringIO()):
                assert main([word.replace("@", folder) for word in line.split()]) == 0
            found[kind] = Path(folder, "out").read_text().replace(folder, "")
    document = json.loads(found["json"])
    del document["versions"]
    return {
        "table": found["table"].split("\n\n")[2],
        "csv": [[as_number(cell) for cell in row] for row in csv.reader(found["csv"].splitlines())],
        "json": document,
    }


def as_number(cell):
    with contextlib.suppress(ValueError):
        return float.fromhex(cell) if "0x" in cell else float(cell)
    return cell


COMMANDS = [
    "intervals --n-fixed 8 --n-mc 9",
    "intervals --vary site --variance jackknife --n-trees 300 --confidence-level 0.8 -k 25",
    "intervals --at @/at.csv --learner forest --mtry 2 --variance crossed --n-subsamples 20",
    "intervals --vary dose --variance external --n-trees 30 --n-mc 3 --n-zeta-k 20 --cp 0.05",
    "test --variance jackknife --n-trees 200 --seed 3 --categorical grade",
    "test --features age,site --against reduced --at @/at.csv --n-fixed 9 --n-mc 9",
    "test --features dose --battery --ignore age --learner forest --n-mc 3",
]

CALLS = {
    **{
        f"{name}, {kind}": partial(of_model, learner, method)
        for name, learner in LEARNERS.items()
        for kind, method in METHODS.items()
    },
    "many internal": partial(at_size, rinfer.Rpart(), rinfer.Internal(30, 90), 300, 20),
    "many external": partial(at_size, rinfer.Rpart(), rinfer.External(1100, 9, 130, 50), 300, 20),
    "many trees": partial(at_size, rinfer.Rpart(), rinfer.Jackknife(5500), 300, 20),
    "many rows": partial(at_size, rinfer.RandomForest(), rinfer.Jackknife(2200), 3000, 30),
    "many crossed": partial(at_size, rinfer.RandomForest(), rinfer.Crossed(700, 3), 1500, 20),
    "functions": of_functions,
    **{f"rinfer {arguments}": partial(of_command, arguments) for arguments in COMMANDS},
}


def as_plain(value):
    """As JSON would return it."""

    def convert(item):
        if isinstance(item, pd.DataFrame):
            return {"index": list(item.index), **{name: list(item[name]) for name in item}}
        return item.tolist()

    return json.loads(json.dumps(value, default=convert))
