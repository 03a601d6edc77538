"""A forest grown in R, acting as a learner that takes a tree's number as its seed."""

import functools
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from rinfer.common.arrays import Floats, Integers
from rinfer.engine.learners.base import GrownTrees, Learner, Runtime, Sample, Trees
from rinfer.engine.learners.forest_call import ForestCall
from rinfer.engine.learners.forest_nodes import ForestNodes, Recoding
from rinfer.engine.learners.rpart_nodes import RpartNodes
from rinfer.engine.sampling import rows_from
from rinfer.engine.trees import CompactTrees
from rinfer.table import Table

Nodes = TypeVar("Nodes", ForestNodes, RpartNodes)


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


class Regrowth(NamedTuple):
    """How to grow the larger forest that gives the variance."""

    call: ForestCall
    #: The numbers of trees to try in turn, until a question's variance is stable.
    sizes: tuple[int, ...]
    #: Whether the saved trees, which then have in-bag counts, are tried before any are grown.
    tries_own_first: bool = False


class Resampling(NamedTuple):
    """The resampling that caret stored, and its scores for the settings that it chose."""

    method: str
    #: By caret's names for the metrics.
    means: dict[str, float]
    #: Folds by metrics, if caret kept them.
    of_folds: Floats | None
    training: list[Integers]
    held_out: list[Integers]
    #: Folds by the rows of caret's grid, with the likeliest row first.
    seeds: Integers
    n_settings: int
    smallest_cp: float | None
    #: A numeric response with every bit, which decides ties. randomForest's own copy is rounded.
    y: Floats | None


@dataclass(frozen=True, eq=False)
class SavedForest(Learner, Generic[Nodes]):
    nodes: Nodes
    #: R's ``inbag``, trees by rows, or None if R did not keep it.
    counts: Integers | None
    n_rows: int
    package: str = "randomForest"
    #: The feature behind each column that R saw, if they are not the features in order.
    columns: Integers | None = None
    recoded: dict[int, Recoding] = field(default_factory=dict)
    #: What R stored for each row: rows by classes, and how many trees lacked the row.
    out_of_bag: Floats | None = None
    times_out_of_bag: Integers | None = None
    regrowth: Regrowth | None = None
    #: The code of each row's out-of-bag class, or -1.
    out_of_bag_classes: Integers | None = None
    #: Any of "permutation", "scaled" and "impurity", with a value for each of R's columns.
    importance: dict[str, Floats] = field(default_factory=dict)
    #: "caret", "tidymodels" or "mlr3", if one of those fitted the forest.
    wrapper: str = ""
    #: R's names for the arguments that it did not keep, and that were estimated from the trees.
    estimated_arguments: tuple[str, ...] = ()
    resampling: Resampling | None = None
    #: For a single tree, rpart's xerror and xstd, and the root's error that they are shares of.
    xerror: tuple[float, ...] = ()
    #: For bagged trees of classes, the out-of-bag error rate that ipred prints.
    error_of_ipred: float | None = None

    @property
    def is_single_tree(self) -> bool:
        return self.package == "rpart"

    @property
    def call_to_regrow(self) -> ForestCall | None:
        """The call that every variance needs, or None if the saved trees can give one."""
        regrowth = self.regrowth
        return None if regrowth is None or regrowth.tries_own_first else regrowth.call

    @property
    def n_trees(self) -> int:
        return len(self.nodes.n_nodes)

    @functools.cached_property
    def draws(self) -> CountedDraws:
        size = self.n_rows if self.counts is None else int(self.counts[0].sum())
        return CountedDraws(self.counts, self.n_trees, size, self.n_rows)

    def feature_of_each_column(self, table: Table) -> Integers:
        return np.arange(len(table.features)) if self.columns is None else self.columns

    def compact(self, table: Table, start: int, stop: int) -> CompactTrees:
        columns = self.feature_of_each_column(table)
        return self.nodes.of_trees(start, stop).compact(table, columns, self.recoded)

    @property
    def identity(self) -> str:
        return "a forest from R"

    def start(self, for_classes: bool = False, is_weighted: bool = False) -> Runtime:
        return Runtime(
            ((self.package, f"(a saved {'tree' if self.is_single_tree else 'forest'})"),)
        )

    def grow(self, table: Table, sample: Sample, for_missing: bool, n_checked: int = 0) -> Trees:
        trees = self.compact(table, sample.seeds[0], sample.seeds[-1] + 1)
        return GrownTrees(trees, self.start(), self.nodes.routes_missing)
