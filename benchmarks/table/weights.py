"""Measure weighted results on unequal samples of real populations, and beside R's survey package.

    python benchmarks/table/weights.py [coverage] [survey] [cost]

"coverage" uses all cores, and resumes if it is stopped. "cost" is a timing, for an idle machine. It
needs the R packages AER, carData, ggplot2, mlmRev, modeldata and survey.
"""

import io
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

sys.path.append(str(Path(__file__).resolve().parents[2]))

from benchmarks.shared.real_tables import of_r
from benchmarks.shared.sections import run_sections, show
from rinfer import Ensemble, Estimate, Jackknife, RinferWarning, datasets
from rinfer.storage.checkpoints import Checkpoint, Record, Unit, complete

N_ROWS, N_TREES, N_GROUPS = 400, 500, 40
# The slower questions are asked of one sample in so many.
EVERY = 2


class Population(NamedTuple):
    table: str
    response: str
    #: The first is a number that confounds and changes the planted effects, and the second has two
    #: levels, whose means are compared.
    features: str
    groups: str | None = None


POPULATIONS = {
    "schools": Population("survey::apipop", "api00", "meals both ell stype", "dnum"),
    "wages": Population("AER::CPS1988", "log(wage)", "education smsa experience parttime"),
    "words": Population("carData::GSSvocab", "vocab", "educ gender age nativeBorn"),
    "pupils": Population("mlmRev::Chem97", "score", "gcsescore gender age", "school"),
    "loans": Population("modeldata::lending_club", "Class == 'bad'", "int_rate term revol_util"),
    "children": Population("AER::Fertility", "morekids == 'yes'", "work afam age hispanic"),
}
CASES = [
    "schools, by y",
    "schools, in clusters",
    "wages, by a feature",
    "wages, by y",
    "words, in two strata",
    "pupils, in clusters",
    "pupils, in clusters by y",
    "loans, by y",
    "children, by a feature",
]


def load(name: str) -> tuple[pd.DataFrame, pd.Series, Any]:
    table, response, features, groups = POPULATIONS[name]
    frame = of_r(table)[:30_000]
    frame = frame.assign(y=frame.eval(response) * 1.0).dropna(subset=["y", *features.split()])
    frame = frame.reset_index(drop=True)
    return frame[features.split()], frame["y"], groups and pd.factorize(frame[groups])[0]


def planted(name: str, generator: np.random.Generator) -> tuple[pd.DataFrame, pd.Series, Record]:
    """Add a treatment, a dose and an idle feature to a population, and return the truths."""
    (X, y, _), truths = load(name), {}
    rank, n = X.iloc[:, 0].rank(pct=True).to_numpy(), len(y)
    chance = special.expit(2 * rank - 1)
    treated, own, idle = generator.random(n) < chance, *generator.normal(size=(2, n))
    X = X.assign(treated=treated, dose=rank + own, idle=idle)
    if y.nunique() == 2:
        # The treatment turns some of the rows without an event.
        effect, is_turned = 0.3 * rank * (1 - y), generator.random(n) < 0.3 * rank
        y, truths["slope of dose"] = np.maximum(y, treated & is_turned), 0.0
    else:
        effect = y.std() * rank
        y, truths["slope of dose"] = y + effect * (treated + X["dose"] / 2), effect.mean() / 2
    truths["effect"] = effect.mean()
    truths["slope of treated"] = np.average(effect, weights=chance * (1 - chance))
    truths["mean"] = y.mean()
    truths["difference of means"] = y.groupby(X.iloc[:, 1], observed=True).mean().diff().iloc[1]
    return X, y, truths


def drawn(case: str, X: pd.DataFrame, y: pd.Series, generator: np.random.Generator) -> tuple:
    """Return the rows, their weights and any groups. Chances differ twentyfold or more."""
    name, design = case.split(", ")
    # The idle feature joins y in the design, so that in the sample it seems to matter.
    by_y = (y / y.std() + X["idle"] / 2).rank(pct=True).to_numpy()
    if "clusters" in design:
        groups = load(name)[2]
        sizes = np.bincount(groups)
        chances = np.sqrt(sizes)
        if "by y" in design:
            chances *= (
                1 + 4 * pd.Series(np.bincount(groups, by_y) / sizes).rank(pct=True).to_numpy()
            )
        chances = np.minimum(N_GROUPS * chances / chances.sum(), 1)
        within = np.minimum(N_ROWS / N_GROUPS / sizes, 1)[groups]
        is_drawn = (generator.random(len(sizes)) < chances)[groups]
        rows = np.flatnonzero(is_drawn & (generator.random(len(y)) < within))
        return rows, 1 / (chances[groups] * within)[rows], groups[rows]
    rank = X.iloc[:, 0].rank(pct=True).to_numpy()
    chances = 20.0 ** {"by y": by_y, "by a feature": rank, "in two strata": rank > 0.8}[design]
    chances *= N_ROWS / chances.sum()
    rows = np.flatnonzero(generator.random(len(y)) < chances)
    return rows, 1 / chances[rows], None


def aimed_at_truths(model: Ensemble, by: str) -> Iterator[tuple[str, pd.Series]]:
    def first(estimate: Estimate) -> pd.Series:
        return estimate.to_frame().iloc[0]

    yield "mean", first(model.average())
    yield "difference of means", first(model.average(by=by).contrast("reference"))
    yield "effect", first(model.partial_dependence("treated").contrast("reference"))
    slopes = model.slopes(["treated", "dose"]).to_frame()
    yield from (("slope of treated", slopes.iloc[0]), ("slope of dose", slopes.iloc[1]))


def of_a_sample(unit: Unit) -> Record:
    generator = unit.generator(0)
    X, y, truths = planted(unit.case.split(",")[0], generator)
    rows, weights, groups = drawn(unit.case, X, y, generator)
    settings = Ensemble.debiased(variance=Jackknife(N_TREES), random_state=unit.number)
    model = settings.fit(X.iloc[rows], y.iloc[rows], groups, weights)
    found = dict(aimed_at_truths(model, X.columns[1]))
    found["uncorrected mean"] = model.average(corrected=False).to_frame().iloc[0]
    truths["uncorrected mean"], rates = truths["mean"], {}
    if unit.number % EVERY == 0:
        others = generator.choice(len(y), 2000, replace=False)
        new_X, new_y = X.iloc[others], y.iloc[others]
        truths["squared error"] = np.mean((model.predict(new_X) - new_y) ** 2)
        found["squared error"] = model.performance().to_frame().iloc[int(y.nunique() == 2)]
        idle = model.importance("idle", n_trees=200)["pvalue"].item()
        rates["an idle feature is called important"] = float(idle < 0.05)
        pair = model.test_interaction("treated", "idle").pvalue
        rates["an idle feature is said to interact"] = float(pair < 0.05)
        if y.nunique() > 2 and model.out_of_bag().info.n_effective >= 9:
            ends = model.predict_interval(new_X, 0.9)
            rates["a 90% interval holds a new y"] = new_y.between(
                ends["lower"], ends["upper"]
            ).mean()
    columns = ["mean", "std_error", "lower", "upper"]
    return {
        "rows": [
            {"what": k, "truth": truths[k], **v[columns].astype(float)} for k, v in found.items()
        ],
        "rates": rates | {"unweighted bias": (y.iloc[rows].mean() - y.mean()) / y.std()},
    }


def coverage(most: int) -> None:
    units = {Unit(case, i): 1 for i in range(most) for case in CASES}
    found = complete(Checkpoint(Path("rinfer-weights"), {}), units, of_a_sample, n_jobs=-1)
    records = [(case, record) for case, own in found.items() for record in own]
    rows = pd.DataFrame(row | {"case": case} for case, record in records for row in record["rows"])
    rows["holds"] = rows["truth"].between(rows["lower"], rows["upper"])
    rows["error"] = rows["mean"] - rows["truth"]
    each = rows.groupby(["case", "what"])
    spread = each["error"].std()
    show("Coverage", holds := each["holds"].mean().unstack())
    show("Over the cases", holds.agg(["mean", "min"]).T)
    show("Bias over the spread", (each["error"].mean() / spread).unstack())
    show("Standard error over the spread", (each["std_error"].mean() / spread).unstack())
    scores = rows[rows["what"] == "squared error"].copy()
    own = scores.groupby("case")["mean"].transform("mean")
    scores["holds its own mean"] = own.between(scores["lower"], scores["upper"])
    scores["over the population's"] = own / scores.groupby("case")["truth"].transform("mean")
    show("The squared error", scores.groupby("case")[list(scores)[-2:]].mean())
    rates = pd.DataFrame(record["rates"] | {"case": case} for case, record in records)
    rates = rates.groupby("case").mean()
    show("Other answers", pd.concat([rates, rates.mean().to_frame("all").T]))


class Survey(NamedTuple):
    table: str
    weights: str
    response: str
    #: The first is the factor whose means are taken.
    features: str
    groups: str | None = None
    strata: str | None = None


API = ("pw", "api00", "stype ell meals mobility")
SURVEYS = [
    Survey("apistrat", *API, strata="stype"),
    Survey("apiclus1", *API, groups="dnum"),
    Survey("apiclus2", *API, groups="dnum"),
    Survey("nhanes", "WTMEC2YR", "HI_CHOL", "agecat RIAGENDR race", "SDMVPSU", "SDMVSTRA"),
]
IN_R = """
suppressMessages(library(survey)); data(api); data(nhanes)
d <- subset({0.table}, !is.na({0.response}))
d$race <- if (!is.null(d$race)) factor(d$race)
design <- svydesign(~{groups}, strata = {strata}, weights = ~{0.weights}, data = d, nest = TRUE)
ask <- function(design) {{
  means <- svyby(~{0.response}, ~{by}, design, svymean)
  slopes <- coef(summary(svyglm({0.response} ~ {terms}, design)))[-1, 1:2]
  rbind(data.frame(what = "mean", term = means[[1]], value = means[[2]], se = means$se),
        data.frame(what = "slope", term = rownames(slopes), value = slopes[, 1], se = slopes[, 2]))
}}
plain <- svydesign(design$cluster, weights = ~{0.weights}, data = d)
write.csv(cbind(ask(design), jackknife = ask(as.svrepdesign(plain, "JK1"))$se), row.names = FALSE)
"""


def beside_survey(survey: Survey) -> pd.DataFrame:
    names, d = survey.features.split(), datasets.load_r_dataset(f"survey::{survey.table}")
    code = IN_R.format(
        survey,
        groups=survey.groups or 1,
        strata=f"~{survey.strata}" if survey.strata else "NULL",
        by=names[0],
        terms=" + ".join(names),
    )
    theirs = pd.read_csv(io.StringIO(subprocess.check_output(["Rscript", "-e", code], text=True)))
    d = d.astype({"race": "category"} if "race" in names else {})
    # A cluster's number counts within its stratum.
    groups = survey.groups and d.groupby([*filter(None, [survey.strata]), survey.groups]).ngroup()
    model = Ensemble(random_state=0).fit(d[names], d[survey.response], groups, d[survey.weights])
    ours = pd.concat(
        [v.to_frame() for v in (model.average(by=names[0], corrected=True), model.slopes())]
    )
    theirs["apart, in its standard errors"] = (ours["mean"].to_numpy() - theirs["value"]) / theirs[
        "se"
    ]
    theirs["standard error over its"] = ours["std_error"].to_numpy() / theirs["se"]
    theirs["over its jackknife without strata"] = ours["std_error"].to_numpy() / theirs.pop(
        "jackknife"
    )
    return theirs.set_index(["what", "term"])


def survey(_: int) -> None:
    show("Beside svyby and svyglm", pd.concat({v.table: beside_survey(v) for v in SURVEYS}))


def cost(_: int) -> None:
    X, y = datasets.make_mars(1000, random_state=0)
    weights = 20 ** np.random.default_rng(0).random(1000)
    questions: dict[str, Callable[[Ensemble], object]] = {
        "curve": lambda model: model.partial_dependence("x4"),
        "slopes": Ensemble.slopes,
        "importance": Ensemble.importance,
        "performance": Ensemble.performance,
        "permutation_importance": Ensemble.permutation_importance,
    }
    times = []
    for turn in range(4):
        for own in (None, weights):
            # Both have the same stages, whose number would otherwise decide the time.
            model = Ensemble.debiased(variance=Jackknife(2000), n_stages=3, random_state=turn)
            steps = {"fit": lambda model, own=own: model.fit(X, y, None, own), **questions}
            for name, step in steps.items():
                started = time.process_time()
                step(model)
                times.append((turn, own is not None, name, time.process_time() - started))
    # The first turn compiles and checks.
    frame = pd.DataFrame(times, columns=["turn", "weighted", "step", "seconds"]).query("turn > 0")
    totals = frame.pivot_table("seconds", "step", "weighted", "sum", margins=True)
    show("With weights, over without", totals[True] / totals[False])


if __name__ == "__main__":
    warnings.simplefilter("ignore", RinferWarning)
    run_sections(__doc__, {"coverage": coverage, "survey": survey, "cost": cost}, 150, ["cost"])
