"""Recognise a ranger forest's response, which it does not keep, by its out-of-bag error."""

import contextlib
from collections.abc import Iterator

import numpy as np
import pandas as pd

from rinfer.common.arrays import Booleans, Floats
from rinfer.importing.description import Description
from rinfer.importing.names import places_by_name, with_levels
from rinfer.importing.verifying import NOT_THE_DATA

# Comparing nine digits of y allows for rounding in a file.
_TOLERANCE = 1e-9


def check_error(found: Description, response: pd.Series) -> None:
    """Refuse a response that does not give R's error. Any classes are in R's order."""
    y = response.cat.codes.to_numpy() if found.classes else response.to_numpy()
    if (ours := _error(found, y)) is None or _is_rs(found, y, ours):
        return
    name, variance = response.name, found.stored["variance"]
    fix = (
        "Give the same rows in the same order, and the response as R had it, on its scale and with "
        "all of its digits. If that is another column, name it with y= (--target)."
    )
    if len(variance) and np.isclose(y.var(ddof=1), variance[0], rtol=_TOLERANCE, atol=0):
        fix = f"{name} has R's variance, so the rows are likely in another order. Use R's order."
    elif len(variance) and np.isfinite(variance[0]):
        fix = f"Its variance is {y.var(ddof=1):.10g}, and R had {variance[0]:.10g}. {fix}"
    raise ValueError(
        f"{NOT_THE_DATA}with this {name}, its out-of-bag error is "
        f"{ours:.10g}, and R had {found.stored['error'][0]:.10g}. {fix}"
    )


def column_with_rs_error(found: Description, frame: pd.DataFrame, named: int | None) -> int | None:
    """Return the position of the column that gives R's error, or else ``named``."""
    places = places_by_name(frame)
    features = {places[name] for name in found.names if name in places}
    is_complete = frame.iloc[:, sorted(features)].notna().all(axis=1).to_numpy()
    choices = [np.ones(len(frame), bool), is_complete, frame.notna().all(axis=1).to_numpy()]
    matches: dict[bytes, int] = {}
    for place in sorted(set(range(frame.shape[1])) - features, key=lambda each: each != named):
        for y in _as_responses(found, frame.iloc[:, place], choices):
            if _is_rs(found, y, _error(found, y)) and _has_rs_confusion_matrix(found, y):
                if place == named:
                    return named
                matches.setdefault(y.tobytes(), place)
    return next(iter(matches.values())) if len(matches) == 1 else named


def _as_responses(
    found: Description, column: pd.Series, choices: list[Booleans]
) -> Iterator[Floats]:
    """Yield the column's numbers or class codes, on each choice of rows that is the right size."""
    for is_chosen in choices:
        own = column[is_chosen & column.notna().to_numpy()]
        if len(own) != found.n_rows:
            continue
        if not found.classes and pd.api.types.is_numeric_dtype(own):
            yield own.to_numpy(float)
        elif found.classes and own.astype(str).nunique() == len(found.classes):
            # Most columns do not have the forest's classes.
            with contextlib.suppress(ValueError, TypeError):
                yield with_levels(own, found.classes, False).codes


def _error(found: Description, y: Floats) -> float | None:
    labels = found.stored["classes_out_of_bag"]
    if len(labels) == len(y):
        misses = (labels - 1 != y)[labels > 0].astype(float)
    elif found.out_of_bag is None:
        return None
    elif found.classes:
        misses = 1 - found.out_of_bag[np.arange(len(y)), y.astype(int)]
    else:
        misses = y - found.out_of_bag[:, 0]
    misses = misses[~np.isnan(misses)]
    return float(np.mean(misses**2)) if len(misses) else None


def _is_rs(found: Description, y: Floats, error: float | None) -> bool:
    if error is None or not np.isfinite(error):
        return False
    return not abs(np.sqrt(error) - np.sqrt(found.stored["error"][0])) > _TOLERANCE * abs(y).max()


def _has_rs_confusion_matrix(found: Description, y: Floats) -> bool:
    """Two columns of labels can have the same error rate by chance."""
    labels, cells = found.stored["classes_out_of_bag"], found.stored["confusion"]
    if len(labels) != len(y):
        return True
    ours = np.unique(np.column_stack([y, labels]), axis=0, return_counts=True)[1]
    return sorted(ours) == sorted(cells[cells > 0])
