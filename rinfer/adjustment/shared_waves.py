"""Notice a number that two residuals both still follow, as both may follow the seasons.

The additive fit has few knots, and small trees lose a wave among other columns. One row's residual
of the feature then predicts the response's residual in its neighbours along that number, which no
effect of the feature would.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from rinfer.adjustment.notes import Note, shared_wave
from rinfer.common.arrays import Floats, Integers
from rinfer.table import Table

# Neighbours are runs of rows. Short runs see a quick wave, and long ones a faint one.
_RUN_LENGTHS, _FEWEST_RUNS = (4, 16, 64), 12
#: By Bonferroni's rule, the note comes by chance at most this often.
_LEVEL = 0.01
_CELLS_AT_ONCE = 1_000_000


def wave_notes(
    table: Table, columns: tuple[int, ...], of_features: Floats, of_response: Floats
) -> list[Note]:
    """Name the other number along which the two sets of residuals go together most clearly."""
    n = len(table.y)
    others = [j for j, f in enumerate(table.features) if f.kind == "number" and j not in columns]
    lengths = [each for each in _RUN_LENGTHS if each * _FEWEST_RUNS <= n]
    if not (others and lengths):
        return []
    x, y = (table.weighted(_within_one(v.reshape(n, -1)), 0.5) for v in (of_features, of_response))
    # What the response follows only through the features is no confounding.
    sides = x, y - x @ np.linalg.lstsq(x, y, rcond=1e-8)[0]
    # Ties are shuffled, so that the order of the rows plays no part.
    shuffled, largest = np.random.default_rng(0).permutation(n), []
    for block in np.array_split(others, min(n * len(others) // _CELLS_AT_ONCE + 1, len(others))):
        orders = shuffled[table.x[np.ix_(shuffled, block)].T.argsort(kind="stable")]
        scores = [z for length in lengths for z in _z_scores(table, orders, length, *sides)]
        largest += np.abs(scores).max(axis=0).tolist()
    if 2 * special.ndtr(-max(largest)) * len(scores) * len(others) > _LEVEL:
        return []
    return [shared_wave(table.names[others[np.argmax(largest)]])]


def _within_one(values: Floats) -> Floats:
    return values / (np.abs(values).max() or 1)


def _z_scores(
    table: Table, orders: Integers, length: int, of_features: Floats, of_response: Floats
) -> Iterator[Floats]:
    """For each pair of columns, standardise the sum of neighbours' products in each order."""
    n_orders, n = orders.shape
    n_runs = n // length
    runs = (np.arange(n_orders)[:, None] * n_runs + np.arange(n) * n_runs // n).ravel()
    cells = units = np.arange(len(runs))
    if table.groups is not None:
        # A group's rows are alike anyway, so they count as one within a run, and in the variance.
        cells, keys = pd.factorize(runs * n + table.units[orders].ravel())
        runs = keys // n
        units = runs // n_runs * n + keys % n

    def by_unit(terms: Floats) -> Floats:
        return np.bincount(units, terms, n_orders * n).astype(float).reshape(n_orders, n)

    def with_neighbours(values: Floats) -> tuple[Floats, Floats]:
        own = np.bincount(cells, values[orders].ravel()).astype(float)
        return own, np.bincount(runs, own)[runs] - own

    for x, near_x in map(with_neighbours, of_features.T):
        for y, near_y in map(with_neighbours, of_response.T):
            # Either one may have a wave of its own, so each is taken as given in turn.
            terms = by_unit(x * near_y), by_unit(y * near_x)
            spread = np.linalg.norm(terms, axis=2).max(axis=0)
            yield terms[0].sum(axis=1) / np.where(spread > 0, spread, np.inf)
