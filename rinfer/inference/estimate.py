"""Predictions with their standard errors."""

import numpy as np

from rinfer.errors import warn
from rinfer.inference.model import Model
from rinfer.inference.moments import moments_at
from rinfer.inference.report import describe_run
from rinfer.results.estimate import Estimate, ValueTest
from rinfer.table import Points
from rinfer.variance.parts import degrees_of_freedom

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

    rests_on_few = info.label is not None or info.n_groups is not None
    return Estimate(
        mean=model.as_prediction(moments.mean),
        std_error=np.sqrt(model.variance_factor * variance),
        zeta_1=model.variance_factor * zeta_1,
        zeta_k=model.variance_factor * zeta_k,
        trees_agree=agree,
        monte_carlo_share=share,
        df=degrees_of_freedom(variance, moments.doubt(rests_on_few), info.n_groups),
        scale=model.interval_scale,
        points=points.frame,
        info=info,
        warnings=tuple(cautions),
    )
