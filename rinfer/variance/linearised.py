"""The core of every estimate: its values, and their first-order dependence on units and trees.

A contrast multiplies these by a matrix, and a ratio by a Jacobian. Standard errors, degrees of
freedom, bands and the warnings about a variance all come from here, whatever is estimated.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import stats

from rinfer.common.arrays import Booleans, Floats, Integers
from rinfer.diagnostics import VarianceWarning, warn
from rinfer.errors import listed
from rinfer.variance.advice import Growth
from rinfer.variance.parts import VarianceParts, degrees_of_freedom
from rinfer.variance.running import diagonal

# With 40,000 draws, the level of a 95% band has a Monte Carlo standard error of about 0.001. They
# are made in batches to limit memory.
_DRAWS, _DRAWS_AT_ONCE = 40_000, 2000
# A contrast's variance counts as 0 if it is below this share of the largest that its terms allow,
# which is a few thousand times the rounding error of a double.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Linearised:
    #: NaN where there is no estimate.
    values: Floats
    parts: VarianceParts
    #: Where no variance could be measured, as when all trees agree.
    is_unmeasured: Booleans
    n_groups: int | None
    growth: Growth
    #: With weights, the effective sample size.
    n_effective: float | None = None

    def mapped(self, weights: Floats) -> "Linearised":
        """Return ``weights @ values``. A row that gives weight to a NaN value is NaN."""
        is_absent = np.isnan(self.values)
        values = weights @ np.where(is_absent, 0, self.values)
        values[weights[:, is_absent].any(axis=1)] = np.nan
        weights = weights * ~np.isnan(values)[:, None]
        parts = self.parts.mapped(weights * ~self.is_unmeasured)
        largest = (np.abs(weights) @ np.sqrt(self._variance)) ** 2
        is_unmeasured = parts.variance <= _ROUNDING * largest
        return replace(self, values=values, parts=parts, is_unmeasured=is_unmeasured)

    def transformed(self, values: Floats, slopes: Floats) -> "Linearised":
        """Apply the delta method to a function of each value, given its values and slopes."""
        is_absent = np.isnan(values)
        parts = self.parts.mapped(np.diag(np.where(is_absent, 0, slopes)))
        return replace(
            self, values=values, parts=parts, is_unmeasured=self.is_unmeasured | is_absent
        )

    def with_normal(self, which: Booleans) -> "Linearised":
        """Give these values the normal quantile instead of Student's t."""
        assert self.parts.influence is not None
        return replace(self, parts=replace(self.parts, influence=self.parts.influence * ~which))

    def take(self, rows: Integers) -> "Linearised":
        kept = self.values[rows], self.parts.take(rows), self.is_unmeasured[rows]
        return Linearised(*kept, self.n_groups, self.growth, self.n_effective)

    @property
    def std_error(self) -> Floats:
        return np.where(np.isnan(self.values), np.nan, np.sqrt(self._variance))

    @property
    def df(self) -> Floats:
        variance = np.where(self.is_unmeasured, 0.0, self.parts.estimated_variance)
        df = degrees_of_freedom(variance, self.parts.variance_of_variance, self.n_groups)
        return df if self.n_effective is None else np.clip(df, 2, max(self.n_effective - 1, 2))

    @property
    def zetas(self) -> tuple[Floats, Floats]:
        # Under External the trees can differ although the variance is 0.
        is_rounding = self.is_unmeasured & (self.parts.is_joint | (self.parts.variance != 0))
        zeta_1, zeta_k = (
            np.where(is_rounding, 0.0, np.maximum(diagonal(each), 0))
            for each in (self.parts.zeta_1, self.parts.zeta_k)
        )
        return zeta_1, zeta_k

    @property
    def trees_agree(self) -> Booleans:
        return self.is_unmeasured & ~np.isnan(self.values)

    @property
    def monte_carlo_share(self) -> Floats | None:
        if self.parts.noise_left is None:
            return None
        variance = np.where(self.is_unmeasured, np.inf, self._variance)
        return np.clip(diagonal(self.parts.noise_left) / variance, 0, 1)

    @property
    def lacks_trees(self) -> Booleans:
        return (self.parts.multiple_of_trees_needed > 0) & ~self.is_unmeasured

    @property
    def is_stable(self) -> bool:
        return not self.lacks_trees.any()

    def warn(self, scale: str, index: pd.Index) -> None:
        """Warn if a variance is unreliable. ``index`` labels the rows."""
        noun = "values" if self.parts.is_joint else "points"
        where = f" at {{:,}} of {len(self.values):,} {noun}" * (len(self.values) > 1)
        if (agree := self.trees_agree).any():
            warn(
                self._about_agreement(scale, where.format(agree.sum()), index[agree]),
                VarianceWarning,
                index[agree],
            )
        if (lacking := self.lacks_trees).any():
            multiple = self.parts.multiple_of_trees_needed[lacking].max()
            parts, where = self.parts, where.format(lacking.sum())
            self.growth.warn(multiple, where, parts.is_joint, index[lacking], parts.is_widened)

    def _about_agreement(self, scale: str, where: str, rows: pd.Index) -> str:
        if scale == "range":
            return (
                f"Every row has the same score for {listed(rows.tolist(), 4)}. That happens if a "
                "class is always or never predicted, or if two models make the same errors. The "
                "standard error is then 0, so the interval depends only on the number of rows."
            )
        # A score interval has some width even then.
        what = "standard error" if scale in ("score", "skewed") else "width"
        return (
            f"All trees agree{where} (see trees_agree). The zero {what} there means that the "
            "uncertainty could not be measured, not that there is none."
        ) + " More trees or larger subsamples may make it measurable." * (
            self.parts.has_trees and scale != "skewed"
        )

    def tail_for_all(self, confidence_level: float) -> float:
        """Return the tail probability on each side that gives simultaneous coverage.

        It comes from the quantile of the largest |Z|, over draws that are the same every time.
        """
        used = np.flatnonzero(~self.is_unmeasured)
        alone = (1 - confidence_level) / 2
        if len(used) < 2:
            return alone
        # Sidak's correction is a conservative bound. It is used alone if fewer than 20 draws would
        # fall beyond the quantile, too few to place it.
        if_independent = -np.expm1(np.log(confidence_level) / len(used)) / 2
        if (1 - confidence_level) * _DRAWS < 20:
            return float(if_independent)
        values, vectors = np.linalg.eigh(self.parts.correlation[np.ix_(used, used)])
        # The root of a rounding error is far larger than it, and differs between processors.
        root = (vectors * np.sqrt(values * (values > _ROUNDING * values[-1]))) @ vectors.T
        # Use RandomState, because numpy promises never to change its stream of numbers.
        generator = np.random.RandomState(0)
        largest = [
            np.abs(generator.standard_normal((_DRAWS_AT_ONCE, len(used))) @ root).max(axis=1)
            for _ in range(_DRAWS // _DRAWS_AT_ONCE)
        ]
        tail = stats.norm.sf(np.quantile(largest, confidence_level))
        return float(np.clip(tail, if_independent, alone))

    @property
    def _variance(self) -> Floats:
        return np.where(self.is_unmeasured, 0.0, self.parts.variance)
