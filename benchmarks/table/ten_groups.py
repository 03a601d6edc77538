"""Measure the importance's p-value and bound, and the interaction test, with only ten groups.

    python benchmarks/table/ten_groups.py [questions] [within] [trees] [--datasets 100]

Each data set draws ten groups from a real or simulated population, and plants a response on them.
The feature "within" varies within groups, and "between" is constant in them, or nearly. The feature
"other" always has an effect. "questions" asks everything, of at most 30 data sets a case. "within"
asks of further ones whether that feature is called important when idle, the rate nearest its limit.
"trees" repeats 30 a case of those with the default number of trees, where the others grow 100.
It uses one core and resumes if it is stopped.
"""

import functools
import itertools
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.append(str(Path(__file__).resolve().parents[2]))

from benchmarks.shared.sections import run_sections, show, with_interval
from rinfer import Ensemble, datasets
from rinfer.storage.checkpoints import Checkpoint, Record, Unit, complete

N_GROUPS, N_TREES, N_SIMULATED_GROUPS = 10, 100, 2000
FEATURES = ["within", "between", "other"]
TESTED = FEATURES[:2]
#: The package, the column of groups, and the columns that play the three features.
REAL = {
    "MathAchieve": ("nlme", "School", ["SES", "MEANSES", "Minority"]),
    "nlschools": ("MASS", "class", ["IQ", "GS", "SES"]),
    "ChickWeight": ("datasets", "Chick", ["Time", "hatched", "Diet"]),
}
TABLES = ("even", "uneven", "factor", *REAL)
#: Groups always differ in level. They may differ in the slope of "within" too.
NOISES = ("levels", "slopes", "skewed slopes")
#: An effect's standard deviation. That of each part of the noise is 1.
EFFECT_SIZES = (0.5, 1.5, 5.0)


def simulated(name: str) -> pd.DataFrame:
    """Groups of 25 rows, or of lognormal sizes. In "factor", "within" has four levels."""
    generator, sizes = np.random.default_rng(0), np.full(N_SIMULATED_GROUPS, 25)
    if name == "uneven":
        sizes = np.ceil(generator.lognormal(2.8, 0.8, len(sizes))).astype(int)
    group = np.repeat(np.arange(len(sizes)), sizes)
    shared, own = (
        generator.normal(size=(len(sizes), 2))[group],
        generator.normal(size=(3, len(group))),
    )
    within, between = own[0], shared[:, 1]
    if name == "uneven":
        within, between = within + shared[:, 0], between + 0.1 * own[1]
    if name == "factor":
        within = pd.Categorical(np.digitize(within, [-0.7, 0, 0.7]))
    return pd.DataFrame({"within": within, "between": between, "other": own[2], "group": group})


def real(name: str) -> pd.DataFrame:
    package, group, columns = REAL[name]
    frame = datasets.load_r_dataset(name, package)
    if name == "ChickWeight":
        frame["hatched"] = frame.groupby(group, observed=True)["weight"].transform("first")
    return frame[columns].set_axis(FEATURES, axis=1).assign(group=pd.factorize(frame[group])[0])


@functools.cache
def population(name: str) -> tuple[pd.DataFrame, list[np.ndarray]]:
    """Return all rows, and the positions of each group's."""
    frame = real(name) if name in REAL else simulated(name)
    return frame, list(frame.groupby("group").indices.values())


@functools.cache
def effect(name: str, feature: str, is_bent: bool = False) -> np.ndarray:
    """Return each row's effect, of mean 0 and variance 1 for a random row of a random group."""
    frame, _ = population(name)
    column, weights = frame[feature], 1 / np.bincount(frame["group"])[frame["group"]]
    values = (column.cat.codes if column.dtype == "category" else column).to_numpy(float)
    if is_bent:
        values = np.abs(values - np.median(values))
    values = values - np.average(values, weights=weights)
    return values / np.sqrt(np.average(values**2, weights=weights))


def noise(
    name: str, kind: str, rows: np.ndarray, groups: np.ndarray, generator: np.random.Generator
) -> np.ndarray:
    """Return noise of mean 0 given the features. ``rows`` are those that "within" came from."""
    shape = (5, N_GROUPS)
    is_skewed = kind == "skewed slopes"
    shared = generator.exponential(size=shape) - 1 if is_skewed else generator.normal(size=shape)
    total = shared[4, groups] + generator.normal(size=len(rows))
    if kind == "levels":
        return total
    if name == "factor":
        return total + shared[population(name)[0]["within"].cat.codes.to_numpy()[rows], groups]
    return total + shared[0, groups] * effect(name, "within")[rows]


def with_idle_features(
    name: str, kind: str, generator: np.random.Generator
) -> tuple[Ensemble, list[np.ndarray]]:
    """Fit ten groups as they are, with only "other" in the response. Return their rows too."""
    frame, members = population(name)
    drawn = [members[each] for each in generator.choice(len(members), N_GROUPS, replace=False)]
    rows, groups = np.concatenate(drawn), np.repeat(np.arange(N_GROUPS), [*map(len, drawn)])
    X = frame.loc[rows, FEATURES].reset_index(drop=True)
    y = effect(name, "other")[rows] + noise(name, kind, rows, groups, generator)
    return Ensemble(random_state=generator).fit(X, y, groups=groups), drawn


def ask_of_within(n_trees: int | None, unit: Unit) -> Record:
    name, kind = unit.case.split(", ")
    model, _ = with_idle_features(name, kind, unit.generator(1))
    return {"idle within": model.importance("within", n_trees=n_trees)["pvalue"].item()}


def ask_everything(unit: Unit) -> Record:
    generator, (name, kind) = unit.generator(0), unit.case.split(", ")
    (frame, members), (model, drawn) = population(name), with_idle_features(name, kind, generator)
    idle = model.importance(TESTED, n_trees=N_TREES)
    rows, groups = np.concatenate(drawn), np.repeat(np.arange(N_GROUPS), [*map(len, drawn)])
    X, y = frame.loc[rows, FEATURES].reset_index(drop=True), effect(name, "other")[rows]

    # Each tested feature now comes from groups of its own. That makes it independent of the
    # others, so its true importance is twice the variance of its effect.
    sources, size = {}, EFFECT_SIZES[unit.number % len(EFFECT_SIZES)]
    for feature in TESTED:
        donors = generator.integers(len(members), size=N_GROUPS)
        sources[feature] = np.concatenate(
            [
                np.resize(generator.permutation(members[donor]), len(own))
                for donor, own in zip(donors, drawn, strict=True)
            ]
        )
        X[feature] = frame[feature].array[sources[feature]]
        y = y + size * effect(name, feature, unit.number % 2 == 1)[sources[feature]]
    model.fit(X, y + noise(name, kind, sources["within"], groups, generator), groups=groups)
    share = model.importance(TESTED, n_trees=N_TREES)["at_least"] / (2 * size**2)
    return {
        **{f"idle {each}": idle.loc[each, "pvalue"] for each in TESTED},
        **{f"bound {each}": share[each] for each in TESTED},
        **{f"pair {each}": model.test_interaction("within", each).pvalue for each in FEATURES[1:]},
    }


def rate(outcomes: pd.Series) -> str:
    known = outcomes.dropna()
    return f"{with_interval(known.mean(), len(known))} of {len(known)}" if len(known) else ""


def study(name: str, compute: Callable[[Unit], Record], n_datasets: int) -> pd.DataFrame:
    cases = [", ".join(each) for each in itertools.product(TABLES, NOISES)]
    units = {Unit(case, i): 1 for i in range(n_datasets) for case in cases}
    checkpoint = Checkpoint(Path("rinfer-ten-groups"), {"study": name})
    records = complete(checkpoint, units, compute, n_jobs=1)
    frames = {tuple(case.split(", ")): pd.DataFrame(records[case]) for case in cases}
    return pd.concat(frames, names=["table", "noise", "number"])


def show_rates(title: str, values: pd.DataFrame, happened: pd.DataFrame) -> None:
    """A question that got no answer counts neither way."""
    outcomes = happened.astype(float).where(values.notna())
    parts = [outcomes.groupby(by, sort=False).agg(rate) for by in ("table", "noise")]
    show(title, pd.concat([*parts, outcomes.agg(rate).to_frame("all").T]))


def every_question(n_datasets: int) -> None:
    found = study("ten groups", ask_everything, min(n_datasets, 30))
    idle, bound, pair = (found.filter(like=each) for each in ("idle", "bound", "pair"))
    show_rates("An idle feature is called important", idle, idle < 0.05)
    show_rates("at_least is at or below the truth", bound, bound <= 1)
    show("The largest at_least, over the truth", bound.max())
    show_rates("A real effect is found", bound, bound > 0)
    show_rates("'within' is said to interact with another, and does not", pair, pair < 0.05)


def idle_within(n_datasets: int) -> None:
    found = study("within", functools.partial(ask_of_within, N_TREES), n_datasets)
    show_rates("An idle feature is called important, on further data sets", found, found < 0.05)


def default_trees(n_datasets: int) -> None:
    found = pd.DataFrame(
        {
            f"n_trees={n_trees}": study(
                name, functools.partial(ask_of_within, n_trees), min(n_datasets, 30)
            )["idle within"]
            for name, n_trees in (("within", N_TREES), ("within, default trees", None))
        }
    )
    show_rates("An idle feature is called important, on the same data sets", found, found < 0.05)


def main() -> None:
    sections = {"questions": every_question, "within": idle_within, "trees": default_trees}
    run_sections(__doc__, sections, 100)


if __name__ == "__main__":
    main()
