"""What every variance method provides, and the defaults that it may override."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from rinfer.common.arrays import Floats
from rinfer.common.settings import Settings
from rinfer.engine.sampling import Batch, Design, Plan, Shuffle, SubsampleShuffle
from rinfer.variance.difference_tests import SQUARED_LENGTH, DifferenceTest
from rinfer.variance.parts import VarianceParts


@dataclass(frozen=True)
class Moments:
    """The mean over the trees of N values, and its variance.

    ``zeta_1`` is the covariance of two trees that share one row, and ``zeta_k`` is the variance of
    a single tree. These and ``variance`` are N x N when the values are taken jointly. Everything
    else has one entry for each value.
    """

    mean: Floats
    variance: Floats
    zeta_1: Floats
    zeta_k: Floats
    #: The range of the tree predictions that the variance comes from.
    spread: Floats
    #: The Monte Carlo noise in the variance estimate, if the method does not subtract it.
    monte_carlo_noise: Floats | None = None
    #: The factor by which to increase the trees for a stable total variance, or 0 if it is stable.
    multiple_of_trees_needed: float = 0.0


class Tally(NamedTuple):
    """A request for sums: how many values each tree gives, and whether covariances are wanted."""

    n_values: int
    joint: bool
    #: The sums may use this many threads, which never changes a result.
    n_threads: int = 1


class Sums(Protocol):
    """An accumulator that takes a plan's batches in order, and keeps what the variance needs."""

    def add(self, batch: Batch, values: Floats) -> None: ...

    def moments(self) -> Moments: ...

    def parts(self) -> VarianceParts:
        """Split the variance into parts. Methods that take a positive part override this."""
        found = self.moments()
        nothing = np.zeros_like(found.variance)
        return VarianceParts(
            found.variance, nothing, nothing, found.zeta_1, found.zeta_k, found.spread
        )


class VarianceMethod(Settings):
    """A rule for drawing subsamples, and for turning their trees' predictions into a variance."""

    #: Its name on the command line.
    option: ClassVar[str]
    #: Whether the variance is valid for a design that has groups.
    counts_groups: ClassVar[bool] = False
    with_replacement: ClassVar[bool] = False
    #: The ``scale`` of a probability's Estimate: "logit", "score" or "identity".
    probability_scale: ClassVar[str] = "logit"
    difference_test: ClassVar[DifferenceTest] = SQUARED_LENGTH
    #: The files of ``r_scripts/replay`` that define ``moments`` in R. With none, it cannot be
    #: exported.
    replay_scripts: ClassVar[tuple[str, ...]] = ()
    #: The argument that a warning says to raise when the variance is too noisy.
    size_argument: ClassVar[str] = "n_trees"

    @property
    def estimator(self) -> str:
        """The name under which a methods paragraph finds its description."""
        return getattr(self, "option", "")

    def plan(self, design: Design) -> Plan:
        """Check the method's arguments, and return the trees to grow for each part of the plan."""
        raise NotImplementedError

    def sums(self, design: Design, tally: Tally) -> Sums:
        raise NotImplementedError

    def numbers_per_point(self, design: Design) -> int:
        """Return about how many numbers the sums hold in memory for each point."""
        raise NotImplementedError

    def shuffle(self, design: Design) -> Shuffle:
        return SubsampleShuffle(design)

    def warn_of_settings(self) -> None:
        """Give any warning that applies to every variance from these settings."""

    def warn_of_tests(self, design: Design, all_moments: Sequence[Moments]) -> None:
        """Warn about some tests that share their trees."""
