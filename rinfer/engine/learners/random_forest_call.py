"""Whole forests from R's ``randomForest()``."""

import math
from typing import Any

import numpy as np

from rinfer.common.settings import Unset
from rinfer.diagnostics import UsageWarning, warn
from rinfer.engine.learners.forest_call import UNKNOWN, ForestCall, by_class, by_row
from rinfer.engine.learners.forest_nodes import as_r_sees, has_dummies
from rinfer.engine.learners.random_forest import RandomForest
from rinfer.engine.learners.rlearner import RLearner
from rinfer.engine.sampling import Design
from rinfer.table import Table


class RandomForestCall(ForestCall, RandomForest):
    """Trees from ``randomForest(x, y, ntree = many, ...)``, which draws their rows itself.

    Parameters
    ----------
    mtry, nodesize, maxnodes, replace, engine
        As for :class:`RandomForest`, but for classes ``nodesize`` counts a node's distinct rows.
    sampsize : dict, optional
        The rows to draw from each class, or from each stratum.
    strata : tuple, optional
        Each row's stratum.
    classwt, cutoff : dict, optional
        A value for each class. ``predict`` gives the class with the most votes over its cutoff.
    weights : tuple, optional
        Each row's probability of being drawn.
    columns : tuple, optional
        The columns that R splits, if a wrapper made them. Each is a feature's name paired with a
        dict of its value at each level, with (centre, scale), or with None for the feature itself.
    """

    grower = "grow_random_forest"
    _by_row, _by_class, _sizes = ("strata", "weights"), ("classwt", "cutoff"), "sampsize"

    def __init__(
        self,
        mtry: int | None = None,
        nodesize: int = Unset(2),
        maxnodes: int | None = None,
        replace: bool = False,
        engine: str = "auto",
        sampsize: Any = None,
        strata: Any = None,
        classwt: Any = None,
        cutoff: Any = None,
        weights: Any = None,
        columns: Any = None,
    ) -> None:
        RandomForest.__init__(self, mtry, nodesize, maxnodes, replace, engine)
        self.sampsize = sampsize
        self.strata = strata
        self.classwt = classwt
        self.cutoff = cutoff
        self.weights = weights
        self.columns = columns

    @property
    def draws_unequally(self) -> bool:
        return self.sampsize is not None or self.weights is not None or self.strata == UNKNOWN

    def check(self, table: Table) -> None:
        ForestCall.check(self, table)
        RandomForest.check(self, as_r_sees(table, self.columns)[0])
        by_class("cutoff", self.cutoff, table)
        self._draws(table)

    def arguments(self, table: Table, design: Design, n_trees: int) -> dict[str, Any]:
        draws = self._draws(table)
        if draws["sampsize"] is not None and draws["sampsize"].sum() != design.k:
            raise ValueError(
                f"sampsize draws {draws['sampsize'].sum():,.0f} rows, and subsample_size is "
                f"{design.k:,}. Make them equal."
            )
        return {
            **self.control(self.matrix(table).x.shape[1], bool(table.response.classes)),
            **draws,
            "sampsize": design.k if draws["sampsize"] is None else draws["sampsize"],
            "replace": design.with_replacement,
            "ntree": n_trees,
        }

    def size_for(self, design: Design, n_rows: int) -> int:
        share = 1 if design.with_replacement else 0.632
        if self.sampsize is None and design.k == math.ceil(share * design.n):
            return math.ceil(share * n_rows)
        return design.k if self.sampsize else min(design.k, n_rows)

    def rows_in_every_tree(self, table: Table, design: Design) -> int:
        if self.sampsize is None or self.strata == UNKNOWN or design.with_replacement:
            return super().rows_in_every_tree(table, design)
        each = list(table.response.decode(table.y) if self.strata is None else self.strata)
        return sum(size for label, size in self.sampsize.items() if size >= each.count(label))

    def is_same_on_subsamples(self, table: Table, with_replacement: bool) -> bool:
        counts_distinct_rows = table.response.classes and with_replacement and self.nodesize > 1
        return self._has_a_plain_form and not counts_distinct_rows

    def on_subsamples(self, table: Table, design: Design, need: str) -> RLearner:
        if not self._has_a_plain_form:
            return super().on_subsamples(table, design, need)
        if not self.is_same_on_subsamples(table, design.with_replacement):
            warn(
                f"{need} grows somewhat deeper trees than R's own call. It needs trees on rows "
                "that rinfer draws, where nodesize counts each copy of a row.",
                UsageWarning,
            )
        return self.as_plain()

    def as_plain(self) -> RandomForest:
        return RandomForest(self.mtry, self.nodesize, self.maxnodes, self.replace, self.engine)

    def bytes_leaked(self, subsample_size: int) -> int:
        return 0

    @property
    def _has_a_plain_form(self) -> bool:
        return not self.draws_unequally and self.classwt is None and not has_dummies(self.columns)

    def _draws(self, table: Table) -> dict[str, Any]:
        found = {
            "classwt": by_class("classwt", self.classwt, table),
            "weights": by_row("weights", self.weights, table),
        }
        if self.strata is None or self.sampsize is None:
            return found | {"sampsize": by_class("sampsize", self.sampsize, table)}
        place = {label: code for code, label in enumerate(self.sampsize)}
        if set(self.strata) != set(place):
            raise ValueError("sampsize must have a size for each of the strata, and no others.")
        strata = by_row("strata", tuple(place[label] for label in self.strata), table)
        return found | {"strata": strata, "sampsize": np.array([*self.sampsize.values()], float)}
