"""Read a request for contrasts of values that are laid out by subgroup, by class, or both."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rinfer.common.arrays import Floats
from rinfer.results.classes import has_every_class, index_by_class
from rinfer.results.contrasts import weights_of
from rinfer.results.labels import crossed, names_rows
from rinfer.table.frames import index_of, levels_of


class Layout(NamedTuple):
    """An index whose first ``n_by`` levels name a subgroup, and whose last may name a class."""

    labels: pd.Index
    classes: tuple[Any, ...]
    n_by: int
    #: Whether the values are contrasts already, so that a scheme goes on to compare the subgroups.
    are_contrasts: bool

    def weights_of(self, request: Any, is_ratio: bool) -> tuple[Floats, pd.Index]:
        """Act as ``weights_of``, but apply weights that leave out the class within each class."""
        index, classes = self.labels, self.classes
        if not has_every_class(index, classes):
            return self._by_subgroup(request, index, is_ratio)
        points = index.droplevel(-1)[:: len(classes)]
        if isinstance(request, Mapping | pd.Series | pd.DataFrame):
            keys = list(dict(request.items()))
            own = index.get_level_values(-1)
            # At a single point, a class alone names its row.
            if len(points) == 1 and names_rows(keys, own) and not names_rows(keys, points):
                return weights_of(request, own, is_ratio)
            lengths = [len(key) if isinstance(key, tuple) else 1 for key in keys]
            is_within = index.nlevels not in lengths and not names_rows(keys, index)
        else:
            count = np.shape(np.array(request, object))[-1:]
            is_within = count in ((), (len(points),)) or (self.n_by > 0 and count != (len(index),))
        if not is_within:
            return weights_of(request, index, is_ratio)
        matrix, labels = self._by_subgroup(request, points, is_ratio)
        return np.kron(matrix, np.eye(len(classes))).astype(float), index_by_class(labels, classes)

    def n_by_among(self, labels: pd.Index) -> int:
        """Return how many levels of some contrasts' labels still name a subgroup."""
        are_kept = labels.names[: self.n_by] == self.labels.names[: self.n_by]
        return self.n_by if are_kept and labels.nlevels > self.n_by else 0

    def _by_subgroup(
        self, request: Any, index: pd.Index, is_ratio: bool
    ) -> tuple[Floats, pd.Index]:
        """Apply weights for the values within each subgroup, and for subgroups at each value."""
        if not self.n_by:
            return weights_of(request, index, is_ratio)
        levels = levels_of(index)
        outer = index_of(levels[: self.n_by])
        count = len(outer.unique())
        values = index_of(levels[self.n_by :])[: len(index) // count]
        subgroups = outer[:: len(values)]
        is_within, is_between = _is_for(request, values), _is_for(request, subgroups)
        if is_between and count > 1 and (self.are_contrasts or len(values) == 1 or not is_within):
            matrix, labels = weights_of(request, subgroups, is_ratio)
            names = crossed(labels.rename("between") if labels.nlevels == 1 else labels, values)
            return np.kron(matrix, np.eye(len(values))).astype(float), names
        if not is_within:
            return weights_of(request, index, is_ratio)
        matrix, labels = weights_of(request, values, is_ratio)
        return np.kron(np.eye(count), matrix).astype(float), crossed(subgroups, labels)


def _is_for(request: Any, index: pd.Index) -> bool:
    if isinstance(request, Mapping | pd.Series | pd.DataFrame):
        return names_rows(list(dict(request.items())), index)
    return isinstance(request, str) or np.shape(np.array(request, object))[-1:] == (len(index),)
