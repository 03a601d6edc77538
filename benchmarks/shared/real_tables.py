"""Real tables with a numeric response, all of which ship with R or scikit-learn."""

import functools
import io
import subprocess

import pandas as pd
from sklearn.datasets import load_diabetes

from rinfer import datasets

# The package, the response, and the columns that are names or copies of it.
_FROM_R = {
    "Boston": ("MASS", "medv", []),
    "airquality": ("datasets", "Ozone", []),
    "quakes": ("datasets", "mag", []),
    "mcycle": ("MASS", "accel", []),
    "GAGurine": ("MASS", "GAG", []),
    "cpus": ("MASS", "perf", ["name", "estperf"]),
    "geyser": ("MASS", "waiting", []),
}
NAMES = (*_FROM_R, "diabetes")


@functools.cache
def load(name: str) -> tuple[pd.DataFrame, pd.Series]:
    """Its complete rows, since the neighbours take no others."""
    if name == "diabetes":
        return load_diabetes(return_X_y=True, as_frame=True)
    package, response, unused = _FROM_R[name]
    frame = datasets.load_r_dataset(name, package).drop(columns=unused).dropna()
    return frame.drop(columns=response), frame[response]


@functools.cache
def of_r(name: str) -> pd.DataFrame:
    """Any of R's tables, read once in each worker. Do not change it."""
    return datasets.load_r_dataset(name)


@functools.cache
def gene_expression() -> pd.DataFrame:
    """The 500 most variable probes of 128 patients, from Bioconductor's package ALL."""
    code = """suppressMessages(library(ALL)); data(ALL); x <- t(exprs(ALL))
    write.csv(x[, order(-apply(x, 2, var))[1:500]], row.names = FALSE)"""
    return pd.read_csv(io.StringIO(subprocess.check_output(["Rscript", "-e", code], text=True)))
