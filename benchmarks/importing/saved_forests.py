"""Measure from_r on forests that Rscript saved without in-bag counts.

    python benchmarks/importing/saved_forests.py [coverage] [checks] [cost]

"coverage" draws samples of large real tables, with their real responses. "checks" gives it right
and wrong tables and arguments. Both use all cores, and resume if they are stopped. "cost" is a
timing, for an idle machine. It needs the R packages AER, MASS, mlbench, ranger and survival.
"""

import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

sys.path.append(str(Path(__file__).resolve().parents[2]))

from benchmarks.shared.sections import run_sections, show
from rinfer import Ensemble, RinferWarning, datasets, from_r
from rinfer.reading import read_table
from rinfer.storage.checkpoints import Checkpoint, Record, Unit, complete

FOLDER = Path("rinfer-saved-forests")
N_ROWS, N_POINTS, SAMPLES_FOR_TRUTH = 200, 30, 600
#: Each table's package, and R code that turns it, as d, into one whose response is y.
POPULATIONS = {
    "CPS1988": ("AER", "d <- data.frame(d[-1], y = log(d$wage))"),
    "flchain": ("survival", "d <- data.frame(d[c(1:2, 4:5, 8)], y = factor(d$death))"),
    "HealthInsurance": ("AER", "names(d)[names(d) == 'insurance'] <- 'y'"),
    "CollegeDistance": ("AER", "names(d)[names(d) == 'score'] <- 'y'"),
}
#: The population, and the call with a place for the number of trees.
FORESTS = {
    "plain": ("CPS1988", "randomForest(y ~ ., s, ntree = {})"),
    "plain, classes": ("flchain", "randomForest(y ~ ., s, ntree = {})"),
    "balanced": (
        "HealthInsurance",
        "randomForest(y ~ ., s, ntree = {}, sampsize = rep(min(table(s$y)), 2))",
    ),
    "ranger": ("CollegeDistance", "ranger(y ~ ., s, num.trees = {}, num.threads = 1)"),
    "ranger, probability": (
        "flchain",
        "ranger(y ~ ., s, num.trees = {}, probability = TRUE, num.threads = 1)",
    ),
}
PRELUDE = """
suppressMessages({library(randomForest); library(ranger)})
at <- function(f, rows) {
  if (inherits(f, "ranger")) p <- predict(f, rows, num.threads = 1)$predictions
  else p <- predict(f, rows, type = if (f$type == "regression") "response" else "prob")
  if (is.matrix(p)) p[, 2] else p
}
"""
#: For the checks: each table's name in R, and its response.
TABLES = {
    "MASS::Boston": "medv",
    "datasets::airquality": "Ozone",
    "datasets::iris": "Species",
    "datasets::mtcars": "mpg",
    "MASS::Pima.tr": "type",
    "MASS::birthwt": "bwt",
    "MASS::crabs": "sex",
    "MASS::quine": "Days",
    "mlbench::Glass": "Type",
    "mlbench::Sonar": "Class",
    "mlbench::Servo": "Class",
    "AER::CPS1985": "union",
}
FAULTS = ("none", "shuffled column", "reordered rows", "another mtry", "another nodesize")


@contextmanager
def after_r(code: str) -> Iterator[Path]:
    """Run the code in a new folder, and give that."""
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["Rscript", "-"], input=PRELUDE + code, text=True, cwd=folder, check=True)
        yield Path(folder)


def population(case: str) -> str:
    """The first rows of a shuffled table are the points, and the rest are drawn from."""
    package, code = POPULATIONS[name := FORESTS[case][0]]
    made = f"data({name}, package = '{package}'); d <- {name}; {code}\n"
    made += "set.seed(0); d <- d[sample(nrow(d)), ]\n"
    return f"{made}points <- d[1:{N_POINTS}, ]; d <- d[-(1:{N_POINTS}), ]\n"


def of_a_sample(unit: Unit) -> Record:
    call, draw = FORESTS[unit.case][1], f"s <- d[sample(nrow(d), {N_ROWS}), ]"
    if unit.number < 0:
        each = f"replicate({SAMPLES_FOR_TRUTH}, {{{draw}; at({call.format(50)}, points)}})"
        code = f"set.seed(1e6); writeBin(unname(rowMeans({each})), 'truth')"
        with after_r(population(unit.case) + code) as folder:
            return {"truth": np.fromfile(folder / "truth").tolist()}
    code = f"set.seed({unit.number + 1}); {draw}; saveRDS({call.format(500)}, 'f.rds')\n"
    code += "saveRDS(s, 's.rds'); saveRDS(points, 'points.rds')"
    with after_r(population(unit.case) + code) as folder:
        X, points = (read_rds(folder / name) for name in ("s.rds", "points.rds"))
        try:
            model = from_r(folder / "f.rds", X, random_state=unit.number)
            found = model.estimate(points)
        except ValueError as error:
            return {"refused": str(error)}
    found = found if isinstance(model, Ensemble) else found.of_class(model.classes_[1])
    frame = found.to_frame()[["mean", "std_error", "lower", "upper"]]
    return frame.to_dict("list") | {"warned": any("too few" in each for each in found.warnings)}


def read_rds(path: Path) -> pd.DataFrame:
    return read_table(path, []).frame


def coverage(most: int) -> None:
    units = {Unit(case, i): 1 for i in range(-1, most) for case in FORESTS}
    found = complete(Checkpoint(FOLDER, {"study": "coverage"}), units, of_a_sample, n_jobs=-1)
    rows = {}
    for case, (first, *records) in found.items():
        truth, taken = np.array(first["truth"]), [each for each in records if "mean" in each]
        mean, std_error, lower, upper = (
            np.array([each[name] for each in taken])
            for name in ("mean", "std_error", "lower", "upper")
        )
        holds = ((lower <= truth) & (truth <= upper)).mean(axis=0)
        rows[case] = {
            "holds": holds.mean(),
            "worst point": holds.min(),
            "variance over true": np.median((std_error**2).mean(axis=0) / mean.var(axis=0, ddof=1)),
            "warned of trees": np.mean([each["warned"] for each in taken]),
            "refused": len(records) - len(taken),
        }
    show("Coverage of the forest's expected prediction", pd.DataFrame(rows).T)


def of_a_check(unit: Unit) -> Record:
    """A random call on a random part of a real table, taken with each fault in turn."""
    generator, (package, source) = unit.generator(0), unit.case.split("; ")
    frame = datasets.load_r_dataset(source).dropna()
    frame = frame.drop(columns="low", errors="ignore").rename(columns={TABLES[source]: "y"})
    frame = frame.sample(min(len(frame), generator.choice([100, 200, 300])), random_state=generator)
    is_number, width = pd.api.types.is_numeric_dtype(frame["y"]), frame.shape[1] - 1
    mtry = int(generator.choice([max(width // 3, 1), int(np.sqrt(width))]))
    size = int(generator.choice([5, 5, 10] if is_number else [1, 1, 5]))
    name = "nodesize" if package == "randomForest" else "min.node.size"
    more = "importance = 'impurity', num.threads = 1" if package == "ranger" else "ntree = 500"
    with tempfile.TemporaryDirectory() as made:
        frame.to_csv(path := Path(made, "d.csv"), index=False)
        code = f"d <- read.csv('{path}', stringsAsFactors = TRUE); set.seed({unit.number})\n"
        code += f"measure <- '{'variable.' * (package == 'ranger')}importance'\n"
        code += "" if is_number else "d$y <- factor(d$y)\n"
        code += f"f <- {package}(y ~ ., d, mtry = {mtry}, {name} = {size}, {more})\n"
        code += "saveRDS(f, 'f.rds'); writeBin(as.double(f[[measure]]), 'importance')"
        X = pd.read_csv(path)
        with after_r(code) as folder:
            # One of the more important half of the columns.
            order = np.argsort(-np.fromfile(folder / "importance"))
            column = X.columns.drop("y")[generator.choice(order[: max(width // 2, 1)])]
            other_mtry = [
                v for v in (mtry // 2, round(1.5 * mtry + 0.1), 2 * mtry) if 1 <= v <= width
            ]
            other_size = [3, 7, 10] if size == 5 else [5, 15] if size == 10 else [3, 5]
            # Half of the time X lacks the response, where the forest has it.
            seen = X.drop(columns="y") if package == "randomForest" and unit.number % 2 else X
            asked = [
                (seen, {}),
                (seen.assign(**{column: generator.permutation(X[column])}), {}),
                (seen.sample(frac=1, random_state=generator, ignore_index=True), {}),
                (seen, {"mtry": int(generator.choice(other_mtry))}),
                (seen, {name: int(generator.choice(other_size))}),
            ]
            said = [refusal(folder / "f.rds", *each, unit.number) for each in asked]
    return dict(zip(FAULTS, said, strict=True))


def refusal(forest: Path, X: pd.DataFrame, arguments: dict[str, Any], seed: int) -> str:
    """The check sees only the first 1,000 trees, however many are regrown."""
    try:
        from_r(forest, X, None, 1000, arguments, random_state=seed).estimate(X[:1])
    except ValueError as error:
        return str(error)
    return ""


def checks(most: int) -> None:
    cases = [f"{package}; {source}" for package in ("randomForest", "ranger") for source in TABLES]
    units = {Unit(case, i): 1 for i in range(max(most // 10, 1)) for case in cases}
    found = complete(Checkpoint(FOLDER, {"study": "checks"}), units, of_a_check, n_jobs=-1)
    said = pd.concat({tuple(case.split("; ")): pd.DataFrame(rows) for case, rows in found.items()})
    show(f"Share refused, of {len(said)}", (said != "").mean())
    for level in (0, 1):
        show("Share refused", (said != "").groupby(level=level).mean())
    print(*said["none"][said["none"] != ""].items(), sep="\n")


def cost(_: int) -> None:
    rows = {}
    for package, n, n_trees in [
        ("randomForest", 200, 10_000),
        ("randomForest", 2000, 4000),
        ("ranger", 200, 10_000),
        ("ranger", 2000, 10_000),
    ]:
        argument = "ntree = {}" if package == "randomForest" else "num.trees = {}, num.threads = 1"
        call = f"{package}(y ~ ., s, {argument})"
        code = f"{population('ranger')}s <- d[1:{n}, ]\n"
        code += f"saveRDS({call.format(500)}, 'f.rds'); saveRDS(s, 's.rds')\n"
        code += f"writeBin(system.time({call.format(n_trees)})[[3]], 'seconds')"
        with after_r(code) as folder:
            X, in_r = read_rds(folder / "s.rds"), np.fromfile(folder / "seconds")[0]
            seconds = []
            for n_jobs in (1, 2):
                # Start R and the workers, as any earlier work would have.
                from_r(folder / "f.rds", X, regrow=n_trees // 2, n_jobs=n_jobs).estimate(X[:5])
                model = from_r(folder / "f.rds", X, regrow=n_trees, n_jobs=n_jobs)
                for points in (X[:5], X[5:10]):
                    started = time.perf_counter()
                    model.estimate(points)
                    seconds.append(time.perf_counter() - started)
        first, second, on_two, _second = seconds
        rows[package, n, n_trees] = {
            "R's seconds": in_r,
            "first question over R's call": first / in_r,
            "growing alone over R's call": (first - second) / in_r,
            "speed of two workers": first / on_two,
            "second over first": second / first,
        }
    show("Regrowing", pd.DataFrame(rows).T)


if __name__ == "__main__":
    warnings.simplefilter("ignore", RinferWarning)
    run_sections(__doc__, {"coverage": coverage, "checks": checks, "cost": cost}, 100, ["cost"])
