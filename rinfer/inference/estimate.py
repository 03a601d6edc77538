"""Predictions with their standard errors."""

from rinfer.errors import warn
from rinfer.inference.model import Model
from rinfer.inference.moments import moments_at
from rinfer.inference.report import describe_run
from rinfer.results.estimate import Estimate, ValueTest
from rinfer.results.uncertainty import Uncertainty, trees_agree
from rinfer.table import Points

# Pickled results of the first release look for the two classes here.
__all__ = ["Estimate", "ValueTest", "estimate"]


def estimate(model: Model, points: Points) -> Estimate:
    moments, versions = moments_at(model, points.values)
    info = describe_run(model, versions)
    # Under External, the trees can differ while every group's mean is the same.
    agree = (moments.spread <= model.rounding) | (moments.variance <= 0)
    cautions = []
    if agree.any():
        said = trees_agree(f"at {agree.sum():,} of {len(agree):,} points")
        cautions.append(f"{said} More trees or larger subsamples may show it.")
    cautions += model.method.interval_cautions(model.design, moments, ~agree)
    for caution in cautions:
        warn(caution)

    doubt = moments.doubt(rests_on_few=info.label is not None or info.n_groups is not None)
    each = Uncertainty(
        moments.variance, moments.zeta_1, moments.zeta_k, moments.monte_carlo_noise(), doubt, agree
    )
    return Estimate(
        mean=model.as_prediction(moments.mean),
        scale=model.interval_scale,
        points=points.frame,
        info=info,
        warnings=tuple(cautions),
        **each.columns(model.variance_factor, info.n_groups),
    )
