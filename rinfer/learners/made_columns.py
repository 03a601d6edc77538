"""Make the columns that a wrapper such as caret gave to R, from the features that the user has."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from rinfer.common.arrays import Floats, Integers
from rinfer.errors import listed
from rinfer.learners.forest_nodes import Recoding
from rinfer.table import Feature, Table

#: Each column's feature, with its value at each level, its centre and scale, or None if it is as is.
MadeColumns = tuple[tuple[Hashable, dict[Hashable, float] | tuple[float, float] | None], ...]


def has_dummies(columns: MadeColumns | None) -> bool:
    return any(isinstance(how, dict) for _, how in columns or ())


def as_r_sees(
    table: Table, columns: MadeColumns | None
) -> tuple[Table, Integers, dict[int, Recoding]]:
    """Return the table of R's columns, the feature behind each, and how it was recoded."""
    if columns is None:
        return table, np.arange(len(table.features)), {}
    place_of = {name: place for place, name in enumerate(table.names)}
    if (names := dict.fromkeys(name for name, _ in columns)).keys() != place_of.keys():
        raise ValueError(
            f"The learner makes its columns from {listed(names)}, and X has {listed(place_of)}. "
            "Give it those alone, or set its columns to None to split the features themselves."
        )
    sources = np.array([place_of[name] for name, _ in columns])
    x, features, recoded = table.x[:, sources], [table.features[j] for j in sources], {}
    for place, (name, how) in enumerate(columns):
        if how is not None:
            recoded[place] = _recoding(features[place], how)
            x[:, place] = made_from(x[:, place], recoded[place])
            features[place] = Feature(name, "number")
    return replace(table, x=x, features=tuple(features)), sources, recoded


def made_from(values: Floats, recoding: Recoding) -> Floats:
    if not recoding.of_levels:
        return (values - recoding.centre) / recoding.scale
    return np.array([np.nan, *recoding.of_levels])[np.nan_to_num(values).astype(int)]


def _recoding(feature: Feature, how: dict[Hashable, float] | tuple[float, float]) -> Recoding:
    if not isinstance(how, dict):
        if feature.levels:
            raise ValueError(f"Column {feature.name!r} was scaled in R; give it as numbers.")
        return Recoding((), *how)
    if not feature.levels or not set(feature.levels) <= set(how):
        raise ValueError(
            f"Column {feature.name!r} became dummy columns in R, for the levels {listed(how)}. "
            "Give it as a categorical with no others, as model.training_data() does."
        )
    return Recoding(tuple(how[level] for level in feature.levels))
