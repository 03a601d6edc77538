"""Choose the rows that a curve averages over: all rows, subgroups of them, or given points."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rinfer.adjustment import Note
from rinfer.adjustment.notes import lost_from_a_subgroup
from rinfer.adjustment.rows import FEWEST_UNITS, LOSS_TO_WARN_OF, SMALLEST_SHARE, rows_for_a_curve
from rinfer.analyses.effects.membership import Membership
from rinfer.analyses.effects.subgroups import (
    codes_of_each,
    features_among,
    subgroup_keys,
    subgroups,
)
from rinfer.analyses.effects.training_rows import (
    NO_FEATURE,
    OTHER_ROWS,
    UNWEIGHTED,
    check_weights_of_points,
    rows_matching,
)
from rinfer.common.arrays import Floats, Integers
from rinfer.engine.sampling import rows_to_average
from rinfer.engine.sampling.draws import by_priority
from rinfer.errors import listed
from rinfer.model.fitting import on_rows
from rinfer.model.model import Model
from rinfer.model.regrowth import first_source
from rinfer.table import Points, Table
from rinfer.table.frames import as_frame, has_names

# Each of these rows is predicted at every value, so more cost time, and fewer add noise.
_DEFAULT_ROWS = 250
# A corrected curve is precise enough for that noise to matter, so it takes this share of a large
# table, up to a limit. A subgroup gives all of its rows, up to the same limit.
_SHARE_OF_ROWS, _MOST_ROWS = 0.1, 2000
# Where a related feature is missing, trees learn to use the varied feature as its proxy, in ways
# that the correction cannot undo. Beyond this share of such rows, the trees are grown again without
# them.
_MOST_MISSING = 0.05


class AveragedRows(NamedTuple):
    #: Without the rows that a correction cannot use, if those are many.
    model: Model
    #: The rows that a correction can use, each one's subgroup, each subgroup's terms, and notes.
    usable: Integers
    codes: Integers
    terms: Integers
    notes: list[Note]
    #: For each subgroup, its points, and the training rows that they are unless they are fixed.
    points: list[Floats]
    samples: list[Integers]
    #: The weights of each subgroup's sample, if the table has any.
    weights: list[Floats]
    labels: pd.Index | None
    facts: dict[str, str]


def averaged_rows(
    model: Model, columns: list[int], rows: Any, by: Any, is_corrected: bool
) -> AveragedRows:
    table, everyone = model.table, np.arange(model.design.n)
    at = None if rows is None else _given_rows(table, columns, rows)
    keys, are_features = _keys_of(table, at, columns, by, rows)
    n_points = len(everyone if at is None else at.values)
    of_points, labels = (np.zeros(n_points, int), None) if keys is None else subgroups(keys)
    twins: Integers | None = everyone
    notes: list[Note] = []
    if at is not None:
        twins = None
        if is_corrected or table.is_weighted:
            twins, notes = rows_matching(table, at, columns, of_points)
        check_weights_of_points(table, twins, of_points)
    members = Membership(np.zeros_like(everyone), np.zeros(of_points.max() + 1, int), [])
    if twins is not None:
        members = Membership.of(table, columns, twins, of_points, codes_of_each(keys))
    # Rows that the fit dropped have no weight.
    is_sample = twins is not None and bool((twins >= 0).all() or table.is_weighted)
    fixed = None if is_sample or at is None else at.values

    usable: Integers = everyone
    facts = {}
    if is_corrected:
        # Passing the whole table as rows asks about its incomplete rows too.
        needed = at.values if at is not None and not members.codes.any() else fixed
        usable, on_missing = _usable_rows(
            table, columns, needed, members.codes, of_points.max() + 1
        )
        notes += [*members.notes, *on_missing]
    if not are_features and not (is_corrected and twins is not None):
        facts["Labels"] = NO_FEATURE
        notes.append(Note("", f"the labels are {NO_FEATURE}."))
    if is_corrected and twins is None:
        facts["Rows"] = OTHER_ROWS
    codes = members.codes[usable]
    if n_lost := len(everyone) - len(usable):
        facts["Left out"] = f"{n_lost:,} rows with a missing value in a related feature"
    if (
        n_lost > _MOST_MISSING * len(everyone)
        and len(np.unique(table.units[usable])) >= FEWEST_UNITS
    ):
        model, usable = on_rows(first_source(model), usable), np.arange(len(usable))

    each_code, samples, weights = range(of_points.max() + 1), [], []
    if fixed is None:
        share = min(int(_SHARE_OF_ROWS * len(usable)), _MOST_ROWS) if is_corrected else 0
        count = max(share, _DEFAULT_ROWS) if rows is None and by is None else _MOST_ROWS
        pools = [usable[codes == code] for code in each_code]
        for pool in pools:
            if model.table.weights is None:
                samples.append(pool[rows_to_average(model.design.seed, len(pool), count)])
                continue
            chosen, own = by_priority(model.design.seed, model.table.row_weights[pool], count)
            samples.append(pool[chosen])
            weights.append(own)
        points = [model.table.x[sample] for sample in samples]
        over = f"{_sizes(samples)} training rows"
        if is_corrected and sum(map(len, samples)) < sum(map(len, pools)):
            over += f", with the curve's height set by all {_sizes(pools)}"
    else:
        points = [fixed[of_points == code] for code in each_code]
        over = f"{_sizes(points)} given rows, taken as fixed" + UNWEIGHTED * table.is_weighted
    facts = {"Averages": f"over {'' if by is None else 'subgroups of '}{over}", **facts}
    return AveragedRows(
        model, usable, codes, members.terms, notes, points, samples, weights, labels, facts
    )


def _given_rows(table: Table, columns: list[int], rows: Any) -> Points:
    """Read the user's rows, which may omit the varied features since those are replaced."""
    frame = as_frame(rows, "rows")
    if table.named and has_names(rows, frame):
        frame = frame.copy()
        for column in columns:
            frame[table.names[column]] = np.nan
        return table.points(frame)
    return table.points(rows, may_be_far=columns)


def _keys_of(
    table: Table, at: Points | None, columns: list[int], by: Any, rows: Any
) -> tuple[pd.DataFrame | None, bool]:
    """Return each point's labels, and whether those are all features."""
    if by is None:
        return None, True
    if at is None:
        at = table.rows_as_points(np.arange(len(table.y)))
    elif table.named and has_names(rows, frame := as_frame(rows, "rows")):
        # The varied features were blanked, so any labels in them come from the rows as given.
        at, rows = replace(at, frame=at.frame.drop(columns=at.frame.columns[columns])), frame
    keys = subgroup_keys(table, at, by, rows)
    return keys, len(features_among(keys, at)) == keys.shape[1]


def _usable_rows(
    table: Table, columns: list[int], needed: Floats | None, codes: Integers, n_subgroups: int
) -> tuple[Integers, list[Note]]:
    """Leave out the rows that lack a related feature, unless a subgroup is mostly such rows."""
    usable, notes = rows_for_a_curve(table, tuple(columns), needed)
    weights = table.row_weights
    kept, sizes = (np.bincount(codes[v], weights[v], n_subgroups) for v in (usable, slice(None)))
    lost = float(
        ((sizes[:n_subgroups] - kept[:n_subgroups]) / np.maximum(sizes[:n_subgroups], 1e-300)).max()
    )
    if needed is not None or not codes.any() or lost <= LOSS_TO_WARN_OF:
        return usable, notes
    if 1 - lost < SMALLEST_SHARE:
        return rows_for_a_curve(table, tuple(columns), table.x)
    return usable, [*notes, lost_from_a_subgroup(lost)]


def _sizes(sets: list[Any]) -> str:
    return listed(map(len, sets), 6, "{:,}".format)
