"""The scales on which intervals are made, each with the test that matches its interval."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from rinfer.common.arrays import Booleans, Floats

_SIDES = np.array([[-1], [1]])
# A large squared effect's variance is in proportion to it. Counting from this many standard errors
# below 0 keeps the slope finite for a small one: fewer widen an idle feature's interval, and more
# miss a weak effect.
_OFFSET = 3
# With no effect the jackknife gives twice the data's variance, so no end gets under half of it.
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
        # With no event near a point the variance is tiny or 0, but even n units without one would
        # not rule out this much.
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
    together. So each end uses the variance that it would have itself, along a straight line.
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
    """Where a metric lies, as ``start + length * u``, and the form of the interval for u."""

    #: "log" for a positive u; for one from 0 to 1, "score" or "plain", which is clipped.
    form: str
    start: float = 0
    length: float = 1
    n_units: float = np.inf


class InRanges(NamedTuple):
    mean: Floats
    std_error: Floats
    ranges: tuple[Range, ...]

    def ends(self, quantile: Floats) -> Floats:
        found = [
            np.sort(within.start + within.length * scale.ends(quantile[[place]])[:, 0])
            for place, within, scale in self._each()
        ]
        return np.transpose(found)

    def statistic(self, values: Floats) -> Floats:
        found = []
        for place, within, scale in self._each():
            u = (values[[place]] - within.start) / within.length
            is_possible = u[0] > 0 if within.form == "log" else 0 <= u[0] <= 1
            distance = scale.statistic(u)[0] if is_possible else np.copysign(np.inf, 0.5 - u[0])
            found.append(distance * np.sign(within.length))
        return np.array(found)

    def _each(self) -> Iterator[tuple[int, Range, Symmetric | Logarithmic | Probabilities]]:
        for place, within in enumerate(self.ranges):
            u = (self.mean[[place]] - within.start) / within.length
            std_error = self.std_error[[place]] / abs(within.length)
            if within.form == "score":
                yield place, within, Probabilities(u, std_error, "score", within.n_units)
            elif within.form == "log" and u[0] > 0:
                yield place, within, Logarithmic(u, std_error)
            else:
                yield place, within, Symmetric(u, std_error, is_clipped=True)


Scale = Symmetric | Logarithmic | Probabilities | Skewed | InRanges
