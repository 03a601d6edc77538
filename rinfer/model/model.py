"""The fitted model that every analysis receives, and the facts of a run for a result to report."""

import functools
from dataclasses import dataclass

import numpy as np

from rinfer.common.arrays import Floats
from rinfer.engine.forest import AS_GIVEN, Forest, Run
from rinfer.engine.learners import ForestCall, Learner, SavedForest
from rinfer.engine.sampling import ENSEMBLE, Design, DrawnInR
from rinfer.results.report import RunInfo
from rinfer.table import Groups, Table
from rinfer.variance import VarianceMethod
from rinfer.variance.advice import Growth
from rinfer.version import Versions, __version__


@dataclass(frozen=True)
class Model:
    """The data and settings of a fitted ensemble. ``n_jobs`` decides only where work is done."""

    table: Table
    learner: Learner
    method: VarianceMethod
    design: Design
    n_jobs: int | None = None
    #: Each stage after the first is grown on one of these.
    residuals: tuple[Floats, ...] = ()
    #: Trees that were grown in R, which replace those that the learner and the method would grow.
    saved: SavedForest | None = None
    #: For a forest that was regrown in place of a saved one, the number of trees in the saved one.
    stands_for: int = 0
    #: For such a forest, the arguments that had to be estimated from the saved one.
    estimated_arguments: tuple[str, ...] = ()
    #: For such a forest, the numbers of trees to try next if a variance is unstable.
    larger_sizes: tuple[int, ...] = ()

    @property
    def width(self) -> int:
        return self.table.response.width

    @property
    def n_stages(self) -> int:
        return 1 + len(self.residuals)

    @functools.cached_property
    def forest(self) -> Forest:
        if self.saved is not None:
            return Forest(self.table, self.saved, {ENSEMBLE: self.saved.draws}, self.table.y)
        if isinstance(self.learner, ForestCall):
            draws = DrawnInR(self.design, self.method.plan(self.design)[ENSEMBLE].n_trees)
            return Forest(self.table, self.learner, {ENSEMBLE: draws}, self.table.y)
        plan, shuffle = self.method.plan(self.design), self.method.shuffle(self.design)
        return Forest(
            self.table, self.learner, plan, self.table.y, shuffle, {AS_GIVEN: self.residuals}
        )

    @functools.cached_property
    def rounding(self) -> float:
        """Bound the rounding error between two means of up to k responses, over all stages."""
        largest = sum(float(np.abs(each).max()) for each in (self.table.y, *self.residuals))
        return largest * float(np.finfo(float).eps) * max(16, self.design.k / 2)

    @property
    def variance_factor(self) -> float:
        """Return the factor 2/s, at most 1, that multiplies the variance of s stages.

        Taking the residuals as fixed overstates that variance about s times. The 2 keeps a twofold
        margin, which absorbs the remaining bias. The rule is our own, not that of Ghosal and Hooker
        (2018).
        """
        return min(1.0, 2 / self.n_stages)

    @property
    def has_unequal_units(self) -> bool:
        return self.table.groups is not None or self.table.weights is not None

    @property
    def rests_on_few_units(self) -> bool:
        """Return whether a variance may come from so few units that it needs Student's t.

        Groups can be few, weights huge and a label rare, and a bootstrapped forest predicts from
        the few rows nearest to a point.
        """
        return (
            self.has_unequal_units
            or self.table.response.is_probability
            or self.design.with_replacement
        )

    @property
    def interval_scale(self) -> str:
        """Return the ``scale`` of its estimates.

        Stages can sum to a probability near or beyond 0 or 1, where the logit is unusable.
        """
        has_own_scale = self.table.response.is_probability and self.n_stages == 1
        return self.method.probability_scale if has_own_scale else "identity"

    @property
    def engine(self) -> str:
        """Return the engine through which the model's helper ensembles call R."""
        return getattr(self.learner, "engine", "auto")

    def run(self, n_trees: int) -> Run:
        """Return a run that will query this many trees of each stage."""
        return Run(n_trees * self.n_stages, self.n_jobs)

    @property
    def growth(self) -> Growth:
        how = f"raise {self.method.size_argument}."
        if self.stands_for:
            how = "pass regrow={needed} to from_r (--regrow). The time grows in proportion."
            how += " Bagged trees stand in for the single one." * (self.stands_for == 1)
        elif self.saved is not None:
            how = (
                "pass regrow={needed} to from_r (--regrow). Or use a larger forest with the same "
                "settings instead: "
                "sklearn.clone(model).set_params(variance__n_trees={needed}).fit(*model.training_data())"
            )
        return Growth(self.forest.plan[ENSEMBLE].n_trees, how)

    def beyond_rounding(self, values: Floats) -> Floats:
        return np.where(np.abs(values) <= self.rounding, 0, values)

    def as_prediction(self, mean: Floats) -> Floats:
        """Set a probability to 0 or 1 if it is within rounding of it, or stages overshoot it."""
        if not self.table.response.is_probability:
            return mean
        if self.residuals:
            mean = self.table.response.clip(mean)
        nearest = np.clip(np.round(mean), 0, 1) + 0.0
        return np.where(np.abs(mean - nearest) <= self.rounding, nearest, mean)


def describe_run(
    model: Model, versions: Versions, source: Model | None = None, groups: Groups | None = None
) -> RunInfo:
    """Describe a run. ``source`` is the model, perhaps regrown, whose trees gave the variance.

    ``groups`` are groups that the variance accounts for although the trees ignored them.
    """
    response, source = model.table.response, source or model
    return RunInfo(
        n=model.design.n,
        k=model.design.k,
        m=model.forest.plan[ENSEMBLE].n_trees,
        learner=repr(model.learner),
        variance=repr(model.method),
        seed=model.design.seed,
        target=response.target,
        label=response.label,
        versions={**versions, "rinfer": __version__},
        n_stages=model.n_stages,
        n_groups=model.table.n_groups if groups is None else len(groups),
        classes=response.classes,
        is_from_r=model.saved is not None,
        n_left_out=len(model.table.index) - model.design.n - model.table.n_weightless,
        has_missing=bool(model.table.has_missing.any()),
        package=getattr(model.learner, "package", ""),
        estimator=model.method.estimator,
        with_replacement=model.method.with_replacement,
        n_regrown=source.forest.n_trees if source.stands_for else 0,
        trees_ignore_groups=groups is not None,
        n_effective=model.table.n_effective,
        n_weightless=model.table.n_weightless,
        estimated_arguments=(model.saved or model).estimated_arguments,
        blocks=getattr(groups or model.table.groups, "kind", ""),
    )
