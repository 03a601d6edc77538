"""Read contrasts of curves that are laid out subgroup after subgroup."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rinfer.common.arrays import Floats
from rinfer.results.contrasts import weights_of
from rinfer.results.labels import names_rows
from rinfer.table.frames import index_of, levels_of


class BySubgroup(NamedTuple):
    """An index whose first ``n_levels`` levels name a subgroup, and the rest a value in it."""

    n_levels: int
    #: Whether the values are contrasts already, so that a scheme goes on to compare the subgroups.
    are_contrasts: bool

    def weights_of(self, request: Any, index: pd.Index) -> tuple[Floats, pd.Index]:
        """Act as ``weights_of``, but apply weights for the values within each subgroup, and weights
        for the subgroups at each value."""
        levels = levels_of(index)
        outer = index_of(levels[: self.n_levels])
        count = len(outer.unique())
        values = index_of(levels[self.n_levels :])[: len(index) // count]
        subgroups = outer[:: len(values)]
        is_within, is_between = _is_for(request, values), _is_for(request, subgroups)
        if is_between and count > 1 and (self.are_contrasts or len(values) == 1 or not is_within):
            matrix, labels = weights_of(request, subgroups)
            names = _crossed(labels.rename("between") if labels.nlevels == 1 else labels, values)
            return np.kron(matrix, np.eye(len(values))).astype(float), names
        if not is_within:
            return weights_of(request, index)
        matrix, labels = weights_of(request, values)
        return np.kron(np.eye(count), matrix).astype(float), _crossed(subgroups, labels)


def _is_for(request: Any, index: pd.Index) -> bool:
    if isinstance(request, Mapping | pd.Series | pd.DataFrame):
        return names_rows(list(dict(request.items())), index)
    return isinstance(request, str) or np.shape(np.array(request, object))[-1:] == (len(index),)


def _crossed(slow: pd.Index, fast: pd.Index) -> pd.Index:
    both = slow.repeat(len(fast)), fast[np.tile(np.arange(len(fast)), len(slow))]
    return index_of([level for each in both for level in levels_of(each)])
