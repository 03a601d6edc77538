"""Measure the intervals when rows are dependent in time or space, and positions are given.

    python benchmarks/table/positions.py [effects] [faint] [lags] [scores] [others]
        [warning] [detection] [cost]

"faint" has a confounder that shows plainly in only one of the feature and the response. "lags" has
effects that last, lags of the response, and features that respond to it.
"others" gives some of the data sets of "effects" and "scores" to gam with a smooth of position, to
Newey and West's standard errors, and to the spread between blocked folds. "warning" counts the
false alarms when no positions are given, and "detection" the true ones. All but "cost", which is a
timing, use all cores and resume if they are stopped. It needs the R packages AER, MASS, mgcv,
mlbench, modeldata and sandwich.
"""

import functools
import subprocess
import sys
import time
import tracemalloc
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal, spatial, stats
from sklearn.ensemble import RandomForestRegressor
from sklearn.model_selection import GroupKFold, cross_val_score

sys.path.append(str(Path(__file__).resolve().parents[2]))

from benchmarks.shared.processes import FIELDS, INDEPENDENT, REAL, SERIES, SLOPE, sample_of
from benchmarks.shared.real_tables import of_r
from benchmarks.shared.sections import rows_of_study, run_sections, show
from rinfer import Ensemble, Jackknife, RinferWarning, datasets
from rinfer.adjustment.dependence import NOT_INDEPENDENT, about_dependence
from rinfer.adjustment.notes import FEEDBACK, GIVEN_ITS_PAST
from rinfer.storage.checkpoints import Unit
from rinfer.table import Classes, Response, Table

DEPENDENT = (*SERIES, *FIELDS, *REAL)
#: A walk has no mean to hold, and the shifted real data have no repeated sampling.
SCORED = ("AR 0.6", "AR 0.9", *FIELDS)
_ROWS_OF_A_SMOOTH = 20
POINTS = pd.DataFrame({"x": [-1, 0, 1.0], "z": [0.5, 0, -0.5], "idle": 0.0})
#: Real tables, with their response. Shuffling makes their rows independent.
TABLES = {
    **{"MASS::Boston": "medv", "quakes": "mag", "iris": "Species", "MASS::mcycle": "accel"},
    **{"AER::CASchools": "read", "AER::CreditCard": "expenditure", "AER::CPS1985": "wage"},
    **{"mlbench::Vehicle": "Class", "mlbench::PimaIndiansDiabetes": "diabetes"},
    **{"modeldata::concrete": "compressive_strength", "MASS::Cars93": "Price", "MASS::fgl": "type"},
    **{"MASS::birthwt": "bwt", "MASS::GAGurine": "GAG", "AER::Affairs": "affairs"},
    **{
        "modeldata::credit_data": "Status",
        "modeldata::attrition": "Attrition",
        "swiss": "Fertility",
    },
}
_OTHERS = """d <- read.csv("stdin"); p <- setdiff(names(d), c("x", "z", "idle", "y"))
smooth <- sprintf("s(%s, k = 60)", paste(p, collapse = ", "))
fit <- mgcv::bam(reformulate(c("x", "s(z)", "idle", smooth), "y"), data = d, discrete = TRUE)
cat(coef(fit)[["x"]], sqrt(vcov(fit)["x", "x"]), "")
fit <- lm(y ~ x + splines::ns(z, 4) + idle, d)
if (length(p) == 1) cat(coef(fit)[["x"]], sqrt(sandwich::NeweyWest(fit)["x", "x"]))"""


study = functools.partial(rows_of_study, "rinfer-positions")


def interval(what: str, mean: float, lower: float, upper: float) -> dict[str, Any]:
    return {"what": what, "mean": float(mean), "lower": float(lower), "upper": float(upper)}


def intervals(what: str, result: Any) -> list[dict[str, Any]]:
    rows = result.to_frame()[["mean", "lower", "upper"]].to_numpy()
    return [interval(what, *row) | {"value": place} for place, row in enumerate(rows)]


def notes_of(slope: Any) -> dict[str, bool]:
    note = slope.to_frame()["note"].iloc[0]
    return {"past": GIVEN_ITS_PAST.text in note, "feedback": FEEDBACK.text in note}


def effects_of(unit: Unit) -> list[dict[str, Any]]:
    X, y, positions = sample_of(unit.case, unit.generator(0))
    model = Ensemble.debiased(variance=Jackknife(200), n_stages=2, random_state=unit.number)
    rows, ends = [], np.quantile(X["x"], [0.25, 0.75])
    for name, given in (("", positions), (" without", None)):
        is_compared = given is not None or unit.case in INDEPENDENT
        model.set_params(n_stages=2 if is_compared else 1).fit(X, y, positions=given)
        rows += intervals(f"slope{name}", slope := model.slopes("x"))
        rows[-1]["warned"] = any("independent" in each for each in slope.warnings)
        rows[-1] |= notes_of(slope)
        if is_compared:
            curve = model.partial_dependence("x", ends)
            rows += intervals(f"contrast{name}", curve.contrast([-1, 1] / np.ptp(ends)))
        if given is not None:
            pvalue = model.importance("idle", n_trees=60)["pvalue"].iloc[0]
            rows.append({"what": "idle", "found": float(pvalue < 0.05), "mean": pvalue})
    return rows


def summary(rows: pd.DataFrame, truth: Any) -> pd.DataFrame:
    rows = rows.assign(holds=((rows["lower"] <= truth) & (truth <= rows["upper"])).astype(float))
    rows = rows.assign(width=rows["upper"] - rows["lower"]).dropna(subset="lower")
    return rows.pivot_table(["holds", "width"], "case", "what", sort=False)


def effects(most: int) -> None:
    rows = study("effects", (*DEPENDENT, *INDEPENDENT), effects_of, most)
    show("Coverage and width, with positions and without", summary(rows, SLOPE))
    others = rows.assign(unknown=rows["mean"].isna()).groupby("case", sort=False)
    shares = others[["found", "unknown"]].mean()
    shares["warned"] = rows[rows["what"] == "slope without"].groupby("case")["warned"].mean()
    show("Idle is called important; no number; warned without positions", shares.astype(float))
    show("False signs of a lag", shares_of_notes(rows[rows["what"] == "slope"], ["case"]))


def shares_of_notes(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    return rows.astype({"past": float, "feedback": float}).pivot_table(["past", "feedback"], keys)


def faint_of(unit: Unit) -> list[dict[str, Any]]:
    """The true slope is 0. The confounder is what is smooth in one of the process's features."""
    X, _, positions = sample_of(unit.case, unit.generator(0))
    generator, n = unit.generator(1), len(X)
    points = ((positions - positions.min()) / (positions.max() - positions.min())).to_numpy(float)
    nearest = spatial.KDTree(points).query(points, _ROWS_OF_A_SMOOTH)[1]
    pattern = stats.zscore(X["x"].to_numpy()[nearest].mean(axis=1))
    own, noise = generator.normal(size=(2, n))
    exposure = np.ceil(generator.lognormal(3, 1.5, n))
    rate = generator.poisson(0.05 * exposure * np.exp(0.3 * pattern)) / exposure
    kinds = {
        "faint in y": (2 * pattern + own, pattern / 4 + noise, None),
        "faint in x": (pattern / 4 + own, 2 * pattern + noise, None),
        "rates": (2 * pattern + own, rate, exposure),
    }
    rows = []
    for name, (x, y, weights) in kinds.items():
        model = Ensemble(random_state=unit.number)
        model.fit(X.assign(x=x), y, sample_weight=weights, positions=positions)
        rows += intervals(name, model.slopes("x"))
    return rows


def faint(most: int) -> None:
    cases = ("AR 0.9", "even points", "Chicago", "Ames")
    show("Coverage of a slope of 0", summary(study("faint", cases, faint_of, most), 0))


def lags_of(unit: Unit) -> list[dict[str, Any]]:
    """In each kind, the immediate effect of x is ``SLOPE``."""
    X, plain, positions = sample_of(unit.case, unit.generator(0))
    x, bent, day = X["x"].to_numpy(), np.tanh(X["z"].to_numpy()), positions["day"]
    noise, steps = unit.generator(1).normal(size=(2, len(X)))
    drift, y = steps.cumsum() / 8, recursive(bent + noise, SLOPE)
    lasting = plain + SLOPE * (recursive(x, 0.6) - x)
    dynamic, drifting = recursive(SLOPE * x + bent + noise, 0.5), recursive(drift + noise, SLOPE)
    quick, slow = x - previous(noise) / 2, x - recursive(previous(noise), 0.9) / 4
    kinds = {
        "lasting effect": (X, lasting, day),
        "lasting effect, shared drift": (X.assign(x=x + drift), lasting + 1.5 * drift, day),
        "beside a lag of y": (X.assign(idle=previous(dynamic)), dynamic, day),
        "lag of y": (X.assign(x=previous(y)), y, day),
        "lag of y, drift": (X.assign(x=previous(drifting)), drifting, day),
        "quick feedback": (X.assign(x=quick), SLOPE * quick + bent + noise, day),
        "slow feedback": (X.assign(x=slow), SLOPE * slow + bent + noise, day),
        "lag of y, date in X, no positions": (X.assign(x=previous(y), day=day), y, None),
        "no lag, date in X, no positions": (X.assign(day=day), plain, None),
    }
    model = Ensemble.debiased(variance=Jackknife(200), n_stages=2, random_state=unit.number)
    rows = []
    for name, (features, response, given) in kinds.items():
        has_curve = name in ("lasting effect", "lag of y")
        model.set_params(n_stages=1 + has_curve).fit(features, response, positions=given)
        rows.append(intervals(name, slope := model.slopes("x"))[0] | notes_of(slope))
        if has_curve:
            curve = model.partial_dependence("x", ends := np.quantile(features["x"], [0.25, 0.75]))
            rows += intervals(f"{name}, contrast", curve.contrast([-1, 1] / np.ptp(ends)))
    model.fit(*kinds["slow feedback"][:2], groups=model.fit(X, y, positions=day).blocks())
    return [*rows, *intervals("slow feedback, blocks as groups", model.slopes("x"))]


def recursive(values: np.ndarray, rho: float) -> np.ndarray:
    return signal.lfilter([1], [1, -rho], values)


def previous(values: np.ndarray) -> np.ndarray:
    return np.append(0, values[:-1])


def lags(most: int) -> None:
    rows = study("lags", ("independent days", "2 years of seasons", "Chicago"), lags_of, most)
    show("Coverage and width", summary(rows, SLOPE).T)
    show("The mean estimate", rows.pivot_table("mean", "what", "case"))
    show("Notes", shares_of_notes(rows, ["what", "case"]).unstack())


def scores_of(unit: Unit) -> list[dict[str, Any]]:
    X, y, positions = sample_of(unit.case, unit.generator(0))
    model = Ensemble(variance=Jackknife(2000), random_state=unit.number)
    model.fit(X, y, positions=positions)
    rows = intervals("mse", model.performance())[:1] + intervals("point", model.estimate(POINTS))
    return rows + intervals("importance", model.permutation_importance())


def around_their_means(rows: pd.DataFrame) -> pd.DataFrame:
    return summary(rows, rows.groupby(["case", "what", "value"])["mean"].transform("mean"))


def scores(most: int) -> None:
    show(
        "Coverage of their own means", around_their_means(study("scores", SCORED, scores_of, most))
    )


def others_of(unit: Unit) -> list[dict[str, Any]]:
    X, y, positions = sample_of(unit.case, unit.generator(0))
    numbers = (positions - positions.min()) / (positions.max() - positions.min())
    text = pd.concat([X, numbers], axis=1).assign(y=y).to_csv(index=False)
    found = subprocess.check_output(["Rscript", "-e", _OTHERS], input=text, text=True).split()
    pairs = zip(("gam", "Newey-West"), np.array(found, float).reshape(-1, 2), strict=False)
    rows = [interval(name, b, b - 1.96 * s, b + 1.96 * s) for name, (b, s) in pairs]
    if unit.case in SCORED:
        blocks = Ensemble().fit(X, y, positions=positions).blocks()
        forest = RandomForestRegressor(15, min_samples_leaf=5, random_state=unit.number)
        how = {"groups": blocks, "scoring": "neg_mean_squared_error", "cv": GroupKFold(10)}
        errors = -cross_val_score(forest, X, y, **how)
        ends = stats.t.interval(0.95, 9, errors.mean(), stats.sem(errors))
        rows.append(interval("blocked folds", errors.mean(), *ends) | {"value": 0})
    return rows


def others(most: int) -> None:
    rows = study("others", DEPENDENT, others_of, most // 4)
    is_score = rows["what"] == "blocked folds"
    show("Slopes", summary(rows[~is_score], SLOPE))
    show("The mean squared error", around_their_means(rows[is_score]))


def alarms_of(unit: Unit) -> list[dict[str, Any]]:
    frame, generator, response = of_r(unit.case), unit.generator(0), TABLES[unit.case]
    frame = frame.drop(columns=["district", "school", "Make", "Model"], errors="ignore")
    shuffled = frame.sample(frac=1, random_state=generator, ignore_index=True)
    feature = generator.choice(frame.columns.drop(response))
    orders = {
        "shuffled": shuffled,
        "by y": shuffled.sort_values(response, kind="stable"),
        "by a feature": shuffled.sort_values(feature, kind="stable"),
        "as published": frame,
    }
    kind = Classes if frame[response].dtype.kind == "O" else Response
    tables = (
        Table.from_data(v.drop(columns=response), v[response], None, kind) for v in orders.values()
    )
    return [dict(zip(orders, (bool(about_dependence(each)) for each in tables), strict=True))]


def warning(most: int) -> None:
    rows = study("warning", TABLES, alarms_of, most // 4).groupby("case").mean()
    show("Warned", pd.concat([rows, rows.mean().to_frame("all").T]))


def noticed_in(unit: Unit) -> list[dict[str, Any]]:
    """The rows are shuffled, so only a date index or the coordinates in X reveal their order."""
    X, y, positions = sample_of(unit.case, unit.generator(0))
    X = X.set_index(positions["day"]) if "day" in positions else X.join(positions)
    order = unit.generator(1).permutation(len(y))
    slope = Ensemble(random_state=unit.number).fit(X.iloc[order], y[order]).slopes("x")
    warned = any(each.startswith(NOT_INDEPENDENT) for each in slope.warnings)
    return [intervals("slope", slope)[0] | {"warned": warned}]


def detection(most: int) -> None:
    cases = ["AR 0.2", "AR 0.4", "AR 0.5", *(f"{n} visits to points" for n in (2, 5, 20)), *FIELDS]
    rows = study("detection", cases, noticed_in, most)
    rows["holds"] = (rows["lower"] <= SLOPE) & (rows["upper"] >= SLOPE)
    show("Without positions", rows.groupby("case", sort=False)[["holds", "warned"]].mean())


def cost(_: int) -> None:
    rows = {}
    for n in (1000, 1000, 10_000, 100_000):
        X, y = datasets.make_mars(n, random_state=0)
        # A walk in both makes the smooth as fine as it can be.
        walks = np.random.default_rng(0).normal(size=(2, n)).cumsum(axis=1) / np.sqrt(n)
        X, y, rows[n] = X.assign(x4=X["x4"] + walks[0]), y + 10 * walks[1], {}
        for name, positions in (("without", None), ("with", np.arange(n))):
            tracemalloc.start()
            started = time.process_time()
            model = Ensemble(variance=Jackknife(1000), random_state=0).fit(
                X, y, positions=positions
            )
            model.performance(), model.slopes("x4"), model.partial_dependence("x4", corrected=True)
            rows[n] |= {name: time.process_time() - started}
            rows[n] |= {f"GB {name}": tracemalloc.get_traced_memory()[1] / 1e9}
            tracemalloc.stop()
    show("CPU seconds and peak memory", pd.DataFrame(rows).T.eval("ratio = `with` / without"))


if __name__ == "__main__":
    warnings.simplefilter("ignore", RinferWarning)
    sections = (effects, faint, lags, scores, others, warning, detection, cost)
    run_sections(__doc__, {each.__name__: each for each in sections}, 100, ["cost"])
