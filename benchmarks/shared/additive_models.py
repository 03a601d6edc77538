"""Contrasts by R's lm, which ignores any groups, and by gam, which gives them a random effect."""

import subprocess
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

#: A contrast's true value, and sets of points with the weight that each of their points gets.
Asked = tuple[float, list[tuple[float, pd.DataFrame]]]


def by_additive_models(
    X: pd.DataFrame,
    y: np.ndarray,
    groups: np.ndarray | None,
    contrasts: dict[str, Asked],
    by: Iterable[tuple[str, str]] = (),
    linear: Iterable[str] = (),
) -> Iterator[dict[str, Any]]:
    """``by`` pairs a feature with one that modifies its effect. ``linear`` gets no smooth."""
    points = [
        _for_r(X, each, groups).assign(contrast=name, weight=weight)
        for name, (_, sets) in contrasts.items()
        for weight, each in sets
    ]
    with tempfile.TemporaryDirectory() as folder:
        _for_r(X, X, groups).assign(y=y.astype(float)).to_csv(Path(folder, "data.csv"), index=False)
        pd.concat(points).to_csv(Path(folder, "points.csv"), index=False)
        pairs = pd.DataFrame(list(by), columns=["feature", "modifier"])
        pairs.to_csv(Path(folder, "by.csv"), index=False)
        script = Path(__file__).with_suffix(".R")
        subprocess.run(["Rscript", script, folder, *linear], check=True, stderr=subprocess.DEVNULL)
        found = pd.read_csv(Path(folder, "found.csv"))
    for method, name, mean, std_error in found.itertuples(index=False):
        error, margin = mean - contrasts[name][0], 1.96 * std_error
        numbers = {"holds": float(abs(error) <= margin), "width": 2 * margin, "error": error}
        yield {"name": name, "method": method, "warned": False, **numbers}


def _for_r(X: pd.DataFrame, points: pd.DataFrame, groups: np.ndarray | None) -> pd.DataFrame:
    """Neither model takes missing values, so each gets the median and an indicator."""
    columns = {} if groups is None else {"group": [f"g{each}" for each in groups[points.index]]}
    for name, as_given in X.items():
        if not pd.api.types.is_numeric_dtype(as_given):
            columns[name] = [f"level {each}" for each in points[name]]
            continue
        columns[name] = points[name].fillna(as_given.median())
        if as_given.isna().any():
            columns[f"{name}_gap"] = points[name].isna().astype(int)
    return pd.DataFrame(columns)
