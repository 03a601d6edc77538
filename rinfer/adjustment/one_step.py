"""Compute the one-step correction of some means, and its sandwich variance.

A one-step estimator adds weighted residuals to a plug-in mean (Hines et al. 2022). We fit no
propensity: our weights are least-squares ones, as in automatic debiasing (Chernozhukov, Newey and
Singh 2022), so they remove only the bias that the basis can express.

A cell is a set of points whose mean prediction is wanted. B is the basis, b(v) its mean in cell v,
L its ridge penalties, and W the rows' sampling weights. The weights W B (B'WB + L)^-1 b(v) are
found block by block, by the Frisch-Waugh-Lovell theorem, starting from the adjustment for
the features that are not varied.

The sandwich is of type HC3 (MacKinnon and White 1985), or CR3 with groups, except that leverage is
capped and the variance has a floor.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from rinfer.adjustment.additive import AdditiveFit
from rinfer.adjustment.rows import FEWEST_UNITS
from rinfer.adjustment.scores import MOST_LEVERAGE, pooled_covariance
from rinfer.adjustment.terms import projected
from rinfer.common.arrays import Booleans, Floats
from rinfer.table import Table

# The basis runs from 0 to 1, so its sums of squares count rows. A count below this is rounding.
_NEGLIGIBLE_ROWS = 1e-6
# A variance that rests on fewer rows or groups than these is raised towards the pooled variance. A
# categorical response needs more, since eight rows with no event still allow a probability of
# about a third.
_UNITS_FOR_NUMBERS, _UNITS_FOR_LABELS = 5, 8


class Block(NamedTuple):
    """Some columns of the basis, at the rows and as their mean in each cell."""

    terms: Floats
    cell_terms: Floats
    #: A block with a ridge penalty comes after those without.
    penalty: float = 0.0
    #: Without a penalty, a direction that fewer rows than this determine is left out.
    fewest_rows: float = _NEGLIGIBLE_ROWS


class Sandwich(NamedTuple):
    """The variance of the step in each cell, or for each class of each cell in turn."""

    #: Each row's or group's contribution to the steps.
    influence: Floats
    #: No weighted sum of the steps gets less variance than this covariance gives it.
    floor: Floats


class OneStepCorrection:
    """The weights of the correction, which depend on the response only through the basis."""

    def __init__(
        self, table: Table, others: AdditiveFit, base_weights: Floats, blocks: Sequence[Block]
    ) -> None:
        """``base_weights`` adjust for ``others`` alone, with a column for each cell or for all."""
        self.table, self.others, self.base_weights, self.blocks = (
            table,
            others,
            base_weights,
            blocks,
        )
        #: Rows by cells.
        self.weights = base_weights + np.zeros(len(blocks[0].cell_terms))
        #: For each block with no penalty, how far each cell lies along each direction left out.
        self.undetermined: list[Floats] = []
        # With the others' root, these form a square root of the hat matrix.
        self._roots: list[Floats] = []
        self._to_roots: list[Floats] = []
        for block in blocks:
            self._add(block)

    def _add(self, block: Block) -> None:
        partialled = self.residuals(block.terms)
        gram = (block.terms - block.terms.mean(axis=0)).T @ self.table.weighted(partialled)
        shortfall = block.cell_terms - self.weights.T @ block.terms
        if block.penalty:
            gram[np.diag_indices_from(gram)] += block.penalty
            to_root = linalg.solve_triangular(linalg.cholesky(gram), np.eye(len(gram)))
        else:
            squares, directions = np.linalg.eigh(gram)
            # However light they are, a subgroup's own rows determine its curve.
            n_rows = ((partialled @ directions) ** 2).sum(axis=0) if self.table.weights else squares
            is_seen = (n_rows > block.fewest_rows) & (squares > 0)
            to_root = directions[:, is_seen] / np.sqrt(squares[is_seen])
            undetermined = shortfall @ directions[:, ~is_seen]
            undetermined[np.abs(undetermined) < _NEGLIGIBLE_ROWS] = 0
            self.undetermined.append(undetermined)
        self._roots.append(self.table.weighted(partialled @ to_root, 0.5))
        self._to_roots.append(to_root)
        added = self._roots[-1] @ (shortfall @ to_root).T
        self.weights = self.weights + self.table.weighted(added, 0.5)
        if not block.penalty:
            self._unpenalised_weights = self.weights

    def step(self, residuals: Floats) -> Floats:
        return (self.weights.T @ residuals).ravel()

    def share_confirmed(self, observed: Floats, predictions: Floats) -> float:
        """Return how much of the predictions beyond the basis the response bears out, 0 to 1."""
        detail = self.residuals(predictions)
        weighted = self.table.weighted(detail)
        squares = float((weighted * detail).sum())
        slope = (weighted * self.residuals(observed)).sum() / squares if squares else 1
        return float(np.clip(slope, 0, 1))

    def sandwich(self, residuals: Floats) -> Sandwich:
        """Compute the variance of a step. ``residuals`` has one column, or one per class."""
        errors = self.residuals(residuals)
        terms = self.weights[:, :, None] * self._leave_one_out_errors(errors)[:, None]
        influence = self.table.by_unit(terms.reshape(len(terms), -1))
        return Sandwich(influence, self._floor(errors))

    def fit(self, residuals: Floats) -> tuple[Floats, list[Floats]]:
        """Return the others' part of the residuals' fit at each row, and each block's slopes."""
        slopes: list[Floats] = []
        for place in reversed(range(len(self.blocks))):
            along = self._roots[place].T @ self.table.weighted(residuals, 0.5)
            slopes.insert(0, self._to_roots[place] @ along)
            residuals = residuals - self.blocks[place].terms @ slopes[0]
        return residuals - self.others.residuals(residuals), slopes

    def rests_on_few(self) -> Booleans:
        """Flag the cells whose weights have an effective size of under five rows or groups."""
        weights = self._unpenalised_weights
        squares = ((each**2).sum(axis=0) for each in (weights, self.table.by_unit(weights)))
        return np.maximum(*squares) * FEWEST_UNITS > 1 + _NEGLIGIBLE_ROWS

    def residuals(self, values: Floats) -> Floats:
        """Return what the whole basis leaves of the values."""
        residuals = self.others.residuals(values)
        for root in self._roots:
            residuals -= projected(self.table, root, values)
        return residuals

    def _leave_one_out_errors(self, errors: Floats) -> Floats:
        """Return the residuals that a fit without their own row (HC3) or group (CR3) would give."""
        fixed, groups = self.others.fixed_effects.root, self.table.groups
        if groups is None:
            leverage = fixed.power(2).sum(axis=1)
            leverage += sum((each**2).sum(axis=1) for each in (*self._roots, self.others.root))
            return errors / (1 - np.minimum(leverage, MOST_LEVERAGE))[:, None]
        errors = self.table.weighted(errors, 0.5)
        found = errors.copy()
        for rows in groups.rows_of_each():
            own = fixed[rows]
            root = np.hstack([each[rows] for each in (*self._roots, self.others.root)])
            root = np.hstack([root, own[:, np.unique(own.indices)].toarray()])
            vectors, values, _ = np.linalg.svd(root, full_matrices=False)
            leverage = np.minimum(values**2, MOST_LEVERAGE)
            found[rows] += (vectors * (leverage / (1 - leverage))) @ (vectors.T @ errors[rows])
        return self.table.weighted(found, -0.5)

    def _floor(self, errors: Floats) -> Floats:
        """Return a floor for the covariance, since the few rows of a level can agree by chance."""
        table = self.table
        unpenalised = self._roots[: sum(not block.penalty for block in self.blocks)]
        root = np.column_stack([table.row_weights**0.5 * len(errors) ** -0.5, *unpenalised])
        # For the rows of a level, one over the number of its rows or groups.
        leverage = np.abs((root * table.by_unit(root)[table.units]).sum(axis=1))
        # Given points can rest on a rare level of another feature.
        leverage = np.maximum(
            leverage[:, None], np.abs(table.by_unit(self.base_weights))[table.units]
        )
        if table.response.is_probability:
            weights = self.weights * np.sqrt(np.minimum(_UNITS_FOR_LABELS * leverage, 1))
            return np.kron(weights.T @ weights, table.response.largest_covariance)
        weights = self.weights * np.minimum(_UNITS_FOR_NUMBERS * leverage, 1)
        n_parameters = self.others.n_parameters + sum((each**2).sum() for each in self._roots)
        return pooled_covariance(table, weights, errors[:, 0], n_parameters)
