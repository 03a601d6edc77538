"""Distinguish rows that were copied from rows that are equal by chance.

A row that repeats by chance has common values, or has neighbours that differ from it in one column.
Copies have neither. Rows are compared by a 64-bit hash, which is a sum over their columns.
"""

import numpy as np
import pandas as pd
from scipy import stats

from rinfer.common.arrays import Floats, Integers
from rinfer.table.groups import Groups
from rinfer.table.response import Response

# A repeated row counts as copied if chance would give it fewer duplicates than this, on average.
_RARE = 0.05
# Real tables have a few accidental duplicates or default rows, such as all zeros, which change no
# result.
_FEWEST_ORIGINALS = 5
# Copies matter if they are this share of the table, or of one class, whose error they then bias.
_SHARE_OF_TABLE, _SHARE_OF_CLASS = 0.1, 0.25
# In a table that was stacked on itself, every row's count is a multiple of 2, or of 3. With fewer
# distinct rows that could happen by chance, and larger multiples are usually the replicates of a
# designed experiment.
_FEWEST_STACKED, _STACKS = 20, (2, 3)
# Copies of training rows improve a score by about their share of the new rows.
_SHARE_OF_NEW = 0.05
# Half of the largest relative error of six significant digits, as in C's %g.
_ROUNDING = 2.5e-6


def about_copies(x: Floats, y: Floats, response: Response, groups: Groups | None) -> str | None:
    """Return a warning if many rows are copies of others, outside their own group."""
    columns = [*x.T, y]
    keys = _keys(columns)
    kinds = pd.factorize(keys)[0]
    firsts = np.flatnonzero(~pd.Series(kinds).duplicated())
    if len(y) - len(firsts) < _FEWEST_ORIGINALS:
        return None
    is_apart = np.ones(len(y), dtype=bool)
    if groups is not None:
        is_apart = ~pd.Series(kinds * len(groups) + groups.codes).duplicated().to_numpy()
    counts = np.bincount(kinds[is_apart])
    if len(counts) >= _FEWEST_STACKED and (times := np.gcd.reduce(counts)) in _STACKS:
        return _warning(counts.sum() - counts.sum() // times, len(y), groups)
    classes = (y if response.is_probability else 0 * y)[firsts].astype(int)

    copies = counts - 1
    for expected in (_duplicates_if_independent, _duplicates_from_neighbours):
        if not _are_many(copies, counts, classes):
            return None
        copies = copies * (expected(columns, firsts, keys[firsts], counts) < _RARE)
    return _warning(copies.sum(), len(y), groups) if _are_many(copies, counts, classes) else None


def about_training_rows(
    x: Floats, y: Floats, new_x: Floats, new_y: Floats, whose: str
) -> str | None:
    """Return a warning if more of the new rows are training rows than chance would explain.

    That is so if they repeat training rows more often than those repeat each other, or if many of
    them repeat rows that are too unusual to occur twice.
    """
    columns = [
        _on_one_grid(known, new) for known, new in zip([*x.T, y], [*new_x.T, new_y], strict=True)
    ]
    keys = _keys(columns)
    kinds = pd.factorize(keys)[0]
    of_training, of_new = (
        np.bincount(v, minlength=kinds.max() + 1) for v in np.split(kinds, [len(y)])
    )
    known = of_new * (of_training > 0)
    n_known, n_repeated = known.sum(), of_training[of_training > 1].sum()
    if not n_known:
        return None
    if stats.hypergeom.sf(n_known - 1, len(kinds), n_known + n_repeated, len(new_y)) > 1e-4:
        firsts, counts = np.flatnonzero(~pd.Series(kinds).duplicated()), of_training + of_new
        if len(firsts) < _FEWEST_ORIGINALS:
            return None
        for expected in (_duplicates_if_independent, _duplicates_from_neighbours):
            known = known * (expected(columns, firsts, keys[firsts], counts) < _RARE)
        if np.count_nonzero(known) < _FEWEST_ORIGINALS or known.sum() < _SHARE_OF_NEW * len(new_y):
            return None
    return (
        f"{n_known:,} of the {len(new_y):,} new rows are among {whose} training rows, so its "
        "scores are too good. Leave those rows out. If the table repeats its rows, keep each "
        "row's copies on one side of the split."
    )


def _on_one_grid(known: Floats, new: Floats) -> Floats:
    """Join two columns, and undo the rounding of a text file or of single precision in either."""
    both, grid = np.append(known, new), np.unique(known[~np.isnan(known)])
    if not len(grid):
        return both
    # Arithmetic leaves equal values a few bits apart, as when R centres y and adds the mean back.
    noise = 1e-14 * np.abs(grid).max()
    grid = grid[np.append(True, grid[1:] - noise > grid[:-1])]
    nearest = grid[np.searchsorted(grid[:-1] / 2 + grid[1:] / 2, both).clip(0, len(grid) - 1)]
    is_near = np.abs(both / 2 - nearest / 2) <= _ROUNDING * np.abs(nearest) + noise
    # Whole numbers survive a file, and may be dates or counts that differ in their last digit.
    return np.where(is_near & ((nearest % 1 != 0) | (both % 1 != 0)), nearest, both)


def _keys(columns: list[Floats]) -> np.ndarray:
    keys = np.zeros(len(columns[0]), dtype=np.uint64)
    for place, column in enumerate(columns):
        keys += _hashed(column, place)
    return keys


def _hashed(values: Floats, place: int) -> np.ndarray:
    # Equal values must have equal bits, which -0.0 and the several NaNs do not.
    hashes = pd.util.hash_array(np.where(np.isnan(values), np.inf, values + 0.0))
    return pd.util.hash_array(hashes + np.uint64(place + 1))


def _are_many(copies: Integers, counts: Integers, classes: Integers) -> bool:
    in_class = np.bincount(classes, copies) > _SHARE_OF_CLASS * np.bincount(classes, counts)
    in_table = copies.sum() > _SHARE_OF_TABLE * counts.sum()
    relevant = copies if in_table else copies * in_class[classes]
    return bool(np.count_nonzero(relevant) >= _FEWEST_ORIGINALS)


def _chances(values: Floats) -> Floats:
    """Return the chance that another row has each of these values, which are of distinct rows."""
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    shares = (np.bincount(codes)[codes] - 1) / (len(values) - 1)
    # Even a value that occurs once may be one of few that its rounding allows. Dividing by 4 keeps
    # the sum of the spacings from overflowing.
    spacings = np.diff(np.sort(distinct[~np.isnan(distinct)]) / 4)
    return np.maximum(
        shares, spacings.min() / (spacings.sum() + spacings.min()) if spacings.any() else 0
    )


def _duplicates_if_independent(
    columns: list[Floats], firsts: Integers, keys: np.ndarray, counts: Integers
) -> Floats:
    expected = np.full(len(firsts), float(counts.sum()))
    for column in columns[:-1]:
        expected *= _chances(column[firsts])
    # If these feature values occur with only one response, they may determine it.
    has_other_responses = _neighbours(columns[-1][firsts], len(columns) - 1, keys, counts) > 0
    return expected * np.where(has_other_responses, _chances(columns[-1][firsts]), 1)


def _duplicates_from_neighbours(
    columns: list[Floats], firsts: Integers, keys: np.ndarray, counts: Integers
) -> Floats:
    """Estimate the duplicates from rows that differ in one column. Columns may be dependent."""
    expected = np.zeros(len(firsts))
    for place, column in enumerate(columns):
        if (near := _neighbours(column[firsts], place, keys, counts)).any():
            chances = _chances(column[firsts])
            expected = np.maximum(
                expected, near * chances / np.maximum(1 - chances, 1 / len(firsts))
            )
    return expected


def _neighbours(values: Floats, place: int, keys: np.ndarray, counts: Integers) -> Floats:
    """Count the rows that differ from each distinct row in this column alone."""
    alike = pd.factorize(keys - _hashed(values, place))[0]
    return np.bincount(alike, counts)[alike] - counts


def _warning(n_copies: int, n_rows: int, groups: Groups | None) -> str:
    where = "" if groups is None else " in other groups"
    return (
        f"At least {n_copies:,} of the {n_rows:,} rows are exact copies of rows{where}, too many "
        "for chance, as after oversampling a class. A row is predicted from its own copy, so "
        "errors are too small, intervals are too narrow, and noise can look important. Fit on the "
        "rows as they were before copying, or keep copies together: fit(X, y, groups=[str(row) "
        "for row in np.column_stack([pd.DataFrame(X), y]).tolist()]). On the command line, "
        "--groups takes a column that names each original row. If every row is its own "
        "observation, do neither."
    )
