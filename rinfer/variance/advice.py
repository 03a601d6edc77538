"""Judge whether a variance has enough trees. If not, widen it and say how many are needed.

A jackknife subtracts its Monte Carlo noise, the ``bias``, to leave the ``signal``: the variance due
to the data. The bias is inversely proportional to the number of trees, and the error that remains
falls with it.
"""

import math
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np

from rinfer.common.arrays import Floats
from rinfer.diagnostics import TooFewTreesWarning, warn

#: The tolerated Monte Carlo error, as a fraction of the variance. A 95% interval then covers 0.935.
TOLERATED_ERROR = 0.3
# The advice aims lower, so that following it should end the warning.
_ADVISED_ERROR = 0.2
#: The signal is at most k/n * zeta_k, and roughly this share of that for deep trees.
USUAL_SHARE_OF_BOUND = 0.1


class Growth(NamedTuple):
    """How many trees there are, and how to get more."""

    n_trees: int
    #: Any ``{needed}`` is filled in.
    how: str = "use more trees."

    def warn(
        self,
        multiple: float,
        where: str = "",
        is_joint: bool = False,
        rows: Iterable[Hashable] = (),
        is_widened: bool = False,
    ) -> None:
        needed = _rounded_up(multiple * self.n_trees)
        # Where a curve is flat, its variance can stay lost in the noise of far more trees.
        for_most = " for most values" if is_joint else ""
        effect = "Standard errors are raised to allow for that. " * is_widened
        warn(
            f"{self.n_trees:,} trees are too few for a stable variance{where}. {effect}About "
            f"{needed:,} would be enough{for_most}: {self.how.format(needed=needed)}",
            TooFewTreesWarning,
            rows,
        )


def monte_carlo_error(bias_bias: Floats, bias_signal: Floats, n_units: int) -> Floats:
    """Return the Monte Carlo standard error of a sum of the units' squared influences.

    Each influence is a signal plus noise, so the sum's variance is (2 bias^2 + 4 bias signal) / n.
    """
    return np.sqrt((2 * bias_bias + 4 * np.abs(bias_signal)) / n_units)


def widening(variance: Floats, error: Floats) -> Floats:
    """Return what to add to a variance: the part of its Monte Carlo error that is not tolerated.

    A variance that noise has taken near 0 is thus raised to about the size of that noise.
    """
    return np.maximum(error - TOLERATED_ERROR * variance, 0)


def likely_signal(signal: Floats, error: Floats, usual: Floats) -> Floats:
    """Replace a signal that is swamped by its error with the usual one, within that error."""
    return np.where(signal > 3 * error, signal, np.minimum(usual, signal + 2 * error))


def multiple_needed(
    bias: Floats, error: Floats, variance: Floats, asymptote: Floats, n_units: int, n_draws: float
) -> Floats:
    """Return the factor by which to increase the trees for each variance, or 0 if it is stable.

    ``asymptote`` is what the variance is expected to be with infinitely many trees.
    """
    is_noisy = error > TOLERATED_ERROR * variance
    # This bias solves (2 b^2 + 4 b asymptote) / n = (_ADVISED_ERROR * asymptote)^2.
    share = math.sqrt(1 + n_units * _ADVISED_ERROR**2 / 2) - 1
    tolerable = share * np.where(asymptote > 0, asymptote, variance)
    multiple = np.where(is_noisy, np.maximum(bias / np.where(tolerable > 0, tolerable, 1), 2), 0)
    if math.sqrt(2 / (n_draws - 1)) > TOLERATED_ERROR:
        # Even the variance of single trees is unstable.
        return np.maximum(multiple, (1 + 2 / _ADVISED_ERROR**2) / n_draws)
    return multiple


def _rounded_up(n_trees: float) -> int:
    """Round up to two significant digits."""
    step = 10 ** max(math.floor(math.log10(n_trees)) - 1, 0)
    return math.ceil(round(n_trees / step, 9)) * step
