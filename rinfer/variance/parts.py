"""Keep the covariance of N values in parts, from which that of any linear map of them follows."""

from dataclasses import dataclass, replace

import numpy as np

from rinfer.common.arrays import Floats
from rinfer.variance.running import positive_part

#: A variance may have a Monte Carlo error of this share of itself before a warning is given. At
#: this share a 95% interval covers about 0.935.
TOLERATED_ERROR = 0.3
#: The advised number of trees aims at this smaller error, so that following the advice should end
#: the warning.
ADVISED_ERROR = 0.2
# What is measured beneath a floor is rounding error if it is under this share of it.
_ROUNDING = 1e-12


def monte_carlo_error(bias_bias: Floats, bias_signal: Floats, n_units: int) -> Floats:
    """Return the Monte Carlo standard error of a sum of the units' squared influences.

    Each influence is a signal plus noise, and the noise makes up the bias, so the sum's variance is
    (2 bias^2 + 4 bias signal) / n.
    """
    return np.sqrt((2 * bias_bias + 4 * np.abs(bias_signal)) / n_units)


@dataclass(frozen=True)
class VarianceParts:
    """The components of a covariance, as N x N matrices.

    The first two have had noise subtracted, and so can be indefinite. Their positive parts are
    taken last, since taking them first would inflate every contrast.
    """

    from_data: Floats
    from_seeds: Floats
    #: Due to the finite number of trees.
    from_trees: Floats
    zeta_1: Floats
    zeta_k: Floats
    #: The range of the trees behind each value's variance, or a bound on it once mapped.
    spread: Floats
    #: The Monte Carlo noise that remains in ``from_data``, if the method does not subtract it.
    noise_left: Floats | None = None
    #: The Monte Carlo noise that was subtracted from ``from_data``, if the method does subtract it.
    noise_removed: Floats | None = None
    n_units: int = 1
    n_seeds: int = 2
    #: Each row's or group's contribution to each value, if the method knows it.
    influence: Floats | None = None
    #: The sandwich covariance of a sum of weighted residuals.
    from_residuals: Floats | None = None
    #: The floor for that sandwich, less the sandwich. Only its positive part counts.
    shortfall: Floats | None = None
    #: The share of the influences' fourth powers that is taken as the variance of the variance.
    share_of_fourth_powers: float = 1.0

    @classmethod
    def without_trees(cls, n_values: int) -> "VarianceParts":
        nothing, unknown = np.zeros((n_values, n_values)), np.full((n_values, n_values), np.nan)
        return cls(nothing, nothing, nothing, unknown, unknown, np.zeros(n_values))

    def mapped(self, weights: Floats) -> "VarianceParts":
        """Return the parts of the covariance of ``weights @ values``."""
        names = ("from_data", "from_seeds", "from_trees", "zeta_1", "zeta_k")
        optional = ("noise_left", "noise_removed", "from_residuals", "shortfall")
        matrices = {name: getattr(self, name) for name in names + optional}
        changes = {name: weights @ v @ weights.T for name, v in matrices.items() if v is not None}
        if self.influence is not None:
            changes["influence"] = self.influence @ weights.T
        return replace(self, spread=np.abs(weights) @ self.spread, **changes)

    def with_influence(self, added: Floats) -> "VarianceParts":
        """Add a further influence for each unit, as independent if the existing one is unknown."""
        from_data = self.from_data + added.T @ added
        if self.influence is None:
            return replace(self, from_data=from_data)
        shared = self.influence.T @ added
        return replace(
            self, from_data=from_data + shared + shared.T, influence=self.influence + added
        )

    @property
    def variance(self) -> Floats:
        return _sum_of_positive_parts(*self._measured, self.shortfall)

    @property
    def _measured(self) -> tuple[Floats | None, ...]:
        return self.from_data, self.from_seeds, self.from_trees, self.from_residuals

    @property
    def correlation(self) -> Floats:
        covariance = positive_part(self.from_data) + positive_part(self.from_seeds)
        covariance += self.from_trees
        for term in (self.from_residuals, self.shortfall):
            covariance += 0 if term is None else positive_part(term)
        scale = np.sqrt(np.maximum(np.diag(covariance), 0))
        scale[scale == 0] = np.inf
        return np.clip(covariance / np.outer(scale, scale), -1, 1)

    @property
    def variance_of_variance(self) -> Floats:
        """Return the variance of each variance, due to few seeds and to the stored influences."""
        variance_of_variance = 2 * positive_part(np.diag(self.from_seeds)) ** 2 / (self.n_seeds - 1)
        if self.influence is None:
            return variance_of_variance
        # At worst the whole variance comes from one unit.
        measured = _sum_of_positive_parts(*self._measured)
        from_units = self.share_of_fourth_powers * (self.influence**4).sum(axis=0)
        variance_of_variance += np.minimum(from_units, measured**2)
        # A floor raises the variance, but must not change its degrees of freedom.
        is_measured = measured > _ROUNDING * self.variance
        return variance_of_variance * (self.variance / np.where(is_measured, measured, np.inf)) ** 2

    @property
    def excess_error(self) -> Floats:
        """Return how far the Monte Carlo error of each variance exceeds what is tolerated."""
        if self.noise_removed is None:
            return np.zeros(len(self.from_data))
        bias, signal = np.diag(self.noise_removed), positive_part(np.diag(self.from_data))
        error = monte_carlo_error(bias * bias, bias * signal, self.n_units)
        return np.maximum(error - TOLERATED_ERROR * self.variance, 0)

    @property
    def times_the_trees_needed(self) -> float:
        """Return the multiple of trees, at least 2, that cuts large errors to the advised one."""
        assert self.noise_removed is not None
        noisy = self.excess_error > 0
        bias, variance = np.diag(self.noise_removed)[noisy], self.variance[noisy]
        return float((bias / tolerable_bias(variance, self.n_units)).max(initial=2))


def _sum_of_positive_parts(*terms: Floats | None) -> Floats:
    return np.sum([positive_part(np.diag(term)) for term in terms if term is not None], axis=0)


def tolerable_bias(signal: Floats, n_units: int) -> Floats:
    """Return the bias b that solves (2 b^2 + 4 b signal) / n = (ADVISED_ERROR * signal)^2."""
    return signal * (np.sqrt(1 + n_units * ADVISED_ERROR**2 / 2) - 1)


def degrees_of_freedom(
    variance: Floats, variance_of_variance: Floats, n_groups: int | None
) -> Floats:
    """Return Satterthwaite's degrees of freedom, kept from 2 to G - 1 if there are G groups."""
    # Beyond 2e9 degrees of freedom Student's t is as good as normal, so they count as infinite.
    is_uncertain = (variance > 0) & (variance_of_variance > 1e-9 * variance**2)
    df = np.divide(
        2 * variance**2,
        variance_of_variance,
        out=np.full_like(variance, np.inf),
        where=is_uncertain,
    )
    return df if n_groups is None else np.clip(df, 2, n_groups - 1)
