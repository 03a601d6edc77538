"""Turn the argument ``cv`` into sets of training and held-out rows."""

import numbers
from collections.abc import Iterable, Sized
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from rinfer.analyses.performance.rows import labels_of_training_rows, require_the_order_of_x
from rinfer.common.arrays import Integers
from rinfer.common.settings import check_count
from rinfer.engine.sampling import Stream
from rinfer.engine.sampling.streams import permutation
from rinfer.model.model import Model
from rinfer.table import Blocks, Groups, Table

# Folds count as blocks if some feature differs between them at this level, by Bonferroni's rule.
_LEVEL = 1e-3
_OF_CARET = {
    "boot": "bootstrap samples",
    "cv": "folds",
    "repeatedcv": "repeated folds",
    "LGOCV": "random splits",
    "LOOCV": "leave-one-out folds",
    "timeslice": "time slices",
}


class Folds(NamedTuple):
    #: The training and the held-out rows of each fold.
    splits: list[tuple[Integers, Integers]]
    name: str
    is_saved: bool = False

    @property
    def scored(self) -> Integers:
        return np.concatenate([held_out for _, held_out in self.splits])

    @property
    def places(self) -> list[Integers]:
        """Where each fold's rows are in ``scored``."""
        ends = np.cumsum([len(held_out) for _, held_out in self.splits])
        return np.split(np.arange(ends[-1]), ends[:-1])

    def keep_whole(self, groups: Groups) -> bool:
        codes = groups.codes
        return not any(np.isin(codes[b], codes[a]).any() for a, b in self.splits)


def folds_of(model: Model, cv: Any, groups: Groups | None) -> Folds:
    """``groups`` are for a model that was fitted without them."""
    table = model.table if groups is None else replace(model.table, groups=groups)
    if isinstance(cv, str) and cv == "saved":
        return _of_caret(model)
    if isinstance(cv, numbers.Number):
        what = "rows" if table.groups is None else "groups"
        most = table.n_groups or len(table.y)
        count = check_count(f"cv, as a number of folds of {most:,} {what},", cv, 2, most)
        return random_folds(table, model.design.seed, count)
    if isinstance(cv, str) or not (hasattr(cv, "split") or isinstance(cv, Iterable)):
        raise TypeError(
            "cv must be a number of folds, a scikit-learn splitter, a fold label for each row, or "
            f"'saved'; got {cv!r:.60}."
        )
    folds = _of_splitter(table, cv) if _is_a_splitter(cv) else _of_list(table, cv)
    if not folds.splits or any(len(a) < 2 or not len(b) for a, b in folds.splits):
        raise ValueError("Each fold of cv needs training rows and held-out rows. Check its labels.")
    if any(np.isin(held_out, training).any() for training, held_out in folds.splits):
        raise ValueError(
            "cv holds out rows that it also trains on. Give folds that do not overlap."
        )
    if table.groups is not None and not (folds.keep_whole(table.groups) or _forecast(folds, table)):
        raise ValueError(
            "cv puts rows of one group on both sides of a fold, which flatters the scores. Give a "
            "number of folds, or a splitter such as GroupKFold."
            + " Folds may divide a block only if they predict later times from earlier ones, so "
            "for TimeSeriesSplit, sort the rows by time before the fit."
            * isinstance(table.groups, Blocks)
        )
    return folds


def _forecast(folds: Folds, table: Table) -> bool:
    """Return whether every fold trains only on positions before those that it holds out."""
    if not isinstance(blocks := table.groups, Blocks) or blocks.positions.shape[1] > 1:
        return False
    times = blocks.positions[:, 0]
    return all(times[a].max() <= times[b].min() for a, b in folds.splits)


def random_folds(table: Table, seed: int, count: int) -> Folds:
    """Assign whole groups to random folds. Without groups, stratify the rows by class."""
    order = permutation(seed, (Stream.FOLDS,), table.n_groups or len(table.y))
    if table.groups is None and table.response.is_probability:
        order = order[table.y[order].argsort(kind="stable")]
    return _of_labels((np.argsort(order) % count)[table.units])


def blocks_of(folds: Folds, table: Table) -> Groups | None:
    """Return the folds as groups if they are blocks, such as regions, and not random sets of rows.

    Whoever holds out blocks takes their rows to be dependent, so the variance must do so too.
    """
    labels = np.full(len(table.y), -1)
    for number, (_, held_out) in enumerate(folds.splits):
        if (labels[held_out] < 0).all():
            labels[held_out] = number
    used = labels >= 0
    if (count := len(np.unique(labels[used]))) < 2 or 2 * count > used.sum():
        return None
    ranks = pd.DataFrame(np.column_stack([table.x, table.y])[used]).rank()
    ranks = ((ranks - ranks.mean()) / ranks.std()).fillna(0).groupby(labels[used])
    # This is the statistic of Kruskal and Wallis.
    largest = (ranks.sum() ** 2).div(ranks.size(), axis=0).sum().max()
    is_random = stats.chi2.sf(largest, count - 1) * (table.x.shape[1] + 1) > _LEVEL
    return None if is_random else Groups(pd.factorize(labels)[0])


def _of_labels(codes: Integers) -> Folds:
    splits: list[tuple[Integers, Integers]]
    splits = [(np.flatnonzero(codes != v), np.flatnonzero(codes == v)) for v in np.unique(codes)]
    return Folds(splits, f"{len(splits):,}-fold cross-validation")


def _is_a_splitter(cv: Any) -> bool:
    # A frame's attributes include its columns.
    return not isinstance(cv, pd.DataFrame | pd.Series) and hasattr(cv, "split")


def _of_splitter(table: Table, splitter: Any) -> Folds:
    if hasattr(splitter, "test_fold"):
        # PredefinedSplit has positions in X, from which the fit may have dropped rows.
        if len(splitter.test_fold) != len(table.index):
            raise ValueError(f"cv must have a fold for each of the {len(table.index):,} rows of X.")
        return _of_list(table, splitter.split())
    X = table.rows_as_points(np.arange(len(table.y))).frame
    y = table.y.astype(int) if table.response.is_probability else table.y
    takes_groups = "Group" in type(splitter).__name__ or "sklearn" not in type(splitter).__module__
    if table.groups is None and "Group" in type(splitter).__name__:
        raise ValueError(f"{type(splitter).__name__} needs groups; pass groups= too.")
    groups = {"groups": table.units} if table.groups is not None and takes_groups else {}
    splits = [tuple(map(np.asarray, each)) for each in splitter.split(X, y, **groups)]
    return Folds(splits, f"{len(splits):,} folds of {type(splitter).__name__}")  # type: ignore[arg-type]


def _of_list(table: Table, cv: Any) -> Folds:
    """Read fold labels, or pairs of positions in X or among the rows that were used."""
    cv = cv if isinstance(cv, Sized) else list(cv)
    is_pairs = isinstance(cv, list | tuple) and all(
        isinstance(each, list | tuple) and len(each) == 2 and np.ndim(each[0]) for each in cv
    )
    if not is_pairs:
        labels, positions = labels_of_training_rows(table, cv, "cv")
        codes = pd.factorize(labels.iloc[positions])[0]
        if (codes < 0).any():
            raise ValueError(f"cv is missing in {(codes < 0).sum():,} rows; give each a fold.")
        return _of_labels(codes)
    place = np.full(len(table.index), -1)
    place[table.positions] = np.arange(len(table.y))
    named = np.unique(
        np.concatenate([np.ravel(rows) for each in cv for rows in each] or [place[:0]])
    )
    # Splits of exactly as many rows as were used are of those rows, as labels are.
    if len(table.y) < len(place) and np.array_equal(named, np.arange(len(table.y))):
        require_the_order_of_x(table.positions, len(place), "cv")
        place = np.arange(len(table.y))
    try:
        splits = [[place[np.asarray(rows)] for rows in each] for each in cv]
    except IndexError:
        raise ValueError(f"cv must have positions among the {len(place):,} rows of X.") from None
    return Folds([(a[a >= 0], b[b >= 0]) for a, b in splits], f"{len(splits):,} given folds")


def _of_caret(model: Model) -> Folds:
    if model.saved is None or (stored := model.saved.resampling) is None:
        raise ValueError(
            "cv='saved' needs the object that caret's train() returns, with its resampling. For "
            "any other model, give a number of folds, as in cv=10."
        )
    problem = ""
    if stored.method not in _OF_CARET:
        problem = f"its method is {stored.method!r}"
    elif not stored.training or len(stored.training) != len(stored.held_out):
        problem = "it did not keep the rows of its folds"
    elif max(map(np.max, stored.training + stored.held_out)) >= model.design.n:
        problem = "its final model has only some of the rows"
    if problem:
        raise ValueError(
            f"caret's resampling cannot be rerun, since {problem}. It stored "
            f"{describe_stored(stored.means)}. For an interval, give a number of folds."
        )
    splits = list(zip(stored.training, stored.held_out, strict=True))
    return Folds(splits, f"caret's {len(splits):,} {_OF_CARET[stored.method]}", is_saved=True)


def describe_stored(means: dict[str, float]) -> str:
    return ", ".join(f"{name} {value:.4g}" for name, value in means.items())
