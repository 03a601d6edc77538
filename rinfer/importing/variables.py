"""Make the user's own variables the features, where a wrapper turned them into other columns."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from rinfer.diagnostics import DataWarning, warn
from rinfer.engine.learners.forest_nodes import MadeColumns
from rinfer.errors import listed
from rinfer.importing.description import Description, MadeColumn
from rinfer.importing.names import column_named_by, places_by_name
from rinfer.table import Table


def in_own_variables(found: Description, frame: pd.DataFrame, named: bool) -> Description:
    if not found.made:
        return found
    made = [each for each in found.made if each is not None]
    is_scaled = any(each.is_scaled for each in made)
    if not is_scaled and _has_rs_columns(found, frame, named):
        made = [_as_it_is(name, each) for name, each in zip(found.names, found.made, strict=True)]
    elif len(made) < len(found.made):
        lost = [name for name, each in zip(found.names, found.made, strict=True) if each is None]
        raise ValueError(
            f"R made the forest's column {listed(lost)} in a way that rinfer cannot reproduce, as "
            "for an interaction or poly(). Fit it on plain columns; or save the forest alone "
            "($finalModel, extract_fit_parsnip), and give X with the columns that R made, as "
            "model.matrix(fit$terms, data), any preProcess, or extract_mold(fit) gives them."
        )
    if not found.is_of_rpart:
        _warn_if_contrasts_differ(found, made)
    variables = list(dict.fromkeys(each.variable for each in made))
    columns = np.array([variables.index(each.variable) for each in made])
    firsts = np.unique(columns, return_index=True)[1].tolist()
    levels, is_by_order = zip(
        *(_levels(found, place, made[place]) for place in firsts), strict=True
    )
    recoded = {place: each.recoding for place, each in enumerate(made) if each.is_recoded}
    return replace(
        found,
        made=list(made),
        names=variables,
        levels=list(levels),
        is_by_order=np.array(is_by_order),
        were_ordered=columns[found.were_ordered].tolist(),
        columns=columns if recoded else found.columns,
        recoded=found.recoded | recoded,
    )


def columns_in_use(found: Description, header: list[Hashable], named: list[str]) -> list[Hashable]:
    """Return those of a file's columns that the forest, its call or the ``named`` ones refer to.

    Features whose levels R kept are left out, since they are checked against those levels instead.
    """
    frame = pd.DataFrame(columns=header)
    places = places_by_name(frame)
    features = [*found.names, *(each.variable for each in found.made if each)]
    used = {places[name] for name in features if name in places}
    # A forest that has no names takes the columns by position.
    if not used:
        return header
    factors = [name for name, levels in zip(found.names, found.levels, strict=True) if levels]
    factors += [each.variable for each in found.made if each and each.recoding.of_levels]
    used -= {places.get(name) for name in factors}
    others = (found.response, *found.expressions.values(), *named)
    used |= {place for text in others if (place := column_named_by(text, frame)) is not None}
    return [header[place] for place in used]


def columns_of_call(found: Description, table: Table) -> MadeColumns | None:
    """Return the ``columns`` setting that makes a call split the same columns as the forest."""
    if not found.made or found.columns is None:
        return None
    columns = []
    for source, made in zip(found.columns, found.made, strict=True):
        assert made is not None
        feature, (of_levels, centre, scale) = table.features[source], made.recoding
        how = dict(zip(feature.levels, of_levels, strict=True)) if of_levels else (centre, scale)
        columns.append((feature.name, how if made.is_recoded else None))
    return tuple(columns)


def _warn_if_contrasts_differ(found: Description, made: list[MadeColumn]) -> None:
    """The last digits of polynomial contrasts depend on R's BLAS, and they break ties at a cut."""
    nodes, affected = found.nodes, dict[str, None]()
    for place, each in enumerate(made):
        if not (each.is_ordered and each.recoding.of_levels and found.cuts_are_midpoints):
            continue
        values = np.array(each.recoding.of_levels)
        cuts = np.unique(
            nodes.split_cut[(nodes.left_child > 0) & (nodes.split_feature == place + 1)]
        )
        # randomForest now and then records a cut at 0 that it did not make.
        is_foreign = not np.isin(cuts[cuts != 0], np.add.outer(values, values) / 2).all()
        if is_foreign and (np.abs(np.subtract.outer(cuts, values)) < 1e-12).any():
            affected[each.variable] = None
    if affected:
        warn(
            f"The R that grew this forest rounded the contrasts of {listed(affected)} "
            "differently, and some cuts lie within that rounding. Predictions on this machine, "
            "including R's, can differ from the original ones. Run rinfer with the original R, "
            "or give X with the columns that its model.matrix made.",
            DataWarning,
        )


def _has_rs_columns(found: Description, frame: pd.DataFrame, named: bool) -> bool:
    """Check whether the user made R's columns, which are then the features."""
    if named and not isinstance(frame.columns, pd.RangeIndex):
        places = places_by_name(frame)
        return all(name in places for name in found.names)
    has_dummies = any(each and each.recoding.of_levels for each in found.made)
    are_numbers = all(map(pd.api.types.is_numeric_dtype, frame.infer_objects().dtypes))
    return frame.shape[1] == len(found.names) and (are_numbers or not has_dummies)


def _as_it_is(name: str, made: MadeColumn | None) -> MadeColumn:
    return MadeColumn(name) if made is None or made.is_recoded else made._replace(variable=name)


def _levels(found: Description, place: int, made: MadeColumn) -> tuple[list[str], bool]:
    """Return a variable's levels, and whether they have an order, from its first column."""
    if made.recoding.of_levels:
        return list(made.levels), made.is_ordered
    # A forest that split a factor's codes may not have kept its levels.
    return found.levels[place] or list(made.levels), found.is_by_order[place]
