"""Turn a forest that was fitted in R into a fitted model."""

from rinfer.importing.model import from_r

__all__ = ["from_r"]
