"""What every variance method provides."""

from dataclasses import dataclass, fields
from typing import ClassVar, Protocol

import numpy as np

from rinfer.arrays import Floats, Integers
from rinfer.sampling import Design, Draws, Shuffle, SubsampleShuffle, TableShuffle
from rinfer.settings import Settings

#: The part of a plan whose trees are averaged into the prediction.
ENSEMBLE = "ensemble"


@dataclass(frozen=True)
class Moments:
    """An ensemble's mean at N points, and its variance.

    ``variance``, ``zeta_1`` and ``zeta_k`` are N x N when the points are taken jointly. All
    else has a value for each point.
    """

    mean: Floats
    variance: Floats
    zeta_1: Floats
    zeta_k: Floats
    #: The range of the tree predictions that the variance comes from.
    spread: Floats
    #: How much Monte Carlo noise adds to the variance, for methods that leave it in.
    inflation: Floats | None = None
    #: About how many trees would make the variance trustworthy; 0 where there are enough.
    trees_needed: Floats | None = None
    #: The variance of the variance estimate itself, from resting on few rows and on few seeds.
    doubt_from_rows: Floats | None = None
    doubt_from_seeds: Floats | None = None

    @classmethod
    def join(cls, pieces: list["Moments"]) -> "Moments":
        """The moments of consecutive sets of points, as one."""
        return cls(
            **{
                field.name: np.concatenate([getattr(piece, field.name) for piece in pieces])
                for field in fields(cls)
                if getattr(pieces[0], field.name) is not None
            }
        )


class Sums(Protocol):
    """Takes the batches of a plan in order, and keeps only what the variance needs."""

    def add(self, part: str, start: int, rows: Integers, values: Floats) -> None: ...

    def moments(self) -> Moments: ...


class VarianceMethod(Settings):
    """Decides how subsamples are drawn, and turns their trees' predictions into a variance."""

    #: The paper's methods use its normal interval, its permutation and its chi-squared test. The
    #: others use the logit scale for a probability, permute each subsample, and invert nothing.
    follows_paper: ClassVar[bool]
    #: The argument to raise when the variance is too noisy.
    size_argument: ClassVar[str]

    def plan(self, design: Design) -> dict[str, Draws]:
        """The trees to grow, by part. It also checks the method's arguments."""
        raise NotImplementedError

    def shuffle(self, design: Design) -> Shuffle:
        return TableShuffle(design) if self.follows_paper else SubsampleShuffle(design)

    def sums(self, design: Design, n_points: int, joint: bool) -> Sums:
        raise NotImplementedError

    def numbers_per_point(self, design: Design) -> int:
        """About how many numbers the sums hold for each point."""
        raise NotImplementedError
