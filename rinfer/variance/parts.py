"""Keep the covariance of N values in parts, from which that of any linear map of them follows."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rinfer.common.arrays import Floats, Integers
from rinfer.variance import advice
from rinfer.variance.running import diagonal, positive_part

# A measured variance below this fraction of its floor is rounding error.
_ROUNDING = 1e-12
_COVARIANCES = (
    *("from_data", "from_seeds", "from_trees", "from_residuals", "shortfall", "margin"),
    *("zeta_1", "zeta_k", "noise_left", "noise_removed"),
)


@dataclass(frozen=True)
class VarianceParts:
    """The components of a covariance: N x N matrices, or for separate points their diagonals.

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
    #: Units by values. Without it, or ``fourth_powers``, the units are taken to be many.
    influence: Floats | None = None
    #: The sandwich covariance of a sum of weighted residuals.
    from_residuals: Floats | None = None
    #: The floor for that sandwich, minus the sandwich. Only its positive part counts.
    shortfall: Floats | None = None
    #: The share of the influences' fourth powers that is taken as the variance of the variance.
    share_of_fourth_powers: float = 1.0
    #: The sums of the influences' fourth powers, which is all that separate points keep.
    fourth_powers: Floats | None = None
    #: Added for safety, and taken as known.
    margin: Floats | None = None
    n_draws: float = math.inf
    #: The typical ratio of ``from_data`` to ``noise_removed``.
    usual_signal_to_noise: float = 0.0
    #: Whether a variance with a large Monte Carlo error is raised to allow for it. Results that
    #: earlier releases stored lack this field, and so keep their numbers.
    is_widened: bool = False

    @classmethod
    def without_trees(cls, n_values: int) -> "VarianceParts":
        nothing, unknown = np.zeros((n_values, n_values)), np.full((n_values, n_values), np.nan)
        return cls(nothing, nothing, nothing, unknown, unknown, np.zeros(n_values))

    @staticmethod
    def join(pieces: Sequence["VarianceParts"]) -> "VarianceParts":
        """Concatenate the parts of consecutive sets of separate points."""
        names = [name for name, each in vars(pieces[0]).items() if isinstance(each, np.ndarray)]
        joined: dict[str, Any] = {
            name: np.concatenate([getattr(piece, name) for piece in pieces]) for name in names
        }
        return replace(pieces[0], **joined)

    @property
    def is_joint(self) -> bool:
        return self.from_data.ndim == 2

    @property
    def has_trees(self) -> bool:
        return not np.isnan(self.zeta_k).all()

    def mapped(self, weights: Floats) -> "VarianceParts":
        """Return the parts of the covariance of ``weights @ values``."""
        return self._changed(
            lambda covariance: weights @ covariance @ weights.T,
            influence=lambda influence: influence @ weights.T,
            spread=lambda spread: np.abs(weights) @ spread,
        )

    def take(self, rows: Integers) -> "VarianceParts":
        def of_values(each: Floats) -> Floats:
            return each[..., rows]

        return self._changed(
            (lambda each: each[np.ix_(rows, rows)]) if self.is_joint else of_values,
            **dict.fromkeys(("influence", "fourth_powers", "spread"), of_values),
        )

    def times(self, factor: float) -> "VarianceParts":
        return self._changed(
            lambda covariance: factor * covariance,
            influence=lambda influence: math.sqrt(factor) * influence,
            fourth_powers=lambda powers: factor**2 * powers,
        )

    def with_noise_of(self, n_trees: int) -> "VarianceParts":
        return replace(self, from_trees=self.zeta_k / n_trees)

    def with_influence(self, added: Floats) -> "VarianceParts":
        """Add a further influence for each unit, as independent if the existing one is unknown."""
        from_data = self.from_data + added.T @ added
        if self.influence is None:
            return replace(self, from_data=from_data)
        shared = self.influence.T @ added
        return replace(
            self, from_data=from_data + shared + shared.T, influence=self.influence + added
        )

    def in_coarser_units(self, influence: Floats) -> "VarianceParts":
        """Replace the influences by their totals in groups, which contain the same noise."""
        assert self.noise_removed is not None
        from_data = influence.T @ influence - self.noise_removed
        return replace(self, from_data=from_data, influence=influence, n_units=len(influence))

    def minus(self, other: "VarianceParts") -> "VarianceParts":
        """Return the parts of the difference from an independent ensemble on the same units."""
        assert self.influence is not None and other.influence is not None
        influence, shared = self.influence - other.influence, self.influence.T @ other.influence
        sums: dict[str, Any] = {
            name: getattr(self, name) + getattr(other, name)
            for name in _COVARIANCES
            if getattr(self, name) is not None
        }
        sums["from_data"] -= shared + shared.T
        return replace(self, influence=influence, spread=self.spread + other.spread, **sums)

    def at_least(self, floor: Floats) -> "VarianceParts":
        """Keep the part due to the data at or above a covariance, in every contrast too."""
        return replace(self, from_data=self.from_data - floor, from_residuals=floor)

    def with_margin(self, floor: Floats) -> "VarianceParts":
        """Raise each variance to its floor, and take both that and any widening as known."""
        variance = self.estimated_variance
        margin = np.maximum(floor - variance, 0) + advice.widening(variance, self._error)
        return replace(self, margin=np.diag(margin), is_widened=False)

    @property
    def estimated_variance(self) -> Floats:
        """The variance, before any allowance for its own Monte Carlo error."""
        return _sum_of_positive_parts(*self._measured, self.shortfall, self.margin)

    @property
    def variance(self) -> Floats:
        return self.estimated_variance + self._widening

    @property
    def variance_of_differences(self) -> Floats:
        """The variance of the difference between each pair of values."""
        given = (*self._measured, self.shortfall, self.margin, np.diag(self._widening))
        terms = (each for each in given if each is not None)
        return np.asarray(
            sum(np.maximum(np.diag(v)[:, None] + np.diag(v) - 2 * v, 0) for v in terms)
        )

    @property
    def correlation(self) -> Floats:
        covariance = positive_part(self.from_data) + positive_part(self.from_seeds)
        covariance += self.from_trees
        for term in (self.from_residuals, self.shortfall, self.margin):
            covariance += 0 if term is None else positive_part(term)
        scale = np.sqrt(np.maximum(np.diag(covariance), 0))
        scale[scale == 0] = np.inf
        return np.clip(covariance / np.outer(scale, scale), -1, 1)

    @property
    def variance_of_variance(self) -> Floats:
        """Return the variance of each variance, due to few seeds and few units."""
        from_seeds = 2 * _sum_of_positive_parts(self.from_seeds) ** 2 / (self.n_seeds - 1)
        powers = self.fourth_powers if self.influence is None else (self.influence**4).sum(axis=0)
        if powers is None:
            return from_seeds
        # At worst the whole variance comes from one unit.
        measured = _sum_of_positive_parts(*self._measured)
        total = from_seeds + np.minimum(self.share_of_fourth_powers * powers, measured**2)
        # A floor raises the variance, but must not change its degrees of freedom.
        floored = _sum_of_positive_parts(*self._measured, self.shortfall)
        return total * (floored / np.where(measured > _ROUNDING * floored, measured, np.inf)) ** 2

    @property
    def multiple_of_trees_needed(self) -> Floats:
        """The factor by which to increase the trees for each variance, or 0 if it is stable."""
        if self.noise_removed is None:
            return np.zeros_like(self.spread)
        bias, signal = map(_sum_of_positive_parts, (self.noise_removed, self.from_data))
        usual = self.usual_signal_to_noise * bias
        if self.is_joint and bias.any():
            # The values of one curve estimate each other's signal better than a rule of thumb does.
            # The weakest value decides the advice, and has about half of their mean signal-to-noise
            # ratio.
            usual = np.clip(signal.sum() / 2, usual.sum() / 4, usual.sum()) / bias.sum() * bias
        asymptote = advice.likely_signal(signal, self._error, usual) + _sum_of_positive_parts(
            self.from_seeds, self.from_residuals, self.shortfall
        )
        return advice.multiple_needed(
            bias, self._error, self.estimated_variance, asymptote, self.n_units, self.n_draws
        )

    @property
    def _measured(self) -> tuple[Floats | None, ...]:
        return self.from_data, self.from_seeds, self.from_trees, self.from_residuals

    @property
    def _widening(self) -> Floats:
        return advice.widening(self.estimated_variance, self._error) * self.is_widened

    @property
    def _error(self) -> Floats:
        if self.noise_removed is None:
            return np.zeros_like(self.spread)
        bias, signal = map(_sum_of_positive_parts, (self.noise_removed, self.from_data))
        return advice.monte_carlo_error(bias * bias, bias * signal, self.n_units)

    def _changed(
        self, covariances: Callable[[Floats], Floats], **others: Callable[[Floats], Floats]
    ) -> "VarianceParts":
        changed: dict[str, Any] = {
            name: change(getattr(self, name))
            for name, change in (dict.fromkeys(_COVARIANCES, covariances) | others).items()
            if getattr(self, name) is not None
        }
        return replace(self, **changed)


def _sum_of_positive_parts(*terms: Floats | None) -> Floats:
    return np.sum([positive_part(diagonal(term)) for term in terms if term is not None], axis=0)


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
