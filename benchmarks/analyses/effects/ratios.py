"""Measure ratios and odds ratios against planted ones, on the features of real tables.

    python benchmarks/analyses/effects/ratios.py [coverage] [glm]

"coverage" uses all cores, and resumes if it is stopped. "glm" compares ratios of subgroups' means
with R's on real responses. They need the R packages AER, MASS and survival.
"""

import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

sys.path.append(str(Path(__file__).resolve().parents[3]))

from benchmarks.shared.planted_varying import KEPT_OUT, LARGE, Case, Varying, varying
from benchmarks.shared.sections import run_sections, show
from rinfer import Ensemble, Estimate, Jackknife, RinferWarning, datasets
from rinfer.storage.checkpoints import Checkpoint, Record, Unit, complete

N_TREES = 500
#: Each response's mean, given the planted effects in units of their spread.
MEANS = {
    "counts": lambda total: 2 * np.exp(0.6 * total),
    "amounts": lambda total: 100 * np.exp(0.5 * total),
    "common events": lambda total: special.expit(total - 0.5),
    "rare events": lambda total: special.expit(total - 2.6),
}
#: The table, its 0/1 or count response, and the factor that is compared.
FOR_GLM = [
    ("MASS::birthwt", "low", "smoke"),
    ("MASS::birthwt", "low", "race"),
    ("MASS::Pima.tr", "type == 'Yes'", "npreg > 2"),
    ("MASS::quine", "Days", "Eth"),
    ("warpbreaks", "breaks", "tension"),
    ("survival::flchain", "death", "mgus"),
    ("AER::HealthInsurance", "insurance == 'no'", "region"),
    ("AER::DoctorVisits", "visits", "gender"),
]


def mean_at(problem: Varying, response: str, X: pd.DataFrame) -> np.ndarray:
    usual = problem.total(problem.full)
    return np.asarray(MEANS[response]((problem.total(X) - usual.mean()) / usual.std()))


def draw(problem: Varying, response: str, generator: np.random.Generator) -> np.ndarray:
    """Rows of a group share a multiplier of mean 1, or for events half of their noise."""
    mean = mean_at(problem, response, problem.full)
    groups = np.arange(len(mean)) if problem.groups is None else problem.groups
    shared = generator.normal(size=groups.max() + 1)[groups]
    if "events" in response:
        return special.ndtr((shared + generator.normal(size=len(mean))) / np.sqrt(2)) < mean
    mean = mean * np.exp(0.3 * shared - 0.3**2 / 2)
    return generator.poisson(mean) if response == "counts" else generator.gamma(2, mean / 2)


def truths(table: str, response: str) -> dict[str, np.ndarray]:
    problem = varying(Case(table, "subgroup", "number", "weak"))

    def means(feature: str, values: list, chosen: np.ndarray | None = None) -> np.ndarray:
        rows = problem.effects(feature).index
        rows = rows if chosen is None else rows[chosen[rows]]
        at = (problem.full.assign(**{feature: value}) for value in values)
        return np.array([mean_at(problem, response, X)[rows].mean() for X in at])

    levels, inside = (problem.factor, problem.values[problem.factor]), problem.in_subgroup
    usual = mean_at(problem, response, problem.full)
    return {
        "factor": means(*levels),
        "curve": means(problem.number, grid(problem)),
        "by": np.concatenate([means(*levels, ~inside), means(*levels, inside)]),
        "averages": np.array([usual[~inside].mean(), usual[inside].mean()]),
    }


def grid(problem: Varying) -> list[float]:
    return np.nanquantile(problem.X[problem.number], [0.2, 0.4, 0.6, 0.8], method="lower").tolist()


def of_dataset(unit: Unit) -> Record:
    table, response = unit.case.split("; ")
    problem, true = varying(Case(table, "subgroup", "number", "weak")), truths(table, response)
    model = Ensemble.debiased(variance=Jackknife(N_TREES), random_state=unit.number)
    model.fit(problem.X, draw(problem, response, unit.generator(0)), groups=problem.groups)
    levels = problem.factor, problem.values[problem.factor]
    found = {
        "factor": model.partial_dependence(*levels),
        "curve": model.partial_dependence(problem.number, grid(problem)),
        "by": model.partial_dependence(*levels, by=problem.in_subgroup),
        "averages": model.average(by=problem.in_subgroup),
    }
    asked = {
        "two levels": ("factor", [[-1, 1]]),
        "a number, 20% to 80%": ("curve", [[-1, 0, 0, 1]]),
        "a curve's band": ("curve", np.eye(4)[1:] - np.eye(4)[0]),
        "in a subgroup": ("by", [[0, 0, -1, 1]]),
        "ratio of ratios": ("by", [[1, -1, -1, 1]]),
        "subgroups' means": ("averages", [[-1, 1]]),
    }
    links = {"ratio": np.log, **({"odds_ratio": special.logit} if "events" in response else {})}
    rows = []
    for comparison, link in links.items():
        for name, (source, weights) in asked.items():
            truth = np.exp(np.array(weights) @ link(true[source]))
            rows.append(judged(found[source], weights, comparison, truth) | {"name": name})
    return {"rows": rows}


def judged(estimate: Estimate, weights: object, comparison: str, truth: np.ndarray) -> Record:
    row = {"comparison": comparison, "refused": True, "holds": None}
    try:
        ratio = estimate.contrast(weights, comparison)
    except ValueError:
        return row
    if np.isnan(ratio.mean).any():
        return row
    lower, upper = ratio.conf_int(simultaneous=True).to_numpy().T
    return row | {
        "refused": False,
        "holds": bool(((lower <= truth) & (truth <= upper)).all()),
        "error": float(np.log(ratio.mean / truth)[-1]),
        "std_error": float((ratio.std_error / ratio.mean)[-1]),
    }


def coverage(most: int) -> None:
    cases = [f"{table}; {each}" for table in KEPT_OUT if table not in LARGE for each in MEANS]
    units = {Unit(case, i): 1 for i in range(most) for case in cases}
    found = complete(Checkpoint(Path("rinfer-ratios"), {}), units, of_dataset, n_jobs=-1)
    rows = pd.DataFrame(
        row | dict(zip(("table", "response"), case.split("; "), strict=True))
        for case, records in found.items()
        for record in records
        for row in record["rows"]
    ).astype({"holds": float})
    by_case = rows.groupby(["table", "response", "comparison", "name"]).agg(
        holds=("holds", "mean"),
        refused=("refused", "mean"),
        std_error=("std_error", "median"),
        spread=("error", "std"),
    )
    by_case["over_spread"] = by_case["std_error"] / by_case["spread"]
    show("Coverage, where there is a ratio", by_case["holds"].agg(["mean", "min", "count"]))
    for key in ("name", "response", "comparison", "table"):
        summary = {"holds": ["mean", "min"], "refused": "mean", "over_spread": "median"}
        show(f"By {key}", by_case.groupby(key).agg(summary))
    show("The lowest", by_case.nsmallest(10, "holds"))


def against_glm(_: int) -> None:
    rows = []
    for source, response, factor in FOR_GLM:
        frame = datasets.load_r_dataset(source)
        y, by = frame.eval(response).astype(float), frame.eval(factor).astype(str).rename("by")
        means = Ensemble().fit(by.to_frame(), y).average(by="by", corrected=True)
        families = {"ratio": "quasipoisson"}
        if y.max() == 1:
            families = {"ratio": "binomial('log')", "odds_ratio": "binomial"}
        for comparison, family in families.items():
            script = (
                "d <- read.csv('stdin'); d$by <- factor(d$by); "
                f"cat(t(coef(summary(glm(y ~ by, {family}, d)))[-1, 1:2]))"
            )
            data = pd.DataFrame({"y": y, "by": pd.factorize(by, sort=True)[0]}).to_csv(index=False)
            done = subprocess.run(
                ["Rscript", "-e", script], input=data, text=True, capture_output=True, check=True
            )
            logs, std_errors = np.array(done.stdout.split(), float).reshape(-1, 2).T
            ours = means.contrast("reference", comparison)
            case = {"case": f"{source} {factor}", "comparison": comparison, "ratio": ours.mean}
            case["over glm's"] = ours.mean / np.exp(logs)
            case["std_error over glm's"] = ours.std_error / ours.mean / std_errors
            rows.append(pd.DataFrame(case))
    show("Beside glm", pd.concat(rows).set_index("case"))


if __name__ == "__main__":
    warnings.simplefilter("ignore", RinferWarning)
    run_sections(__doc__, {"glm": against_glm, "coverage": coverage}, 100)
