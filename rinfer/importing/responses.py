"""Find the response in the forest, in y or in X, and check that they agree."""

import re
from typing import Any

import numpy as np
import pandas as pd

from rinfer.common.arrays import Integers
from rinfer.importing import ranger_response
from rinfer.importing.description import Description
from rinfer.importing.names import as_r_text, column_named_by, with_levels
from rinfer.table.response import as_response_column


def given_response(found: Description, frame: pd.DataFrame, y: Any) -> pd.Series | None:
    """Return the user's own response for each row of X, or for each of the forest's."""
    if y is None:
        place = column_named_by(found.response, frame)
        # A call without a formula may well have had a response and a feature that are both "y".
        if place is not None and str(frame.columns[place]) in found.names:
            place = None
        # "y" also stands for a name that R did not keep, as when a variable held the formula.
        if (
            found.package == "ranger"
            and found.y is None
            and (place is None or found.response == "y")
        ):
            place = ranger_response.column_with_rs_error(found, frame, place)
        given = None if place is None else frame.iloc[:, place]
    elif isinstance(y, str):
        if (place := column_named_by(y, frame)) is None:
            raise ValueError(f"X has no column {y!r}; give y as a column's name or its values.")
        given = frame.iloc[:, place]
    else:
        given = as_response_column(y)
        if len(given) not in (len(frame), found.n_rows):
            raise ValueError(f"X has {len(frame):,} rows but y has {len(given):,} values.")
    if given is None and found.y is None:
        raise ValueError(
            f"The forest does not keep its response, and X has no column {found.response!r}. "
            "Give it as y= (--target), with the values that R had."
        )
    return given


def at_rows(given: pd.Series | None, rows: Integers, n_given: int) -> pd.Series | None:
    return given.iloc[rows] if given is not None and len(given) == n_given else given


def response_of(found: Description, given: pd.Series | None) -> pd.Series:
    """Return the response. Classes are R's text, unless the user has them in another type."""
    response = _response_of(found, given)
    if found.package == "ranger":
        ranger_response.check_error(found, response)
    return response


def _response_of(found: Description, given: pd.Series | None) -> pd.Series:
    name, y, classes = found.response, found.y, found.classes
    if given is not None and given.name is not None and _is_just_picked(found, given):
        name = str(given.name)
    if y is None:
        assert given is not None
        if given.isna().any():
            raise ValueError(
                f"{given.name} has missing values, and the forest's response had none."
            )
        name = name if name != "y" or given.name is None else str(given.name)
        if classes is None and not pd.api.types.is_numeric_dtype(given):
            raise ValueError(f"The forest predicts a number, and {name} has labels; give y=.")
        try:
            own = given.to_numpy(float) if classes is None else with_levels(given, classes, False)
        except ValueError as error:
            fix = "If the response is another column, name it with y= (--target)."
            raise ValueError(f"{error} {fix}") from None
        return pd.Series(own, name=name)
    if classes is None:
        # R subtracted the mean from y and added it back, which can leave a 0 or a 1 off by a
        # rounding error. The tolerance is some tens of times a double's precision.
        is_whole = np.allclose(y, np.round(y), rtol=0, atol=1e-14 * np.abs(y).max())
        return pd.Series(np.round(y) + 0.0 if is_whole else y, name=name)
    labels = pd.Categorical.from_codes(y.astype(int) - 1, classes)
    if given is not None and given.notna().all():
        texts = {value: as_r_text(value, classes) for value in given.astype(object).unique()}
        if (given.astype(object).map(texts).to_numpy() == np.asarray(labels)).all():
            labels = with_levels(given, classes, is_ordered=False)
    return pd.Series(labels, name=name)


def _is_just_picked(found: Description, given: pd.Series) -> bool:
    """Check whether R's name for the response is just an indexing, such as train[, target]."""
    if not re.fullmatch(r"[\w.$]+\[.*\]", found.response):
        return False
    if found.y is None:
        return True
    if found.classes:
        return all(as_r_text(each, found.classes) in found.classes for each in set(given.dropna()))
    is_numeric = pd.api.types.is_numeric_dtype(given)
    return is_numeric and np.allclose(given.astype(float), found.y, 0, 1e-9 * np.ptp(found.y))


def count_conflicts(found: Description, given: pd.Series | None) -> int:
    """Count the rows whose given response cannot be the forest's.

    A script often recodes, bins or transforms its response under the same name. So the two agree if
    the forest's is any function of given labels, or a function that keeps the order of numbers.
    """
    if found.y is None or given is None:
        return 0
    is_known = given.notna().to_numpy()
    own, theirs = given[is_known], found.y[is_known]
    codes = pd.factorize(own, sort=pd.api.types.is_numeric_dtype(own))[0]
    tolerance = 1e-9 * np.ptp(found.y)
    usual = pd.Series(theirs).groupby(codes).median().to_numpy()
    n_wrong = np.count_nonzero(np.abs(theirs - usual[codes]) > tolerance)
    if pd.api.types.is_numeric_dtype(own):
        steps = np.diff(usual)
        n_rising, n_falling = (steps > tolerance).sum(), (steps < -tolerance).sum()
        n_turns = (
            n_rising + n_falling - 2 * (len(found.classes) - 1)
            if found.classes
            else min(n_rising, n_falling)
        )
        n_wrong += max(n_turns, 0)
    return int(n_wrong)
