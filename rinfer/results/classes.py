"""Lay out a classifier's results with a row for each point and class, the class varying fastest."""

from typing import Any

import numpy as np
import pandas as pd

from rinfer.results.labels import crossed

CLASS = "class"


def by_class(frame: pd.DataFrame, classes: tuple[Any, ...]) -> pd.DataFrame:
    """Repeat each row for each class, adding the class as the last column and index level."""
    if not classes:
        return frame
    index = index_by_class(frame.index, classes)
    repeated = frame.iloc[np.arange(len(frame)).repeat(len(classes))].set_axis(index)
    labels = pd.Categorical(index.get_level_values(-1), classes)
    return repeated.assign(**{_free_name([*frame, *frame.index.names]): labels})


def has_every_class(index: pd.Index, classes: tuple[Any, ...]) -> bool:
    if not classes or index.nlevels == 1:
        return False
    return index.get_level_values(-1).tolist() == list(classes) * (len(index) // len(classes))


def index_by_class(index: pd.Index, classes: tuple[Any, ...]) -> pd.Index:
    return crossed(index, pd.Index(list(classes), name=_free_name(list(index.names))))


def _free_name(taken: list[Any]) -> str:
    """Return a name for the class column, allowing for a feature that is also called "class"."""
    return CLASS if CLASS not in taken else f"{CLASS} (response)"
