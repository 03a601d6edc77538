"""Predictions with their standard errors."""

import numpy as np

from rinfer.common.arrays import Floats
from rinfer.errors import warn
from rinfer.inference.model import Model
from rinfer.inference.moments import moments_at
from rinfer.inference.report import describe_run
from rinfer.results.estimate import Estimate, ValueTest
from rinfer.table import Points

# Pickled results of the first release look for the two classes here.
__all__ = ["Estimate", "ValueTest", "estimate"]


def estimate(model: Model, points: Points) -> Estimate:
    moments, versions = moments_at(model, points.values)
    info = describe_run(model, versions)
    agree = moments.spread <= model.rounding
    variance, zeta_1, zeta_k = (
        np.where(agree, 0.0, np.maximum(each, 0))
        for each in (moments.variance, moments.zeta_1, moments.zeta_k)
    )
    # Under External, the trees can differ while every group's mean is the same.
    agree |= variance == 0
    share = None
    if (noise := moments.monte_carlo_noise()) is not None:
        share = np.minimum(noise / np.where(agree, np.inf, variance), 1)

    cautions = []
    if agree.any():
        cautions.append(
            f"All trees agree at {agree.sum():,} of {len(agree):,} points (see trees_agree). The "
            "zero width there means that the uncertainty could not be measured, not that there "
            "is none. More trees or larger subsamples may show it."
        )
    cautions += model.method.interval_cautions(model.design, moments, ~agree)
    for caution in cautions:
        warn(caution)

    is_probability, groups = info.label is not None, model.design.groups
    df = _degrees_of_freedom(variance, moments.doubt(is_probability or groups is not None))
    # Stages can sum to a probability near or beyond an end, where the logit says nothing.
    has_own_scale = is_probability and model.n_stages == 1
    return Estimate(
        mean=model.as_prediction(moments.mean),
        std_error=np.sqrt(model.variance_factor * variance),
        zeta_1=model.variance_factor * zeta_1,
        zeta_k=model.variance_factor * zeta_k,
        trees_agree=agree,
        monte_carlo_share=share,
        df=df if groups is None else np.clip(df, 2, len(groups) - 1),
        scale=model.method.probability_scale if has_own_scale else "identity",
        points=points.frame,
        info=info,
        warnings=tuple(cautions),
    )


def _degrees_of_freedom(variance: Floats, doubt: Floats) -> Floats:
    """Satterthwaite's, for a variance estimate whose own variance is ``doubt``."""
    is_doubtful = (variance > 0) & (doubt > 1e-9 * variance**2)
    return np.divide(2 * variance**2, doubt, out=np.full_like(variance, np.inf), where=is_doubtful)
