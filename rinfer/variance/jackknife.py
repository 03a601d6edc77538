"""Draw uniform subsamples, and take the variance from the infinitesimal jackknife.

The estimator is that of Wager, Hastie and Efron (2014); ``influence`` has the details.
"""

from rinfer.common.settings import check_count
from rinfer.engine.sampling import ENSEMBLE, Design, Plan, UniformDraws
from rinfer.variance.base import Sums, Tally
from rinfer.variance.counted import CountedSums
from rinfer.variance.influence import InfluenceMethod, InfluenceSums
from rinfer.variance.row_totals import numbers_per_point


class Jackknife(InfluenceMethod):
    """Draw uniform subsamples, and use the bias-corrected infinitesimal jackknife.

    This is the best method for new work: its intervals are near their stated level and its tests
    have power, whereas ``Internal`` and ``External`` overstate the variance.

    The estimator is that of Wager, Hastie and Efron (2014), with Wager and Athey's (2018) factor
    for subsamples. It is not calibrated by empirical Bayes, and includes the variance due to the
    finite number of trees.

    Parameters
    ----------
    n_trees : int, default 10_000
        Trees in the ensemble. A warning says when more are needed, and about how many.

    Examples
    --------
    >>> Jackknife()
    Jackknife(n_trees=10000)
    """

    replay_scripts = ("jackknife", "uniform")
    option = "jackknife"
    _always_shown = ("n_trees",)

    def __init__(self, n_trees: int = 10_000) -> None:
        self.n_trees = n_trees

    def plan(self, design: Design) -> Plan:
        return {ENSEMBLE: UniformDraws(design, check_count("n_trees", self.n_trees, 2))}

    def sums(self, design: Design, tally: Tally) -> Sums:
        if design.is_unequal:
            return CountedSums(design, self.n_trees, tally, counts_copies=False)
        return InfluenceSums(design, self.n_trees, tally)

    def numbers_per_point(self, design: Design) -> int:
        return numbers_per_point(design, self.n_trees)
