"""Refit a model in each fold, and put intervals on the scores of its held-out predictions.

Folds share most of their training rows, so the spread between them is no standard error. As out of
bag, a row acts directly, through its own errors, and as training data. The model's trees on all of
the rows give that second part.
"""

import functools
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rinfer.analyses.performance.contributions import OutOfBagTrees
from rinfer.analyses.performance.folds import Folds, blocks_of
from rinfer.analyses.performance.metrics import FEWEST_PAIRS_IN_FOLDS, Metric
from rinfer.analyses.performance.performance import training_rows, with_training
from rinfer.analyses.performance.result import Performance
from rinfer.analyses.performance.scoring import (
    Baseline,
    Rows,
    Wanted,
    as_result,
    classes_with_a_curve,
    describe,
    difference,
    roc_curves,
    score,
)
from rinfer.common.arrays import Floats, Integers
from rinfer.diagnostics import BiasWarning, muted, warn
from rinfer.engine.forest import Run, for_each
from rinfer.engine.forest.stages import residuals_for
from rinfer.engine.learners import ForestCall, RpartCall
from rinfer.engine.sampling import Stream
from rinfer.engine.sampling.streams import raw_bits
from rinfer.engine.trees import PointMatrix, walk
from rinfer.model import core
from rinfer.model.fitting import on_table
from rinfer.model.model import Model
from rinfer.model.prediction import mean_of
from rinfer.model.regrowth import call_of, first_source, require_same_call
from rinfer.table import Classes, Groups, Table

# The bagged trees that stand in for a single one are steadier than it is. This factor on the
# variance makes up for that, and was chosen on other tables than those of the evidence.
_FOR_A_SINGLE_TREE = 1.25
_ROWS_FOR_AN_AUC = 10
_RATES_OF_A_MEAN_CURVE = np.linspace(0, 1, 1001)
#: Gives each fold's weight in the AUC of a class, or only zeros if the folds are pooled.
FoldWeights = Callable[[list[Rows], int], Floats]


class HeldOut(NamedTuple):
    #: Rows by the columns that the model predicts.
    predictions: Floats
    #: The predicted classes, if they are not simply the likeliest.
    classes: Integers | None = None

    @staticmethod
    def join(parts: list["HeldOut"]) -> "HeldOut":
        predictions = np.vstack([each.predictions for each in parts])
        if all(each.classes is None for each in parts):
            return HeldOut(predictions)
        classes = [v.predictions.argmax(axis=1) if v.classes is None else v.classes for v in parts]
        return HeldOut(predictions, np.concatenate(classes))

    def take(self, rows: Integers) -> "HeldOut":
        return HeldOut(self.predictions[rows], None if self.classes is None else self.classes[rows])


class Fold(NamedTuple):
    """A model on some training rows, which may lack some of the classes."""

    model: Model
    #: The code that each of its classes has in the whole table.
    codes: Integers

    @classmethod
    def of(cls, model: Model, rows: Integers, seed: int) -> "Fold":
        table, codes = _with_own_classes(model.table.subset(rows))
        call = call_of(model)
        found = replace(on_table(model, table), n_jobs=1)
        if isinstance(call, ForestCall):
            call, size = call.on_rows(rows, table, model.design)
            found = replace(found, learner=call, design=replace(found.design, k=size))
        return cls(replace(found, design=replace(found.design, seed=seed)), codes)

    def in_all_classes(self, found: HeldOut, width: int) -> HeldOut:
        if not len(self.codes):
            return found
        predictions = np.zeros((len(found.predictions), width))
        predictions[:, self.codes] = found.predictions
        return HeldOut(predictions, None if found.classes is None else self.codes[found.classes])


def _with_own_classes(table: Table) -> tuple[Table, Integers]:
    if not isinstance(response := table.response, Classes):
        return table, np.zeros(0, int)
    codes, y = np.unique(table.y.astype(int), return_inverse=True)
    order = tuple(int(codes.searchsorted(code)) for code in response.order_in_r if code in codes)
    response = Classes(response.name, tuple(response.labels[code] for code in codes), order)
    return replace(table, y=y.astype(float), response=response), codes


def predicted_by_one_tree(call: RpartCall, table: Table, points: Floats) -> HeldOut:
    nodes = call.grow_on(table, table.y, np.arange(len(table.y))[None])
    at = PointMatrix(points, table.response.width)
    shares, votes = (
        walk(call.compact(table, each), at).reshape(len(points), -1)
        for each in (nodes, nodes.voting())
    )
    return HeldOut(shares, votes.argmax(axis=1) if table.response.classes else None)


def _predict_fold(model: Model, run: Run, piece: tuple[int, Integers, Integers]) -> HeldOut:
    (seed, training, held_out), is_single = piece, model.saved and model.saved.is_single_tree
    fold, points = Fold.of(model, training, seed), model.table.x[held_out]
    own = fold.model
    if len(fold.codes) == 1:
        found = HeldOut(np.ones((len(points), 1)))
    elif is_single:
        assert isinstance(own.learner, RpartCall)
        found = predicted_by_one_tree(own.learner, own.table, points)
    else:
        if model.residuals:
            own = replace(own, residuals=residuals_for(run, own.forest, model.n_stages))
        found = HeldOut(
            own.as_prediction(mean_of(run, own.forest, points)).reshape(len(points), -1)
        )
    return fold.in_all_classes(found, model.width)


def held_out_by(model: Model, folds: Folds) -> HeldOut:
    """Return the predictions for each fold's held-out rows in turn."""
    require_same_call(model)
    if isinstance(model.learner, ForestCall):
        model.learner.check(model.table)
    seeds = raw_bits(model.design.seed, (Stream.FOLDS, 0), 0, len(folds.splits)) >> np.uint64(33)
    pieces = [(int(seed), *split) for seed, split in zip(seeds, folds.splits, strict=True)]
    work = functools.partial(_predict_fold, for_workers(model))
    # A fold's warnings would repeat those of the whole model.
    with muted():
        return HeldOut.join(for_each(work, pieces, "folds", model.learner, model.n_jobs)[0])


def for_workers(model: Model) -> Model:
    """Leave out a saved forest's trees and counts, which no fold needs."""
    if (saved := model.saved) is None:
        return model
    light = replace(saved, nodes=saved.nodes.of_trees(0, 1), counts=None, resampling=None)
    return replace(model, saved=light)


def cross_validated(
    model: Model, folds: Folds, baseline: Baseline | None, groups: Groups | None, wanted: Wanted
) -> Performance:
    """``groups`` are for a model that was fitted without them."""
    comparison = Comparison(model, folds, baseline, groups, wanted)
    sides = comparison.sides(held_out_by(model, folds))
    # Holding out a positive row lowers its own prediction, so pairs from different folds bias an
    # AUC downward. Only random folds of some size have enough typical pairs of their own.
    by_fold = comparison.has_random_folds and len(folds.scored) >= _ROWS_FOR_AN_AUC * len(
        folds.splits
    )
    if by_fold:
        numbers = np.arange(len(folds.splits)).repeat([*map(len, folds.places)])
        comparison.rows = comparison.rows._replace(folds=numbers)
    scored = comparison.scored(sides)
    if not by_fold:
        comparison.warn_of_a_pooled_auc(scored[0])
    elif "auc" in scored[0]:
        comparison.facts["AUC"] = (
            "over the pairs of rows that were held out together, or over all pairs for two "
            f"classes with under {FEWEST_PAIRS_IN_FOLDS} of those"
        )
    return comparison.result(sides, scored, _weights_by_pairs if by_fold else None)


def _weights_by_pairs(folds: list[Rows], code: int) -> Floats:
    counts = [np.bincount(each.y == code, minlength=2).prod() for each in folds]
    weights = np.array([np.bincount(each.y == code, each.weights, 2).prod() for each in folds])
    return weights * (sum(counts) >= FEWEST_PAIRS_IN_FOLDS)


class Comparison:
    """The scores of a model, and of any baseline, in the same folds."""

    def __init__(
        self,
        model: Model,
        folds: Folds,
        baseline: Baseline | None,
        groups: Groups | None,
        wanted: Wanted,
    ) -> None:
        self.model, self.folds, self.baseline = model, folds, baseline
        self.facts: dict[str, str] = {}
        self._models = [model, *([baseline.model] if baseline and baseline.model else [])]
        # This refuses a model that has no variance before any fold is grown.
        self._sources = [OutOfBagTrees(first_source(each)) for each in self._models]
        if (
            groups is None
            and model.table.groups is None
            and (groups := blocks_of(folds, model.table))
        ):
            self.facts["Folds"] = (
                "differ in their features, as blocks do, so each counts as one group. For a more "
                "precise interval, give finer groups that they keep whole"
            )
        self._groups, self._all_rows = groups, training_rows(model, groups, wanted)
        self.rows: Rows = self._all_rows.take(folds.scored)
        self.has_random_folds = groups is None and model.table.groups is None
        self._has_a_single_tree = any(v.saved and v.saved.is_single_tree for v in self._models)

    def sides(self, own: HeldOut) -> list[HeldOut]:
        if (baseline := self.baseline) is None:
            return [own]
        if baseline.model is not None:
            return [own, held_out_by(baseline.model, self.folds)]
        assert baseline.predictions is not None
        return [own, HeldOut(baseline.predictions)]

    def scored(
        self, sides: list[HeldOut], among: Integers | None = None
    ) -> list[dict[str, Metric]]:
        """Score all of the held-out predictions together, or those at the places ``among``."""
        places = np.arange(len(self.rows.y)) if among is None else among
        return [
            score(self.model, self.rows.take(places), each.predictions, predictor, each.classes)
            for predictor, each in zip(
                [*self._models, self.model], (side.take(places) for side in sides), strict=False
            )
        ]

    def warn_of_a_pooled_auc(self, names: Collection[str]) -> None:
        if "auc" in names and self._has_a_single_tree:
            warn(
                "The AUC of a single tree is too low with small folds or folds of groups. It then "
                "compares rows of different folds, and holding out a row lowers its own leaf's "
                "share of its class. Rely on the other scores, or use random folds of "
                f"{_ROWS_FOR_AN_AUC} rows or more.",
                BiasWarning,
            )

    def _mean_curves(self, predictions: Floats, weigh: FoldWeights) -> dict[str, Floats]:
        """Average the folds' ROC curves vertically."""
        rows, places, rates = self.rows, self.folds.places, _RATES_OF_A_MEAN_CURVE
        folds = [rows.take(v) for v in places]
        each = [roc_curves(self.model, rows.take(v), predictions[v]) for v in places]
        found = roc_curves(self.model, rows, predictions)
        for name, code in classes_with_a_curve(self.model, rows).items():
            if (weights := weigh(folds, code)).any():
                heights = [np.interp(rates, *fold[name]) for fold in each]
                mean = np.average(heights, axis=0, weights=weights)
                found[name] = np.column_stack([[0, 0], [rates, mean]])
        return found

    def result(
        self, sides: list[HeldOut], scored: list[dict[str, Metric]], weigh: FoldWeights | None
    ) -> Performance:
        """``weigh`` is for an AUC that compares rows only within folds."""
        model, folds, everyone = self.model, self.folds, np.arange(self.model.design.n)
        direct = core.by_unit(model, folds.scored, difference(scored, "terms").T)
        if self._has_a_single_tree:
            direct *= np.sqrt(_FOR_A_SINGLE_TREE)
        found, info = with_training(
            self._models, self._sources, scored, direct, everyone, self._all_rows, self._groups
        )
        groups = self._groups or model.table.groups
        described = describe(
            model, self.rows, [v.predictions for v in sides], scored, self.baseline
        )
        if weigh and described.roc_curves:
            curves = self._mean_curves(sides[0].predictions, weigh)
            described = replace(described, roc_curves=curves)
        described = replace(
            described,
            facts=described.facts | self.facts,
            resampling=folds.name,
            holds_out_groups=groups is not None and folds.keep_whole(groups),
        )
        return as_result(model, found, described, scored, info)
