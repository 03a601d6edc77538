"""Infer how ranger treated a forest's factors, which the forest does not record."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rinfer.common.settings import check_choice
from rinfer.diagnostics import VarianceWarning, warn
from rinfer.engine.learners import SavedForest
from rinfer.engine.learners.forest_nodes import Recoding
from rinfer.importing.arguments import Arguments
from rinfer.importing.description import Description
from rinfer.importing.names import places_by_name
from rinfer.table import Table

_NAME = "respect.unordered.factors"
# With 10 rows per level, the jackknife matched the true variance. With 2, it gave a third of it.
_FEWEST_ROWS_A_LEVEL = 10


def mode_of(found: Description, table: Table, given: Arguments) -> str:
    """Return the mode that grows such trees from the table's features."""
    # ranger never saw a factor that a wrapper made into dummies.
    dummied = {each.variable for each in found.made if each and each.recoding.of_levels}
    seen = [j for j, name in enumerate(found.names) if name not in dummied]
    if not found.is_by_order[seen].all():
        return "partition"
    has_factors = any(table.features[j].kind == "factor" for j in seen)
    return _stated_mode(given) or ("order" if has_factors else "ignore")


def with_unordered_factors(
    found: Description, table: Table, saved: SavedForest, frame: pd.DataFrame, given: Arguments
) -> tuple[Table, SavedForest]:
    """Undo the order into which ranger put each unordered factor, in its mode "order".

    ranger stores an ordered factor's levels in the same way, but their order need not follow the
    response.
    """
    columns = saved.feature_of_each_column(table).tolist()
    places, is_sorted = places_by_name(frame), {}
    for column, j in enumerate(columns):
        if found.levels[j] and table.features[j].kind == "ordered" and column not in saved.recoded:
            own = frame.dtypes.iloc[places.get(found.names[j], j)]
            if not getattr(own, "ordered", False):
                is_sorted[column, j] = _follows_the_response(table, j)
    is_likely = given.is_lost(_NAME) and found.is_by_order.all() and all(is_sorted.values())
    is_likely = is_likely and any(len(found.levels[j]) > 2 for _, j in is_sorted)
    if _stated_mode(given) != "order" and not is_likely:
        return table, saved
    features, recoded = list(table.features), dict(saved.recoded)
    for column, j in filter(is_sorted.get, is_sorted):
        features[j] = replace(features[j], kind="factor")
        recoded[column] = Recoding(tuple(range(1, len(features[j].levels) + 1)))
        _warn_if_levels_are_small(table, j)
    return replace(table, features=tuple(features)), replace(saved, recoded=recoded)


def _warn_if_levels_are_small(table: Table, feature: int) -> None:
    n_levels = pd.Series(table.x[:, feature]).nunique()
    if n_levels > 2 and len(table.y) < _FEWEST_ROWS_A_LEVEL * n_levels:
        warn(
            f"ranger ordered the {n_levels:,} levels of {table.names[feature]!r} by the response "
            "of all rows, including those out of bag. With so few rows per level, intervals are "
            "too narrow and out-of-bag errors too small. Merge rare levels, or grow it with "
            f"{_NAME} = 'ignore'.",
            VarianceWarning,
        )


def _stated_mode(given: Arguments) -> str | None:
    mode = given.get(_NAME)
    if mode in (True, False):
        return "order" if mode else "ignore"
    if mode is not None:
        check_choice(_NAME, mode, ("ignore", "order", "partition"))
    return mode


def _follows_the_response(table: Table, feature: int) -> bool:
    """ranger sorts levels by their mean, or by the first component of their classes' shares."""
    groups = pd.DataFrame(table.observed.reshape(len(table.y), -1)).groupby(table.x[:, feature])
    means = groups.mean().to_numpy()
    if len(means) < 3:
        return True
    scores = means[:, 0]
    if means.shape[1] > 2:
        spread = np.cov(means.T, aweights=groups.size())
        scores = means @ np.linalg.svd(spread - spread.mean(axis=0))[2][0]
    steps, tolerance = np.diff(scores), 1e-9 * np.abs(means).max()
    return bool((steps >= -tolerance).all() or (steps <= tolerance).all())
