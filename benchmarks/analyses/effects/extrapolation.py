"""Measure the coverage of default curves where they are unmarked, marked and warned about.

    python benchmarks/analyses/effects/extrapolation.py [kept-out] [known-failure] [choosing]

Each data set plants a new truth on the features of a real table, and asks for the default corrected
curve of every feature and for one surface. The rule was chosen on the tables of "choosing", and
"kept-out" has the others. "known-failure" repeats the worst case of varying_effects.py. It needs
the R packages AER, carData, MASS, mlbench and survival, and resumes if it is stopped.
"""

import functools
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

sys.path.append(str(Path(__file__).resolve().parents[3]))

from benchmarks.shared import planted, planted_varying
from benchmarks.shared.planted import as_numbers, draw_noise, effect_of, with_gaps_filled
from benchmarks.shared.sections import run_sections, show
from rinfer import Ensemble, Estimate, ExtrapolationWarning, Jackknife
from rinfer.adjustment.rows import rows_for_a_curve
from rinfer.storage.checkpoints import Checkpoint, Record, Unit, complete
from rinfer.table import Table

FOR_CHOOSING = [*planted.FOR_CHOOSING, "CPS1985", "CollegeDistance"]
KEPT_OUT = [*planted_varying.KEPT_OUT, "Ozone", "UN"]
DATASETS, N_TREES = 12, 500
# The standard deviation of each feature's effect, beside noise of 1.
_EFFECT = 0.5


class Features(NamedTuple):
    X: pd.DataFrame
    #: With the values that the missing ones hide.
    full: pd.DataFrame
    groups: np.ndarray | None
    #: For each feature, the other that is most correlated with it.
    partners: dict[str, str]


@functools.cache
def features_of(name: str) -> Features:
    problem: Any = (
        planted_varying.varying(planted_varying.Case(name, "same", "number", "weak"))
        if name in planted_varying.TABLES
        else planted.planted(name, False)
    )
    full = with_gaps_filled(problem.X, np.random.default_rng(0))
    numbers = pd.concat({each: as_numbers(full[[each]]) for each in full}, axis=1)
    related = numbers.corr("spearman").abs().groupby(level=0).max().T.groupby(level=0).max()
    partners = {each: related[each].drop(each).idxmax() for each in full}
    # The shapes run between the 5th and 95th percentiles, which a rare 0/1 feature has alike.
    ends = full.select_dtypes("number").quantile([0.05, 0.95])
    full = full.astype(dict.fromkeys(ends.columns[ends.nunique() == 1], "category"))
    return Features(problem.X, full, problem.groups, partners)


class Truth:
    """Each feature has an effect, and half of the effects change with the feature's partner."""

    def __init__(self, features: Features, is_binary: bool, generator: np.random.Generator) -> None:
        self.features, self.is_binary, full = features, is_binary, features.full
        shapes = generator.choice(["straight", "levelling off", "bent"], full.shape[1])
        self.effects = {
            name: effect_of(full[name], shape, _EFFECT, generator)
            for name, shape in zip(full, shapes, strict=True)
        }
        self.modifiers = {
            name: effect_of(full[partner], "levelling off", 1, generator)
            for name, partner in features.partners.items()
            if generator.random() < 0.5
        }

    def draw(self, generator: np.random.Generator) -> np.ndarray:
        _, full, groups, _ = self.features
        y = self._total(full) + draw_noise(generator, len(full), None, groups)
        return y > 0 if self.is_binary else y

    def curve(self, points: pd.DataFrame) -> np.ndarray:
        """The true partial dependence, over the rows that a corrected curve uses."""
        X, full, *_ = self.features
        table = Table.from_data(X, np.zeros(len(X)), may_have_copies=True)
        rows = full.iloc[rows_for_a_curve(table, table.find(list(points)), None)[0]]
        totals = np.array([self._total(rows.assign(**at)) for at in points.to_dict("records")])
        return (special.ndtr(totals) if self.is_binary else totals).mean(axis=1)

    def _total(self, X: pd.DataFrame) -> np.ndarray:
        terms = {name: effect(X[name]) for name, effect in self.effects.items()}
        for name, modifier in self.modifiers.items():
            terms[name] *= 1 + modifier(X[self.features.partners[name]])
        return np.sum(list(terms.values()), axis=0) * (0.6 if self.is_binary else 1)


def curves_of(unit: Unit) -> Iterator[tuple[Estimate, np.ndarray]]:
    features, generator = features_of(unit.case), unit.generator(0)
    truth = Truth(features, unit.number % 2 == 1, generator)
    model = Ensemble.debiased(variance=Jackknife(N_TREES), random_state=unit.number)
    model.fit(features.X, truth.draw(generator), groups=features.groups)
    pair = generator.choice(features.X.columns, 2, replace=False).tolist()
    for varied in [*features.X, pair]:
        curve = model.partial_dependence(varied)
        yield curve, truth.curve(curve.points)


def is_warned(curve: Estimate) -> np.ndarray:
    """Flag the values that a warning of extrapolation names. One that names none is about all."""
    flags = np.zeros(len(curve.mean), dtype=bool)
    for each in curve.warnings:
        if each.category is ExtrapolationWarning:
            flags |= curve.points.index.isin(each.rows) if each.rows else True
    return flags


def compute(unit: Unit) -> Record:
    rows = []
    for curve, truth in curves_of(unit):
        frame = curve.to_frame()
        holds = (frame["lower"] <= truth) & (truth <= frame["upper"])
        marks = np.where(frame["extrapolation"], "marked", "unmarked")
        status = np.where(is_warned(curve), "warned", marks)
        names = {"varied": ", ".join(curve.points), "n_varied": curve.points.shape[1]}
        rows.append(names | {"holds": holds.tolist(), "status": status.tolist()})
    return {"rows": rows}


def known_failure(unit: Unit) -> Record:
    """The effect of flchain's death changes with the time of follow-up, which nearly fixes it."""
    problem = planted_varying.varying(planted_varying.Case(*unit.case.split("; ")))
    model = Ensemble.debiased(variance=Jackknife(N_TREES), random_state=unit.number)
    model.fit(problem.X, problem.draw(unit.generator(0)))
    effect = model.partial_dependence("death", problem.values["death"]).contrast([-1, 1])
    lower, upper = effect.conf_int().iloc[0]
    holds = lower <= problem.effects("death").mean() <= upper
    return {"holds": bool(holds), "warned": bool(is_warned(effect).any())}


def run(cases: Iterable[str], count: int, how: Any) -> dict[str, list[Record]]:
    checkpoint = Checkpoint(Path("rinfer-extrapolation"), {"study": "extrapolation"})
    return complete(checkpoint, {Unit(v, i): 1 for i in range(count) for v in cases}, how, n_jobs=1)


def study(tables: list[str], count: int) -> None:
    curves = pd.DataFrame(
        {"table": table, **row}
        for table, records in run(tables, count, compute).items()
        for record in records
        for row in record["rows"]
    )
    for status in ("marked", "warned"):
        curves[status] = [status in each or "warned" in each for each in curves["status"]]
    values = curves.explode(["holds", "status"]).astype({"holds": float})
    show("Coverage", values.groupby(["n_varied", "status"])["holds"].agg(["mean", "size"]))
    show("Share of curves", curves.groupby("n_varied")[["marked", "warned"]].agg(["mean", "size"]))
    curves, values = (each[each["n_varied"] == 1] for each in (curves, values))
    by_table = values.pivot_table("holds", "table", "status")
    show("One feature", by_table.assign(curves_warned=curves.groupby("table")["warned"].mean()))
    each = values.groupby(["table", "varied"])[["holds", "warned"]].mean()
    show("The lowest", each.nsmallest(8, "holds"))


def known_failures(count: int) -> None:
    settings = [(y, others) for y in ("number", "0-1") for others in planted_varying.OTHERS]
    found = run([f"flchain; confounder; {y}; {v}" for y, v in settings], count, known_failure)
    show("flchain's death", pd.DataFrame({k: pd.DataFrame(v).mean() for k, v in found.items()}).T)


def main() -> None:
    sections = {
        "kept-out": lambda count: study(KEPT_OUT, count),
        "known-failure": known_failures,
        "choosing": lambda count: study(FOR_CHOOSING, count),
    }
    run_sections(__doc__, sections, DATASETS, only_by_name=["choosing"])


if __name__ == "__main__":
    main()
