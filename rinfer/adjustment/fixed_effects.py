"""Fit factors of very many levels by least squares, in memory that is linear in the rows."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import lsmr

from rinfer.common.arrays import Floats, Integers
from rinfer.table import Table

# The iterative solver runs almost to double precision, so that it can replace an exact projection.
# ``conlim=0`` turns off its stop for ill conditioning.
_PRECISION = {"atol": 1e-14, "btol": 1e-14, "conlim": 0, "maxiter": 20_000}


class FixedEffects:
    """A fit of a mean for each level of some factors. With no factors it fits the overall mean."""

    def __init__(self, table: Table, columns: list[int]) -> None:
        self._table, self.columns = table, _without_coarser(table, columns)
        self._levels = [pd.Index(pd.unique(table.x[:, j])) for j in self.columns]
        indicators = self._indicators(table.x)
        self._scaling = sparse.diags((table.row_weights @ indicators) ** -0.5)
        #: ``root @ root.T`` is the hat matrix, for rows that are scaled by the roots of their
        #: weights: exactly for one factor, roughly for several.
        self.root = sparse.csr_array(
            sparse.diags(table.row_weights**0.5) @ indicators @ self._scaling
        )
        self.n_parameters = self.root.shape[1] - len(self.columns[1:])

    def residuals(self, values: Floats) -> Floats:
        centred = values - self._table.mean(values)
        if not self.columns or not centred.size:
            return centred
        if centred.ndim == 2:
            return np.column_stack([self.residuals(column) for column in centred.T])
        fit = self.root @ lsmr(self.root, self._table.weighted(centred, 0.5), **_PRECISION)[0]
        return centred - self._table.weighted(fit, -0.5)

    def weights_for(self, points: Floats, of_points: Floats) -> Floats:
        """Return the minimum-norm row weights that give each level its share of the points."""
        shares = of_points @ self._indicators(points) / of_points.sum()
        # A level that no row has, such as a missing value, counts as an average level.
        counts = self._scaling.diagonal() ** -2
        ends = np.cumsum([len(each) for each in self._levels] or [1])
        for own in np.split(np.arange(len(shares)), ends[:-1]):
            shares[own] += (1 - shares[own].sum()) * counts[own] / len(self._table.y)
        return self._table.weighted(lsmr(self.root.T, self._scaling @ shares, **_PRECISION)[0], 0.5)

    def _indicators(self, x: Floats) -> sparse.csr_array:
        blocks = [
            _one_hot(levels.get_indexer(pd.Index(x[:, j])), len(levels))
            for j, levels in zip(self.columns, self._levels, strict=True)
        ]
        return sparse.csr_array(sparse.hstack(blocks or [_one_hot(np.zeros(len(x), int), 1)]))


def _one_hot(codes: Integers, n_levels: int) -> sparse.csr_array:
    rows = np.flatnonzero(codes >= 0)
    return sparse.csr_array((np.ones(len(rows)), (rows, codes[rows])), (len(codes), n_levels))


def _without_coarser(table: Table, columns: list[int]) -> list[int]:
    """Drop each factor that a finer one determines, as pupil does school, since it adds nothing."""
    frame = pd.DataFrame(np.nan_to_num(table.x[:, columns]), columns=columns)
    kept: list[int] = []
    for j in sorted(columns, key=lambda j: -frame[j].nunique()):
        if all(frame.groupby(finer)[j].nunique().max() > 1 for finer in kept):
            kept.append(j)
    return kept
