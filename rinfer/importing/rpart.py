"""Check a table against rpart's trees, and rebuild the call that grew them."""

import functools
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rinfer.common.arrays import Integers
from rinfer.engine.learners import RpartCall, SavedForest
from rinfer.engine.learners.forest_call import UNKNOWN, ByRow
from rinfer.engine.learners.rpart_nodes import RpartNodes
from rinfer.engine.trees import PointMatrix
from rinfer.importing.arguments import Arguments, Settings
from rinfer.importing.description import Description
from rinfer.importing.variables import columns_of_call
from rinfer.importing.verifying import NOT_THE_DATA, leaves_of
from rinfer.table import Table

ARGUMENTS = ("weights", "cost")
_TREES_TO_CHECK = 60
_COUNTS = ("minsplit", "minbucket", "maxsurrogate", "usesurrogate", "surrogatestyle", "maxdepth")
# A file's rounding can move a few values across a cut.
_SHARE_ALLOWED = 0.002


@dataclass
class Misfit:
    """The rows that do not reach the leaf in which R recorded them."""

    table: Table
    saved: SavedForest[RpartNodes]
    found: Description
    miscut: tuple[int, ...] = ()

    @property
    def size(self) -> float:
        return float(self.astray.total())

    @functools.cached_property
    def astray(self) -> Counter[int]:
        """For each feature, how often its split sent a row the wrong way."""
        trees = range(min(self.saved.n_trees, _TREES_TO_CHECK))
        return Counter(feature for tree in trees for feature in self._features_at_fault(tree))

    def _features_at_fault(self, tree: int) -> Iterator[int]:
        table, nodes = self.table, self.saved.nodes.of_trees(tree, tree + 1)
        theirs = _leaves_in_r(self.found)[tree]
        ours = leaves_of(table, self.saved, tree, PointMatrix(table.x))[0]
        splits = self.saved.compact(table, tree, tree + 1).splits
        features = splits["feature"][~splits["is_surrogate"]].tolist()
        feature_of = dict(zip(nodes.number[nodes.right_child > 0], features, strict=True))
        # As it grows, rpart leaves a row at a split if the row's level has no weight there.
        is_in_a_leaf = (theirs >= 0) & (nodes.right_child[theirs] == 0)
        for row in np.flatnonzero(is_in_a_leaf & (ours != theirs)):
            first, second = nodes.number[[ours[row], theirs[row]]]
            while first != second:
                first, second = min(first, second), max(first, second) // 2
            # rpart routes a missing value slightly differently as it grows and as it predicts.
            if not np.isnan(table.x[row, feature_of[first]]):
                yield feature_of[first]


def _leaves_in_r(found: Description) -> Integers:
    """Return each row's node in each tree, or -1 if the tree did not draw it."""
    return found.stored["leaves"].reshape(found.n_trees, -1) - 1


def verify(table: Table, saved: SavedForest[RpartNodes], found: Description) -> None:
    astray, n_trees = Misfit(table, saved, found).astray, min(saved.n_trees, _TREES_TO_CHECK)
    if astray.total() > _SHARE_ALLOWED * n_trees * len(table.y):
        feature, count = astray.most_common(1)[0]
        cause = "Its rows are likely in another order, or are other rows."
        if count > 0.9 * astray.total():
            cause = (
                f"They go the wrong way at splits of {table.names[feature]!r}, so check that "
                "column's values and the order of the rows."
            )
        raise ValueError(
            f"{NOT_THE_DATA}{astray.total() / n_trees:,.0f} of its {len(table.y):,} rows do not "
            f"reach the leaf that R recorded for them. {cause}"
        )
    if found.y is None and not _is_weighted(found):
        root, mean = saved.nodes.value[0], table.observed.mean(axis=0)
        if found.stored.get("prior") is None and not np.allclose(root, mean, 1e-9, 0):
            raise ValueError(
                f"{NOT_THE_DATA}the mean of {table.response.name} is not that of the tree's root. "
                "Give the response that R had as y= (--target)."
            )


def _is_weighted(found: Description) -> bool:
    return bool(
        (found.stored.get("weights_of_nodes", found.nodes.n_rows) != found.nodes.n_rows).any()
    )


def settings_of(
    found: Description, table: Table, saved: SavedForest[RpartNodes], given: Arguments
) -> Settings:
    stored, n = found.stored, len(table.y)
    control: dict[str, Any] = {name: int(stored[name][0]) for name in _COUNTS}
    control["minbucket"] = max(control["minbucket"], 1)
    if control["minbucket"] == round(control["minsplit"] / 3):
        del control["minbucket"]
    call = RpartCall(**control, cp=float(stored["cp"][0]), columns=columns_of_call(found, table))
    if saved.counts is not None:
        call.votes, size = bool(found.classes), int(saved.counts[0].sum())
        plain = call.as_plain() if call.is_same_on_subsamples(table) else call
        return Settings(call, plain, size == n, size)

    # The table of an unpruned tree ends with its own cp, but for rounding.
    if stored["last_cp"][0] > call.cp * (1 + 1e-12):
        call.prune = float(stored["last_cp"][0])
    if found.classes:
        labels = table.response.decode(table.y).categories.tolist()
        call.split = ("gini", "information")[int(stored["split"][0]) - 1]
        if stored["prior"] is not None:
            call.prior = dict(zip(labels, stored["prior"].tolist(), strict=True))
        if stored["loss"] is not None:
            rows = stored["loss"].reshape(len(labels), -1).tolist()
            rows = [dict(zip(labels, row, strict=True)) for row in rows]
            call.loss = dict(zip(labels, rows, strict=True))
    if given.is_given("cost"):
        call.cost = UNKNOWN if given.is_lost("cost") else _costs(given.get("cost"))
    call.weights = _weights(found, table, given) if _is_weighted(found) else None
    return Settings(call, call, True, n)


def _costs(given: Any) -> tuple[float, ...]:
    return tuple(np.ravel(list(given.values()) if isinstance(given, dict) else given).tolist())


def _weights(found: Description, table: Table, given: Arguments) -> ByRow | str:
    """Return the weights if they add up to those of the tree's leaves."""
    if isinstance(weights := given.by_row("weights"), pd.Series):
        is_leaf, theirs = found.nodes.right_child == 0, found.stored["weights_of_nodes"]
        ours = np.bincount(_leaves_in_r(found)[0], weights.astype(float), len(theirs))
        if np.allclose(ours[is_leaf], theirs[is_leaf], rtol=1e-6, atol=0):
            return ByRow.of(weights.astype(float), table)
    given.refuse_own("weights")
    return UNKNOWN
