"""Compare every tree with the one that R's exported functions grow, on random tables.

    python benchmarks/engine/against_r.py [--tables 2000] [--forests 2000] [--seed 0]

Run it after any change to the R code, the learners or the walk. Each table is given to both
learners and to rpart with weights, with a number and with classes as its response, in calls to R of
random sizes; and to a plain loop in Rscript. It uses all cores, resumes while the code is
unchanged, and exits with status 1 if any prediction differs. It ends with saved_against_r.py, for
the forests that R saves.
"""

import argparse
import itertools
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.append(str(Path(__file__).resolve().parents[2]))

from benchmarks.importing import saved_against_r
from rinfer import Ensemble, EnsembleClassifier, Jackknife, RandomForest, RError, Rpart
from rinfer.engine.r import session
from rinfer.storage.checkpoints import Checkpoint, Record, Unit, complete

HELPERS = Path(__file__).resolve().parents[2] / "tests" / "helpers"
sys.path.insert(0, str(HELPERS))

from plain_r import plain_trees_of_each  # noqa: E402
from random_tables import (  # noqa: E402
    random_calls,
    random_problem,
    random_problem_of_classes,
    random_weights,
    with_weights,
)

TABLES_A_UNIT, N_TREES, MOST_POINTS = 25, 24, 1500
SIZES = (*(8, 20, 20, 50, 50, 75) * 4, 250, 250, 1500)
#: Each learner, and whether its rows have weights.
KINDS = ((Rpart, False), (Rpart, True), (RandomForest, False))


def compare(unit: Unit) -> Record:
    runs, jobs, found = [], [], []
    for number in range(unit.number * TABLES_A_UNIT, (unit.number + 1) * TABLES_A_UNIT):
        for (kind, is_weighted), of_classes in itertools.product(KINDS, (False, True)):
            seed = [int(unit.case), number]
            draw = random_problem_of_classes if of_classes else random_problem
            learner, call, X, y, points, k = draw(seed, kind, SIZES, MOST_POINTS)
            estimator = EnsembleClassifier if of_classes else Ensemble
            model = estimator(learner, k, Jackknife(N_TREES), random_state=number)
            model.fit(X, y, sample_weight=random_weights(seed, len(y)) if is_weighted else None)
            if warning := learner.start(of_classes, is_weighted).warning:
                raise SystemExit(warning)
            try:
                with random_calls(seed):
                    found.append(model.tree_predictions(points).reshape(N_TREES, -1))
            except RError:
                # The package's own checks have found a difference.
                found.append(np.full((N_TREES, 1), np.inf))
            trees = model.subsamples(), model.tree_seeds(), *model.training_data()[3:]
            jobs.append(
                (with_weights(call) if is_weighted else call, X.assign(y=y), points, *trees)
            )
            has_gaps = bool(X.isna().any(axis=None) or points.isna().any(axis=None))
            name = kind.package + ", classes" * of_classes + ", weighted" * is_weighted
            runs.append(
                {"learner": name, "table": number, "k": k, "gaps": has_gaps, "points": len(points)}
            )
    with tempfile.TemporaryDirectory() as folder:
        expected = plain_trees_of_each(Path(folder), jobs)
    for run, ours, theirs in zip(runs, found, expected, strict=True):
        # rpart itself predicts NaN in a leaf that no row reached.
        is_same = (ours == theirs) | (np.isnan(ours) & np.isnan(theirs))
        run["predictions"], run["differ"] = theirs.size, np.count_nonzero(~is_same)
        by_point = theirs.reshape(N_TREES, run["points"], -1)
        run["mostly flat"] = bool((np.ptp(by_point, axis=1) == 0).all(axis=1).mean() > 0.5)
    return {"runs": runs}


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--tables", type=int, default=2000)
    parser.add_argument("--forests", type=int, default=2000, help="saved by each package")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()

    software = dict(pair for kind in (Rpart, RandomForest) for pair in kind().start().versions)
    builds = [session.call("find.package", package=each)[0] for each in ("rpart", "randomForest")]
    code = saved_against_r.digest_of_code(
        Path(__file__), *HELPERS.rglob("*.py"), *HELPERS.rglob("*.R")
    )
    settings = {"code": code, "builds": builds, **software}
    count = -(-options.tables // TABLES_A_UNIT)
    n_trees = 2 * len(KINDS) * TABLES_A_UNIT * N_TREES
    units = {Unit(str(options.seed), i): n_trees for i in range(count)}
    (records,) = complete(
        Checkpoint(Path("rinfer-against-r"), settings), units, compare, -1
    ).values()

    runs = pd.DataFrame([run for record in records for run in record["runs"]])
    runs = runs.assign(tables=1, **{"k >= 250": runs["k"] >= 250})
    columns = ["tables", "gaps", "k >= 250", "mostly flat", "predictions", "differ"]
    print(software, runs.groupby("learner")[columns].sum(), sep="\n")
    if len(wrong := runs[runs["differ"] > 0]):
        print(f"{len(wrong):,} runs differ from R:", wrong.head(20).to_string(), sep="\n")
    return max(int(len(wrong) > 0), saved_against_r.run(options.forests, options.seed))


if __name__ == "__main__":
    sys.exit(main())
