"""The internal variance estimate of Mentch and Hooker (2016, Algorithm 5)."""

from rinfer.engine.sampling import ENSEMBLE, Design, Plan
from rinfer.variance.base import Sums, Tally
from rinfer.variance.fixed_point import FixedPointMethod, GroupSums


class Internal(FixedPointMethod):
    """Take the prediction and its variance from one set of trees: Mentch and Hooker's Algorithm 5.

    The ensemble has ``n_fixed * n_mc`` trees, and is treated as an incomplete U-statistic. The
    estimate follows Mentch and Hooker (2016): its Monte Carlo noise is reported but not subtracted.

    Parameters
    ----------
    n_fixed : int, default 50
        Groups of trees. All subsamples of a group hold the same fixed row.
    n_mc : int, default 250
        Trees in each group. Too few make the variance too large.

    Examples
    --------
    >>> Internal(n_mc=1000)
    Internal(n_fixed=50, n_mc=1000)
    """

    option = "internal"
    size_argument = "n_mc"
    _always_shown = ("n_fixed", "n_mc")

    def __init__(self, n_fixed: int = 50, n_mc: int = 250) -> None:
        self.n_fixed = n_fixed
        self.n_mc = n_mc

    def plan(self, design: Design) -> Plan:
        return {ENSEMBLE: self._group_draws(design)}

    def sums(self, design: Design, tally: Tally) -> Sums:
        return GroupSums(design, self.n_fixed, self.n_mc, tally, {})
