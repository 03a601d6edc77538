"""Simulate the two problems of Mentch and Hooker (2016), and load R's data frames."""

import os
from typing import Any

import numpy as np
import pandas as pd

from rinfer.common.arrays import Floats
from rinfer.common.settings import check_count
from rinfer.engine.r import session
from rinfer.engine.r.data import as_frame, is_r_file, read_saved_frame
from rinfer.errors import RError

__all__ = ["load_r_dataset", "make_mars", "make_slr", "mars", "slr"]

# The paper writes N(0, 10). Its expected predictions are reproduced only if 10 is the variance.
_NOISE_VARIANCE = 10.0


def slr(X: Any) -> Floats:
    """Return the paper's simple linear regression function, ``2 x1``.

    Parameters
    ----------
    X : array of shape (n, 1)

    Returns
    -------
    ndarray of shape (n,)

    Examples
    --------
    >>> datasets.slr([[10]]).tolist()
    [20.0]
    """
    return 2 * np.asarray(X, dtype=float)[:, 0]


def mars(X: Any) -> Floats:
    """Return the paper's MARS function, ``10 sin(pi x1 x2) + 20 (x3 - 0.05)^2 + 10 x4 + 5 x5``.

    The 0.05 is as the paper prints and uses it; Friedman's function has 0.5.

    Parameters
    ----------
    X : array of shape (n, p)
        Columns after the fifth have no effect.

    Returns
    -------
    ndarray of shape (n,)

    Examples
    --------
    >>> datasets.mars([[0.5] * 5]).round(2).tolist()
    [18.62]
    """
    x1, x2, x3, x4, x5 = np.asarray(X, dtype=float)[:, :5].T
    return 10 * np.sin(np.pi * x1 * x2) + 20 * (x3 - 0.05) ** 2 + 10 * x4 + 5 * x5


def make_slr(n: int, *, random_state: Any = None) -> tuple[pd.DataFrame, pd.Series]:
    """Draw the paper's SLR data: x1 uniform on [0, 20], and normal noise of variance 10.

    Parameters
    ----------
    n : int
    random_state : int or Generator, optional

    Returns
    -------
    X : DataFrame with the column x1
    y : Series

    Examples
    --------
    >>> X, y = datasets.make_slr(200, random_state=0)
    >>> X.shape
    (200, 1)
    """
    generator = np.random.default_rng(random_state)
    x = generator.uniform(0, 20, (check_count("n", n, 1), 1))
    return _with_noise(x, slr(x), generator)


def make_mars(
    n: int, *, n_features: int = 5, random_state: Any = None
) -> tuple[pd.DataFrame, pd.Series]:
    """Draw the paper's MARS data: features uniform on [0, 1], and normal noise of variance 10.

    Parameters
    ----------
    n : int
    n_features : int, default 5
        Those after the fifth are noise. The paper's tests use 6.
    random_state : int or Generator, optional

    Returns
    -------
    X : DataFrame with the columns x1, x2, ...
    y : Series

    Examples
    --------
    >>> X, y = make_mars(1000, n_features=6, random_state=0)
    >>> X.shape
    (1000, 6)
    """
    generator = np.random.default_rng(random_state)
    x = generator.uniform(size=(check_count("n", n, 1), check_count("n_features", n_features, 5)))
    return _with_noise(x, mars(x), generator)


def load_r_dataset(name: str | os.PathLike[str], package: str = "datasets") -> pd.DataFrame:
    """Load a data frame that ships with R or with an installed R package, or that R saved.

    Parameters
    ----------
    name : str or path
        Such as "airquality", or with its package as "MASS::Boston"; or an rds or rda file. Open
        only files that you trust, as with a pickle.
    package : str, default "datasets"
        The R package, or an rda file that holds several data frames.

    Returns
    -------
    DataFrame
        Factors are categoricals, with their levels in R's order.

    Examples
    --------
    >>> load_r_dataset("airquality").shape
    (153, 6)
    """
    if is_r_file(package):
        return read_saved_frame(package, str(name))
    if not isinstance(name, str) or is_r_file(name):
        return read_saved_frame(name)
    if "::" in name:
        package, name = name.split("::", 1)
    table = session.call("built_in_table", name=name, package=package)
    for column in table["columns"]:
        if column["unusable"]:
            raise RError(
                f"Column {column['name'][0]!r} of {name} holds {column['unusable'][0]}. Convert or "
                "drop it in R, and save the rest."
            )
    return as_frame(table)


def _with_noise(
    x: Floats, signal: Floats, generator: np.random.Generator
) -> tuple[pd.DataFrame, pd.Series]:
    y = signal + generator.normal(0, np.sqrt(_NOISE_VARIANCE), len(x))
    names = [f"x{number}" for number in range(1, x.shape[1] + 1)]
    return pd.DataFrame(x, columns=names), pd.Series(y, name="y")
