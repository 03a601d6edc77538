"""Compare from_r's predictions with R's own, for forests that Rscript grew and saved.

    python benchmarks/importing/saved_against_r.py [--forests 2000] [--seed 0]
        [--rscript PATH] [--regrow N] [--packages NAME ...]

randomForest, ranger, rpart and ipred each get random tables and arguments, and predict the training
rows and new ones. --rscript saves them with another R, and --regrow also tests that each call is
rebuilt. It resumes while the code is unchanged, and exits with status 1 if any forest differs or is
refused.
"""

import argparse
import functools
import hashlib
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import rinfer
from rinfer import EnsembleClassifier, RinferWarning, Tree, TreeClassifier, from_r
from rinfer.engine.r import session
from rinfer.engine.r.data import as_frame
from rinfer.reading import read_table
from rinfer.storage.checkpoints import Checkpoint, Record, Unit, complete

SCRIPT = Path(__file__).with_suffix(".R").resolve()
PACKAGES = ("randomForest", "ranger", "rpart", "ipred")
FORESTS_A_UNIT, TOLERANCE = 50, 1e-12
# Copied before the embedded R starts, whose variables would lead another R to its libraries.
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "R_HOME"}


def opened(stem: Path, from_files: bool) -> tuple[Any, pd.DataFrame, pd.DataFrame]:
    """Return the forest, its table and the points. Each file costs a new R process."""
    paths = [f"{stem}{end}.rds" for end in ("", "-data", "-points")]
    if from_files:
        return paths[0], read_table(Path(paths[1]), []).frame, read_table(Path(paths[2]), []).frame
    session.r_version()
    from rpy2.rinterface import baseenv

    forest, *tables = map(baseenv["readRDS"], paths)
    data, points = (as_frame(session.call("describe_table", table=v, name="")) for v in tables)
    return forest, data, points


def fault_of(stem: Path, regrow: int | None, from_files: bool) -> str:
    forest, data, points = opened(stem, from_files)
    model = from_r(forest, data, regrow=regrow)
    if isinstance(model, EnsembleClassifier):
        found = pd.DataFrame(model.predict_proba(points), columns=model.classes_)
        found = found.iloc[:, found.columns.get_indexer(pd.Categorical(data["y"]).categories)]
    else:
        found = model.predict(points)
    expected = np.fromfile(f"{stem}.predicted")
    error = np.abs(np.ravel(found) - expected).max() / max(np.abs(expected).max(), 1)
    if not error <= TOLERANCE:
        return f"differs by {error:.2g}"
    if regrow and isinstance(model, Tree | TreeClassifier):
        model.performance(cv=2)
    elif regrow:
        model.estimate(points[:1])
    return ""


def compare(unit: Unit, seed: int, rscript: str, regrow: int | None) -> Record:
    cases, runs = range(unit.number * FORESTS_A_UNIT, (unit.number + 1) * FORESTS_A_UNIT), []
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", RinferWarning)
        arguments = map(str, (SCRIPT, unit.case, seed, cases[0], cases[-1]))
        subprocess.run([rscript, *arguments], cwd=folder, env=ENVIRONMENT, check=True)
        for case in cases:
            stem = Path(folder, str(case))
            try:
                fault = fault_of(stem, regrow, from_files=case == cases[0])
            except Exception as error:
                fault = f"{type(error).__name__}: {error}"
            call = Path(f"{stem}.call").read_text().strip()
            runs.append({"package": unit.case, "case": case, "fault": fault, "call": call})
    return {"runs": runs}


def digest_of_code(*others: Path) -> str:
    folders = (Path(rinfer.__file__).parent, session.script_path(""))
    paths = [path for each in folders for kind in ("*.py", "*.R") for path in each.rglob(kind)]
    return hashlib.sha256(b"".join(map(Path.read_bytes, sorted([*paths, *others])))).hexdigest()


def run(
    n_forests: int,
    seed: int,
    rscript: str = "Rscript",
    regrow: int | None = None,
    n_jobs: int = -1,
    packages: Sequence[str] = PACKAGES,
) -> int:
    code = "for (each in commandArgs(TRUE)) cat(each, packageDescription(each)$Version, '')"
    versions = subprocess.check_output([rscript, "-e", code, *packages], env=ENVIRONMENT, text=True)
    settings = {"seed": seed, "rscript": rscript, "regrow": regrow}
    digest = digest_of_code(Path(__file__), SCRIPT)
    checkpoint = Checkpoint(
        Path("rinfer-against-r"), {"code": digest, "versions": versions, **settings}
    )
    count = -(-n_forests // FORESTS_A_UNIT)
    units = {Unit(name, i): FORESTS_A_UNIT for name in packages for i in range(count)}
    records = complete(checkpoint, units, functools.partial(compare, **settings), n_jobs)

    runs = pd.DataFrame([run for each in records.values() for one in each for run in one["runs"]])
    runs = runs.assign(forests=1, faults=runs["fault"] != "")
    print(versions, runs.groupby("package")[["forests", "faults"]].sum(), sep="\n")
    for each in runs[runs["faults"]].head(40).itertuples():
        print(f"\n{each.package}, case {each.case}: {each.call}\n  {each.fault}")
    if is_wrong := bool(runs["faults"].any()):
        print(f"\nTo make a case's files: {rscript} {SCRIPT} PACKAGE {seed} CASE CASE")
    return int(is_wrong)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--forests", type=int, default=2000, help="of each package")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rscript", default="Rscript")
    parser.add_argument("--regrow", type=int)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--packages", nargs="+", choices=PACKAGES, default=PACKAGES)
    options = parser.parse_args()
    return run(*vars(options).values())


if __name__ == "__main__":
    sys.exit(main())
