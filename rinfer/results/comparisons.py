"""Compare values by a difference, or by the delta method on the log or the logit scale."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from rinfer.common.arrays import Booleans, Floats
from rinfer.diagnostics import VarianceWarning, warn
from rinfer.errors import listed
from rinfer.results.labels import label_texts
from rinfer.variance.linearised import Linearised

DIFFERENCE = "difference"
# A value that is this many times smaller than its standard error is effectively 0: its ratio's
# interval would span thirty orders of magnitude.
_FAR_SMALLER = 20
# A value that could be negative must be this many standard errors from 0 for the delta method to
# hold its level. At 2 a 95% interval covers about 0.87, and at 3 about 0.94.
_FAR_FROM_ZERO = 4
_ROUNDING = 1e-12


class Comparison(NamedTuple):
    words: str
    method: str
    meaning: str = ""
    #: The scale on which the weights act, and its derivative.
    link: Callable[[Floats], tuple[Floats, Floats]] | None = None
    #: The values at which the link is infinite.
    poles: tuple[float, ...] = ()


COMPARISONS = {
    DIFFERENCE: Comparison(
        "contrast in", "Contrasts take their variance from the joint covariance of those values."
    ),
    "ratio": Comparison(
        "ratio of",
        "Ratios take their variance from the joint covariance of their terms, by the delta method "
        "on the log scale, where their intervals and tests against 1 are made.",
        "A ratio's interval is symmetric on the log scale, and its test is against 1.",
        lambda values: (np.log(np.abs(values)), 1 / values),
        (0,),
    ),
    "odds_ratio": Comparison(
        "odds ratio of",
        "Odds ratios take their variance from the joint covariance of those probabilities, by the "
        "delta method on the logit scale, where their intervals and tests against 1 are made.",
        "An odds ratio's interval is symmetric on the log scale, and its test is against 1. The "
        "odds ratio of two averaged probabilities is marginal, so it is usually nearer to 1 than "
        "the conditional odds ratio from a logistic regression on other features.",
        lambda values: (special.logit(values), 1 / (values * (1 - values))),
        (0, 1),
    ),
}


def compare(
    core: Linearised,
    weights: Floats,
    name: str,
    limits: tuple[float, float],
    index: pd.Index,
    are_ratios: bool,
) -> Linearised:
    """Return the comparisons of values that lie within ``limits``."""
    _, _, _, link, poles = COMPARISONS[name]
    if link is None:
        return core.mapped(weights)
    _check(weights, name, limits)
    is_used = np.abs(weights).sum(axis=0) > 0
    is_undefined, is_rough = (each & is_used for each in _near_poles(core, poles, limits, is_used))
    linked = core.transformed(*link(np.where(is_undefined | ~is_used, np.nan, core.values)))
    logs = linked.mapped(weights)
    signs = np.sign(core.values) * (weights != 0)
    has_both_signs = (signs > 0).any(axis=1) & (signs < 0).any(axis=1)
    ratios = np.exp(np.where(has_both_signs, np.nan, logs.values))

    what, ends = name.replace("_", " "), " or ".join(map(str, poles))
    labels = np.array(label_texts(index))
    causes = []
    if is_undefined.any():
        causes.append(
            f"for {_named(labels[is_undefined])}, the value or its interval reaches {ends}"
        )
    if (has_both_signs & ~np.isnan(logs.values)).any():
        causes.append("the values lie on both sides of 0")
    fix = "Take differences instead" + (", or merge small subgroups." if limits[0] == 0 else ".")
    if np.isnan(ratios).all():
        raise ValueError(f"The {what} is undefined: {'; '.join(causes) or 'a value is NaN'}. {fix}")
    if causes:
        count = f"{np.isnan(ratios).sum():,} of {len(ratios):,} {what}s"
        warn(f"{count} are NaN: {'; '.join(causes)}. {fix}", VarianceWarning)
    if is_rough.any() and not are_ratios:
        harm = (
            "is only approximate"
            if limits[0] == 0
            else "can be too narrow, and its p-value far too small"
        )
        warn(
            f"For {_named(labels[is_rough])}, the value is within a few standard errors of {ends}, "
            f"so the interval of its {what} {harm}. {fix}",
            VarianceWarning,
        )
    return logs.transformed(ratios, ratios)


def _check(weights: Floats, name: str, limits: tuple[float, float]) -> None:
    if name == "odds_ratio" and limits != (0, 1):
        raise ValueError(
            "An odds ratio needs probabilities or proportions. If the response has two numeric "
            "codes, make them labels (--categorical). For a numeric response, or to compare odds "
            "ratios with each other, use comparison='ratio'."
        )
    if (np.abs(weights.sum(axis=1)) > 1e-9 * np.abs(weights).sum(axis=1)).any():
        raise ValueError(
            "A ratio's weights are the exponents of its terms, and must sum to 0, as [-1, 1] does "
            "for the second value over the first. For a ratio of sums, take a contrast of the "
            "sums first."
        )


def _near_poles(
    core: Linearised, poles: tuple[float, ...], limits: tuple[float, float], is_used: Booleans
) -> tuple[Booleans, Booleans]:
    """Return which values have an undefined ratio, and which have only an approximate interval.

    A value that cannot pass a pole, such as a count, keeps its ratio near it. For any other,
    an interval that reaches the pole leaves the ratio unbounded, and even its sign unknown.
    """
    values, std_error = core.values, core.std_error
    distance = np.min([np.abs(values - pole) for pole in poles], axis=0)
    # Without a standard error, only the other values can say what is small.
    rounding = _ROUNDING * np.nanmax(np.abs(values[is_used]), initial=0)
    at_pole = distance <= np.where(std_error > 0, std_error / _FAR_SMALLER, rounding)
    if limits[0] < 0:
        is_undefined = at_pole | (distance <= stats.t.isf(0.025, core.df) * std_error)
        return is_undefined, ~is_undefined & (distance < _FAR_FROM_ZERO * std_error)
    is_undefined = at_pole | (values < 0) | ((values > 1) & (1 in poles))
    return is_undefined, ~is_undefined & (distance < 2 * std_error)


def _named(labels: np.ndarray) -> str:
    return listed(labels.tolist(), 4)
