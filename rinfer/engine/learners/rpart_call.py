"""Trees like a saved rpart tree, or like ipred's bagged ones."""

from dataclasses import replace
from typing import Any

import numpy as np

from rinfer.common.arrays import Floats, Integers
from rinfer.common.settings import check_choice
from rinfer.diagnostics import UsageWarning, warn
from rinfer.engine.learners.base import GrownTrees, Sample
from rinfer.engine.learners.forest_call import ForestCall, by_class, by_row
from rinfer.engine.learners.forest_nodes import as_r_sees, has_dummies, in_features
from rinfer.engine.learners.rlearner import RLearner
from rinfer.engine.learners.rpart import Rpart
from rinfer.engine.learners.rpart_nodes import RpartNodes
from rinfer.engine.r import session
from rinfer.engine.sampling import BootstrapDraws, Design, UniformDraws
from rinfer.engine.trees import CompactTrees
from rinfer.table import Classes, Table


class RpartCall(ForestCall, Rpart):
    """Trees from ``rpart()``, with its own defaults and the arguments that :class:`Rpart` lacks.

    Parameters
    ----------
    minsplit, minbucket, cp, maxsurrogate, usesurrogate, surrogatestyle, maxdepth
        As for :class:`Rpart`.
    prune : float, optional
        The cp at which each tree is pruned after it is grown.
    prior : dict, optional
        Each class's prior probability.
    loss : dict, optional
        For each true class, a dict of the loss from predicting each class.
    split : {"gini", "information"}, default "gini"
    cost : tuple, optional
        A cost for each column.
    weights : tuple, optional
        Each row's case weight.
    votes : bool, default False
        Whether a tree votes for a class, as in ipred, or gives the classes' probabilities.
    columns : tuple, optional
        As for :class:`RandomForestCall`.
    """

    maxcompete = xval = 0
    _by_row, _by_class = ("weights",), ("prior", "loss")

    def __init__(
        self,
        minsplit: int = 20,
        minbucket: int | None = None,
        cp: float = 0.01,
        maxsurrogate: int = 5,
        usesurrogate: int = 2,
        surrogatestyle: int = 0,
        maxdepth: int = 30,
        prune: float | None = None,
        prior: Any = None,
        loss: Any = None,
        split: str = "gini",
        cost: Any = None,
        weights: Any = None,
        votes: bool = False,
        columns: Any = None,
    ) -> None:
        self.minsplit = minsplit
        self.minbucket = minbucket
        self.cp = cp
        self.maxsurrogate = maxsurrogate
        self.usesurrogate = usesurrogate
        self.surrogatestyle = surrogatestyle
        self.maxdepth = maxdepth
        self.prune = prune
        self.prior = prior
        self.loss = loss
        self.split = split
        self.cost = cost
        self.weights = weights
        self.votes = votes
        self.columns = columns

    @property
    def draws_unequally(self) -> bool:
        return False

    def check(self, table: Table) -> None:
        ForestCall.check(self, table)
        check_choice("split", self.split, ("gini", "information"))
        self.as_plain().check(replace(as_r_sees(table, self.columns)[0], weights=None))
        self._arguments(table)

    def size_for(self, design: Design, n_rows: int) -> int:
        return n_rows if design.k == design.n else min(design.k, n_rows)

    def as_plain(self) -> Rpart:
        """Return the nearest learner for Python's subsamples. It grows only as far as it prunes."""
        names = Rpart().get_params().keys() & self.get_params().keys()
        given = {name: getattr(self, name) for name in names}
        given["cp"] = max(self.cp, self.prune or -1)
        return Rpart(**given)

    def is_same_on_subsamples(self, table: Table) -> bool:
        is_voting = self.votes and bool(table.response.classes)
        return self._has_only_a_control and not (is_voting or has_dummies(self.columns))

    def on_subsamples(self, table: Table, design: Design, need: str) -> RLearner:
        if not self._has_only_a_control or has_dummies(self.columns):
            return super().on_subsamples(table, design, need)
        if not self.is_same_on_subsamples(table):
            warn(
                f"{need} averages the class proportions in the trees' leaves, whereas ipred counts "
                "the trees' votes. The two agree only where the leaves are pure.",
                UsageWarning,
            )
        return self.as_plain()

    def grow_on(self, table: Table, y: Floats, rows: Integers) -> RpartNodes:
        """Grow a tree on each set of rows, which -1 pads, by the exported functions."""
        self.start()
        grown = session.call(
            "grow_rpart",
            **self._data_for_r(table, y),
            rows=rows + 1,
            control=self.control(len(table.features)),
            arguments=self._arguments(table),
        )
        nodes = RpartNodes(**grown).in_classes_of(table.response)
        return nodes.voting() if self.votes else nodes

    def compact(self, table: Table, nodes: RpartNodes) -> CompactTrees:
        return nodes.compact(table, *as_r_sees(table, self.columns)[1:])

    def grow_forest(
        self, table: Table, y: Floats, design: Design, n_trees: int, seed: int
    ) -> GrownTrees:
        kind = BootstrapDraws if design.with_replacement else UniformDraws
        draws = kind(replace(design, seed=seed), n_trees)
        rows, (seen, columns, recoded) = draws.rows(0, n_trees), as_r_sees(table, self.columns)
        sample = Sample(rows, y[rows], draws.seeds(0, n_trees), np.arange(len(columns)))
        trees = self.as_plain().grow(seen, sample, True, 1) if self._has_only_a_control else None
        if isinstance(trees, GrownTrees):
            compact = in_features(self._as_predicted(trees.compact, table), columns, recoded)
        else:
            compact = self.compact(table, self.grow_on(table, y, rows))
        counts = np.array([np.bincount(each, minlength=design.n) for each in rows])
        counts = counts.astype(np.min_scalar_type(counts.max()))
        return GrownTrees(compact, self.start(), True, counts)

    def _as_predicted(self, trees: CompactTrees, table: Table) -> CompactTrees:
        if not (self.votes and isinstance(response := table.response, Classes)):
            return trees
        # rpart gives a tie to the first of its levels.
        order = np.array(response.order_in_r)
        votes = order[trees.values[:, order].round(12).argmax(axis=1)]
        return trees._replace(values=np.eye(response.width)[votes])

    @property
    def _has_only_a_control(self) -> bool:
        others = self.prior, self.loss, self.cost, self.weights
        return self.split == "gini" and all(each is None for each in others)

    def _arguments(self, table: Table) -> dict[str, Any]:
        loss = self.loss and {
            label: by_class("loss", own, table) for label, own in self.loss.items()
        }
        weights = by_row("weights", self.weights, table)
        if table.weights is not None:
            weights = table.weights.for_trees * (1 if weights is None else weights)
        return {
            "prune": self.prune,
            "prior": by_class("prior", self.prior, table),
            "loss": by_class("loss", loss, table),
            "split": self.split,
            "cost": None if self.cost is None else np.array(self.cost, float),
            "weights": weights,
        }
