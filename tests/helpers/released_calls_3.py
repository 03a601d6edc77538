"""Every kind of estimate under every variance, with bootstrapped forests, classes and corrections.

stored/numbers-3.json holds what these calls gave at commit 10e56a6. Neither file is ever remade.
"""

from functools import partial

import numpy as np
from released_calls_2 import GROUPS, N, data

from rinfer import (
    Bootstrap,
    Crossed,
    Ensemble,
    EnsembleClassifier,
    External,
    Internal,
    Jackknife,
    RandomForest,
    Rpart,
)

#: The estimator, its response and its groups.
MODELS = {
    "internal": (Ensemble(Rpart(), 0.2, Internal(8, 5)), "number", None),
    "external, labels": (Ensemble(Rpart(5), 0.2, External(40, 6, 3, 9)), "labels", None),
    "stages": (Ensemble(Rpart(6), 0.2, Jackknife(80), n_stages=3), "number", None),
    "stages, groups": (Ensemble(Rpart(6), None, Jackknife(80), n_stages=3), "labels", GROUPS),
    "crossed": (Ensemble(RandomForest(mtry=2), 0.2, Crossed(30, 3)), "labels", None),
    "bootstrap": (Ensemble(RandomForest(nodesize=5), None, Bootstrap(90)), "number", None),
    "infinitesimal": (Ensemble(Rpart(8), None, Bootstrap(70, True)), "labels", None),
    "bootstrap, groups": (Ensemble(Rpart(8), None, Bootstrap(70)), "number", GROUPS),
    "classes": (EnsembleClassifier(Rpart(), 0.2, Internal(8, 5)), "classes", None),
    "classes, bootstrap": (
        EnsembleClassifier(RandomForest(), None, Bootstrap(90)),
        "classes",
        None,
    ),
    "classes, groups": (EnsembleClassifier(Rpart(5), None, Jackknife(80)), "classes", GROUPS),
}


def fit(name):
    model, response, groups = MODELS[name]
    X, y = data(labels=response == "labels")
    if response == "classes":
        y = np.array(["low", "middle", "high"])[np.digitize(y, [13, 19])]
    return model.set_params(random_state=31).fit(X, y, groups), X


def estimates_of(name):
    model, X = fit(name)
    half = np.arange(N) % 2 == 0
    found = {"points": model.estimate(X[3:5]), "joint": model.estimate(X[3:5], joint=True)}
    for how, corrected in (("plain", False), ("corrected", True)):
        curve = partial(model.partial_dependence, "dose", [3, 9], corrected=corrected)
        found |= {
            f"{how} average": model.average(by=half, corrected=corrected),
            f"{how} average of points": model.average(X[:9], corrected=corrected),
            f"{how} curve": curve(),
            f"{how} curve by": curve(by=X["age"] > 7),
        }
        found[f"{how} effects"] = found[f"{how} curve by"].contrast("reference")
        found[f"{how} difference of effects"] = found[f"{how} effects"].contrast("reference")
    found["contrast"] = found["joint"].contrast([-1, 2])
    if isinstance(model, EnsembleClassifier):
        found["one class"] = found["points"].of_class("low")
        found["one class's curve"] = found["corrected curve"].of_class("high")
        found["one class's contrast"] = found["contrast"].of_class("middle")
    elif name.startswith("stages"):
        found["slopes"] = model.slopes(["dose", "site"])
        found["contrast of slopes"] = found["slopes"].contrast({"site=s1": 1, "site=s2": -1})
    return found


def of_any(estimate):
    found = {
        "kind": [estimate.kind, estimate.scale, estimate.corrected, estimate.info.target],
        "frame": estimate.to_frame(0.9),
        "df": estimate.df,
        "pvalue": estimate.test(0.25).pvalue,
        "warnings": estimate.warnings,
    }
    if estimate.kind != "prediction":
        found["covariance"] = estimate.covariance[0]
        found["band"] = estimate.conf_int(simultaneous=True)["upper"].to_numpy()
    return found


def of_model(name):
    found = {kind: of_any(estimate) for kind, estimate in estimates_of(name).items()}
    model, _ = fit(name)
    held_out = model.out_of_bag()
    found["out of bag"] = [held_out.r2, held_out.brier, held_out.error_rate]
    if isinstance(model, Ensemble):
        found["plain importance"] = model.importance(["dose", "site"], False, n_trees=40)
    return found


CALLS = {f"estimates: {name}": partial(of_model, name) for name in MODELS}
