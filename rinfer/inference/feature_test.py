"""The test of whether some features change the ensemble's predictions (Section 4.2)."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from rinfer.arrays import Floats
from rinfer.errors import listed, warn
from rinfer.execution import Variant
from rinfer.forest import Comparison, Forest
from rinfer.inference import report, statistics
from rinfer.inference.report import Report, RunInfo
from rinfer.settings import check_choice
from rinfer.table import Points
from rinfer.variance import Moments
from rinfer.variance.fixed_point import FixedPointMethod

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MEANING = (
    "A small p-value says that the ensemble's expected predictions at these points differ. It "
    "does not show a causal effect: a proxy for another feature can be significant too."
)
REDUCED_CAVEAT = (
    "Dropping even a noise feature changes the trees, so confirm a rejection against 'reduced' "
    "with one against 'permuted'."
)


class Question(NamedTuple):
    """Which features to test, and between which two versions of the training data."""

    columns: tuple[int, ...]
    baseline: str
    against: str

    def comparison(self) -> Comparison:
        variants = {
            "full": Variant(),
            "reduced": Variant(dropped=self.columns),
            "permuted": Variant(permuted=self.columns),
            "permuted again": Variant(permuted=self.columns, permutation=1),
        }
        return variants[self.baseline], variants[self.against]


@dataclass(frozen=True, eq=False, repr=False)
class FeatureTest:
    """The test that two ensembles have the same expected predictions at N points.

    Made by :meth:`Ensemble.test_features`.

    Attributes
    ----------
    statistic, pvalue : float
        ``mu' Sigma^-1 mu`` against chi-squared under ``Internal`` and ``External``; otherwise
        ``mu' mu`` against a weighted sum of chi-squares.
    df : int
        The rank of the covariance. With rank 0 the p-value is 1.
    difference : ndarray of shape (N,)
        mu: the baseline's predictions less those of the ensemble it is tested against.
    covariance : ndarray of shape (N, N)
        Sigma, the estimated covariance of ``difference``.
    zeta_1, zeta_k : ndarray of shape (N, N)
        Its two parameters, the paper's Sigma_1 and Sigma_k; see :class:`Estimate`.
    monte_carlo_share : float or None
        The share of the trace of Sigma that is Monte Carlo noise, under ``Internal`` and
        ``External``. The other methods subtract that noise.
    features : list
    baseline, against : str
        The training data of the two ensembles, such as "full" and "permuted".
    points : DataFrame
        If the test chose training rows, their index gives their positions in X.
    info : RunInfo
    warnings : tuple of str
    """

    statistic: float
    pvalue: float
    df: int
    difference: Floats
    covariance: Floats
    zeta_1: Floats
    zeta_k: Floats
    monte_carlo_share: float | None
    features: list[Hashable]
    baseline: str
    against: str
    points: pd.DataFrame
    info: RunInfo
    warnings: tuple[str, ...]
    _facts: dict[str, str]

    def to_frame(self) -> pd.DataFrame:
        """The ``difference`` and its ``std_error``, with a row for each point."""
        std_error = np.sqrt(np.maximum(np.diag(self.covariance), 0))
        columns = {"difference": self.difference, "std_error": std_error}
        return pd.DataFrame(columns, index=self.points.index)

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the difference at each point, with two standard errors on either side.

        Parameters
        ----------
        ax : matplotlib Axes, optional

        Returns
        -------
        Axes
        """
        from rinfer import plots

        title = f"{self._report().title}\np-value {report.format_pvalue(self.pvalue)}"
        return plots.plot_differences(self.to_frame(), title, ax)

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()

    def _report(self) -> Report:
        table = pd.DataFrame(
            {
                "statistic": [f"{self.statistic:.5g}"],
                "df": [self.df],
                "pvalue": [report.format_pvalue(self.pvalue)],
            }
        )
        title = (
            f"Test of {listed(self.features)} for {self.info.target}: "
            f"{self.baseline} against {self.against}"
        )
        return Report(title, self.info, table, notes_on([self]), self._facts, show_index=False)


def notes_on(tests: Sequence[FeatureTest]) -> list[str]:
    shares = [test.monte_carlo_share for test in tests if test.monte_carlo_share is not None]
    return [
        MEANING,
        *([REDUCED_CAVEAT] if all(test.against == "reduced" for test in tests) else []),
        *report.noise_notes(float(np.median(shares)) if any(shares) else None),
        *dict.fromkeys(caution for test in tests for caution in test.warnings),
    ]


def run_feature_test(
    forest: Forest, columns: tuple[int, ...], points: Points, against: str
) -> FeatureTest:
    check_choice("against", against, ("permuted", "reduced"))
    return answer(forest, [Question(columns, "full", against)], points)[0]


def answer(forest: Forest, questions: Sequence[Question], points: Points) -> list[FeatureTest]:
    """Run several tests on shared trees."""
    comparisons = [question.comparison() for question in questions]
    if any(len(second.dropped) == len(forest.table.features) for _, second in comparisons):
        raise ValueError(
            "A reduced model needs at least one feature left. Test fewer features, or use "
            "test_features with against='permuted'."
        )
    all_moments, versions = forest.compare(comparisons, points.values)
    info = report.describe_run(forest, versions)
    shared = _shared_cautions(forest, all_moments)
    tests = [
        _conclude(forest, question, moments, points, info, shared)
        for question, moments in zip(questions, all_moments, strict=True)
    ]
    for caution in dict.fromkeys(caution for test in tests for caution in test.warnings):
        warn(caution)
    return tests


def outcome_of(forest: Forest, moments: Moments) -> statistics.Outcome:
    """Test at the points where the differences vary; the others have no variance to test by."""
    varies = _varies(forest, moments)
    if not varies.any():
        return statistics.NO_EVIDENCE
    is_paper = forest.method.follows_paper
    test = statistics.mahalanobis_test if is_paper else statistics.squared_length_test
    return test(moments.mean[varies], moments.variance[np.ix_(varies, varies)])


def _varies(forest: Forest, moments: Moments) -> np.ndarray:
    return (moments.spread > forest.rounding) & (np.diag(moments.variance) > 0)


def _conclude(
    forest: Forest,
    question: Question,
    moments: Moments,
    points: Points,
    info: RunInfo,
    cautions: list[str],
) -> FeatureTest:
    outcome, varies = outcome_of(forest, moments), _varies(forest, moments)
    features = [forest.table.names[column] for column in question.columns]
    if untestable := np.count_nonzero(moments.mean[~varies]):
        cautions = [
            *cautions,
            f"The test of {listed(features)} leaves out {untestable:,} of {len(varies):,} points, "
            "where the predictions differ but the difference has no variance to be tested by.",
        ]
    share = None
    if moments.inflation is not None:
        total = np.trace(moments.variance) if outcome.df else np.inf
        share = min(float(moments.inflation.sum() / total), 1.0)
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
        baseline=question.baseline,
        against=question.against,
        points=points.frame,
        info=info,
        warnings=tuple(cautions),
        _facts=_describe_test(forest, points),
    )


def _shared_cautions(forest: Forest, all_moments: list[Moments]) -> list[str]:
    method, n_points = forest.method, len(all_moments[0].mean)
    cautions = []
    if isinstance(method, FixedPointMethod) and 2 * n_points > method.n_fixed:
        cautions.append(
            f"The number of points, {n_points:,}, is near or above n_fixed={method.n_fixed}, "
            "where this test does not hold its level. Use fewer points, an n_fixed of at least "
            f"{2 * n_points:,}, or Jackknife."
        )
    needed = [each.trees_needed[0] for each in all_moments if each.trees_needed is not None]
    if any(needed):
        cautions.append(report.too_few_trees(forest, max(needed)))
    return cautions


def _describe_test(forest: Forest, points: Points) -> dict[str, str]:
    where = f"{len(points.values):,} given"
    if points.are_training_rows:
        positions = ", ".join(map(str, points.frame.index))
        where = f"{len(points.values)} training rows, at positions {positions}"
    if forest.method.follows_paper:
        return {"Test": "mu' Sigma^-1 mu against chi-squared", "Points": where}
    return {"Test": "mu' mu against a weighted sum of chi-squares", "Points": where}
