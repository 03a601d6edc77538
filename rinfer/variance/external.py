"""The external variance estimate of Mentch and Hooker (2016, Algorithms 3 and 4)."""

from rinfer.common.settings import check_count
from rinfer.engine.sampling import ENSEMBLE, Design, Plan, Stream, UniformDraws
from rinfer.variance.base import Sums, Tally
from rinfer.variance.fixed_point import ZETA_1, ZETA_K, FixedPointMethod, GroupSums
from rinfer.variance.running import RunningMoments


class External(FixedPointMethod):
    """Estimate the variance from separate trees, by Mentch and Hooker's Algorithms 3 and 4.

    The prediction comes from their Algorithm 1 or 2, and is treated as an incomplete U-statistic.
    The estimate follows Mentch and Hooker (2016): its Monte Carlo noise is reported but not
    subtracted.

    Parameters
    ----------
    n_trees : int, default 1000
        Trees in the ensemble, the paper's m.
    n_fixed : int, default 50
        Groups of trees for zeta_1. All subsamples of a group hold the same fixed row.
    n_mc : int, default 250
        Trees in each group. Too few make the variance too large.
    n_zeta_k : int, default 500
        Trees for zeta_k.

    Examples
    --------
    >>> External(n_trees=200)
    External(n_trees=200, n_fixed=50, n_mc=250, n_zeta_k=500)
    """

    option = "external"
    _always_shown = ("n_trees", "n_fixed", "n_mc", "n_zeta_k")

    def __init__(
        self, n_trees: int = 1000, n_fixed: int = 50, n_mc: int = 250, n_zeta_k: int = 500
    ) -> None:
        self.n_trees = n_trees
        self.n_fixed = n_fixed
        self.n_mc = n_mc
        self.n_zeta_k = n_zeta_k

    def plan(self, design: Design) -> Plan:
        n_singles = check_count("n_zeta_k", self.n_zeta_k, 2)
        return {
            ENSEMBLE: UniformDraws(design, check_count("n_trees", self.n_trees, 1)),
            ZETA_1: self._group_draws(design),
            ZETA_K: UniformDraws(design, n_singles, Stream.SINGLE_TREES),
        }

    def sums(self, design: Design, tally: Tally) -> Sums:
        apart = {
            ENSEMBLE: RunningMoments(tally.n_values),
            ZETA_K: RunningMoments(tally.n_values, tally.joint),
        }
        return GroupSums(design, self.n_fixed, self.n_mc, tally, apart)
