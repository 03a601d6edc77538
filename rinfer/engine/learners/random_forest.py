"""Randomised trees from R's randomForest."""

import math
from typing import Any

import numpy as np

from rinfer.common.arrays import Booleans, Floats, Integers
from rinfer.common.settings import Unset, check_count, check_flag
from rinfer.engine.learners.base import RawTrees, require_length
from rinfer.engine.learners.forest_nodes import ForestNodes
from rinfer.engine.learners.rlearner import RLearner
from rinfer.engine.trees import CompactTrees
from rinfer.errors import listed
from rinfer.table import Table

# randomForest stores a split on levels as the bits of a double, which has 53.
_MOST_LEVELS = 53


class RandomForest(RLearner):
    """Trees from ``randomForest(ntree = 1, sampsize = k)``, one on each subsample.

    For classes a tree casts a vote. It takes no missing values, no sampling weights, and no
    unordered factor of more than 53 levels.

    Parameters
    ----------
    mtry : int, optional
        The number of features tried at each split. The default is a third of the features (at least
        one) or, for classes, the square root of their number. A tree grown without some features
        tries at most those that remain.
    nodesize : int, default 2, or 1 for classes
        A node of this many rows or fewer is not split. Leaves can still be smaller.
    maxnodes : int, optional
        The most leaves in a tree.
    replace : bool, default False
        Whether each tree bootstraps its subsample, rather than using every row of it once.
    engine : {"auto", "public"}, default "auto"
        "auto" calls randomForest's compiled routine once a self-check has passed, and keeps the
        trees. "public" calls ``randomForest()`` and ``predict()`` every time. The predictions
        are the same.

    Examples
    --------
    >>> RandomForest(mtry=3)
    RandomForest(mtry=3, nodesize=2)
    """

    option = "forest"
    package = "randomForest"
    script = "random_forest"
    replay_scripts = ("random_forest",)
    tried_versions = ("4.7-1.1", "4.7-1.2")
    accepts_missing = False
    _by_feature = False
    _tolerance = 1e-14
    _always_shown = ("mtry", "nodesize")

    def __init__(
        self,
        mtry: int | None = None,
        nodesize: int = Unset(2),
        maxnodes: int | None = None,
        replace: bool = False,
        engine: str = "auto",
    ) -> None:
        self.mtry = mtry
        self.nodesize = nodesize
        self.maxnodes = maxnodes
        self.replace = replace
        self.engine = engine

    def control(self, n_features: int, for_classes: bool = False) -> dict[str, Any]:
        check_flag("replace", self.replace)
        usual = math.isqrt(n_features) if for_classes else max(n_features // 3, 1)
        mtry = usual if self.mtry is None else check_count("mtry", self.mtry, 1)
        maxnodes = None if self.maxnodes is None else check_count("maxnodes", self.maxnodes, 2)
        return {
            "mtry": min(mtry, n_features),
            "nodesize": check_count("nodesize", self.nodesize, 1),
            "maxnodes": maxnodes,
            "replace": bool(self.replace),
        }

    def for_classes(self) -> "RandomForest":
        is_unset = isinstance(self.nodesize, Unset)
        return type(self)(**{**self.get_params(), "nodesize": 1 if is_unset else self.nodesize})

    def check(self, table: Table) -> None:
        super().check(table)
        if self.mtry is not None and self.mtry > len(table.features):
            raise ValueError(
                f"mtry={self.mtry} is more than the {len(table.features)} feature(s) of X; lower "
                "it."
            )
        _refuse_missing(table, table.has_missing, "X")
        for feature in table.features:
            if feature.kind == "factor" and len(feature.levels) > _MOST_LEVELS:
                raise ValueError(
                    f"Column {feature.name!r} has {len(feature.levels):,} levels, and RandomForest "
                    f"takes at most {_MOST_LEVELS}. Merge rare levels, remove unused ones, or "
                    "use Rpart."
                )

    def check_points(self, table: Table, points: Floats) -> None:
        _refuse_missing(table, np.any(np.isnan(points), axis=0), "points")

    def fewest_rows(self) -> tuple[int, int]:
        # randomForest splits the root whatever its size.
        return 2, 1

    def bytes_leaked(self, subsample_size: int) -> int:
        # randomForest 4.7 allocates two integer arrays for each fit and never frees them.
        return 8 * subsample_size

    def _compact(
        self, raw: RawTrees, n_trees: int, table: Table, columns: Integers, for_missing: bool
    ) -> CompactTrees:
        return compact_random_forest(raw, n_trees, table, columns)


def _refuse_missing(table: Table, has_missing: Booleans, argument: str) -> None:
    if has_missing.any():
        names = [table.names[column] for column in np.flatnonzero(has_missing)]
        raise ValueError(
            f"Column {listed(names)} of {argument} has missing values (NaN), which RandomForest "
            "cannot take. Impute them, drop those rows, or use Rpart."
        )


def compact_random_forest(
    raw: RawTrees, n_trees: int, table: Table, columns: Integers
) -> CompactTrees:
    sizes, room = raw["n_nodes"], len(raw["left_child"]) // n_trees
    for name in ("n_nodes", "centre"):
        require_length(name, raw[name], n_trees)
    names = ("left_child", "node_mean", "split_feature", "split_cut")
    for name in names:
        require_length(name, raw[name], n_trees * room)
    is_used = (np.arange(room) < sizes[:, None]).ravel()
    child, mean, variable, cut = (raw[name][is_used] for name in names)
    require_length("the list of nodes", child, sizes.sum())
    nodes = ForestNodes(sizes, child, mean + raw["centre"].repeat(sizes), variable, cut)
    return nodes.compact(table, columns, {})
