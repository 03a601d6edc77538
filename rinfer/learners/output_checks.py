"""Check what R returned from one call, before it is joined to the output of another."""

import numpy as np

from rinfer.errors import UnexpectedOutput

#: The named vectors from one call of a compiled routine, each concatenated over the trees.
RawTrees = dict[str, np.ndarray]


def require_length(name: str, found: np.ndarray, expected: int) -> None:
    if len(found) != expected:
        raise UnexpectedOutput(f"{name} has {len(found):,} values where {expected:,} were due")
