"""Check the column that ``--weights`` names, and warn if a file's own weights go unused."""

import contextlib
import re
from collections.abc import Collection, Hashable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from rinfer.diagnostics import muted
from rinfer.errors import as_argument, listed
from rinfer.reading import Reading, WeightMark
from rinfer.table.weights import Weights, refuse_impossible


def checked(reading: Reading, y: pd.Series, path: Path) -> pd.Series:
    """Return the weights, or raise an error with the file's line. Rows with no y need no weight."""
    weights, is_needed = reading.frame[reading.weights], y.notna().to_numpy()
    values, column = weights.to_numpy(), f"{path}: the --weights column {weights.name!r}"
    refuse_impossible(
        values, is_needed, column, lambda row: f"on {reading.place} {reading.numbers[row]}"
    )
    if is_needed.any() and not values[is_needed].any():
        raise ValueError(
            f"{column} is 0 in every row that has a response; give some a weight above 0."
        )
    return weights


def are_unequal(weights: pd.Series, y: pd.Series) -> bool:
    """Return whether ``fit`` will use these weights. It ignores weights that are all equal."""
    used = np.flatnonzero(y.notna().to_numpy() & (weights.to_numpy() > 0))
    # The fit gives these warnings.
    with muted(), called_by_the_flag():
        return len(used) > 0 and Weights.learn(weights.to_numpy(), used) is not None


@contextlib.contextmanager
def called_by_the_flag() -> Iterator[None]:
    """In errors, replace ``sample_weight`` by ``--weights``, except in a quoted column name."""
    try:
        yield
    except ValueError as error:
        message = str(error).replace(" a sample_weight ", " a --weights column ")
        message = re.sub(r"(?<![\w'\"])sample_weight\b=?", "--weights", message)
        if message != str(error):
            raise ValueError(message) from None
        raise


def about_unused(
    path: Path, mark: WeightMark, features: Collection[Hashable], has_forest: bool
) -> str:
    """Write the warning for a file that marks its weights, in a run without ``--weights``."""
    if len(mark.columns) == 1:
        marked, flag = "its weight", f"--weights {as_argument(*mark.columns)}"
    else:
        marked, flag = "the weights of its stages", "--weights with a column of their product"
    sentences = [
        f"{path} marks {listed(mark.columns)} as {marked}, but these results are unweighted.",
        f"For the population that was sampled, pass {flag}"
        + (" and leave out --forest." if has_forest else "."),
    ]
    if mark.may_be_counts:
        sentences.append(
            "--weights takes sampling weights; if these are frequencies, repeat the rows instead."
        )
    for name in mark.columns:
        if name in features:
            fix = "" if has_forest else f"; --ignore {as_argument(name)} leaves it out"
            sentences.append(f"{name!r} is being used as a feature{fix}.")
    return " ".join(sentences)


def about_clusters(path: Path, column: str, has_forest: bool) -> str:
    return (
        f"{path} marks {column!r} as its clusters, but these results treat every row as "
        f"independent, so intervals may be too narrow. Pass --groups {as_argument(column)}; if it "
        "is numbered within strata, first make a column that combines the stratum and the cluster."
    ) + " A forest from R uses --groups only for its error and its importance." * has_forest
