"""Measure importance, slopes and tests of interaction.

    python benchmarks/adjustment/residual_questions.py [SECTION ...]

The sections are importance, slopes, interactions, others, hidimstat, seeds and speed.
All but the last two use all cores and resume if they are stopped. "hidimstat" and "speed" need the
extra ``benchmark``.
"""

import functools
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

sys.path.append(str(Path(__file__).resolve().parents[2]))

from benchmarks.shared.known_functions import FOR_CHOOSING, FOR_MEASURING, Generator, Problem
from benchmarks.shared.sections import run_sections
from rinfer import Ensemble, Jackknife, RandomForest, datasets
from rinfer.storage.checkpoints import Checkpoint, Record, Unit, complete

DATASETS = {500: 200, 4000: 50}
#: At 4,000 rows, 50 data sets cannot tell the level of these from 0.08.
MORE_DATASETS = {("factor that copies", 4000): 400, ("30-level noise", 4000): 200}


class Setting(NamedTuple):
    """A problem, the features that have certain parts in it, and the model."""

    problem: Problem
    #: Features with a straight effect, a bent one, and two that the response takes together.
    straight: str
    bent: str
    joined: tuple[str, str]
    #: The standard deviation of the noise, about.
    noise: float
    model: Callable[..., Ensemble] = Ensemble


MARS = Setting(FOR_CHOOSING["smooth"], "x3", "x2", ("x0", "x1"), 10**0.5)
SETTINGS = {
    "MARS": MARS,
    "correlated": MARS._replace(problem=MARS.problem._replace(correlation=0.5)),
    "stages": MARS._replace(model=functools.partial(Ensemble.debiased, variance=Jackknife(500))),
    "forest": MARS._replace(model=functools.partial(Ensemble, RandomForest())),
    "waves": Setting(FOR_MEASURING["waves"], "x2", "x0", ("x0", "x1"), 1.6),
    "hill": Setting(FOR_MEASURING["0/1 hill"], "x1", "x0", ("x0", "x1"), 0.45),
    # The method's details were settled on these.
    "skewed": Setting(FOR_CHOOSING["skewed"], "x1", "x0", ("x1", "x2"), 1.5),
    "stepped": Setting(FOR_CHOOSING["stepped"], "x0", "x0", ("x1", "x2"), 1),
    "logistic": Setting(FOR_CHOOSING["0/1"], "x1", "x0", ("x0", "x1"), 0.4),
}


class Sample:
    """A data set of a setting, to which a case adds the feature ``z``."""

    def __init__(self, setting: Setting, n: int, generator: Generator) -> None:
        self.setting, self.n, self.generator = setting, n, generator
        self.X, self.y = setting.problem.draw(n, generator)
        self.groups: np.ndarray | None = None
        self.straight, self.bent = self.X[setting.straight], self.X[setting.bent]

    def add(self, z: Any, effect: Any = None) -> "Sample":
        self.X["z"] = z
        self.y = self.y if effect is None else self.y + effect(z)
        return self

    def uniform(self) -> np.ndarray:
        return self.generator.random(self.n)

    def blurred(self, values: Any) -> Any:
        return values + self.generator.normal(0, 0.05, self.n)

    def product(self) -> pd.Series:
        return self.X[list(self.setting.joined)].prod(axis=1)

    def levels(self, values: Any, count: int) -> pd.Categorical:
        return pd.Categorical(np.clip(count * values, 0, count - 1).astype(int))

    def with_gaps(self) -> "Sample":
        self.X = self.X.mask(self.generator.random(self.X.shape) < 0.1)
        return self

    def grouped(self, count: int, effect: Any = None) -> "Sample":
        """Each group shares z, and noise as large as a row's own."""
        self.groups = np.arange(self.n) % count
        self.y = self.y + self.generator.normal(0, self.setting.noise, count)[self.groups]
        return self.add(self.generator.random(count)[self.groups], effect)

    def fit(self) -> Ensemble:
        return self.setting.model(random_state=self.generator).fit(
            self.X, self.y, groups=self.groups
        )


def _stepped(z: pd.Categorical) -> np.ndarray:
    return 5.0 * (z == 1) - 5.0 * (z == 2)


def _sharing_a_step(sample: Sample) -> Sample:
    """The hardest kind for the adjustment: both sides jump where two other features are high."""
    step = (sample.X[list(sample.setting.joined)] > 0.5).all(axis=1)
    sample.y = sample.y + 20 * step
    return sample.add(step + sample.uniform(), lambda z: 10 * z)


Case = Callable[[Sample], Sample]
NO_EFFECT: dict[str, Case] = {
    "noise": lambda s: s.add(s.uniform()),
    "linear copy": lambda s: s.add(s.blurred(s.straight)),
    "bent copy": lambda s: s.add(s.blurred(4 * (s.bent - 0.5) ** 2)),
    "factor that copies": lambda s: s.add(s.levels(s.blurred(s.straight), 4)),
    "30-level noise": lambda s: s.add(s.levels(s.uniform(), 30)),
    "noise of 50 groups": lambda s: s.grouped(50),
    "noise of 20 groups": lambda s: s.grouped(20),
    "copy, with gaps": lambda s: s.add(s.blurred(s.straight)).with_gaps(),
    "exact bands": lambda s: s.add(s.levels(s.bent, 4)),
    "exact product": lambda s: s.add(s.product()),
    "blurred product": lambda s: s.add(s.product() + 0.3 * s.uniform()),
}
EFFECT: dict[str, Case] = {
    "2 z": lambda s: s.add(s.uniform(), lambda z: 2 * z),
    "12 (z - 0.5)^2": lambda s: s.add(s.uniform(), lambda z: 12 * (z - 0.5) ** 2),
    "10 z": lambda s: s.add(s.uniform(), lambda z: 10 * z),
    "10 z of 50 groups": lambda s: s.grouped(50, lambda z: 10 * z),
    "10 z of 20 groups": lambda s: s.grouped(20, lambda z: 10 * z),
    "10 z, near a copy": lambda s: s.add(s.straight + 0.3 * s.uniform(), lambda z: 10 * z),
    "10 z, near a copy, with gaps": lambda s: EFFECT["10 z, near a copy"](s).with_gaps(),
    "10 z, bent": lambda s: s.add(4 * (s.bent - 0.5) ** 2 + 0.5 * s.uniform(), lambda z: 10 * z),
    "10 z, entangled": lambda s: s.add(s.product() + 0.3 * s.uniform(), lambda z: 10 * z),
    "10 z, shares a step": _sharing_a_step,
    "levels": lambda s: s.add(s.levels((s.straight + s.uniform()) / 2, 3), _stepped),
}
CASES: dict[str, Case] = {**NO_EFFECT, **EFFECT, "as it is": lambda s: s}
TARGETED = list(NO_EFFECT)[:6]
POWER = ["2 z", "12 (z - 0.5)^2"]


class Job(NamedTuple):
    question: str
    setting: str
    case: str
    features: str = "z"
    n: int = 500


def compute(unit: Unit) -> Record:
    question, setting, case, features, n = unit.case.split("; ")
    # The same data for every question.
    generator = Unit(f"{setting} {case} {n}", unit.number).generator(0)
    sample = CASES[case](Sample(SETTINGS[setting], int(n), generator))
    if question == "hidimstat":
        return {"pvalue": run_hidimstat(sample.X, sample.y, [features])[0]}
    if question == "interaction":
        return {"pvalue": sample.fit().test_interaction(*features.split()).pvalue}
    model = sample.fit()
    result = model.slopes(features) if question == "slope" else model.importance(features)
    frame = result.to_frame() if question == "slope" else result
    row = frame.rename(columns={"importance": "mean"}).iloc[0]
    numbers = row[["mean", "std_error", "lower", "upper", "pvalue"]].astype(float).to_dict()
    return {**numbers, "warned": bool(result.warnings)}


def run_hidimstat(X: pd.DataFrame, y: Any, features: list[str]) -> np.ndarray:
    """The p-values of CFICV with its defaults, five folds and a forest of 100 trees."""
    from hidimstat import CFICV
    from sklearn.ensemble import RandomForestRegressor
    from sklearn.model_selection import KFold

    method = CFICV(
        RandomForestRegressor(100, random_state=0),
        KFold(5, shuffle=True, random_state=0),
        features_groups={name: [X.columns.get_loc(name)] for name in features},
        random_state=0,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        method.fit_importance(X.to_numpy(float), np.asarray(y))
    return np.asarray(method.pvalues_)


def study(jobs: list[Job], most: int) -> dict[Job, pd.DataFrame]:
    names = {job: "; ".join(map(str, job)) for job in jobs}
    counts = {job: MORE_DATASETS.get((job.case, job.n), DATASETS[job.n]) for job in jobs}
    units = {Unit(names[job], i): 1 for job in jobs for i in range(min(counts[job], most))}
    checkpoint = Checkpoint(Path("rinfer-residual-questions"), {"study": "residual questions"})
    records = complete(checkpoint, units, compute, n_jobs=-1)
    return {job: pd.DataFrame(records[names[job]]) for job in jobs}


def summarise(job: Job, found: pd.DataFrame) -> dict[str, float]:
    """A data set that is not tested is not rejected, and is left out of the coverage."""
    row = {"data sets": len(found), "rejected": (found["pvalue"] < 0.05).mean()}
    row["not tested"] = found["pvalue"].isna().mean()
    if "mean" in found and len(found := found.dropna()) > 1:
        # An importance's expectation is taken as the mean over the other data sets.
        others = (found["mean"].sum() - found["mean"]) / (len(found) - 1)
        target = others if job.question == "importance" else 5 if job.case == "levels" else 10
        row["warned"], row["mean"] = found["warned"].mean(), found["mean"].mean()
        row["covered"] = ((found["lower"] <= target) & (target <= found["upper"])).mean()
        row["variance ratio"] = (found["std_error"] ** 2).mean() / found["mean"].var()
    return row


def show(jobs: list[Job], most: int) -> None:
    rows = {job[1:]: summarise(job, found) for job, found in study(jobs, most).items()}
    print(jobs[0].question, pd.DataFrame(rows).T.round(3).to_string(), sep="\n", flush=True)


def importance_jobs() -> list[Job]:
    job = functools.partial(Job, "importance")
    cases = [*NO_EFFECT, *POWER, "10 z", "10 z of 50 groups", "levels"]
    return [
        *(job("MARS", case) for case in cases),
        *(job("MARS", case, n=4000) for case in [*TARGETED, *POWER]),
    ]


def other_importance_jobs() -> list[Job]:
    """Other problems, and other models."""
    job = functools.partial(Job, "importance")
    return [
        *(job(setting, case) for setting in ("waves", "hill") for case in TARGETED[2:4]),
        *(job(setting, "bent copy") for setting in ("forest", "stages")),
    ]


def slope_jobs() -> list[Job]:
    job, settings = functools.partial(Job, "slope"), ("MARS", "correlated")
    return [
        *(job(setting, "as it is", "x3", n) for setting in settings for n in DATASETS),
        *(job("MARS", case) for case in list(EFFECT)[3:]),
        job("waves", "10 z, bent"),
    ]


def interaction_jobs() -> list[Job]:
    job, settings = functools.partial(Job, "interaction"), ("MARS", "correlated")
    pairs = ("x2 x3", "x0 x3", "x0 x1")
    return [
        *(job(each, "as it is", pair, n) for n in DATASETS for each in settings for pair in pairs),
        *(job("MARS", case, "z x2") for case in ("levels", "10 z of 20 groups")),
        job("MARS", "10 z, near a copy, with gaps", "z x2"),
        job("waves", "as it is", "x0 x1"),
        *(job("forest", "as it is", pair) for pair in pairs[::2]),
    ]


def seeds() -> None:
    """How far the seed alone moves the statistic of an additive pair, and of one that interacts."""
    for pair in (("x3", "x4"), ("x1", "x2")):
        statistics = np.empty((20, 4))
        for number, seed in np.ndindex(statistics.shape):
            model = Ensemble(random_state=seed).fit(*datasets.make_mars(500, random_state=number))
            statistics[number, seed] = model.test_interaction(*pair).statistic
        spread = statistics.var(axis=1, ddof=1).mean() ** 0.5
        print(f"{pair}: mean z {statistics.mean():.1f}, standard deviation by seed {spread:.1f}")


def speed() -> None:
    X, y = datasets.make_mars(2000, n_features=20, random_state=0)
    Ensemble().fit(X[:100], y[:100]).slopes("x1")
    for _ in range(3):
        times = [time.perf_counter()]
        Ensemble(random_state=0).fit(X, y).importance()
        times.append(time.perf_counter())
        run_hidimstat(X, y, list(X))
        ours, theirs = np.diff([*times, time.perf_counter()])
        print(f"CFICV / importance: {theirs / ours:.2f} ({theirs:.1f} and {ours:.1f} s)")


def main() -> None:
    beside = [Job("hidimstat", "MARS", case) for case in [*TARGETED[:2], *POWER]]
    sections = {
        "importance": lambda most: show(importance_jobs(), most),
        "slopes": lambda most: show(slope_jobs(), most),
        "interactions": lambda most: show(interaction_jobs(), most),
        "others": lambda most: show(other_importance_jobs(), most),
        "hidimstat": lambda most: show(beside, most),
        "seeds": lambda most: seeds(),
        "speed": lambda most: speed(),
    }
    run_sections(__doc__, sections, max(MORE_DATASETS.values()))


if __name__ == "__main__":
    main()
