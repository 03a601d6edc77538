"""What the fourth release added: printed numbers, saved forests, ratios, weights and wide tables.

stored/numbers-4.json holds what these calls gave in release 0.4, and stored/forests-4.rda the
forests, which R grew on `data()`. None of the three files is ever remade.
"""

import contextlib
import io
import json
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from released_calls_2 import GROUPS, N, data
from sklearn.linear_model import LinearRegression
from support import ROOT

from rinfer import (
    Bootstrap,
    Ensemble,
    EnsembleClassifier,
    Internal,
    Jackknife,
    RandomForest,
    Rpart,
    fit_in_r,
    from_r,
)
from rinfer.cli import main

FORESTS = ROOT / "tests/stored/forests-4.rda"
WEIGHTS = 1 + np.arange(N) ** 2 % 7 / 2

#: The estimator, its response, its groups and its weights.
MODELS = {
    "internal": (Ensemble(Rpart(), 0.2, Internal(8, 9)), "number", None, None),
    "labels": (Ensemble(RandomForest(mtry=2), None, Bootstrap(90)), "labels", None, None),
    "weights": (Ensemble(Rpart(6), 0.2, Jackknife(80), n_stages=2), "number", None, WEIGHTS),
    "weights, groups": (Ensemble(Rpart(6), None, Jackknife(80)), "labels", GROUPS, WEIGHTS),
    "weights, classes": (
        EnsembleClassifier(Rpart(5), 0.2, Jackknife(80)),
        "classes",
        None,
        WEIGHTS,
    ),
}
#: The first two kept their counts, so need nothing of this machine's R.
SAVED = ("counted", "ranger_counted", "plain", "balanced")


def table(response):
    X, y = data(labels=response == "labels")
    if response == "classes":
        y = pd.Series(np.array(["low", "middle", "high"])[np.digitize(y, [13, 19])], name="y")
    return X, y


def fit(name):
    model, response, groups, weights = MODELS[name]
    return model.set_params(random_state=41).fit(*table(response), groups, weights)


def whole_table():
    X, y = data()
    return X.assign(y=y, kind=np.where(y > 17, "yes", "no"))


def saved(name):
    return from_r(FORESTS, whole_table(), regrow=None if "counted" in name else 300, name=name)


def of_any(estimate):
    return {"frame": estimate.to_frame(0.9), "df": estimate.df, "warnings": estimate.warnings}


def results_of(model):
    X, y, groups, *weights = model.training_data()
    new = {"groups": groups, "sample_weight": weights[0][::-1] if weights else None}
    curve = model.partial_dependence("dose", [3, 9], by=X["age"] > 7, corrected=True)
    found = {
        "performance": model.performance(),
        "on new rows": model.performance(X.assign(dose=X["dose"] + 0.3), y, **new),
        "importance": model.permutation_importance(),
        "points": model.estimate(X[3:5]),
        "means": model.average(by="site", corrected=True),
        "curve": curve,
    }
    found["outranks"] = found["importance"].contrast({"dose": 1, "age": -1})
    if isinstance(model, Ensemble):
        found["against"] = model.performance(against=LinearRegression())
    if not curve.info.is_probability:
        found["ratio"] = curve.contrast("reference", "ratio")
    elif isinstance(model, Ensemble):
        plain = model.partial_dependence("dose", [5, 7])
        found["odds ratio"] = plain.contrast("reference", "odds_ratio")
    return found


def of_model(make, name):
    model = make(name)
    found = {kind: of_any(each) for kind, each in results_of(model).items()}
    if name in SAVED:
        found["in groups"] = of_any(model.performance(groups=GROUPS))
    elif name == "weights":
        found["slopes"] = of_any(model.slopes(["dose", "site"]))
        found["conditional"] = model.importance("dose", n_trees=40)
        found["interaction"] = model.test_interaction("dose", "age").statistic
        found["new"] = model.predict_interval(model.training_data()[0][:2])
    return found


def of_a_wide_table():
    X, y = data()
    row, column = np.arange(N)[:, None], np.arange(52)
    noise = (row * (column + 2) + row**2 * (3 * column + 1) + row**3) % 127 / 16
    X = pd.concat([X, pd.DataFrame(noise + X[["dose"]].to_numpy() / 4).add_prefix("n")], axis=1)
    return Ensemble(random_state=42).fit(X, y).importance(["dose", "n3"], n_trees=40)


def of_a_line():
    line = "randomForest(y ~ dose + age, data, ntree = 40, importance = TRUE)"
    return of_any(fit_in_r(line, whole_table(), 4, regrow=200).permutation_importance())


def of_command(arguments):
    with tempfile.TemporaryDirectory() as folder:
        frame = whole_table().assign(clinic=GROUPS, w=WEIGHTS)
        frame.to_csv(f"{folder}/data.csv", index=False, lineterminator="\n")
        files = {"FORESTS": str(FORESTS), "DATA": f"{folder}/data.csv", "OUT": f"{folder}/out"}
        words = f"{arguments} --format json --output OUT".split()
        with contextlib.redirect_stderr(io.StringIO()):
            assert main([files.get(word, word) for word in words]) == 0
        document = json.loads(Path(folder, "out").read_text())
    return {
        name: document[name]
        for name in ("results", "performance", "importance")
        if name in document
    }


SURVEY = "DATA --columns dose,age,site --weights w --groups clinic --n-trees 80"
COMMANDS = [
    "check FORESTS DATA --forest-name counted",
    f"performance --target kind {SURVEY}",
    f"importance --permutation --target y {SURVEY}",
    f"average --target y --by grade --corrected {SURVEY}",
    f"curve --target y --vary site --corrected --contrast reference --comparison ratio {SURVEY}",
]

CALLS = {
    **{f"printed: {name}": partial(of_model, fit, name) for name in MODELS},
    **{f"saved: {name}": partial(of_model, saved, name) for name in SAVED[:2]},
    **{f"regrown: {name}": partial(of_model, saved, name) for name in SAVED[2:]},
    "regrown: a line of R": of_a_line,
    "a wide table": of_a_wide_table,
    **{f"rinfer {arguments}": partial(of_command, arguments) for arguments in COMMANDS},
}
