"""Read contrasts of curves that are laid out subgroup after subgroup."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rinfer.common.arrays import Floats
from rinfer.results.contrasts import weights_of
from rinfer.results.labels import names_rows


class BySubgroup(NamedTuple):
    """An index whose first ``n_levels`` levels name a subgroup, and the rest a value in it."""

    n_levels: int
    #: Whether the values are contrasts already, so that a scheme goes on to compare the subgroups.
    are_contrasts: bool

    def weights_of(self, request: Any, index: pd.Index) -> tuple[Floats, pd.Index]:
        """Act as ``weights_of``, but apply weights for the values within each subgroup, and weights
        for the subgroups at each value."""
        outer = index.droplevel(list(range(self.n_levels, index.nlevels)))
        count = len(outer.unique())
        values = index.droplevel(list(range(self.n_levels)))[: len(index) // count]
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


def _crossed(slow: pd.Index, fast: pd.Index) -> pd.MultiIndex:
    both = slow.repeat(len(fast)), fast[np.tile(np.arange(len(fast)), len(slow))]
    levels = [each.get_level_values(place) for each in both for place in range(each.nlevels)]
    return pd.MultiIndex.from_arrays(levels)
