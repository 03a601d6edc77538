"""The scales on which intervals are made, each with its matching test; and Holm's adjustment."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from rinfer.common.arrays import Booleans, Floats

_SIDES = np.array([[-1], [1]])
# The variance of a large squared effect is proportional to the effect. Measuring from this many
# standard errors below 0 keeps the slope finite for a small effect. Fewer would widen the interval
# of an irrelevant feature, and more would miss a weak effect.
_OFFSET = 3
# With no effect the jackknife gives twice the sampling variance, so each end uses at least half.
_LEAST_SHARE = 0.5


class Symmetric(NamedTuple):
    mean: Floats
    #: NaN where all trees agree.
    std_error: Floats
    is_clipped: bool

    def ends(self, quantile: Floats) -> Floats:
        """Return the lower and the upper ends, as two rows."""
        ends = self.mean + _SIDES * (quantile * np.nan_to_num(self.std_error))
        return np.clip(ends, 0, 1) if self.is_clipped else ends

    def statistic(self, values: Floats) -> Floats:
        """Return the statistic that equals the quantile when a value is an end of the interval."""
        return (self.mean - values) / self.std_error


class Logarithmic(NamedTuple):
    mean: Floats
    std_error: Floats

    def ends(self, quantile: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return self.mean * np.exp(_SIDES * quantile * np.nan_to_num(self.std_error) / self.mean)

    def statistic(self, values: Floats) -> Floats:
        if (values <= 0).any():
            raise ValueError(
                "value is a ratio, so must be above 0; leave it out to test against 1."
            )
        return np.log(self.mean / values) * self.mean / self.std_error


class Probabilities(NamedTuple):
    """Intervals that stay inside [0, 1].

    The scale "logit" makes them symmetric in the logit. The scale "score" gives Wilson's interval,
    for the sample size at which a proportion has the same variance. A deep forest's standard error
    can exceed its probability, and then only the second stays informative.
    """

    mean: Floats
    std_error: Floats
    scale: str
    #: The number of groups if there are any, and else of rows.
    n_units: float

    def ends(self, quantile: Floats) -> Floats:
        margin, inside = quantile * np.nan_to_num(self.std_error), self._inside
        ends = self.mean + _SIDES * margin
        p, margin = self.mean[inside], margin[inside]
        if self.scale == "logit":
            ends[:, inside] = special.expit(special.logit(p) + _SIDES * (margin / (p * (1 - p))))
            return np.clip(ends, 0, 1)
        pull = margin**2 / (p * (1 - p))
        ends[:, inside] = (p + pull / 2 + _SIDES * np.sqrt(margin**2 + pull**2 / 4)) / (1 + pull)
        # With no event near a point the variance is tiny or 0, but even n units with no event
        # cannot rule out a probability this large.
        unseen = quantile**2 / (self.n_units + quantile**2)
        return np.array([np.clip(ends[0], 0, 1 - unseen), np.clip(ends[1], unseen, 1)])

    def statistic(self, values: Floats) -> Floats:
        if len(outside := values[(values < 0) | (values > 1)]):
            raise ValueError(f"value is a probability, so must be from 0 to 1; got {outside[0]:g}.")
        distance, inside = self.mean - values, self._inside
        p, value = self.mean[inside], values[inside]
        if self.scale == "logit":
            distance[inside] = (special.logit(p) - special.logit(value)) * p * (1 - p)
            return distance / self.std_error
        with np.errstate(divide="ignore"):
            distance[inside] /= np.sqrt(value * (1 - value) / (p * (1 - p)))
            odds = values / (1 - values)
            least, most = -np.sqrt(self.n_units * odds), np.sqrt(self.n_units / odds)
        return np.clip(distance / self.std_error, least, most)

    @property
    def _inside(self) -> Booleans:
        # A linear learner can predict outside (0, 1), where neither form is defined.
        return (self.mean > 0) & (self.mean < 1) & ~np.isnan(self.std_error)


class Skewed(NamedTuple):
    """Score intervals for a squared effect, whose variance grows with it.

    Data that happens to show little of an effect gives a small value and a small standard error
    together. So each end of the interval uses the variance at that end, taken as linear in the
    effect.
    """

    mean: Floats
    std_error: Floats
    #: The line is at least this steep, even where no row showed any effect.
    least_slope: float
    #: The part of the variance that is the trees' noise, and so is the same for any effect.
    noise: Floats

    def ends(self, quantile: Floats) -> Floats:
        variance, slope = self._line
        shift = quantile**2 * slope / 2
        margin = np.sqrt(shift**2 + quantile**2 * variance)
        below = np.maximum(margin - shift, quantile * np.sqrt(self._least))
        return self.mean + np.array([-below, margin + shift])

    def statistic(self, values: Floats) -> Floats:
        (variance, slope), distance = self._line, self.mean - values
        there = np.maximum(variance - slope * distance, self._least)
        return distance / np.sqrt(np.where(there > 0, there, np.nan))

    @property
    def _least(self) -> Floats:
        variance = np.nan_to_num(self.std_error) ** 2
        return variance - (1 - _LEAST_SHARE) * np.maximum(variance - self.noise, 0)

    @property
    def _line(self) -> tuple[Floats, Floats]:
        std_error = np.nan_to_num(self.std_error)
        size = np.maximum(self.mean, 0) + _OFFSET * std_error
        return std_error**2, np.maximum(
            std_error**2 / np.where(size > 0, size, 1), self.least_slope
        )


class Range(NamedTuple):
    """The range of a score, as ``start + length * u``, and the form of the interval for u.

    u runs from 0 to 1. Where the score has no bound, that span only says how bad an unseen row
    might be.
    """

    #: "score" for Wilson's interval, "plain" for a symmetric one that is clipped, "log" for a u
    #: that has no upper bound, and "unbounded" for one that has none at all.
    form: str
    start: float = 0
    length: float = 1
    #: The independent rows or groups behind the score.
    n_units: float = np.inf
    #: Where the interval allows for unseen rows if its standard error is not 0: "always", "near
    #: the ends" of a bounded range, or "never". Wilson's always does so near the ends.
    widened: str = "never"
    #: 0.5 for the root of a mean.
    power: float = 1

    @staticmethod
    def of_sum(ranges: Sequence["Range"], weights: Sequence[float]) -> "Range":
        """Return the range of a weighted sum of scores, such as a difference."""
        used = [(each, weight) for each, weight in zip(ranges, weights, strict=True) if weight]
        ends = [sorted((w * each.start, w * (each.start + each.length))) for each, w in used]
        low, high = np.sum(ends, axis=0).tolist()
        is_bounded = all(each.form in ("score", "plain") for each, _ in used)
        n_units = min(each.n_units for each, _ in used)
        form, power = "plain" if is_bounded else "unbounded", min(each.power for each, _ in used)
        return Range(form, low, high - low, n_units, power=power)


class InRanges(NamedTuple):
    """Intervals for scores, which always have some width and stay in their ranges.

    A sample of n units cannot rule out that a share t^2 / (n + t^2) of the population is unlike all
    of them, which is Wilson's bound for no events. So every interval extends at least that far from
    each end of its range. Where the standard error is 0 or depends on few rows, the interval also
    covers what the score would be if that share did as well, or as badly, as it can.
    """

    mean: Floats
    std_error: Floats
    ranges: tuple[Range, ...]

    def ends(self, quantile: Floats) -> Floats:
        found = []
        for place, within, scale, (low, high) in self._each():
            square = quantile[place] ** 2
            unseen = (square / (within.n_units + square)) ** within.power
            lower, upper = scale.ends(quantile[[place]])[:, 0]
            ends = (
                np.minimum(lower, (1 - unseen) * low),
                np.maximum(upper, high + unseen * (1 - high)),
            )
            found.append(np.sort(within.start + within.length * np.array(ends)))
        return np.transpose(found)

    def statistic(self, values: Floats) -> Floats:
        found = []
        for place, within, scale, (low, high) in self._each():
            u = (values[place] - within.start) / within.length
            side = np.sign(scale.mean[0] - u)
            if within.form != "unbounded" and (u < 0 or (u > 1 and within.form != "log")):
                found.append(np.inf * side * np.sign(within.length))
                continue
            is_beyond_logs = within.form == "log" and u == 0
            usual = np.inf if is_beyond_logs else abs(scale.statistic(np.array([u]))[0])
            # The share of unseen units that would take the score there.
            with np.errstate(divide="ignore", invalid="ignore"):
                unseen = np.clip(1 - (u / low if side > 0 else (1 - u) / (1 - high)), 0, 1)
                unseen **= 1 / within.power
                by_count = np.sqrt(within.n_units * unseen / (1 - unseen))
            found.append(np.fmin(usual, by_count if side else 0) * side * np.sign(within.length))
        return np.array(found)

    def _each(
        self,
    ) -> Iterator[tuple[int, Range, Symmetric | Logarithmic | Probabilities, tuple[float, float]]]:
        """Yield each value's position, range and scale, and the u that each end widens from."""
        for place, within in enumerate(self.ranges):
            u = (self.mean[[place]] - within.start) / within.length
            std_error = self.std_error[[place]] / abs(within.length)
            scale: Symmetric | Logarithmic | Probabilities
            if within.form == "score":
                scale = Probabilities(u, std_error, "score", within.n_units)
            elif within.form == "log" and u[0] > 0:
                scale = Logarithmic(u, std_error)
            else:
                scale = Symmetric(u, std_error, is_clipped=within.form != "unbounded")
            if within.widened == "always" or np.isnan(std_error[0]):
                yield place, within, scale, (u[0], u[0])
            elif within.widened == "near the ends":
                yield place, within, scale, (1, 0)
            else:
                yield place, within._replace(n_units=np.inf), scale, (u[0], u[0])


Scale = Symmetric | Logarithmic | Probabilities | Skewed | InRanges


def quantile(df: Floats, tail: float) -> Floats:
    """Return the quantile of Student's t that has probability ``tail`` above it."""
    return -special.stdtrit(df, tail)


def holm(pvalues: Floats) -> Floats:
    """Apply Holm's (1979) step-down adjustment, which bounds the family-wise error rate.

    A NaN is a test that was not made, and does not count.
    """
    order = np.argsort(pvalues, kind="stable")[: np.count_nonzero(~np.isnan(pvalues))]
    adjusted = np.full_like(pvalues, np.nan)
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)
