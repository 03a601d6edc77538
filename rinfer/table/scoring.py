"""Encode the y of ``score``, and refuse labels that cannot be compared with the model's."""

import numbers
from typing import Any

import numpy as np
import pandas as pd

from rinfer.common.arrays import Booleans, Floats
from rinfer.errors import listed, warn
from rinfer.table.frames import warn_if_reordered
from rinfer.table.response import Response, as_response_column
from rinfer.table.weights import as_weight_column

_TEXT, _NUMBERS, _BOOLEANS = "text", "numbers", "booleans"


def truth_to_score(response: Response, y: Any, n_rows: int) -> Floats:
    """Return y as the model codes it: NaN if it is missing, and -1 for a new class."""
    column = as_response_column(y)
    if len(column) != n_rows:
        raise ValueError(f"X has {n_rows:,} rows but y has {len(column):,} values.")
    if column.isna().all():
        raise ValueError("y is missing in every row; give rows that have a response.")
    if not response.labels:
        return response.encode(column)
    places, distinct = pd.factorize(column)
    given = distinct.tolist()
    _refuse_other_types(given, response)
    if not response.classes:
        return response.encode(column)
    code_of = {label: code for code, label in enumerate(response.classes)}
    codes = [code_of.get(label, -1) for label in given]
    if max(codes) < 0:
        # A small fold of a cross-validation can hold only new classes, so this is no error.
        warn(
            f"No label of y ({listed(given)}) is among the classes {listed(response.classes)}, so "
            "every prediction counts as wrong. If they are the same classes, spell them alike."
        )
    return np.array([*codes, np.nan])[places]


def weights_to_score(X: Any, weights: Any, known: Booleans, was_weighted: bool) -> Floats | None:
    """Return the weights of the rows that have a response."""
    if weights is not None:
        if isinstance(X, pd.DataFrame | pd.Series):
            warn_if_reordered(X.index, weights, "sample_weight")
        return as_weight_column(weights, known)[known]
    if was_weighted:
        warn(
            "The model was fitted with weights, and score was given none, so each row counts once. "
            "For the population's score pass sample_weight; in a search or a cross-validation, "
            "route it with set_score_request(sample_weight=True)."
        )
    return None


def _refuse_other_types(given: list[Any], response: Response) -> None:
    known = set(response.labels)
    own = {_type_of(label) for label in known}
    # True and False are 1 and 0, but beside a class 2 that match would be an accident.
    takes_booleans = known == {0, 1} or _BOOLEANS in own
    for label in given:
        kind = _type_of(label)
        if label in known:
            fits = kind != _BOOLEANS or takes_booleans
        elif kind == _NUMBERS and not response.classes and response.labels == (0, 1):
            # An R squared can be taken against true probabilities, or against rare counts.
            fits = own == {_NUMBERS} or 0 < label < 1
        elif kind == _NUMBERS and own == {_NUMBERS} and all(each % 1 == 0 for each in known):
            fits = label % 1 == 0
        else:
            fits = kind in own
        if not fits:
            raise ValueError(
                f"y has {kind}, such as {label!r}, and the model's labels are the "
                f"{' and '.join(sorted(own))} {listed(response.labels)}. {_mend(kind, own)}"
            )


def _type_of(label: Any) -> str:
    if isinstance(label, bool | np.bool_):
        return _BOOLEANS
    if isinstance(label, str):
        return _TEXT
    return _NUMBERS if isinstance(label, numbers.Number) else f"{type(label).__name__} values"


def _mend(kind: str, own: set[str]) -> str:
    if kind == _TEXT and own == {_NUMBERS}:
        return "Give pandas.to_numeric(y), or map y to those labels."
    if kind != _TEXT and own == {_TEXT}:
        return "Give y.astype(str), or map y to those labels."
    return "Map y to those labels."
