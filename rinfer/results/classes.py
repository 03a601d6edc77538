"""Lay out a classifier's results with a row for each point and class, the class varying fastest."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rinfer.common.arrays import Floats
from rinfer.results.contrasts import weights_of
from rinfer.results.labels import names_rows
from rinfer.results.subgroups import BySubgroup
from rinfer.table.frames import levels_of

CLASS = "class"


def by_class(frame: pd.DataFrame, classes: tuple[Any, ...]) -> pd.DataFrame:
    """Repeat each row for each class, adding the class as the last column and index level."""
    if not classes:
        return frame
    index = _index_by_class(frame.index, classes)
    repeated = frame.iloc[np.arange(len(frame)).repeat(len(classes))].set_axis(index)
    labels = pd.Categorical(index.get_level_values(-1), classes)
    return repeated.assign(**{_free_name([*frame, *frame.index.names]): labels})


def has_every_class(index: pd.Index, classes: tuple[Any, ...]) -> bool:
    if not classes or index.nlevels == 1:
        return False
    return index.get_level_values(-1).tolist() == list(classes) * (len(index) // len(classes))


def weights_by_class(
    request: Any, index: pd.Index, classes: tuple[Any, ...], by: BySubgroup | None = None
) -> tuple[Floats, pd.Index]:
    """Act as ``weights_of``, but apply weights that leave out the class within each class."""
    of_points = weights_of if by is None else by.weights_of
    if not has_every_class(index, classes):
        return of_points(request, index)
    points = index.droplevel(-1)[:: len(classes)]
    if isinstance(request, Mapping | pd.Series | pd.DataFrame):
        keys = list(dict(request.items()))
        own = index.get_level_values(-1)
        # At a single point, a class alone names its row.
        if len(points) == 1 and names_rows(keys, own) and not names_rows(keys, points):
            return weights_of(request, own)
        lengths = [len(key) if isinstance(key, tuple) else 1 for key in keys]
        is_within = index.nlevels not in lengths and not names_rows(keys, index)
    else:
        count = np.shape(np.array(request, object))[-1:]
        is_within = count in ((), (len(points),)) or (by is not None and count != (len(index),))
    if not is_within:
        return weights_of(request, index)
    matrix, labels = of_points(request, points)
    return np.kron(matrix, np.eye(len(classes))).astype(float), _index_by_class(labels, classes)


def _index_by_class(index: pd.Index, classes: tuple[Any, ...]) -> pd.MultiIndex:
    levels = levels_of(index.repeat(len(classes)))
    labels = pd.Index(list(classes) * len(index), name=_free_name(list(index.names)))
    return pd.MultiIndex.from_arrays([*levels, labels])


def _free_name(taken: list[Any]) -> str:
    """Return a name for the class column, allowing for a feature that is also called "class"."""
    return CLASS if CLASS not in taken else f"{CLASS} (response)"
