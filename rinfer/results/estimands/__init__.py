"""Descriptions of what is estimated, which give a result its words, its table and its plot."""

from rinfer.results.estimands.base import Estimand
from rinfer.results.estimands.contrast import Contrast
from rinfer.results.estimands.performance import Scores
from rinfer.results.estimands.permutation import Permutations
from rinfer.results.estimands.predictions import Averages, Curve, MeanResponses, Predictions
from rinfer.results.estimands.slopes import PartialSlopes

__all__ = [
    "Averages",
    "Contrast",
    "Curve",
    "Estimand",
    "MeanResponses",
    "PartialSlopes",
    "Permutations",
    "Predictions",
    "Scores",
]
