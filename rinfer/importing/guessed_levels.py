"""Check an order of levels that R did not keep, and that was guessed to be alphabetical.

A wrong order can contradict too few leaves for ``verifying`` to notice, and still change
predictions.
"""

from dataclasses import replace

import numpy as np

from rinfer.diagnostics import DataWarning, warn
from rinfer.engine.learners import SavedForest
from rinfer.errors import listed
from rinfer.importing.description import Description
from rinfer.importing.names import as_r_sorts
from rinfer.importing.verifying import Misfit
from rinfer.table import Feature, Table

# Each alternative order costs a pass over the trees.
_MOST_SWAPS = 6
_FIX = (
    "Give the column as a categorical with R's levels, which an rds file keeps. You need not do "
    "so if R had it as text, or if its levels were sorted and all in use."
)


def check_guessed_levels(found: Description, table: Table, saved: SavedForest) -> None:
    split = np.unique(saved.nodes.split_feature[saved.nodes.left_child > 0]) - 1
    split = split if saved.columns is None else np.unique(saved.columns[split])
    guessed = [j for j in split.tolist() if not found.levels[j] and _is_sorted(table.features[j])]
    if not guessed:
        return
    if not _fits(found, table, saved):
        raise ValueError(
            "X is not the data that the forest was grown on: some leaves have a value that their "
            "rows cannot give. The likely cause is the order of the levels of "
            f"{listed(table.names[j] for j in guessed)}, which R did not keep. {_FIX}"
        )
    if unsure := [table.names[j] for j in guessed if _fits_another_order(found, table, saved, j)]:
        warn(
            f"R did not keep the order of the levels of {listed(unsure)}, and the trees do not "
            f"confirm the sorted one. A wrong order gives wrong predictions. {_FIX}",
            DataWarning,
        )


def _fits(found: Description, table: Table, saved: SavedForest) -> bool:
    return not Misfit(table, saved, found, excuses_empty_leaves=True).wrong_leaves.any()


def _is_sorted(feature: Feature) -> bool:
    levels = list(feature.levels)
    is_text = all(isinstance(level, str) for level in levels)
    return len(levels) > 1 and is_text and levels in as_r_sorts(levels)


def _fits_another_order(found: Description, table: Table, saved: SavedForest, feature: int) -> bool:
    """Try swapping adjacent levels, starting with the rarest, which affect the trees least."""
    codes = table.x[:, feature]
    used, counts = np.unique(codes[~np.isnan(codes)], return_counts=True)
    for place in np.argsort(counts[:-1] + counts[1:], kind="stable")[:_MOST_SWAPS]:
        pair, x = used[place : place + 2], table.x.copy()
        x[:, feature] = np.where(np.isin(codes, pair), pair.sum() - codes, codes)
        if _fits(found, replace(table, x=x), saved):
            return True
    return False
