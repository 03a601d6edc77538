"""Trees from R's rpart."""

import numbers
from typing import Any

import pandas as pd

from rinfer.common.arrays import Integers
from rinfer.common.settings import check_count
from rinfer.learners.output_checks import RawTrees
from rinfer.learners.rlearner import RLearner
from rinfer.learners.rpart_trees import compact_rpart
from rinfer.table import Table
from rinfer.trees import CompactTrees

# Twenty levels can be parted in half a million ways, which takes hundredths of a second a node.
_MOST_LEVELS_FOR_CLASSES = 20


class Rpart(RLearner):
    """Trees from ``rpart(y ~ ., method = "anova")``; an ensemble of them is subbagging.

    For classes it is ``method = "class"``, and a tree predicts the shares of its leaf.
    The arguments are those of R's ``rpart.control``, with its defaults, except ``minsplit``.
    A fit's ``sample_weight`` becomes rpart's ``weights``; the sizes of nodes still count rows.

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
        What such a value does: stop, try the surrogates, or try them and then follow the majority.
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
                "minsplit=1 makes rpart's minbucket 0, with which it reads past the end of its "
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
                    "rpart tries every way to part them, which would take too long beyond "
                    f"{_MOST_LEVELS_FOR_CLASSES}. Merge rare levels, or use RandomForest."
                )

    def fewest_rows(self) -> tuple[int, int]:
        control = self.control(1)
        return max(control["minsplit"], 2 * control["minbucket"]), control["minbucket"]

    def _reference(self) -> "Rpart":
        return Rpart(**{**self.get_params(), "xval": 0})

    def _compact(
        self, raw: RawTrees, n_trees: int, table: Table, columns: Integers, for_gaps: bool
    ) -> CompactTrees:
        return compact_rpart(raw, n_trees, table, columns, for_gaps, self.usesurrogate)
