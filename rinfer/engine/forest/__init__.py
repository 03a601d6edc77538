"""Grow and cache a fitted model's trees, and query them. No inference is done here."""

from rinfer.engine.forest.forest import AS_GIVEN, Forest, Predictions, Question, Variant
from rinfer.engine.forest.out_of_bag import OutOfBagMeans, out_of_bag_means
from rinfer.engine.forest.perturbed import PerturbedPredictions
from rinfer.engine.forest.run import Run, for_each

__all__ = [
    "AS_GIVEN",
    "Forest",
    "OutOfBagMeans",
    "PerturbedPredictions",
    "Predictions",
    "Question",
    "Run",
    "Variant",
    "for_each",
    "out_of_bag_means",
]
