"""Check that X is the data that a forest was grown on, row for row."""

import numpy as np

from rinfer.forest import out_of_bag_means
from rinfer.importing.description import Description
from rinfer.inference import Model
from rinfer.learners.random_forest_trees import ForestNodes, compact_nodes
from rinfer.table import Classes, Table
from rinfer.trees import PointMatrix, walk

# A share of the largest response or feature value. R's running means lose a few digits.
_TOLERANCE = 1e-10
# An evenly spaced sample bounds the time of a check.
_TREES_TO_CHECK = _CUTS_TO_CHECK = 200
# The share of cuts or trees that may fail. randomForest now and then records a split that it did
# not make, but wrong data spoils far more.
_STRAYS = 0.1


def verify(model: Model, found: Description) -> None:
    if found["is_combined"][0]:
        n_wrong, what = _count_wrong_trees(model), "trees have a leaf without the value of its rows"
    else:
        n_wrong, what = _count_wrong_rows(model, found), "rows lack R's out-of-bag prediction"
    if n_wrong:
        raise ValueError(
            f"X is not the data that the forest was grown on: {n_wrong:,} of its {what}. Give the "
            "same rows in the same order, with all of their digits; an rds file keeps those. Give "
            "an ordered factor, or text, as an ordered categorical with the levels in R's order."
        )


def verify_cuts(table: Table, nodes: ForestNodes) -> None:
    """Check that each cut lies midway between two values, the only check without in-bag counts."""
    for column, feature in enumerate(table.features):
        cuts = nodes.split_cut[(nodes.left_child > 0) & (nodes.split_feature == column + 1)]
        if feature.kind == "factor" or not len(cuts):
            continue
        values = np.unique(table.x[:, column])
        tolerance, is_stray = _TOLERANCE * np.abs(values).max(), []
        for cut in cuts[:: -(-len(cuts) // _CUTS_TO_CHECK)]:
            mirrored = 2 * cut - values[values < cut]
            first, last = (values.searchsorted(mirrored + side * tolerance) for side in (-1, 1))
            is_stray.append((first == last).all())
        if np.mean(is_stray) > _STRAYS:
            raise ValueError(
                f"Column {feature.name!r} of X does not have the values that the forest split. "
                "Give it with all of its digits; an ordered factor, or text, as an ordered "
                "categorical with the levels in R's order; and a date as R's days since 1970."
            )


def _count_wrong_rows(model: Model, found: Description) -> int:
    with model.run(model.forest.n_trees) as run:
        ours = out_of_bag_means(run, model.forest).mean.reshape(model.design.n, -1)
    theirs = found["out_of_bag"].reshape(ours.shape)
    if isinstance(response := model.table.response, Classes):
        ours, totals = ours[:, response.order_in_r], theirs.sum(axis=1, keepdims=True)
        # With norm.votes = FALSE, R's votes are counts.
        theirs = theirs / np.where(totals > 0, totals, np.nan)
    tolerance = _TOLERANCE * np.abs(model.table.y).max()
    return int((~np.isclose(ours, theirs, 0, tolerance, equal_nan=True)).any(axis=1).sum())


def _count_wrong_trees(model: Model) -> int:
    """Compare each leaf with its in-bag rows, since R's combine() spoils the out-of-bag values."""
    table, saved, n_wrong = model.table, model.saved, 0
    assert saved is not None and saved.counts is not None
    points, columns = PointMatrix(table.x), np.arange(len(table.features))
    observed = table.observed
    checked = np.unique(np.linspace(0, len(saved.counts) - 1, _TREES_TO_CHECK).astype(int))
    for tree in checked:
        trees = compact_nodes(saved.nodes_of(tree, tree + 1), table, columns)
        numbered = trees._replace(values=np.arange(len(trees.values), dtype=float)[:, None])
        leaves, totals = walk(numbered, points)[0].astype(int), np.zeros_like(trees.values)
        np.add.at(totals, leaves, saved.counts[tree][:, None] * observed)
        sizes = np.bincount(leaves, saved.counts[tree], len(totals))
        if table.response.classes:
            is_wrong = (totals * trees.values).sum(axis=1) < totals.max(axis=1)
        else:
            excess = np.abs(totals[:, 0] - sizes * trees.values[:, 0])
            is_wrong = excess > _TOLERANCE * sizes * np.abs(table.y).max()
        n_wrong += int(is_wrong.any())
    return n_wrong if n_wrong > _STRAYS * len(checked) else 0
