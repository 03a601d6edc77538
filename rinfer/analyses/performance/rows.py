"""Read the rows that a model is scored on, with their groups and weights."""

from collections.abc import Sized
from typing import Any

import numpy as np
import pandas as pd

from rinfer.adjustment.dependence import NOT_INDEPENDENT
from rinfer.analyses.performance.scoring import Rows
from rinfer.common.arrays import Floats, Integers
from rinfer.diagnostics import DataWarning, warn, withdraw
from rinfer.errors import listed
from rinfer.table import Table, Weights
from rinfer.table.blocks import Blocks, blocks_of, position_table
from rinfer.table.copies import about_copies, about_training_rows
from rinfer.table.frames import warn_if_reordered
from rinfer.table.groups import Groups, as_group_column
from rinfer.table.scoring import truth_to_score
from rinfer.table.weights import as_weight_column


def new_rows(
    table: Table, y: Any, units: tuple[Any, Any, Any], weights: Any, n_rows: int
) -> tuple[Rows, Integers]:
    """Return the rows that have a response and a positive weight, and their places in X.

    ``units`` has the arguments groups, positions and n_blocks.
    """
    groups, located = units[0], position_table(units[1], n_rows, units[2])
    truth = truth_to_score(table.response, y, n_rows)
    if weights is None and table.is_weighted:
        raise ValueError(
            "The model was fitted with weights, so give sample_weight= for the new rows too. If "
            "they are a simple sample of the population, pass numpy.ones(len(X))."
        )
    is_known = ~np.isnan(truth)
    weights = np.ones(n_rows) if weights is None else as_weight_column(weights, is_known)
    used = np.flatnonzero(is_known & (weights > 0))
    if n_weightless := int(is_known.sum()) - len(used):
        warn(f"Dropped {n_weightless:,} of {n_rows:,} new rows with a weight of 0.", DataWarning)
    if (
        table.response.is_probability
        and not np.isin(truth[used], range(len(table.response.labels))).all()
    ):
        raise ValueError(
            f"y has labels other than the model's {listed(table.response.labels)}, for which it "
            "gives no probability. Leave those rows out."
        )
    if len(used) < 2:
        raise ValueError("An interval needs at least two new rows with a response.")
    if groups is None and located is None and isinstance(table.groups, Blocks):
        raise ValueError(
            "The model was fitted with positions, so give positions= for the new rows too. If "
            "they are independent, pass groups=range(len(X))."
        )
    if groups is None and located is None and table.groups is not None:
        raise ValueError(
            "The model was fitted with groups, so give groups= for the new rows too. If each row "
            "is its own group, pass range(len(X))."
        )
    unequal = Weights.learn(weights, used)
    weights = np.ones(len(used)) if unequal is None else unequal.values
    grouping = None if groups is None else Groups.learn(as_group_column(groups, n_rows), used)
    if located is not None:
        grouping = blocks_of(located.iloc[used], grouping, units[2])
    if grouping is None:
        return Rows(truth[used], np.arange(len(used)), None, weights), used
    found = Rows(truth[used], grouping.codes, len(grouping), weights)
    return found._replace(are_blocks=located is not None), used


def groups_of_training_rows(
    table: Table, groups: Any, positions: Any = None, n_blocks: int | None = None
) -> Groups | None:
    """Read groups or positions that the fit did not have, for each row of X or each used row."""
    if positions is None:
        position_table(None, 0, n_blocks)
        if groups is None:
            return None
    if table.groups is not None:
        own = "positions" if isinstance(table.groups, Blocks) else "groups"
        raise ValueError(
            f"The model was fitted with {own}, and already uses them; leave out "
            f"{'groups' if positions is None else 'positions'}= here."
        )
    found = None
    if groups is not None:
        found = Groups.learn(*labels_of_training_rows(table, groups, "groups"))
    if positions is not None:
        found = blocks_of(_positions_of_training_rows(table, positions), found, n_blocks)
    # The fit's warnings advise groups or positions, so these answer them.
    withdraw(NOT_INDEPENDENT)
    if copies := about_copies(table.x, table.y, table.response, None):
        withdraw(copies)
        warn(about_copies(table.x, table.y, table.response, found), DataWarning)
    return found


def _positions_of_training_rows(table: Table, positions: Any) -> pd.DataFrame:
    is_of_used = isinstance(positions, Sized) and len(positions) == len(table.y)
    frame = position_table(positions, len(table.y if is_of_used else table.index), None)
    assert frame is not None
    rows: Any = np.arange(len(frame))
    rows = pd.Series(rows, frame.index) if isinstance(positions, pd.Series | pd.DataFrame) else rows
    labels, used = labels_of_training_rows(table, rows, "positions")
    return frame.iloc[labels.to_numpy()[used]]


def labels_of_training_rows(table: Table, labels: Any, name: str) -> tuple[pd.Series, Integers]:
    """Read labels for each row of X or each used row. Also return the used rows' places in them."""
    if isinstance(labels, str):
        raise TypeError(f"{name} needs a label for each row, such as data[{labels!r}].")
    labels = table.in_rows_of_x(labels)
    if not (isinstance(labels, Sized) and len(labels) == len(table.y) != len(table.index)):
        warn_if_reordered(table.index, labels, name)
        return as_group_column(labels, len(table.index), name), table.positions
    own = table.index[table.positions]
    if isinstance(labels, pd.Series | pd.DataFrame) and not labels.index.equals(own):
        if not (labels.index.is_unique and own.isin(labels.index).all()):
            raise ValueError(
                f"{name} is as long as the rows that were used, but has another index. Give a "
                f"label for each of the {len(table.index):,} rows of X."
            )
        labels = labels.reindex(own)
    elif not isinstance(labels, pd.Series | pd.DataFrame):
        require_the_order_of_x(table.positions, len(table.index), name)
    return as_group_column(labels, len(own), name), np.arange(len(own))


def require_the_order_of_x(used: Integers, n_rows: int, argument: str) -> None:
    """Values for the used rows alone could be in the order of X, or in that of R's subset."""
    if (np.diff(used) < 0).any():
        raise ValueError(
            f"R took its {len(used):,} rows from X in another order, so it is not clear which row "
            f"each value of {argument} belongs to. Give a Series with the index of X, or a value "
            f"for each of its {n_rows:,} rows."
        )


def warn_of_training_rows(table: Table, x: Floats, rows: Rows, whose: str) -> None:
    warn(about_training_rows(table.x, table.y, x, rows.y, whose), DataWarning)
