"""Estimate the effect on the treated in data sets of the 2016 ACIC competition.

    python benchmarks/adjustment/acic.py [rinfer] [BART] [DoubleML]

The data are those of Dorie, Hill, Shalit, Scott and Cervone (2019): 58 real features, with a
simulated treatment and response. Ten of them ship with causallib. It uses all cores, and resumes
if it is stopped. It needs the Python packages causallib, stochtree and DoubleML.
"""

import functools
import sys
import time
from collections.abc import Callable
from importlib import metadata
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.model_selection import cross_val_predict

sys.path.append(str(Path(__file__).resolve().parents[2]))

from benchmarks.shared.sections import run_sections, show
from rinfer import Ensemble, Jackknife
from rinfer.storage.checkpoints import Checkpoint, Record, Unit, complete

N_DATASETS, N_TREES, N_DRAWS = 10, 500, 500
_BOOSTING = {"max_depth": 4, "learning_rate": 0.05, "max_iter": 300, "early_stopping": True}

#: An estimate and the ends of its 95% interval, from the features, the treatment, y and a seed.
Method = Callable[[pd.DataFrame, np.ndarray, np.ndarray, int], tuple[float, float, float]]


def load(number: int) -> tuple[pd.DataFrame, np.ndarray, np.ndarray, float]:
    """Return the features, the treatment, the standardised response and the true effect."""
    folder = metadata.distribution("causallib").locate_file("causallib/datasets/data")
    folder = Path(str(folder), "acic_challenge_2016")
    outcomes = pd.read_csv(folder / f"zymu_{number + 1}.csv")
    treated = outcomes["z"].to_numpy() == 1
    y = np.where(treated, outcomes["y1"], outcomes["y0"])
    effect = (outcomes["mu1"] - outcomes["mu0"])[treated].mean()
    return pd.read_csv(folder / "x.csv"), treated, y / y.std(), effect / y.std()


def by_rinfer(X: pd.DataFrame, treated: np.ndarray, y: np.ndarray, seed: int) -> tuple:
    X = X.assign(treated=treated)
    model = Ensemble.debiased(variance=Jackknife(N_TREES), random_state=seed).fit(X, y)
    effect = model.partial_dependence("treated", rows=X[treated]).contrast([-1, 1])
    return tuple(effect.to_frame()[["mean", "lower", "upper"]].iloc[0])


def by_bart(X: pd.DataFrame, treated: np.ndarray, y: np.ndarray, seed: int) -> tuple:
    """BART with a propensity score among its features, as did best in the competition."""
    from stochtree import BARTModel

    x = pd.get_dummies(X, drop_first=True).to_numpy(float)
    booster = HistGradientBoostingClassifier(**_BOOSTING, random_state=seed)
    x = np.column_stack([x, cross_val_predict(booster, x, treated, method="predict_proba")[:, 1]])
    both = np.vstack([np.column_stack([x[treated], np.full(treated.sum(), z)]) for z in (0, 1)])
    model, settings = BARTModel(), {"random_seed": seed, "num_threads": 1}
    model.sample(
        np.column_stack([x, treated]),
        y,
        X_test=both,
        num_gfr=20,
        num_burnin=N_DRAWS,
        num_mcmc=N_DRAWS,
        general_params=settings,
    )
    without, with_it = np.split(model.y_hat_test, 2)
    draws = (with_it - without).mean(axis=0)
    return draws.mean(), *np.quantile(draws, [0.025, 0.975])


def by_double_ml(X: pd.DataFrame, treated: np.ndarray, y: np.ndarray, seed: int) -> tuple:
    from doubleml import DoubleMLData, DoubleMLIRM

    np.random.seed(seed)
    x = pd.get_dummies(X, drop_first=True).to_numpy(float)
    kinds = HistGradientBoostingRegressor, HistGradientBoostingClassifier
    learners = (kind(**_BOOSTING, random_state=seed) for kind in kinds)
    model = DoubleMLIRM(DoubleMLData.from_arrays(x, y, 1 * treated), *learners, score="ATTE").fit()
    return model.coef[0], *model.confint().iloc[0]


def study(name: str, method: Method, most: int) -> None:
    def compute(unit: Unit) -> Record:
        *data, truth = load(unit.number)
        started = time.process_time()
        estimate, lower, upper = method(*data, unit.number)
        return {
            "error": estimate - truth,
            "covered": float(lower <= truth <= upper),
            "length": upper - lower,
            "seconds": time.process_time() - started,
        }

    units = {Unit(name, i): 1 for i in range(min(most, N_DATASETS))}
    found = pd.DataFrame(complete(Checkpoint(Path("rinfer-acic"), {}), units, compute, -1)[name])
    show(f"{name}, in standard deviations of y", found)
    means = found.drop(columns="error").mean()
    show("In all", pd.Series({"RMSE": np.sqrt((found["error"] ** 2).mean()), **means}))


if __name__ == "__main__":
    methods = {"rinfer": by_rinfer, "BART": by_bart, "DoubleML": by_double_ml}
    sections = {name: functools.partial(study, name, each) for name, each in methods.items()}
    run_sections(__doc__, sections, N_DATASETS)
