"""Put intervals on Breiman's (2001) importance: the mean rise in a tree's own out-of-bag error.

A row acts on it three times: it trains trees, it is tested, and it lends its value. The jackknife
takes the trees that lack a row, and removes it from those as a test row and as a donor too.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from rinfer.adjustment.auxiliary import require_variation
from rinfer.analyses.importance.permutation_result import (
    WHY_INFLATED,
    PermutationImportance,
    Permutations,
)
from rinfer.common import memory
from rinfer.common.arrays import Booleans, Floats, Integers
from rinfer.engine.execution import one_blas_thread
from rinfer.engine.forest import AS_GIVEN, Question, Variant
from rinfer.engine.forest.job import grown_stages
from rinfer.engine.forest.out_of_bag import lacking
from rinfer.engine.learners import Trees
from rinfer.engine.sampling import ENSEMBLE, Batch, Stream
from rinfer.engine.sampling.batches import merged
from rinfer.engine.sampling.streams import raw_bits
from rinfer.engine.trees import CompactTrees, PointMatrix, permuting
from rinfer.model import core
from rinfer.model.model import Model, describe_run
from rinfer.model.regrowth import first_source, until_stable
from rinfer.table import Groups
from rinfer.variance import Tally
from rinfer.variance.linearised import Linearised
from rinfer.variance.parts import VarianceParts
from rinfer.version import Versions

# The memory check allows for this many copies of the covariance, and of the units' influences.
_MATRIX_COPIES, _INFLUENCE_COPIES = 18, 7
# A rare feature's effect can be in rows that the data lacks, and one such row moves its importance
# by about this share of a row's error. With less, its upper end is often too low.
_WORTH_OF_A_ROW = 0.6


class _Answer(NamedTuple):
    #: Trees by features.
    rises: Floats
    #: Units by features: how the trees that lack a unit change without it, in all.
    without: Floats
    #: How many trees lack each unit.
    n_lacking: Floats
    #: The total error of the trees' out-of-bag rows, and their total weight.
    error: float
    n_tested: float


class _Measured(NamedTuple):
    values: Floats
    trees: VarianceParts
    #: Units by features: the mean change, in the trees that lack a unit, when it is removed.
    removed: Floats
    share_lacking: Floats
    mean_error: float
    versions: Versions


@dataclass(frozen=True, eq=False)
class _Rises(Question[_Answer]):
    y: Floats
    units: Integers
    weights: Floats
    seed: int
    #: Whether a tree of classes casts a vote, or is judged by its shares.
    by_votes: bool

    def answer(self, batch: Batch, trees: Mapping[Variant, Trees]) -> _Answer:
        own, (_, width) = trees[AS_GIVEN], self.points.values.shape
        lacks = np.ascontiguousarray(lacking(batch, slice(None))[:, :-1])
        keys = raw_bits(self.seed, (Stream.OUT_OF_BAG_SHUFFLE,), batch.start, len(batch))
        pairs, touched, moved, tested = self._pairs(lacks)
        left = pairs - touched
        shares = lacks / np.where(left >= 0.5 * self.weights.min() ** 2, left, np.inf)
        totals, of_units = np.zeros((len(batch), width)), np.zeros((lacks.shape[1], width))
        if stages := grown_stages(own):
            compact = stages[0] if len(stages) == 1 else CompactTrees.join(stages)
            compact = compact._replace(values=self._as_judged(compact.values)).writeable()
            column, target = self._targets()
            x, units = np.require(self.points.values, None, ["C", "W"]), self.units.copy()
            error = permuting.add_rises(
                compact,
                x,
                column,
                target,
                units,
                self.weights.copy(),
                lacks,
                keys,
                shares * moved,
                totals,
                of_units,
            )
        else:
            error = sum(
                self._add_by_predicting(
                    own, tree, lacks[tree], keys[tree], shares[tree] * moved[tree], totals, of_units
                )
                for tree in range(len(batch))
            )
        rises = totals * moved / pairs
        with one_blas_thread():
            without = (shares * touched).T @ rises
        without -= of_units
        return _Answer(rises, without, lacks.sum(axis=0), error, tested)

    def _pairs(self, lacks: Booleans) -> tuple[Floats, Floats, Floats, float]:
        """Return the weight that each tree's pairs of a row and its donor have on average.

        Next come the part of it that involves each unit; the share of R's pairs that are of two
        rows, since its permutation can leave a row in place; and the weight of all tested rows.
        """
        ones, sizes, squares = (np.bincount(self.units, self.weights**power) for power in range(3))
        with one_blas_thread():
            count, total, square = (lacks @ np.column_stack([ones, sizes, squares])).T[:, :, None]
        has_pairs, others = count > 1, np.maximum(count - 1, 1)
        distinct = np.where(has_pairs, total**2 - square, 1)
        touched = (2 * total * sizes - (sizes**2 + squares)) / others
        moved = distinct / np.where(has_pairs, total**2, 1)
        return distinct / others, touched, moved, float((total * has_pairs).sum())

    def _targets(self) -> tuple[Integers, Floats]:
        """A class is judged by its own share against 1, which for a vote counts the errors."""
        if self.points.width == 1:
            return np.zeros(len(self.y), np.int64), self.y.copy()
        return self.y.astype(np.int64), np.ones(len(self.y))

    def _as_judged(self, values: Floats) -> Floats:
        if self.points.width == 1 or not self.by_votes:
            return values
        return np.eye(self.points.width)[values.argmax(axis=-1)]

    def _add_by_predicting(
        self,
        trees: Trees,
        tree: int,
        lacks: Booleans,
        key: np.uint64,
        shares: Floats,
        totals: Floats,
        of_units: Floats,
    ) -> float:
        """Do the same for trees that only their own package can walk."""
        x, (column, target) = self.points.values, self._targets()
        rows, shifts = permuting.shuffled(lacks, self.units.copy(), key, x.shape[1])
        if len(rows) < 2:
            return 0.0
        features = np.arange(x.shape[1])
        donors = rows[(np.arange(len(rows)) + shifts[:, None]) % len(rows)]
        copies = np.tile(x[rows], (len(features) + 1, 1, 1))
        copies[features + 1, :, features] = x[donors, features[:, None]]
        at = PointMatrix(copies.reshape(-1, x.shape[1]), self.points.width)
        values = self._as_judged(
            trees.predict(at, slice(tree, tree + 1)).reshape(len(copies), len(rows), -1)
        )
        errors = (target[rows] - values[:, np.arange(len(rows)), column[rows]]) ** 2
        rises = (errors[1:] - errors[0]) * self.weights[rows] * self.weights[donors]
        own, other = self.units[rows], self.units[donors]
        totals[tree] = rises.sum(axis=1)
        np.add.at(of_units, (own, features[:, None]), rises * shares[own])
        np.add.at(of_units, (other, features[:, None]), rises * shares[other] * (other != own))
        return float(errors[0] @ self.weights[rows])


def permutation_importance(model: Model, groups: Groups | None) -> PermutationImportance:
    """``groups`` are for a model whose trees drew rows without regard to them."""
    require_variation(model)
    table = model.table
    _require_room(model)
    stored = _stored_table(model)

    first, own = first_source(model), None
    if "permutation" in stored:
        whose, values = "R's own, as the forest keeps them", stored["permutation"].to_numpy()
    elif model.saved is None or model.saved.counts is not None:
        whose, values = "the forest's own, from its trees", (own := _measure(model)).values
    else:
        whose, values = "the regrown forest's", None

    def linearise(source: Model) -> tuple[Linearised, tuple[Model, _Measured]]:
        measured = own if own and source is model else _measure(source)
        means, trees = measured.values if values is None else values, measured.trees
        if values is not None and source.stands_for:
            trees = trees.with_noise_of(source.stands_for)
        direct = -measured.removed * np.sqrt(1 - 1 / source.design.n_units)
        floor = direct * measured.share_lacking[:, None]
        found = core.from_out_of_bag_scores(source, means, trees, direct, floor, groups)
        return found, (source, measured)

    found, (source, (*_, mean_error, versions)) = until_stable(linearise, model, first=[first])
    model = source if values is None else model
    if _is_inflated_in_r(model):
        whose += f", because {WHY_INFLATED}"
    points = stored.drop(columns="permutation", errors="ignore")
    loss = (
        "squared error"
        if not table.response.classes
        else "error rate"
        if _by_votes(model)
        else "Brier score"
    )
    described = Permutations(
        facts={"Values": whose},
        least_slope=_WORTH_OF_A_ROW * mean_error / (table.n_effective or model.design.n),
        response=table.response.name,
        loss=loss,
    )
    info = describe_run(core.with_jackknife(model), versions, source, groups)
    result = core.as_estimate(
        core.with_jackknife(model), found, described, points, info, PermutationImportance
    )
    # The skew already allows for an unsteady variance, which Satterthwaite's rule would do again.
    return replace(result, df=np.full(len(table.features), max(info.n_units - 1.0, 2)))


def _measure(model: Model) -> _Measured:
    table, forest, width = model.table, model.forest.only(ENSEMBLE), len(model.table.features)
    question = _Rises(
        forest.at(table.x),
        table.y,
        table.units.astype(np.int64),
        table.row_weights,
        model.design.seed,
        _by_votes(model),
    )
    total, errors = np.zeros(width), np.zeros(2)
    removed, n_lacking = np.zeros((model.design.n_units, width)), np.zeros(model.design.n_units)

    def each_trees_rises() -> Iterator[tuple[Batch, Floats]]:
        for batch, answer in run.ask(forest, question):
            total[:] += answer.rises.sum(axis=0)
            removed[:] += answer.without
            n_lacking[:] += answer.n_lacking
            errors[:] += answer.error, answer.n_tested
            yield batch, answer.rises

    with model.run(m := forest.n_trees) as run:
        # A wide table has small batches, and each would cost a pass over the whole covariance.
        rises = merged(each_trees_rises(), max(width // 2, 1))
        trees = core.parts_of_trees(core.with_jackknife(model), Tally(width, joint=True), rises)
    removed /= np.maximum(n_lacking, 1)[:, None]
    return _Measured(
        total / m, trees, removed, n_lacking / m, errors[0] / (errors[1] or 1), run.versions
    )


def _by_votes(model: Model) -> bool:
    """ranger judges a probability forest by its shares."""
    return not getattr(model.learner, "probability", False)


def _stored_table(model: Model) -> pd.DataFrame:
    """Return R's importances, if it has one for each feature and not for each dummy column."""
    saved, names = model.saved, pd.Index(model.table.names, name="feature", tupleize_cols=False)
    if saved is None or (saved.columns is not None and len(saved.columns) != len(names)):
        return pd.DataFrame(index=names)
    order = np.arange(len(names)) if saved.columns is None else np.argsort(saved.columns)
    stored = pd.DataFrame({name: each[order] for name, each in saved.importance.items()}, names)
    if _is_inflated_in_r(model):
        return stored.set_axis(["stored_inflated"], axis=1)
    return stored


def _is_inflated_in_r(model: Model) -> bool:
    """Check whether ranger stored a permutation importance for a table with missing values.

    It predicts with each split's learned side for a missing value, but sends every missing value
    right once any feature is permuted. That extra error is credited to each feature in the tree.
    """
    saved = model.saved
    if saved is None or saved.package != "ranger" or not model.table.has_missing.any():
        return False
    return bool(saved.importance.keys() - {"impurity"})


def _require_room(model: Model) -> None:
    (n, width), n_units = model.table.x.shape, model.design.n_units
    numbers = width * (_MATRIX_COPIES * width + _INFLUENCE_COPIES * n_units)
    is_walked = getattr(model.learner, "engine", "public") == "auto"
    numbers += 0 if is_walked else 4 * n * width * (width + 1)
    memory.require_room(
        numbers, f"The importance of {width:,} features on {n:,} rows", "Fit fewer features"
    )
