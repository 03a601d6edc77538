"""Turn a forest that was fitted in R into a fitted model."""

from rinfer.importing.model import from_r
from rinfer.importing.running import fit_in_r

__all__ = ["fit_in_r", "from_r"]
