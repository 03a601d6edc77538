"""Factor levels that occur in the points but in no training row."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from rinfer.common.arrays import Floats
from rinfer.diagnostics import ExtrapolationWarning, warn_once_for_all
from rinfer.errors import listed
from rinfer.table.columns import Feature, kind_of, plain

#: How to treat a label that is not among a factor's levels.
NewLevels = Literal["refused", "missing", "the commonest level"]


def empty_levels(feature: Feature, asked: Floats, training: Floats) -> list[Any]:
    """Return an unordered factor's declared levels that are asked for but have no training row."""
    if feature.kind != "factor":
        return []
    codes = np.setdiff1d(pd.unique(asked[~np.isnan(asked)]), pd.unique(training))
    return feature.decode(codes).tolist()


def warn_of_empty_levels(points: Floats, features: Sequence[Feature], x: Floats) -> None:
    facts = [
        f"no training row has the level {listed(levels)} of {feature.name!r}"
        for j, feature in enumerate(features)
        if (levels := empty_levels(feature, points[:, j], x[:, j]))
    ]
    advice = (
        "The trees predict there as they do in R, but the data says nothing about such a level, "
        "and the intervals do not reflect that."
    )
    warn_once_for_all(facts, advice, ExtrapolationWarning)


def without_new_levels(
    frame: pd.DataFrame, features: Sequence[Feature], x: Floats, taken_as: NewLevels
) -> pd.DataFrame:
    """Replace each unseen label, so that cross-validation can score a fold that has one."""
    frame, facts = frame.copy(deep=False), []
    for j, feature in enumerate(features):
        column, present = plain(frame.iloc[:, j]), x[:, j]
        if not (new := _new_labels(feature, column, present)):
            continue
        codes = present[~np.isnan(present)].astype(int)
        is_missing = taken_as == "missing" or not len(codes)
        substitute = None if is_missing else feature.levels[np.bincount(codes).argmax() - 1]
        frame.isetitem(j, np.where(column.isin(new), substitute, column.to_numpy(object)))
        instead = "missing" if is_missing else f"{taken_as}, {substitute!r}"
        facts.append(
            f"column {feature.name!r} of points has the level {listed(new)}, which is not in the "
            f"training data and is treated as {instead}"
        )
    warn_once_for_all(facts, "If it is misspelt, correct it.", ExtrapolationWarning)
    return frame


def _new_labels(feature: Feature, column: pd.Series, training: Floats) -> list[Any]:
    """Return the labels in ``column`` that the training data lacks.

    The list is empty if text is given for numbers or numbers for text. That is a mistake, which is
    left for the encoding to refuse.
    """
    if not feature.levels:
        # A text column that was missing in every training row was taken to be numeric.
        is_text = column.dtype.kind == "O" and np.isnan(training).all()
        is_text = is_text and kind_of(column, "points") == "factor"
        return column.dropna().unique().tolist() if is_text else []
    known, kinds = set(feature.levels), {isinstance(level, str) for level in feature.levels}
    new = [label for label in column.dropna().unique().tolist() if label not in known]
    return new if all(isinstance(label, str) in kinds for label in new) else []
