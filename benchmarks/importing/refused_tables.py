"""How often does the refusal of a wrong table name the slip that was made?

    python benchmarks/importing/refused_tables.py [--show]

It needs R's MASS, ranger and caret. With --show it prints each message that misses the cause.
"""

import functools
import re
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

from rinfer import from_r
from rinfer.engine.r.data import read_saved_frame
from rinfer.importing.loading import read_description

GROW = """
suppressMessages({library(randomForest); library(ranger); library(caret); library(MASS)})
set.seed(1)
births <- transform(birthwt, race = factor(race, 1:3, c("white", "black", "other")), low = NULL)
tables <- list(medv = Boston, type = Pima.te, bwt = births, sp = crabs[-3], Days = quine)
for (name in names(tables)) {
  rows <- tables[[name]][sample(nrow(tables[[name]])), ]
  half <- seq_len(nrow(rows) %/% 2)
  d <- rows[half, ]
  saveRDS(d, paste0(name, ".table.rds"))
  saveRDS(rows[length(half) + half, ], paste0(name, ".others.rds"))
  form <- reformulate(".", name)
  fits <- list(
    randomForest = do.call(randomForest, list(form, quote(d), ntree = 100)),
    counts = do.call(randomForest, list(form, quote(d), ntree = 100, keep.inbag = TRUE)),
    ranger = do.call(ranger, list(form, quote(d), num.trees = 100)),
    caret = train(
      form, d, method = "rf", ntree = 100, trControl = trainControl("none"),
      tuneGrid = data.frame(mtry = 2)
    )
  )
  for (kind in names(fits)) saveRDS(fits[[kind]], paste0(name, ".", kind, ".rds"))
}
"""
# A message is right if its first sentence has these words, and names just the columns at fault.
WORDS = {
    "unit": "unit",
    "rounded": "rounded",
    "swapped": "swapped",
    "response": r"(its|the forest's) response|not those of",
    "order": "another order",
    "other rows": "other rows",
}


def slips(
    d: pd.DataFrame, others: pd.DataFrame, response: str, rng: np.random.Generator
) -> Iterator[tuple[str, set[str], pd.DataFrame]]:
    features = d.drop(columns=response)
    numbers = features.select_dtypes("number").columns
    for name in rng.permutation(numbers)[:2]:
        yield "unit", {name}, d.assign(**{name: d[name] * 2.54})
    for name in rng.permutation([name for name in numbers if d[name].nunique() > 20])[:2]:
        digits = -int(np.floor(np.log10(d[name].std())))
        yield "rounded", {name}, d.assign(**{name: d[name].round(digits)})
    for name in rng.permutation(features.columns)[:3]:
        yield "shuffled", {name}, d.assign(**{name: d[name].array[rng.permutation(len(d))]})
    for _ in range(2 * (len(numbers) > 1)):
        a, b = rng.permutation(numbers)[:2]
        yield "swapped", {a, b}, d.assign(**{a: d[b], b: d[a]})
    for name in features.select_dtypes("category").columns[:2]:
        recoded = d[name].cat.rename_categories(np.roll(d[name].cat.categories, 1))
        yield "recoded", {name}, d.assign(**{name: recoded.astype(str).astype(d[name].dtype)})
    yield "response", set(), d.assign(**{response: others[response].array})
    yield "order", set(), d.sample(frac=1, random_state=rng)
    yield "order", set(), d.sort_values(features.columns[-1])
    yield "other rows", set(), others


def outcome(forest: Path, X: pd.DataFrame, slip: str, columns: set[str], response: str) -> str:
    try:
        from_r(forest, X.reset_index(drop=True))
    except ValueError as error:
        cause = re.split(r"\. (?=[A-Z])", str(error))[0]
        named = {name for name in X if f"'{name}'" in cause} - {response}
        if named == columns and re.search(WORDS.get(slip, ""), cause):
            return "right"
        if "--show" in sys.argv:
            print(forest.name, slip, *columns, "->", cause)
        return "column only" if columns and named == columns else "missed"
    if "--show" in sys.argv:
        print(forest.name, slip, *columns, "-> accepted")
    return "accepted"


def main(folder: Path) -> None:
    subprocess.run(["Rscript", "-"], input=GROW, text=True, cwd=folder, check=True)
    records = []
    for file in sorted(folder.glob("*.table.rds")):
        response = file.name.split(".")[0]
        d, others = read_saved_frame(file), read_saved_frame(folder / f"{response}.others.rds")
        for number, kind in enumerate(("randomForest", "counts", "ranger", "caret")):
            for slip, columns, X in slips(d, others, response, np.random.default_rng(number)):
                forest = folder / f"{response}.{kind}.rds"
                records.append((kind, slip, outcome(forest, X, slip, columns, response)))
    found = pd.DataFrame(records, columns=["forest", "slip", "outcome"])
    for by in ("slip", "forest"):
        print(pd.crosstab(found[by], found["outcome"], margins=True))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    # Each forest is opened once, since that takes a process.
    once = mock.patch("rinfer.importing.model.read_description", functools.cache(read_description))
    with tempfile.TemporaryDirectory() as name, once:
        main(Path(name))
