"""Use a ranger forest's out-of-bag predictions to check the order of the rows of X.

ranger keeps no response and no row names, so its predictions are paired with rows by position.
"""

from dataclasses import replace

import numpy as np
from scipy import stats

from rinfer.common.arrays import Integers
from rinfer.engine.learners import SavedForest
from rinfer.importing import verifying
from rinfer.importing.description import Description
from rinfer.table import Table

# Values that a file rounded can cross a cut, and so change a few rows' votes.
_SHARE_ALLOWED = 0.02


def verify(found: Description, table: Table, saved: SavedForest, share: float | None) -> None:
    """``share`` is a row's chance of being out of bag, if that is known and the same for all."""
    labels = saved.out_of_bag_classes
    fewest = 1 if share is None else max(stats.binom.ppf(0.01, saved.n_trees, share), 1)
    if labels is not None:
        _check_votes(table, saved, labels, fewest)
    elif saved.counts is None and saved.out_of_bag is not None:
        times = np.full(len(table.y), fewest)
        verifying.verify(table, replace(saved, times_out_of_bag=times), found)


def _check_votes(table: Table, saved: SavedForest, labels: Integers, fewest: float) -> None:
    """A row's label won the vote of its out-of-bag trees, which number at least ``fewest``."""
    votes = np.zeros((len(labels), table.response.width))
    for trees, each in verifying.each_trees_predictions(table, saved):
        lacks = 1 if saved.counts is None else (saved.counts[trees] == 0)[:, :, None]
        votes += (each * lacks).sum(axis=0)
    needed = fewest / votes.shape[1] if saved.counts is None else votes.max(axis=1)
    is_wrong = (labels >= 0) & (votes[np.arange(len(labels)), labels] < needed)
    if is_wrong.sum() > max(_SHARE_ALLOWED * len(labels), 2 * (saved.counts is None)):
        raise ValueError(
            f"X is not the data that the forest was grown on: {is_wrong.sum():,} of its rows "
            "cannot have R's out-of-bag class. Give the same rows in the same order, and each "
            "factor as a categorical with the levels in R's order."
        )
