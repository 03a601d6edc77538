"""Measure how often from_r notices draws that reached ranger through a function's `...`.

    python benchmarks/importing/hidden_arguments.py [counts] [trees]

"counts" is for forests with in-bag counts, and "trees" for those without. Each forest is a random
call on a random part of a real table. It needs the R packages MASS and ranger.
"""

import sys
import warnings
from pathlib import Path

import pandas as pd

sys.path.append(str(Path(__file__).resolve().parents[2]))

from benchmarks.importing.saved_forests import after_r, read_rds
from benchmarks.shared.sections import run_sections, show
from rinfer import RinferWarning, from_r

PRELUDE = """
tables <- list(
  medv = MASS::Boston, Ozone = na.omit(airquality), Species = iris, mpg = mtcars,
  type = MASS::Pima.tr, bwt = MASS::birthwt[-1], sex = MASS::crabs, Days = MASS::quine
)
pick <- function(...) list(...)[[sample(...length(), 1)]]
grow <- function(...) ranger(y ~ ., d, num.threads = 1, ...)
each_tree <- function(draw) replicate(m, tabulate(draw(), n), simplify = FALSE)
within_each <- function(groups) {
  unlist(lapply(split(1:n, groups), function(own) own[sample(length(own), replace = TRUE)]))
}
whole <- function(size) {
  groups <- n %/% size
  outer(1:size, size * (sample(groups, replace = TRUE) - 1), "+")
}
blocks <- function(size) outer(1:size, sample(n, n %/% size, TRUE), "+") %% n + 1
"""
#: The hidden arguments of forests with counts. The first five have a variance.
WITH_COUNTS = {
    "nothing": "",
    "sample.fraction, replace": "sample.fraction = runif(1, 0.2, 0.9), replace = pick(TRUE, FALSE)",
    "case.weights": (
        "case.weights = runif(n, 0.2, 1), sample.fraction = 0.4, replace = pick(TRUE, FALSE)"
    ),
    "a fraction for each class": (
        "sample.fraction = if (is.factor(d$y)) c(table(d$y)) / n * runif(nlevels(d$y), 0.3, 0.9) "
        "else 0.5, replace = pick(TRUE, FALSE)"
    ),
    "inbag, plain draws": "inbag = each_tree(function() sample(n, n %/% 2))",
    "inbag, clusters of 2": "inbag = each_tree(function() whole(2))",
    "inbag, blocks of 5": "inbag = each_tree(function() blocks(5))",
    "inbag, strata of a feature": "inbag = each_tree(function() within_each(rank(d[[1]]) > n / 2))",
    "holdout": "case.weights = rep_len(c(0, 1, 1), n), holdout = TRUE",
}
#: The hidden arguments of forests without counts. Only the first is a default.
WITHOUT_COUNTS = {
    "nothing": "",
    "sample.fraction = 0.5": "sample.fraction = 0.5",
    "sample.fraction = 0.8": "sample.fraction = 0.8",
    "case.weights": "case.weights = exp(rnorm(n, sd = 0.7))",
}


def refusals(hidden: str, has_counts: bool, count: int) -> pd.DataFrame:
    """Return each forest's type, and the message that refused its variance, if any did."""
    trees, depths = ("pick(50, 500)", "2") if has_counts else ("500", "pick(1, 2, 2, 4, 0)")
    code = f"""{PRELUDE}
    for (i in 1:{count}) {{
      set.seed(i); d <- tables[[j <- i %% length(tables) + 1]]
      d <- data.frame(d[names(d) != names(tables)[j]], y = d[[names(tables)[j]]])
      d <- d[sample(nrow(d), n <- min(nrow(d), pick(100, 200, 500))), ]
      f <- grow(
        num.trees = m <- {trees}, probability = is.factor(d$y) && pick(TRUE, FALSE),
        max.depth = {depths}, keep.inbag = {str(has_counts).upper()}, {hidden}
      )
      saveRDS(f, paste0("f", i)); saveRDS(d, paste0(i, ".rds")); cat(f$treetype, file = paste(i))
    }}"""
    rows = []
    with after_r(code) as folder:
        for i in range(1, count + 1):
            X, said = read_rds(folder / f"{i}.rds"), ""
            # The check sees only the first 1,000 trees, however many are regrown.
            regrow = None if has_counts else 1000
            try:
                from_r(folder / f"f{i}", X, regrow=regrow, random_state=i).estimate(X[:1])
            except ValueError as error:
                said = str(error)
            rows.append({"type": (folder / str(i)).read_text(), "said": said})
    return pd.DataFrame(rows)


def study(cases: dict[str, str], has_counts: bool, count: int) -> None:
    for case, hidden in cases.items():
        # False alarms are rare, so measuring them takes more forests.
        found = refusals(hidden, has_counts, count * (1 if hidden else 4))
        said = found.pop("said")
        found["refused"] = said != ""
        found["as inbag or holdout"] = said.str.contains("has inbag|has holdout")
        found["by the trees' noise alone"] = said.str.contains("its trees vary")
        shares = found.groupby("type").mean()
        shares.loc["all"] = found.drop(columns="type").mean()
        show(f"Hidden: {case} ({len(found)} forests)", shares)
        print(
            *said[~said.str.contains("^$|has inbag|has holdout|differs from one grown by")],
            sep="\n",
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", RinferWarning)
    sections = {
        "counts": lambda count: study(WITH_COUNTS, True, count),
        "trees": lambda count: study(WITHOUT_COUNTS, False, count),
    }
    run_sections(__doc__, sections, 48)
