"""Check the user's data, and encode it as one float matrix and a description of its columns."""

from rinfer.table.blocks import Blocks
from rinfer.table.columns import Feature
from rinfer.table.groups import Groups
from rinfer.table.response import Classes, Response, TwoLabels
from rinfer.table.training import Points, Table
from rinfer.table.typical import typical_points
from rinfer.table.weights import Weights

__all__ = [
    "Blocks",
    "Classes",
    "Feature",
    "Groups",
    "Points",
    "Response",
    "Table",
    "TwoLabels",
    "Weights",
    "typical_points",
]
