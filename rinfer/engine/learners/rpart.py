"""Trees from R's rpart."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rinfer.common.arrays import Integers
from rinfer.common.settings import check_count
from rinfer.engine.learners.base import RawTrees, require_length
from rinfer.engine.learners.rlearner import RLearner
from rinfer.engine.trees import CompactTrees, Nodes, Splits, assemble
from rinfer.engine.trees.compact import UNDECIDED
from rinfer.table import Table

# Twenty levels can be split in half a million ways, which takes hundredths of a second a node.
_MOST_LEVELS_FOR_CLASSES = 20

# With this value of usesurrogate, rpart sends a point that no split decides to the larger child.
_FOLLOW_THE_MAJORITY = 2


class Rpart(RLearner):
    """Trees from ``rpart(y ~ ., method = "anova")``; an ensemble of them is subbagging.

    For classes it is ``method = "class"``, and a tree predicts the class proportions in its leaf.
    The arguments are those of R's ``rpart.control``, with its defaults, except ``minsplit``. A
    fit's ``sample_weight`` becomes rpart's ``weights``; the sizes of nodes still count rows.

    Parameters
    ----------
    minsplit : int, default 3
        The fewest rows in a node that may be split. The paper uses 3, where R has 20.
    minbucket : int, optional
        The fewest rows in a leaf; ``round(minsplit / 3)`` by default.
    cp : float, default 0.01
        A split must improve the fit by this share of the root's sum of squares.
    maxcompete : int, default 4
        Competing splits to record. It changes no prediction.
    maxsurrogate : int, default 5
        Surrogate splits to keep, for missing values and levels that never reached a node.
    usesurrogate : {0, 1, 2}, default 2
        What a point with such a value does: stop, try the surrogates, or try them and then follow
        the majority.
    xval : int, default 10
        Cross-validation folds. It changes no prediction.
    surrogatestyle : {0, 1}, default 0
        Rank surrogates by the number of rows that agree, or by their share.
    maxdepth : int, default 30
        The deepest level of a tree, from 1 to 30.
    engine : {"auto", "public"}, default "auto"
        "auto" calls rpart's compiled routine once a self-check has passed, and keeps the trees.
        "public" calls ``rpart()`` and ``predict()`` every time. The predictions are the same.

    Examples
    --------
    >>> Rpart(minsplit=20, cp=0.0)
    Rpart(minsplit=20, cp=0.0)
    """

    option = "rpart"
    package = "rpart"
    script = "rpart"
    replay_scripts = ("wide_rpart", "rpart")
    tried_versions = ("4.1.19", "4.1.27")
    accepts_missing = True
    accepts_weights = True
    _by_feature = True
    _tolerance = 0.0
    _always_shown = ("minsplit",)

    def __init__(
        self,
        minsplit: int = 3,
        minbucket: int | None = None,
        cp: float = 0.01,
        maxcompete: int = 4,
        maxsurrogate: int = 5,
        usesurrogate: int = 2,
        xval: int = 10,
        surrogatestyle: int = 0,
        maxdepth: int = 30,
        engine: str = "auto",
    ) -> None:
        self.minsplit = minsplit
        self.minbucket = minbucket
        self.cp = cp
        self.maxcompete = maxcompete
        self.maxsurrogate = maxsurrogate
        self.usesurrogate = usesurrogate
        self.xval = xval
        self.surrogatestyle = surrogatestyle
        self.maxdepth = maxdepth
        self.engine = engine

    def control(self, n_features: int, for_classes: bool = False) -> dict[str, Any]:
        minsplit = check_count("minsplit", self.minsplit, 1)
        if self.minbucket is None and minsplit == 1:
            raise ValueError(
                "minsplit=1 makes rpart's minbucket 0, which makes rpart read past the end of its "
                "data. Use minsplit=2, which splits every node that can be split."
            )
        minbucket = round(minsplit / 3) if self.minbucket is None else self.minbucket
        if not isinstance(self.cp, numbers.Real) or not -1 <= float(self.cp) <= 1:
            raise ValueError(f"cp must be a number from -1 to 1, like 0.01; got {self.cp!r}.")
        return {
            "minsplit": minsplit,
            "minbucket": check_count("minbucket", minbucket, 1),
            "cp": float(self.cp),
            "maxcompete": check_count("maxcompete", self.maxcompete, 0),
            "maxsurrogate": check_count("maxsurrogate", self.maxsurrogate, 0),
            "usesurrogate": check_count("usesurrogate", self.usesurrogate, 0, 2),
            "xval": check_count("xval", self.xval, 0),
            "surrogatestyle": check_count("surrogatestyle", self.surrogatestyle, 0, 1),
            "maxdepth": check_count("maxdepth", self.maxdepth, 1, 30),
        }

    def check(self, table: Table) -> None:
        super().check(table)
        for column, feature in enumerate(table.features if table.response.width > 2 else ()):
            n_levels = pd.Series(table.x[:, column]).nunique()
            if feature.kind == "factor" and n_levels > _MOST_LEVELS_FOR_CLASSES:
                raise ValueError(
                    f"Column {feature.name!r} has {n_levels:,} levels. For three classes or more "
                    "rpart tries every way to split them, which would take too long beyond "
                    f"{_MOST_LEVELS_FOR_CLASSES}. Merge rare levels, or use RandomForest."
                )

    def fewest_rows(self) -> tuple[int, int]:
        control = self.control(1)
        return max(control["minsplit"], 2 * control["minbucket"]), control["minbucket"]

    def _reference(self) -> "Rpart":
        return Rpart(**{**self.get_params(), "xval": 0})

    def _compact(
        self, raw: RawTrees, n_trees: int, table: Table, columns: Integers, for_missing: bool
    ) -> CompactTrees:
        return compact_rpart(raw, n_trees, table, columns, for_missing, self.usesurrogate)


def compact_rpart(
    raw: RawTrees,
    n_trees: int,
    table: Table,
    columns: Integers,
    for_missing: bool,
    usesurrogate: int,
) -> CompactTrees:
    """Convert rpart's nodes, which come tree by tree, each before its children.

    The children of node j are numbered 2j and 2j + 1.
    """
    for name in ("inode", "dnode", "isplit", "dsplit", "csplit"):
        require_length(f"the list of {name}", raw[f"lengths.{name}"], n_trees)
        require_length(name, raw[name], raw[f"lengths.{name}"].sum())
    number, n_primary, n_surrogates, size = _columns(raw, "inode", 6, [0, 2, 3, 4])
    width = table.response.width
    require_length("dnode", raw["dnode"], len(number) * (3 + width))
    values = _columns(raw, "dnode", 3 + width, range(3, 3 + width)).T
    roots = np.flatnonzero(number == 1)
    require_length("the list of roots", roots, n_trees)

    # With no competing splits asked for, each inner node has one primary split.
    node = np.arange(len(number)).repeat(n_primary + n_surrogates)
    # The kind is -1 if low values go left, 1 if they go right, and else a number of levels.
    variable, kind = _columns(raw, "isplit", 3, [0, 2])
    (cut,) = _columns(raw, "dsplit", 3, [1])
    require_length("isplit", kind, len(node))
    require_length("dsplit", cut, len(node))
    feature, n_levels = columns[variable - 1], np.where(kind > 1, kind, 0)
    is_ordered = np.array([each.kind == "ordered" for each in table.features])[feature]
    # An ordered level that equals the cut goes with those below it, whereas a number goes above.
    cut = np.where(is_ordered, np.floor(cut) + 1, cut)

    sides = _sides(raw, n_levels[n_levels > 0], table, columns)
    if not for_missing and n_surrogates.any():
        is_needed = _can_be_reached(node, n_levels, sides)
        sides = sides[is_needed.repeat(n_levels)]
        node, feature, cut, kind, n_levels = (
            each[is_needed] for each in (node, feature, cut, kind, n_levels)
        )
    cut = np.where(n_levels > 0, np.cumsum(n_levels) - n_levels, cut)

    left = node + 1
    right = _next_sibling(number, n_trees)[left]
    last_resort = node
    if usesurrogate == _FOLLOW_THE_MAJORITY:
        surplus = size[left] - size[right]
        last_resort = np.where(surplus > 0, left, np.where(surplus < 0, right, node))
    below, above = np.where(kind == 1, right, left), np.where(kind == 1, left, right)
    splits = Splits(node, feature, cut, n_levels, below, above, last_resort)
    return assemble(Nodes(np.append(roots, len(number)), values), splits, sides)


def _next_sibling(number: Integers, n_trees: int) -> Integers:
    """Return each left child's sibling. Sorted by depth, a node's two children are neighbours."""
    pairs = np.frexp(number)[1].astype(np.uint8).argsort(kind="stable")[n_trees:]
    sibling = np.zeros(len(number), dtype=np.intp)
    sibling[pairs[::2]] = pairs[1::2]
    return sibling


def _can_be_reached(node: Integers, n_levels: Integers, sides: Integers) -> np.ndarray:
    """Mark the splits that a point with no missing value can reach.

    Such a point needs a surrogate only if the node's own split leaves some level undecided.
    """
    is_primary = np.diff(node, prepend=-1) > 0
    is_undecided = np.zeros(len(node), dtype=bool)
    is_undecided[np.arange(len(node)).repeat(n_levels)[sides == UNDECIDED]] = True
    return is_primary | is_undecided[is_primary][np.cumsum(is_primary) - 1]


def _sides(raw: RawTrees, n_levels: Integers, table: Table, columns: Integers) -> Integers:
    """Return each level's side. rpart pads each split's row to the width of the largest factor."""
    features = (table.features[column] for column in columns)
    width = max((len(each.levels) for each in features if each.kind == "factor"), default=1)
    require_length("csplit", raw["csplit"], len(n_levels) * width)
    directions = _columns(raw, "csplit", width, range(width)).T
    return directions[np.arange(width) < n_levels[:, None]]


def _columns(raw: RawTrees, name: str, width: int, wanted: Sequence[int]) -> np.ndarray:
    """Return some columns of the trees' matrices, stacked. R stored each matrix by column."""
    heights = raw[f"lengths.{name}"].astype(np.intp) // width
    above = np.cumsum(heights) - heights
    first_column = np.arange(heights.sum()) + np.repeat(above * (width - 1), heights)
    return raw[name].take(first_column + np.array(wanted)[:, None] * np.repeat(heights, heights))
