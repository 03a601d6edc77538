"""Draw rows with replacement, as Breiman (2001) does, and take the variance from their counts.

Both estimators are in Wager, Hastie and Efron (2014). The jackknife-after-bootstrap asks how a
prediction moves when a row is left out, and the infinitesimal jackknife how it moves with the row's
count. A deep tree hardly changes when a row is doubled, so the second misses much of the variance.
"""

from rinfer.common.settings import check_count, check_flag
from rinfer.diagnostics import VarianceWarning, warn
from rinfer.engine.sampling import ENSEMBLE, BootstrapDraws, Design, Plan
from rinfer.variance.base import Sums, Tally
from rinfer.variance.counted import CountedSums
from rinfer.variance.influence import InfluenceMethod
from rinfer.variance.row_totals import numbers_per_point

_TOO_SMALL = (
    "The infinitesimal jackknife often gives only half of the true variance for deep trees. More "
    "trees do not help, so intervals can be too narrow and p-values too small. Leave out "
    "infinitesimal=True (--infinitesimal), unless you are matching another program's numbers."
)


class Bootstrap(InfluenceMethod):
    """Give each tree n rows drawn with replacement, as R's ``randomForest(y ~ ., data)`` does.

    The variance is the jackknife-after-bootstrap of Wager, Hastie and Efron (2014), corrected for
    Monte Carlo bias. It depends on the few rows near a point, so intervals use Student's t, and
    those for a probability are Wilson score intervals. With groups, a tree gets every row of G
    groups drawn with replacement. A ``subsample_size`` is R's ``sampsize``, the number of rows
    drawn.

    Parameters
    ----------
    n_trees : int, default 10_000
        Trees in the ensemble. A variance needs far more than a prediction does, and more as n
        grows; a warning says about how many.
    infinitesimal : bool, default False
        Use that paper's infinitesimal jackknife instead, uncalibrated. It is for matching other
        programs: on deep trees it gives about half of the true variance, and a warning says so.
        ``importance`` grows its own ensemble, and ignores this.

    Examples
    --------
    >>> Ensemble(RandomForest(nodesize=5), variance=Bootstrap()).variance
    Bootstrap(n_trees=10000)
    """

    with_replacement = True
    probability_scale = "score"
    replay_scripts = ("jackknife", "uniform")
    option = "bootstrap"
    _always_shown = ("n_trees",)

    def __init__(self, n_trees: int = 10_000, infinitesimal: bool = False) -> None:
        self.n_trees = n_trees
        self.infinitesimal = infinitesimal

    @property
    def estimator(self) -> str:
        return "infinitesimal" if self.infinitesimal else self.option

    def plan(self, design: Design) -> Plan:
        check_flag("infinitesimal", self.infinitesimal)
        return {ENSEMBLE: BootstrapDraws(design, check_count("n_trees", self.n_trees, 2))}

    def sums(self, design: Design, tally: Tally) -> Sums:
        return CountedSums(design, self.n_trees, tally, counts_copies=self.infinitesimal)

    def numbers_per_point(self, design: Design) -> int:
        return numbers_per_point(design, self.n_trees)

    def warn_of_settings(self) -> None:
        if self.infinitesimal:
            warn(_TOO_SMALL, VarianceWarning)
