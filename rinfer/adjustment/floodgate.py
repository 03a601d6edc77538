"""Test whether some features add anything to the others, and bound what they add from below.

Each score is a sum of products with ey, the response's residual given the other features. With the
feature's own residual that is the generalised covariance measure (Shah and Peters 2020). Splines of
the feature find effects that rise and fall. These three tests are joined by the Cauchy combination
(Liu and Xie 2020). A last score follows the ensemble's own fit, like the projected covariance
measure (Lundborg et al. 2024). It finds effects that act only in an interaction, but it varies with
the seed, so it gets only a small share of the level.

If c has mean 0 given the other features, then by Cauchy-Schwarz sum(c ey) / sqrt(n sum(c^2))
estimates at most the standard deviation that the features add. This is floodgate (Zhang and Janson
2020). They are given the features' conditional distribution; we estimate it from the same rows, so
their guarantee does not carry over.
"""

import numpy as np
from scipy import stats

from rinfer.adjustment.additive import AdditiveFit
from rinfer.adjustment.partialling_out import PartialledOut
from rinfer.adjustment.scores import Scores
from rinfer.adjustment.terms import RANK_TOLERANCE, hat_functions, span_of, standardised_columns
from rinfer.common.arrays import Floats

_PIECES, _PIECES_OF_THE_FIT = (2, 4), 4
_SHARE_OF_THE_ENSEMBLE = 0.1
_DECIMALS_OF_THE_FIT = 10


def floodgate(
    part: PartialledOut, fit: AdditiveFit, change: Floats, alpha: float
) -> tuple[float, float]:
    """Return the p-value, and the lower bound in the units of an importance.

    ``change`` is how far each row's predictions fall when the features are redrawn.
    """
    table, residuals = fit.table, part.response_residuals
    straight = Scores.of_each(fit, part.residuals @ part.directions, residuals)
    bent = [Scores.of_each(fit, each, residuals) for each in _splines(part, fit)]
    change = fit.residuals(change)
    length = np.linalg.norm(table.weighted(change, 0.5))
    as_fitted = Scores.of_all(fit, change / (length or 1), residuals)
    of_splines = _cauchy_combination([each.pvalue_against_any() for each in (straight, *bent)])
    share = _SHARE_OF_THE_ENSEMBLE
    pvalue = min(of_splines / (1 - share), as_fitted.pvalue_against_positive() / share, 1.0)
    if pvalue >= alpha:
        return pvalue, 0.0
    limits = [straight.lower_limit_of_length(alpha / 2), as_fitted.lower_limit_of_total(alpha / 2)]
    if bent and len(straight.total) == 1:
        # A single linear score is tested on two sides but can overshoot on only one, which leaves
        # alpha / 4 to spend on a third score.
        limits.append(bent[-1].lower_limit_of_length(alpha / 4))
    # Redrawing a feature raises the squared error by twice the variance that it adds.
    return pvalue, max(2 * max(*limits, 0) ** 2 / len(residuals), np.finfo(float).tiny ** 0.5)


def _splines(part: PartialledOut, fit: AdditiveFit) -> list[Floats]:
    """Return orthonormal splines of the numeric features, adjusted for the other features."""
    is_number = np.zeros(part.values.shape[1], bool)
    for block in part.blocks:
        is_number[block.places] = block.levels is None
    if not is_number.any():
        return []
    values, residuals = part.values[:, is_number], part.residuals[:, is_number]
    # In a balanced design the fit of x is constant, and its ranks would be those of rounding error.
    fitted = ((values - residuals) / np.abs(values).max(axis=0)).round(_DECIMALS_OF_THE_FIT)
    # A spline of x depends on the other features mostly through the fit of x, trees included.
    of_fit = _in_ranks(fitted, _PIECES_OF_THE_FIT)
    guides = _span_of_rest(fit, of_fit, fit.residuals(of_fit))
    found, of_levels = [], part.residuals[:, ~is_number]
    for n_pieces in _PIECES:
        rest = fit.residuals(spline := _in_ranks(values, n_pieces))
        rest -= guides @ (fit.table.weighted(guides).T @ rest)
        columns = np.hstack([spline, part.values[:, ~is_number]])
        found.append(_span_of_rest(fit, columns, np.hstack([rest, of_levels])))
    return [each for each in found if each.size]


def _span_of_rest(fit: AdditiveFit, columns: Floats, rest: Floats) -> Floats:
    """Return a basis of the ``rest`` that an adjustment left of some columns.

    It is orthonormal under the rows' weights. Columns of which only rounding is left are dropped.
    """
    table, is_left = fit.table, rest.std(axis=0) > RANK_TOLERANCE * np.abs(columns).max(axis=0)
    scaled = standardised_columns(rest[:, is_left])[0]
    return table.weighted(span_of(table.weighted(scaled - table.mean(scaled), 0.5))[0], -0.5)


def _in_ranks(values: Floats, n_pieces: int) -> Floats:
    """Return linear splines of the ranks, which outliers cannot dominate."""
    ranks = stats.rankdata(values.astype(np.float32), axis=0).T
    knots = [np.linspace(each.min(), each.max() + 1e-9, n_pieces + 1) for each in ranks]
    return np.hstack([hat_functions(*pair)[:, 1:] for pair in zip(ranks, knots, strict=True)])


def _cauchy_combination(pvalues: list[float]) -> float:
    # A p-value of exactly 0 or 1 would decide the sum by itself.
    return float(stats.cauchy.sf((1 / np.tan(np.pi * np.clip(pvalues, 1e-300, 0.99))).mean()))
