"""The trees that rpart's exported function returns, and their conversion to compact trees."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from rinfer.common.arrays import Floats, Integers
from rinfer.engine.learners.forest_nodes import Recoding, in_features
from rinfer.engine.trees import CompactTrees, Nodes, Splits, assemble
from rinfer.engine.trees.compact import LEFT, RIGHT
from rinfer.table import Classes, Response, Table


class RpartNodes(NamedTuple):
    """Nodes come tree by tree. A left child follows its parent."""

    n_nodes: Integers
    #: The children of node j are numbered 2j and 2j + 1.
    number: Floats
    n_rows: Integers
    #: Its place in the tree, from 1, or 0 for a leaf.
    right_child: Integers
    #: A mean, or a row of the classes' probabilities.
    value: Floats
    #: The class with the least expected loss.
    vote: Integers
    #: LEFT, RIGHT or 0 to stop, for a point that none of the node's splits decides.
    last_resort: Integers
    #: The node's own split and its surrogates, which the remaining fields describe.
    n_splits: Integers
    #: The column of the matrix that R saw, from 1.
    split_feature: Integers
    #: -1 if values below the cut go left, 1 if they go right, and else a number of levels.
    split_kind: Integers
    split_cut: Floats
    #: LEFT, RIGHT or UNDECIDED for each level of each split on levels.
    sides: Integers

    @property
    def routes_missing(self) -> bool:
        return True

    @property
    def n_levels(self) -> Integers:
        return np.where(self.split_kind > 1, self.split_kind, 0)

    def of_trees(self, start: int, stop: int) -> "RpartNodes":
        def part(counts: Integers, own: slice) -> slice:
            return slice(counts[: own.start].sum(), counts[: own.stop].sum())

        nodes = part(self.n_nodes, slice(start, stop))
        splits = part(self.n_splits, nodes)
        places = [slice(start, stop), *[nodes] * 7, *[splits] * 3, part(self.n_levels, splits)]
        cut: list[Any] = [each[own] for each, own in zip(self, places, strict=True)]
        return RpartNodes(*cut)

    def in_classes_of(self, response: Response) -> "RpartNodes":
        """Turn R's classes, which are in the order of its levels and count from 1, into ours."""
        if not isinstance(response, Classes):
            return self
        shares = self.value.reshape(len(self.number), -1)[:, np.argsort(response.order_in_r)]
        return self._replace(value=shares, vote=np.array(response.order_in_r)[self.vote - 1])

    def voting(self) -> "RpartNodes":
        """Give each node's class a probability of 1."""
        is_number = self.value.ndim == 1
        return self if is_number else self._replace(value=np.eye(self.value.shape[1])[self.vote])

    def compact(
        self, table: Table, columns: Integers, recoded: Mapping[int, Recoding]
    ) -> CompactTrees:
        """Return trees that split the table's features. ``columns`` maps R's columns to them."""
        starts, n_levels = np.append(0, np.cumsum(self.n_nodes)), self.n_levels
        node = np.arange(len(self.number)).repeat(self.n_splits)
        left, right = node + 1, (starts[:-1].repeat(self.n_nodes) + self.right_child - 1)[node]
        side, is_reversed = self.last_resort[node], self.split_kind == 1
        splits = Splits(
            node,
            self.split_feature - 1,
            np.where(n_levels > 0, np.cumsum(n_levels) - n_levels, self.split_cut),
            n_levels,
            np.where(is_reversed, right, left),
            np.where(is_reversed, left, right),
            np.select([side == LEFT, side == RIGHT], [left, right], node),
        )
        nodes = Nodes(starts, self.value.reshape(len(self.number), -1))
        return in_features(assemble(nodes, splits, self.sides), columns, recoded)

    def is_whole(self, n_levels: list[int], n_classes: int) -> bool:
        """Check the lengths and ranges. ``n_levels`` has each column's count, or 0 for a number."""
        count, n_splits, feature = self.n_nodes.sum(), self.n_splits.sum(), self.split_feature
        return bool(
            count > 0
            and all(len(each) == count for each in (*self[1:4], *self[5:8]))
            and all(len(each) == n_splits for each in self[8:11])
            and len(self.value) == count * (n_classes or 1)
            and np.isfinite(self.value).all()
            and np.isin(self.vote, np.arange(1, n_classes + 1) if n_classes else 0).all()
            and ((feature >= 1) & (feature <= len(n_levels))).all()
            and np.array_equal(self.n_levels, np.array(n_levels)[feature - 1])
            and len(self.sides) == self.n_levels.sum()
        )
