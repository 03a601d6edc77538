"""Decide which subgroups of the training rows get terms of their own in a correction.

Such terms make a subgroup's curve rest on its own rows. That is wrong for rows that were chosen by
the varied feature, which have no rows to compare with, or by the response, which show no effect.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rinfer.adjustment import Note
from rinfer.adjustment.notes import CHOSEN_BY_RESPONSE, STOPS_SHARPLY
from rinfer.adjustment.rows import FEWEST_ROWS
from rinfer.common.arrays import Floats, Integers
from rinfer.table import Table

# A subgroup lacks a class by design if chance would do that less often than this.
_BY_CHANCE = 1e-4
# A number stops sharply if its last tenth spans under this share of the way from there to the
# median, where a normal tail spans about all of it, and a tenth of the other rows lie beyond.
_SHARP, _TENTH = 0.35, 0.1


class Membership(NamedTuple):
    #: Each training row's subgroup. The rows in none form the last.
    codes: Integers
    #: For each subgroup, the set of terms that it gets. All have 0 if there are none.
    terms: Integers
    notes: list[Note]

    @classmethod
    def of(
        cls,
        table: Table,
        varied: list[int],
        rows: Integers,
        subgroups: Integers,
        keys: list[Integers],
    ) -> "Membership":
        """Take the ``subgroups`` of some points, and the ``keys`` that make them, to their rows."""
        count, is_row = subgroups.max() + 1, rows >= 0

        def of_rows(of_points: Integers) -> Integers:
            codes = np.full(len(table.y), of_points.max() + 1)
            codes[rows[is_row]] = of_points[is_row]
            return codes

        def follows_any(codes: Integers, columns: list[int]) -> bool:
            return any(
                _is_cut_from(table.x[:, j], codes, table.features[j].kind == "factor")
                for j in columns
            )

        codes, features = of_rows(subgroups), list(range(len(table.features)))
        is_given = of_rows(0 * subgroups) == 0
        if any(np.ptp(table.x[is_given, j]) == 0 for j in varied) and not is_given.all():
            return cls(codes, np.zeros(count + 1, int), [])
        # For each subgroup, and then the rest, the value of each key that is used.
        used, notes = [], []
        for key in [0 * subgroups, *keys]:
            own = of_rows(key)
            # Among some of the rows, a key is judged apart from how those were chosen.
            within = np.where(is_given, own, -1) if key.any() else own
            if np.ptp(own) == 0 or follows_any(within, varied):
                continue
            asked = [own == code for code in range(key.max() + 1)]
            note = _about_response(table, own, asked)
            if note and not follows_any(within, features):
                notes.append(note)
                if note == CHOSEN_BY_RESPONSE and not key.any():
                    return cls(codes, np.zeros(count + 1, int), notes)
                if note == CHOSEN_BY_RESPONSE:
                    continue
            used.append(np.append(pd.Series(key).groupby(subgroups).first(), -1))
        sets = np.transpose([np.zeros(count + 1, int), *used])[: count + (not is_given.all())]
        terms = np.unique(sets, axis=0, return_inverse=True)[1].ravel()
        return cls(codes, terms, list(dict.fromkeys(notes)))


def _about_response(table: Table, codes: Integers, subgroups: list[np.ndarray]) -> Note | None:
    y, is_label = table.y, table.response.is_probability
    if _is_cut_from(y, codes, is_label):
        return CHOSEN_BY_RESPONSE
    for rows in (each for each in subgroups if FEWEST_ROWS <= each.sum() < len(y)):
        if is_label and np.isin(y, y[rows]).mean() ** rows.sum() < _BY_CHANCE:
            return CHOSEN_BY_RESPONSE
        if not is_label and any(_stops_sharply(v[rows], v[~rows]) for v in (y, -y)):
            return STOPS_SHARPLY
    return None


def _stops_sharply(own: Floats, others: Floats) -> bool:
    least, tenth, median = np.quantile(own, [0, _TENTH, 0.5])
    return bool(tenth - least <= _SHARP * (median - tenth) and np.mean(others < least) > _TENTH)


def _is_cut_from(values: Floats, codes: Integers, are_levels: bool) -> bool:
    """Check whether the subgroups are sets of levels, or ranges, of the values that are present."""
    present = np.flatnonzero(~np.isnan(values) & (codes >= 0))
    order = present[values[present].argsort(kind="stable")]
    switches = np.diff(codes[order]) != 0
    if not switches.any() or (np.diff(values[order])[switches] == 0).any():
        return False
    return are_levels or switches.sum() <= len(np.unique(codes))
