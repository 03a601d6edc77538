"""The command line, a thin layer over the library."""

from rinfer.cli.entry import main

__all__ = ["main"]
