"""The user's data, checked and encoded as one float matrix and a schema."""

from rinfer.table.columns import Feature
from rinfer.table.groups import Groups
from rinfer.table.response import Response
from rinfer.table.training import Points, Table
from rinfer.table.typical import typical_points

__all__ = ["Feature", "Groups", "Points", "Response", "Table", "typical_points"]
