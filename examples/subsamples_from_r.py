"""Reproduce an R script's numbers by passing the subsamples that it drew to grow."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from rinfer import Rpart, datasets, grow

with tempfile.TemporaryDirectory() as folder:
    script = Path(__file__).resolve().with_suffix(".R")
    from_r = subprocess.check_output(["Rscript", script], cwd=folder, text=True).split()
    # R counts rows from one.
    subsamples = pd.read_csv(Path(folder, "subsamples.csv")).to_numpy() - 1

mtcars = datasets.load_r_dataset("mtcars")
X, y = mtcars.drop(columns="mpg"), mtcars["mpg"]
trees = grow(Rpart(minsplit=3), X, y, subsamples, X.loc[["Valiant", "Fiat 128"]])

print("R:     ", *from_r)
print("rinfer:", *(f"{mean:.12f}" for mean in trees.mean(axis=0)))
np.testing.assert_allclose(trees.mean(axis=0), np.array(from_r, dtype=float), atol=1e-11, rtol=0)
