"""Estimate predictions with their standard errors."""

from rinfer.errors import warn
from rinfer.inference.model import Model
from rinfer.inference.moments import moments_at
from rinfer.inference.rare_levels import rare_level_warnings
from rinfer.inference.report import describe_run
from rinfer.results.classes import by_class
from rinfer.results.estimate import Estimate, ValueTest
from rinfer.results.uncertainty import trees_agree, variance_columns
from rinfer.table import Points

# Pickled results of the first release look for the two classes here.
__all__ = ["Estimate", "ValueTest", "estimate"]


def estimate(model: Model, points: Points) -> Estimate:
    moments, versions = moments_at(model, points.values)
    info = describe_run(model, versions)
    columns = variance_columns(
        variance=moments.variance,
        zeta_1=moments.zeta_1,
        zeta_k=moments.zeta_k,
        noise=moments.monte_carlo_noise(),
        variance_of_variance=moments.variance_of_variance(model.rests_on_few_units),
        agree=moments.spread <= model.rounding,
        factor=model.variance_factor,
        n_groups=info.n_groups,
    )

    agree, warnings = columns["trees_agree"], model.method.standing_warnings()
    if agree.any():
        said = trees_agree(f"at {agree.sum():,} of {len(agree):,} points", model.interval_scale)
        warnings.append(f"{said} More trees or larger subsamples may show it.")
    for warning in model.method.interval_warnings(model.design, moments, ~agree):
        warnings.append(model.with_advice(warning, moments.trees_needed().max()))
    warnings += rare_level_warnings(model, points.values)
    for warning in warnings:
        warn(warning)

    return Estimate(
        mean=model.as_prediction(moments.mean),
        scale=model.interval_scale,
        points=by_class(points.frame, info.classes),
        info=info,
        warnings=tuple(warnings),
        **columns,
    )
