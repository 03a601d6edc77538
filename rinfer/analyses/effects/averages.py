"""Estimate the mean prediction, overall or in each subgroup."""

from typing import Any

import numpy as np
import pandas as pd

from rinfer.adjustment import Note
from rinfer.analyses.effects.corrected import corrected_means, subgroup_means
from rinfer.analyses.effects.correction import Means, Subgroups, wants_correction
from rinfer.analyses.effects.membership import Membership
from rinfer.analyses.effects.result import Averages, MeanResponses
from rinfer.analyses.effects.subgroups import (
    codes_of_each,
    features_among,
    subgroup_keys,
    subgroups,
    warn_of_small_subgroups,
)
from rinfer.analyses.effects.training_rows import (
    NO_FEATURE,
    OTHER_ROWS,
    UNWEIGHTED,
    check_weights_of_points,
    rows_matching,
)
from rinfer.analyses.predictions.estimate import Cells, estimate_means, require_room
from rinfer.model.model import Model
from rinfer.results.estimate import Estimate
from rinfer.table import Points

# As in a curve, the correction's basis crosses at most two features.
_MOST_CROSSED = 2


def average(model: Model, points: Points | None, by: Any, given: Any, corrected: Any) -> Estimate:
    """Average over ``points``, or else the training rows. ``given`` is the points as passed."""
    table, is_corrected = model.table, wants_correction(model, corrected)
    at = points or table.rows_as_points(np.arange(len(table.y)))
    keys = None if by is None else subgroup_keys(table, at, by, given)
    if keys is None:
        codes, index, columns = np.zeros(len(at.values), dtype=int), pd.Index(["all"]), []
    else:
        (codes, index), columns = subgroups(keys), features_among(keys, at)
    request = f"The averages of {len(index):,} subgroups of {len(codes):,} rows"
    require_room(model, len(index), len(codes), request, "Use fewer subgroups or points")

    order, twins = np.argsort(codes, kind="stable"), None
    notes: list[Note] = []
    if points is not None and (is_corrected or table.is_weighted):
        twins, notes = rows_matching(table, at, [], codes)
        check_weights_of_points(table, twins, codes)
    rows, weights = order if points is None else None if twins is None else twins[order], None
    if table.is_weighted and rows is not None:
        # The -1 of a row that the fit dropped picks the 0.
        weights = np.append(table.row_weights, 0)[rows]
    cells = Cells(at.values[order], np.bincount(codes), order if points is None else None, weights)
    if points is None:
        warn_of_small_subgroups(table, codes, index)
    over = f"{len(codes):,} " + ("given points, taken as fixed" if points else "training rows")
    if table.is_weighted and weights is None:
        over += UNWEIGHTED
    elif weights is not None and not weights.all():
        over += f", less the {np.count_nonzero(weights == 0):,} that the fit dropped"
    frame = pd.DataFrame({"n_rows": cells.sizes}, index)
    facts = {"Averages": f"over {over}"}
    if is_corrected and points is None:
        facts["Averages"] += "; corrected, each is their mean response"
        return subgroup_means(model, codes, MeanResponses(facts=facts), frame)
    crossed = columns[:_MOST_CROSSED]
    if (
        not (is_corrected and twins is not None)
        and keys is not None
        and len(columns) < index.nlevels
    ):
        facts["Labels"] = NO_FEATURE
        notes.append(Note("", f"the labels are {NO_FEATURE}."))
    if not is_corrected:
        return estimate_means(model, cells, Averages(facts=facts), frame)
    means = Means(cells, np.eye(len(frame)), np.arange(len(table.y)), notes)
    if twins is None:
        facts["Rows"] = OTHER_ROWS
    else:
        members = Membership.of(table, [], twins, codes, codes_of_each(keys))
        own = Subgroups(members.codes, np.arange(len(frame)), members.terms)
        means = means._replace(subgroups=own, notes=members.notes)
    described = Averages(facts=facts, corrected=True)
    return corrected_means(model, means, crossed, described, frame)
