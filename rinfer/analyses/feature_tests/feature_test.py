"""Test whether some features change the ensemble's predictions.

This is the test of Mentch and Hooker (2016, Section 4.2), on differences between paired trees. The
jackknife methods replace its chi-squared statistic by the squared length of the differences.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rinfer.analyses.feature_tests.result import FeatureTest
from rinfer.common import memory
from rinfer.common.arrays import Booleans, Floats
from rinfer.common.settings import check_choice
from rinfer.diagnostics import VarianceWarning, warn
from rinfer.engine.forest import Question, Variant
from rinfer.engine.learners import RLearner, Trees
from rinfer.engine.sampling import Batch
from rinfer.engine.trees import PointMatrix
from rinfer.errors import listed
from rinfer.model.limits import warn_of_sample_bias
from rinfer.model.model import Model, describe_run
from rinfer.model.prediction import moments_of, numbers_for_joint
from rinfer.results.labels import by_class
from rinfer.results.report import RunInfo
from rinfer.table import Points
from rinfer.variance import Moments
from rinfer.variance.difference_tests import NO_EVIDENCE, Outcome
from rinfer.version import Versions

# With this share of noise in its variance, a test needs a difference 1 / sqrt(0.7) times as large,
# or a fifth larger, to reject. Beyond it the result says that power is low.
_MOST_NOISE = 0.3


class Comparison(NamedTuple):
    """The features to test, and the two versions of the training data to compare."""

    columns: tuple[int, ...]
    baseline: str
    against: str

    def variants(self) -> tuple[Variant, Variant]:
        variants = {
            "full": Variant(),
            "reduced": Variant(dropped=self.columns),
            "permuted": Variant(permuted=self.columns),
            "permuted again": Variant(permuted=self.columns, permutation=1),
        }
        return variants[self.baseline], variants[self.against]


@dataclass(frozen=True, eq=False)
class Differences(Question[Floats]):
    """For each comparison, the first tree of each pair minus the second. Trees are shared."""

    comparisons: Sequence[Comparison]
    rounding: float

    @property
    def variants(self) -> tuple[Variant, ...]:
        return tuple(dict.fromkeys(each for pair in self.comparisons for each in pair.variants()))

    def answer(self, batch: Batch, trees: Mapping[Variant, Trees]) -> Floats:
        predicted = {variant: trees[variant].predict(self.points) for variant in self.variants}
        pairs = (comparison.variants() for comparison in self.comparisons)
        differences = np.array([predicted[first] - predicted[second] for first, second in pairs])
        # The same leaf, summed in another order, is not a difference.
        differences[np.abs(differences) <= self.rounding] = 0
        return differences


def run_feature_test(
    model: Model, columns: tuple[int, ...], points: Points, against: str
) -> FeatureTest:
    check_choice("against", against, ("permuted", "reduced"))
    return run_tests(model, [Comparison(columns, "full", against)], points)[0]


def run_tests(model: Model, comparisons: Sequence[Comparison], points: Points) -> list[FeatureTest]:
    """Run several tests on shared trees."""
    if any(len(each.variants()[1].dropped) == len(model.table.features) for each in comparisons):
        raise ValueError(
            "A reduced model needs at least one feature left. Test fewer features, or use "
            "test_features with against='permuted'."
        )
    all_moments, versions = _moments(model, comparisons, model.forest.at(points.values))
    info = describe_run(model, versions)
    model.method.warn_of_settings()
    warn_of_sample_bias(model)
    model.method.warn_of_tests(model.design, all_moments)
    if multiple := max(each.multiple_of_trees_needed for each in all_moments):
        model.growth.warn(multiple)
    tests = [
        _conclude(model, comparison, moments, points, info)
        for comparison, moments in zip(comparisons, all_moments, strict=True)
    ]
    power_warning = _power_warning(model, tests)
    return [replace(test, power_warning=power_warning) for test in tests]


def _power_warning(model: Model, tests: Sequence[FeatureTest]) -> str:
    share = max(test.monte_carlo_share or 0 for test in tests)
    if share > _MOST_NOISE:
        cause = f"up to {share:.0%} of its variance is Monte Carlo noise"
    elif model.design.with_replacement and isinstance(model.learner, RLearner):
        cause = "a bootstrapped forest is too noisy at single points"
    else:
        return ""
    fix = "For more power, use variance=Jackknife() (--variance jackknife)."
    if not tests[0].info.classes:
        fix = f"To learn whether a feature matters, use importance() (rinfer importance). {fix}"
    return f"This test has little power, so a large p-value means little: {cause}. {fix}"


def outcome_of(model: Model, moments: Moments) -> Outcome:
    """Test at the points where the differences vary. The other points have no variance."""
    varies = _varies(model, moments)
    if not varies.any():
        return NO_EVIDENCE
    covariance = moments.variance[np.ix_(varies, varies)]
    return model.method.difference_test.apply(moments.mean[varies], covariance)


def _moments(
    model: Model, comparisons: Sequence[Comparison], points: PointMatrix
) -> tuple[list[Moments], Versions]:
    """Return the moments of each comparison's differences, in as many passes as memory needs."""
    numbers = numbers_for_joint(model, len(points))
    memory.require_room(
        numbers,
        f"A test at {len(points):,} points on {model.design.n:,} rows",
        "Test at fewer points (the paper uses 20)",
    )
    at_once = memory.how_many_fit(numbers)
    questions = [
        Differences(points, comparisons[first : first + at_once], model.rounding)
        for first in range(0, len(comparisons), at_once)
    ]
    with model.run(model.forest.n_trees * sum(len(each.variants) for each in questions)) as run:
        found = [moments_of(model, run, question, joint=True) for question in questions]
        return [moments for several in found for moments in several], run.versions


def _varies(model: Model, moments: Moments) -> Booleans:
    return (moments.spread > model.rounding) & (np.diag(moments.variance) > 0)


def _conclude(
    model: Model, comparison: Comparison, moments: Moments, points: Points, info: RunInfo
) -> FeatureTest:
    outcome, varies = outcome_of(model, moments), _varies(model, moments)
    features = [model.table.names[column] for column in comparison.columns]
    if untestable := np.count_nonzero(moments.mean[~varies]):
        warn(
            f"The test of {listed(features)} leaves out {untestable:,} of {len(varies):,} points. "
            "The predictions differ there, but the difference has an estimated variance of 0.",
            VarianceWarning,
        )
    share = None
    if (noise := moments.monte_carlo_noise) is not None:
        total = np.trace(moments.variance) if outcome.df else np.inf
        share = min(float(noise.sum() / total), 1.0)
    return FeatureTest(
        statistic=outcome.statistic,
        pvalue=outcome.pvalue,
        df=outcome.df,
        difference=moments.mean,
        covariance=moments.variance,
        zeta_1=moments.zeta_1,
        zeta_k=moments.zeta_k,
        monte_carlo_share=share,
        features=features,
        baseline=comparison.baseline,
        against=comparison.against,
        points=by_class(points.frame, info.classes),
        info=info,
        _facts=_describe_test(model, points),
        _lacks_trees=moments.multiple_of_trees_needed > 0,
    )


def _describe_test(model: Model, points: Points) -> dict[str, str]:
    where = f"{len(points.values):,} given"
    if points.are_training_rows:
        positions = ", ".join(map(str, points.frame.index))
        where = f"{len(points.values)} training rows, at positions {positions}"
    return {"Test": model.method.difference_test.description, "Points": where}
