"""Read a table from a file in any common format, or say exactly what is ambiguous."""

from rinfer.reading.names import find_column, match_column
from rinfer.reading.reader import Reading, read_table
from rinfer.reading.source import FileOptions, WeightMark

__all__ = ["FileOptions", "Reading", "WeightMark", "find_column", "match_column", "read_table"]
