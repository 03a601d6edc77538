"""Draw rows with replacement, as Breiman (2001) does, and take the variance from their counts.

Both estimators are in Wager, Hastie and Efron (2014). The jackknife-after-bootstrap asks how a
prediction moves when a row is left out, and the infinitesimal jackknife how it moves with the row's
count. A deep tree hardly changes when a row is doubled, so the second misses much of the variance.
"""

import numpy as np

from rinfer.common.arrays import Floats, Integers
from rinfer.common.settings import check_count, check_flag
from rinfer.sampling import ENSEMBLE, BootstrapDraws, Design, Plan
from rinfer.variance.base import Sums, Tally
from rinfer.variance.influence import InfluenceMethod, InfluenceSums
from rinfer.variance.row_totals import numbers_per_point

_TOO_SMALL = (
    "The infinitesimal jackknife often gives deep trees only half of their variance, however many "
    "they are, so intervals can be too narrow and p-values too small. Leave out "
    "infinitesimal=True (--infinitesimal), unless you are matching another program's numbers."
)


class Bootstrap(InfluenceMethod):
    """Give each tree n rows drawn with replacement, as R's ``randomForest(y ~ ., data)`` does.

    The variance is the jackknife-after-bootstrap of Wager, Hastie and Efron (2014), less its Monte
    Carlo bias. It rests on the few rows near a point, so intervals use Student's t, and those of a
    probability are Wilson's. With groups, a tree gets every row of G groups drawn with replacement.
    A ``subsample_size`` is R's ``sampsize``, the number of rows drawn.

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
        return _BootstrapSums(design, self.n_trees, tally, counts_copies=self.infinitesimal)

    def numbers_per_point(self, design: Design) -> int:
        return numbers_per_point(design, self.n_trees)

    def standing_warnings(self) -> list[str]:
        return [_TOO_SMALL] if self.infinitesimal else []


class _BootstrapSums(InfluenceSums):
    """The jackknife's sums, with the bias taken from the counts' observed variance as in ranger.

    Unless copies are counted, every count is capped at 1.
    """

    def __init__(self, design: Design, n_trees: int, tally: Tally, counts_copies: bool) -> None:
        super().__init__(design, n_trees, tally, counts_copies)
        self._counts_copies = counts_copies
        if not counts_copies:
            # The variance of a normal term's square is two thirds of its mean fourth power. Other
            # estimators take all of it for a margin, but this one errs wide already.
            self._share_of_fourth_powers = 2 / 3
        self._counts, self._squared_counts = np.zeros(design.n_units), 0.0

    def add_subsamples(self, units: Integers, values: Floats) -> None:
        super().add_subsamples(units, values)
        # Each tree's units are in order, so a count is the length of a run.
        starts = np.flatnonzero(np.diff(units, prepend=-1))
        counts = np.diff(starts, append=units.size) if self._counts_copies else np.ones(len(starts))
        self._counts += np.bincount(units.ravel()[starts], counts, len(self._counts))
        self._squared_counts += float((counts**2).sum())

    @property
    def _scale(self) -> float:
        if self._counts_copies:
            return 1.0
        # Dividing by the share out of bag turns a unit's total into the change in the mean when
        # only the trees that lack it are kept. If no unit is ever out of bag, every total is 0.
        n, m = self._design.n_units, self.trees.count
        out_of_bag = max(n * m - self._counts.sum(), 1) / (n * m)
        return (n - 1) / n / out_of_bag**2

    @property
    def _variance_of_counts(self) -> float:
        m = self.trees.count
        return float(self._squared_counts / m - ((self._counts / m) ** 2).sum())
