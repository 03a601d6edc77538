"""Keep the interval of a probability inside [0, 1], and give the test that matches it.

Every probability here is strictly between 0 and 1, and has a standard error above 0.
"""

import numpy as np
from scipy import special

from rinfer.common.arrays import Floats

_SIDES = np.array([[-1], [1]])


def logit_ends(p: Floats, margin: Floats) -> Floats:
    return special.expit(special.logit(p) + _SIDES * (margin / (p * (1 - p))))


def logit_statistic(p: Floats, std_error: Floats, value: Floats) -> Floats:
    return (special.logit(p) - special.logit(value)) * p * (1 - p) / std_error


def score_ends(p: Floats, std_error: Floats, quantile: Floats, n_rows: int) -> Floats:
    """Return Wilson's interval, for the sample size at which a proportion has this variance.

    A deep forest's standard error can exceed its probability, and the logit's interval then spans
    nearly all of [0, 1]. This one stays informative.
    """
    margin = quantile * std_error
    pull = margin**2 / (p * (1 - p))
    lower, upper = (p + pull / 2 + _SIDES * np.sqrt(margin**2 + pull**2 / 4)) / (1 + pull)
    # With no event near a point the variance is tiny, but even n rows without one would not rule
    # out this much.
    unseen = quantile**2 / (n_rows + quantile**2)
    return np.array([np.minimum(lower, 1 - unseen), np.maximum(upper, unseen)])


def score_statistic(p: Floats, std_error: Floats, value: Floats, n_rows: int) -> Floats:
    with np.errstate(divide="ignore"):
        score = (p - value) / (std_error * np.sqrt(value * (1 - value) / (p * (1 - p))))
        odds = value / (1 - value)
        return np.clip(score, -np.sqrt(n_rows * odds), np.sqrt(n_rows / odds))
