"""Test whether some features add anything to the others, and bound what they add from below.

Let ey be the response's residual given the other features. The p-value joins two scores by
Bonferroni. The first is the generalised covariance measure (Shah and Peters 2020), here with an HC3
variance, and with weighted chi-squares for several columns. The second resembles the projected
covariance measure (Lundborg et al. 2024), but is unweighted, and is out of bag where they split the
sample.

If c has mean 0 given the other features, then by Cauchy-Schwarz sum(c ey) / sqrt(n sum(c^2))
estimates at most the standard deviation that the features add. This is floodgate (Zhang and Janson
2020). They are given the features' conditional distribution; we estimate it from the same rows, so
their guarantee does not carry over.
"""

import numpy as np

from rinfer.adjustment.partialling_out import PartialledOut
from rinfer.adjustment.scores import Scores
from rinfer.adjustment.splines import basis_of
from rinfer.adjustment.terms import weighted_span
from rinfer.common.arrays import Floats
from rinfer.table.weights import weighted_quantile

# A feature's spline is averaged over this many quantiles of its residual, in place of random
# redraws.
_N_REDRAWS = 32


def floodgate(
    part: PartialledOut, change: Floats, response_residuals: Floats, alpha: float
) -> tuple[float, float]:
    """Return the p-value, and the lower bound in the units of an importance.

    ``change`` is how far each row's prediction falls when the features are redrawn, and
    ``response_residuals`` is the response adjusted for the other features.
    """
    residualizer, change = part.residualizer, part.residualizer.additive.residuals(change)
    straight = Scores.of(residualizer, part.orthonormal_residuals, response_residuals)
    length = np.linalg.norm(residualizer.table.weighted(change, 0.5))
    as_fitted = Scores.of(residualizer, change / (length or 1), response_residuals)
    pvalue = min(2 * min(straight.pvalue_against_any(), as_fitted.pvalue_against_positive()), 1.0)
    if pvalue >= alpha:
        return pvalue, 0.0
    limits = [straight.lower_limit_of_length(alpha / 2), as_fitted.lower_limit_of_total(alpha / 2)]
    if len(part.blocks) == 1 and part.blocks[0].levels is None:
        # A single linear score is tested on two sides but can overshoot on only one, which leaves
        # alpha / 4 to spend on a third score.
        limits.append(
            Scores.of(
                residualizer, _residual_spline(part), response_residuals
            ).lower_limit_of_length(alpha / 4)
        )
    # Redrawing a feature raises the squared error by twice the variance that it adds.
    return pvalue, max(2 * max(limits) ** 2 / len(response_residuals), np.finfo(float).tiny ** 0.5)


def _residual_spline(part: PartialledOut) -> Floats:
    """Return an orthonormal spline basis of a numeric feature, less its mean over the redraws."""
    values, residuals = part.values[:, 0], part.residuals[:, 0]
    table, levels = part.residualizer.table, (np.arange(_N_REDRAWS) + 0.5) / _N_REDRAWS
    basis = basis_of(table, part.blocks[0].column, values)
    redraws = (
        np.quantile(residuals, levels)
        if table.weights is None
        else weighted_quantile(residuals, table.row_weights, levels)
    )
    expected = sum(basis(values - residuals + each) for each in redraws) / _N_REDRAWS
    centred = part.residualizer.additive.residuals((basis(values) - expected)[:, 1:])
    return weighted_span(table, centred)
