"""What is left of a feature or the response once other features have explained what they can."""

from rinfer.residuals.adjuster import Adjuster, describe_trees
from rinfer.residuals.doubts import DOUBTS
from rinfer.residuals.own_part import OwnPart, Untestable, own_part
from rinfer.residuals.redraws import donors_of, redrawn
from rinfer.residuals.rows import lack_of_variation, usable_rows
from rinfer.residuals.scores import Scores
from rinfer.residuals.unit_free import UnitFree

__all__ = [
    "DOUBTS",
    "Adjuster",
    "OwnPart",
    "Scores",
    "UnitFree",
    "Untestable",
    "describe_trees",
    "donors_of",
    "lack_of_variation",
    "own_part",
    "redrawn",
    "usable_rows",
]
