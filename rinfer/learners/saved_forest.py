"""A forest grown in R, acting as a learner that takes a tree's number as its seed."""

import functools
from dataclasses import dataclass

import numpy as np

from rinfer.common.arrays import Floats, Integers
from rinfer.learners.base import GrownTrees, Runtime, Sample, Trees
from rinfer.learners.random_forest_trees import ForestNodes, compact_nodes
from rinfer.sampling import rows_from
from rinfer.table import Table


@dataclass(frozen=True, eq=False)
class CountedDraws:
    """Recover each tree's rows from its in-bag counts. With no counts, a tree has just row 0."""

    counts: Integers | None
    n_trees: int
    subsample_size: int
    n_units: int
    batch_multiple: int = 1
    groups: None = None

    def rows(self, start: int, stop: int) -> Integers:
        if self.counts is None:
            return np.zeros((stop - start, 1), dtype=np.int32)
        return rows_from(self.counts[start:stop])

    def units(self, start: int, stop: int) -> Integers:
        return self.rows(start, stop)

    def seeds(self, start: int, stop: int) -> Integers:
        return np.arange(start, stop)


@dataclass(frozen=True, eq=False)
class SavedForest:
    nodes: ForestNodes
    #: R's ``inbag``, trees by rows, or None if R did not keep it.
    counts: Integers | None
    n_rows: int

    @functools.cached_property
    def draws(self) -> CountedDraws:
        size = self.n_rows if self.counts is None else int(self.counts[0].sum())
        return CountedDraws(self.counts, len(self.nodes.n_nodes), size, self.n_rows)

    def nodes_of(self, start: int, stop: int) -> ForestNodes:
        sizes, child, value, feature, cut = self.nodes
        own = slice(sizes[:start].sum(), sizes[:stop].sum())
        return ForestNodes(sizes[start:stop], child[own], value[own], feature[own], cut[own])

    @property
    def identity(self) -> str:
        return "a forest from R"

    def check(self, table: Table) -> None:
        pass

    def check_points(self, table: Table, points: Floats) -> None:
        pass

    def fewest_rows(self) -> tuple[int, int]:
        return 2, 1

    def bytes_leaked(self, subsample_size: int) -> int:
        return 0

    def start(self, for_classes: bool = False) -> Runtime:
        return Runtime((("randomForest", "(a saved forest)"),))

    def grow(self, table: Table, sample: Sample, for_gaps: bool, n_checked: int = 0) -> Trees:
        nodes = self.nodes_of(sample.seeds[0], sample.seeds[-1] + 1)
        return GrownTrees(compact_nodes(nodes, table, sample.columns), self.start(), False)
