"""Compute the residuals of a nuisance fit: least squares, and then out-of-bag ensembles.

Partialling out (Robinson 1988) needs these fits. Out-of-bag prediction takes the place of the
cross-fitting of Chernozhukov et al. (2018), and the least-squares fit is in sample.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from rinfer.adjustment.additive import AdditiveFit
from rinfer.adjustment.notes import TOO_MANY, Note
from rinfer.adjustment.standardising import on_grid
from rinfer.common.arrays import Floats
from rinfer.engine.forest import Forest, Run, Variant, out_of_bag_means
from rinfer.engine.learners import Rpart
from rinfer.engine.sampling import ENSEMBLE, Design, Stream, UniformDraws
from rinfer.table import Response, Table

# A nuisance ensemble is small, 60 trees of 10 sqrt(n) rows, because every feature needs several.
_N_TREES, _MINSPLIT, _ROWS_PER_ROOT = 60, 10, 10
# At most this many ensembles follow the first.
_MOST_STAGES = 6
#: Another stage is grown only if the last removed at least this share of the sum of squares.
_WORTHWHILE_GAIN = 0.05
# Residuals below this share of the values' spread are the rounding error of the fit itself.
_ROUNDING = 1e-12
_TOO_SPARSE = Note("adjusted without trees, since the other features are mostly missing")


def nuisance_trees(table: Table, engine: str) -> tuple[Rpart, int, int]:
    """Return a nuisance ensemble's learner, subsample size and tree count, whatever the model."""
    size = table.capped_size(round(_ROWS_PER_ROOT * math.sqrt(len(table.y))))
    return Rpart(_MINSPLIT, cp=0.0, engine=engine), size, _N_TREES


@dataclass(frozen=True, eq=False)
class Residualizer:
    run: Run
    additive: AdditiveFit
    seed: int
    engine: str
    uses_trees: bool = True
    _numbers: Iterator[int] = field(default_factory=itertools.count, init=False)

    @property
    def table(self) -> Table:
        return self.additive.table

    @functools.cached_property
    def excluded(self) -> tuple[int, ...]:
        """The values are adjusted for every feature but these."""
        return tuple(sorted(set(range(len(self.table.features))) - set(self.additive.columns)))

    @property
    def notes(self) -> list[Note]:
        lacks_trees = bool(self.additive.columns) and not self._can_grow_without(self.excluded)
        return [TOO_MANY] * self.additive.is_shrunk + [_TOO_SPARSE] * lacks_trees

    def residuals(self, values: Floats) -> Floats:
        """Return the part of ``values`` that the other features cannot explain."""
        # The first trees are grown on the values themselves, not on residuals, because main effects
        # lead trees to the interactions.
        residuals = self._after_trees(self._after_additive_fit(values), self.excluded, values)
        for _ in range(_MOST_STAGES):
            before, residuals = residuals, self._after_trees(residuals, self.excluded)
            if self._gains_little(before, residuals):
                break
        return residuals

    def residuals_without_interaction(self, values: Floats, first: int, second: int) -> Floats:
        """Return the residuals of a fit f + g, where f omits ``first`` and g omits ``second``."""
        residuals = self._after_additive_fit(values)
        for _ in range(_MOST_STAGES // 2):
            before = residuals
            residuals = self._after_trees(self._after_trees(residuals, (first,)), (second,))
            if self._gains_little(before, residuals):
                break
        return residuals

    def nonadditive_share(self, values: Floats, residuals: Floats) -> float:
        """Return the share of the additive fit's residual sum of squares that the trees removed."""
        before = float(self.table.weighted(self.additive.residuals(values) ** 2).sum())
        return 1 - float(self.table.weighted(residuals**2).sum()) / before if before else 0.0

    def _gains_little(self, before: Floats, after: Floats) -> bool:
        then, now = (self.table.weighted(each) @ each for each in (before, after))
        return bool(now >= (1 - _WORTHWHILE_GAIN) * then)

    def _after_additive_fit(self, values: Floats) -> Floats:
        residuals = self.additive.residuals(values)
        return residuals if residuals.std() > _ROUNDING * values.std() > 0 else residuals * 0

    def _after_trees(
        self, residuals: Floats, dropped: tuple[int, ...], grown_on: Floats | None = None
    ) -> Floats:
        if not (self.uses_trees and residuals.any() and self._can_grow_without(dropped)):
            return residuals
        response = residuals if grown_on is None else grown_on - grown_on.mean()
        forest = self._forest.one_stage_on(on_grid(response / response.std()))
        # The ensembles are small and many, so checking more than the first would cost too much.
        forest = replace(forest, is_checked=next(self._numbers) == 0)
        fitted = np.nan_to_num(out_of_bag_means(self.run, forest, Variant(dropped)).mean)
        fitted = self._after_additive_fit(fitted)
        # Trees flatten a real signal and find one in noise. A least-squares multiple corrects both.
        weighted = self.table.weighted(fitted)
        return residuals - max(float(residuals @ weighted), 0) / (fitted @ weighted or 1) * fitted

    def _can_grow_without(self, dropped: tuple[int, ...]) -> bool:
        """Check that each subsample has a row in which some feature is present, as rpart needs."""
        if np.delete(~self.table.has_missing, dropped).any():
            return True
        has_feature = np.any(~np.isnan(np.delete(self.table.x, dropped, axis=1)), axis=1)
        return all(has_feature[batch.rows].any(axis=1).all() for batch in self._forest.batches())

    @functools.cached_property
    def _forest(self) -> Forest:
        table = self.table
        learner, size, n_trees = nuisance_trees(table, self.engine)
        design = Design(len(table.y), size, self.seed, table.groups)
        plan = {ENSEMBLE: UniformDraws(design, n_trees, Stream.ADJUSTMENT)}
        return Forest(_with_ranks(table), learner, plan, table.y)


def _with_ranks(table: Table) -> Table:
    """Replace numbers by ranks, so no cut falls on a value whose side rounding would decide."""
    x = table.x.copy()
    for j, feature in enumerate(table.features):
        if feature.kind == "number":
            x[:, j] = pd.Series(x[:, j]).rank()
    return replace(table, x=x, response=Response(table.response.name))
