"""Compute the residuals of a feature or of the response, adjusted for the other features."""

from rinfer.adjustment.additive import AdditiveFit
from rinfer.adjustment.conditional_permutation import conditionally_permuted, donors_of
from rinfer.adjustment.notes import Note, as_text
from rinfer.adjustment.one_step import OneStepCorrection
from rinfer.adjustment.partialling_out import PartialledOut, Untestable
from rinfer.adjustment.residualizer import Residualizer, nuisance_trees
from rinfer.adjustment.rows import lack_of_variation, usable_rows
from rinfer.adjustment.scores import Scores
from rinfer.adjustment.splines import basis_of, tensor_basis
from rinfer.adjustment.standardising import Standardised

__all__ = [
    "AdditiveFit",
    "Note",
    "OneStepCorrection",
    "PartialledOut",
    "Residualizer",
    "Scores",
    "Standardised",
    "Untestable",
    "as_text",
    "basis_of",
    "conditionally_permuted",
    "donors_of",
    "lack_of_variation",
    "nuisance_trees",
    "tensor_basis",
    "usable_rows",
]
