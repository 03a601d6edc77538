"""Measure slopes and contrasts when a feature and the response share a pattern of other features.

    python benchmarks/adjustment/shared_patterns.py [slopes] [contrasts] [others] [choosing]

"slopes" and "contrasts" use real tables that played no part in choosing the method, and simulated
features. "others" gives the same data sets to gam and DoubleML. "choosing" uses the tables on which
the method was settled. It uses all cores, and resumes if it is stopped. It needs the R packages
AER, MASS, mgcv, mlbench and modeldata, and for "others" the Python package DoubleML.
"""

import functools
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor

sys.path.append(str(Path(__file__).resolve().parents[2]))

from benchmarks.shared.additive_models import by_additive_models
from benchmarks.shared.patterns import FOR_CHOOSING, KEPT_OUT, Sample, sample_of
from benchmarks.shared.sections import rows_of_study, run_sections, show
from rinfer import BiasWarning, Ensemble, Jackknife
from rinfer.storage.checkpoints import Unit

N_TREES = 200
SMOOTH, SHARP = ("product", "smooth", "bump"), ("thresholds", "edge", "circle", "triple")
#: A case is a pattern, the number of other columns, and a kind of data. In "real" the feature is a
#: real column and y follows a boosted fit of the real response. In "real none" y is linear.
CONTRASTS = [
    *(f"{pattern}, {width}, numbers" for pattern in ("none", "product") for width in (5, 20, 100)),
    *(f"{pattern}, 5, numbers" for pattern in ("smooth", "bump", "2 years", "5 years", "20 years")),
    *(f"{pattern}, 5, numbers" for pattern in ("thresholds", "edge", "real", "real none")),
    *(f"product, 5, {kind}" for kind in ("binary", "groups", "weights")),
]
SLOPES = list(
    dict.fromkeys(
        [
            *(
                f"{v}, {width}, numbers"
                for v in ("none", *SMOOTH, "5 years")
                for width in (5, 20, 100)
            ),
            *("product, 300, numbers", "none, 300, numbers"),
            *(f"{v}, 5, numbers" for v in ("2 years", "20 years", *SHARP, "real", "real none")),
            *(
                f"{v}, 5, {kind}"
                for v in ("none", "product", "5 years")
                for kind in ("binary", "groups", "weights")
            ),
        ]
    )
)
OTHERS = [f"{v}, 5, numbers" for v in ("none", *SMOOTH, "5 years", "20 years", *SHARP, "real")]


def by_rinfer(sample: Sample, seed: int, is_contrast: bool) -> Iterator[dict[str, Any]]:
    stages = "auto" if is_contrast else 1
    model = Ensemble.debiased(variance=Jackknife(N_TREES), n_stages=stages, random_state=seed)
    model.fit(sample.X, sample.y, groups=sample.groups, sample_weight=sample.weights)
    started = time.process_time()
    if is_contrast:
        ends = np.quantile(sample.X["x"], [0.25, 0.75])
        found = model.partial_dependence("x", ends, corrected=True).contrast([-1, 1] / np.ptp(ends))
    else:
        found = model.slopes("x")
    mean, _, lower, upper, *_ = found.to_frame().iloc[0]
    yield {
        "method": "rinfer",
        "holds": bool(lower <= sample.slope <= upper),
        "width": upper - lower,
        "error": mean - sample.slope,
        "warned": any(each.category is BiasWarning for each in found.warnings),
        "seconds": time.process_time() - started,
    }


def by_others(sample: Sample, seed: int) -> Iterator[dict[str, Any]]:
    from doubleml import DoubleMLData, DoubleMLPLR

    points = [(weight, sample.X[:1].assign(x=value)) for weight, value in ((-1, 0.0), (1, 1.0))]
    found = by_additive_models(
        sample.X, sample.y, None, {"x": (sample.slope, points)}, linear=["x"]
    )
    yield from (each for each in found if each["method"] == "gam")
    np.random.seed(seed)
    others = pd.get_dummies(sample.X.drop(columns="x"), dtype=float).to_numpy(float)
    data = DoubleMLData.from_arrays(others, sample.y, sample.X["x"].to_numpy())
    learners = (HistGradientBoostingRegressor(max_depth=4, min_samples_leaf=10) for _ in range(2))
    lower, upper = DoubleMLPLR(data, *learners).fit().confint().iloc[0]
    yield {
        "method": "DoubleML",
        "holds": bool(lower <= sample.slope <= upper),
        "width": upper - lower,
        "error": (lower + upper) / 2 - sample.slope,
        "warned": False,
    }


def study(
    name: str, cases: list[str], tables: list[str], method: Callable, most: int
) -> pd.DataFrame:
    def compute(unit: Unit) -> list[dict]:
        table, sample = sample_of(unit, tables)
        labels = {"table": table, "number": unit.number}
        return [row | labels for row in method(sample, unit.number)]

    rows = rows_of_study("rinfer-shared-patterns", name, cases, compute, most)
    rows["holds"] = rows["holds"].astype(float)
    rows["silent miss"] = (rows["holds"] == 0) & ~rows["warned"]
    by_case = rows.groupby(["method", "case"], sort=False)
    show(name, by_case[["holds", "width", "error", "warned", "silent miss"]].mean())
    is_smooth = ~rows["case"].str.startswith((*SHARP, "real", "none"))
    show(
        "Coverage under smooth patterns",
        rows[is_smooth].groupby(["method", "table"])["holds"].mean(),
    )
    real = rows[rows["case"].str.startswith("real")]
    show(
        "Real features",
        real.groupby(["method", "case", "table"])[["holds", "width", "warned"]].mean(),
    )
    return rows


slope_of = functools.partial(by_rinfer, is_contrast=False)
contrast_of = functools.partial(by_rinfer, is_contrast=True)

if __name__ == "__main__":
    kept_out, choosing = [*KEPT_OUT, "simulated"], [*FOR_CHOOSING, "simulated"]
    sections = {
        "slopes": functools.partial(study, "slopes", SLOPES, kept_out, slope_of),
        "contrasts": functools.partial(study, "contrasts", CONTRASTS, kept_out, contrast_of),
        "others": functools.partial(study, "others", OTHERS, kept_out, by_others),
        "choosing": functools.partial(study, "choosing", SLOPES, choosing, slope_of),
    }
    run_sections(__doc__, sections, 100, ["choosing"])
