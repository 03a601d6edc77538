"""What the fifth release added: selected terms, positions, trees, folds, pooling and regrowing.

stored/numbers-5.json holds what these calls gave in release 0.5, and stored/release-5.pickle the
models and their results. Neither file is ever remade. Unlike the earlier releases' numbers, these
allow for the Monte Carlo error of a variance.
"""

from functools import partial

import numpy as np
import pandas as pd
from released_calls_2 import GROUPS, N
from released_calls_4 import of_any, of_command, table, whole_table
from sklearn.linear_model import LinearRegression

from rinfer import Ensemble, Jackknife, Rpart, fit_in_r, pool

DAYS = pd.Series(pd.date_range("2021-01-01", periods=N, freq="7D"))
PLACES = pd.DataFrame({"long": np.arange(N) * 37 % 101 / 10, "lat": np.arange(N) ** 2 % 89 / 10})


def small(seed=51, **named):
    return Ensemble(Rpart(6), 0.2, Jackknife(120), random_state=seed, **named)


def with_a_shared_product():
    X, y = table("number")
    shared = (X["dose"] - X["dose"].mean()) * (X["age"] - X["age"].mean()) / 4
    X = X.assign(diet=shared + np.sin(np.arange(N) ** 2))
    return small(n_stages=2).fit(X, y + 2 * shared)


def in_time():
    X, y = table("number")
    return small().fit(X.assign(day=DAYS), y + np.arange(N) / 20, positions=DAYS)


def in_r(line, regrow=200):
    return fit_in_r(line, whole_table().astype({"kind": "category"}), 5, regrow=regrow)


MODELS = {
    "selected terms": with_a_shared_product,
    "in time": in_time,
    "on a map": lambda: small().fit(*table("labels"), positions=PLACES),
    "a tree": partial(in_r, "rpart(y ~ dose + age + site, data)"),
    "a tree of classes": partial(in_r, "rpart(kind ~ dose + age, data, minsplit = 8)"),
    "regrown as needed": partial(in_r, "randomForest(y ~ dose + age, data, ntree = 40)", "auto"),
}


def results_of(name, model):
    found = {"folds": model.performance(cv=4)}
    if name.startswith("a tree"):
        more = ["mae"] if name == "a tree" else ["kappa", "mcc", "f1"]
        found["in groups"] = model.performance(groups=GROUPS, metrics=more)
        return found | {"splits": model.splits(n_resamples=40)}
    found["points"] = model.estimate(model.training_data()[0][3:5])
    found["importance"] = model.permutation_importance()
    if name == "regrown as needed":
        return found | {"blocks": model.performance(positions=DAYS, against=LinearRegression())}
    feature = "diet" if name == "selected terms" else "dose"
    found["slopes"] = model.slopes(feature)
    found["curve"] = model.partial_dependence(feature, [1, 3], corrected=True)
    return found | {"conditional": model.importance(feature, n_trees=40)}


def as_numbers(result):
    return of_any(result) if hasattr(result, "conf_int") else result.to_frame()


def of_model(name):
    return {kind: as_numbers(each) for kind, each in results_of(name, MODELS[name]()).items()}


def pooled():
    X, y = table("number")
    tables = (X.assign(age=X["age"] + np.sin(np.arange(N) * seed)) for seed in (1, 2, 3))
    return pool(small(seed).fit(each, y).slopes("age") for seed, each in enumerate(tables))


COMMANDS = ["performance DATA --target kind --columns dose,age --cv 3 --metrics tss --n-mc 4"]

CALLS = {
    **{f"0.5: {name}": partial(of_model, name) for name in MODELS},
    "0.5: pooled": lambda: of_any(pooled()),
    **{f"0.5: rinfer {arguments}": partial(of_command, arguments) for arguments in COMMANDS},
}
