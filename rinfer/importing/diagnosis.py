"""Find the likely mistake behind a refused table. This affects only the error's message.

The cut points reveal a column's values. A leaf with an impossible value has the faulty column on
its path. A leaf that no row reaches shows that the features are wrong, whatever the response is.
"""

import functools
import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from rinfer.common.arrays import Booleans, Floats, Integers
from rinfer.engine.learners import SavedForest
from rinfer.engine.learners.forest_nodes import ForestNodes, Recoding
from rinfer.engine.trees import PointMatrix
from rinfer.errors import listed
from rinfer.importing.description import Description
from rinfer.importing.verifying import NOT_THE_DATA, Misfit, leaves_of
from rinfer.table import Table

# The work is bounded by this many trees, and by about this many leaves.
_MOST_TREES, _MOST_LEAVES = 100, 100_000
# A rate of wrong leaves counts as 0 below this share of another, since rounding causes a few.
_NEGLIGIBLE = 0.03
# Blame a column only if at least this many of the leaves that avoid it would otherwise be wrong.
_FEWEST_EXPECTED = 4
_ENDS = (0.05, 0.95)
_RDS = "The table that R saved with saveRDS keeps all digits and levels."


class Mistake(NamedTuple):
    cause: str
    #: None keeps the advice of the check that failed.
    fix: str | None


_ORDER = Mistake(
    "its rows are likely in another order",
    "Give them in the order that R had, before any sorting or merging.",
)
_OTHER_ROWS = Mistake(
    "it likely has other rows, or several of its columns were changed",
    "Give the rows that the forest was grown on, such as the training half of a split. New rows "
    "go to predict or performance (--at).",
)


def explained(refusal: str, misfit: Misfit, given: pd.Series | None, n_conflicts: int) -> str:
    """Add the likely mistake to a failed check's message. ``given`` is the response in X."""
    if (mistake := _mistake(misfit, given, n_conflicts)) is None:
        return refusal
    finding, _, advice = refusal.removeprefix(NOT_THE_DATA).partition(". ")
    return f"{NOT_THE_DATA}{mistake.cause}. The check found that {finding}. {mistake.fix or advice}"


class Leaves:
    """Which leaves of some trees are wrong, and which features lie on their paths."""

    def __init__(self, misfit: Misfit) -> None:
        table, saved = misfit.table, misfit.saved
        points, columns = PointMatrix(table.x), saved.feature_of_each_column(table)
        n_trees = max(2 * _MOST_LEAVES // int(saved.nodes.n_nodes.mean()), 1)
        wrong, pairs, self.n_empty = list[bool](), [], 0
        for tree in range(min(saved.n_trees, _MOST_TREES, n_trees)):
            nodes, is_wrong = saved.nodes.of_trees(tree, tree + 1), misfit._is_wrong(tree, points)
            reached = leaves_of(table, saved, tree, points)[0]
            self.n_empty += is_wrong.sum() - is_wrong[np.unique(reached)].sum()
            pairs.append(_paths(nodes, columns) + np.array([[len(wrong)], [0]]))
            wrong += is_wrong[nodes.left_child == 0].tolist()
        self.is_wrong, self._n_features = np.array(wrong), len(table.features)
        self._leaf, self._feature = np.hstack(pairs)
        self.rate, self._misfit = float(self.is_wrong.mean()), misfit

    @functools.cached_property
    def can_be_wrong(self) -> Booleans:
        """The leaves that are wrong under a shuffled response. Large leaves fit almost any rows."""
        table = self._misfit.table
        shuffled = replace(table, y=np.random.default_rng(0).permutation(table.y))
        return Leaves(replace(self._misfit, table=shuffled)).is_wrong

    def are_explained_by(self, features: list[int]) -> bool:
        others = np.delete(self.is_wrong, self._leaf[np.isin(self._feature, features)])
        return bool(others.sum() <= _NEGLIGIBLE * self.rate * len(others))

    @functools.cached_property
    def suspects(self) -> list[int]:
        """The features, in decreasing order of the number of wrong leaves below them."""
        counts = np.bincount(self._feature, self.is_wrong[self._leaf], self._n_features)
        return list(np.argsort(-counts, kind="stable").tolist())

    def culprit(self) -> int | None:
        """A strong feature is on nearly every path, so blame the one that the most leaves avoid."""
        n_clear = {
            j: np.delete(self.can_be_wrong, self._leaf[self._feature == j]).sum()
            for j in self.suspects[:10]
            if self.are_explained_by([j])
        }
        best = max(n_clear, key=n_clear.__getitem__, default=None)
        share = min(self.is_wrong.sum() / max(self.can_be_wrong.sum(), 1), 1)
        return best if best is not None and n_clear[best] * share >= _FEWEST_EXPECTED else None


def _paths(nodes: ForestNodes, columns: Integers) -> Integers:
    """Pair each leaf's number with each feature above it."""
    inner, parent = np.flatnonzero(nodes.left_child), np.full(len(nodes.left_child), -1)
    parent[nodes.left_child[inner] - 1] = parent[nodes.left_child[inner]] = inner
    above = parent[nodes.left_child == 0]
    leaves, pairs = np.arange(len(above)), [np.zeros((2, 0), int)]
    # The bound is for a damaged tree, which could have a loop.
    for _ in inner:
        leaves, above = leaves[above >= 0], above[above >= 0]
        if not len(above):
            break
        pairs.append(np.array([leaves, columns[nodes.split_feature[above] - 1]]))
        above = parent[above]
    return np.unique(np.hstack(pairs), axis=1)


def _mistake(misfit: Misfit, given: pd.Series | None, n_conflicts: int) -> Mistake | None:
    table, found, leaves = misfit.table, misfit.found, Leaves(misfit)
    if (misfit.miscut or leaves.rate) and (mistake := _mistake_in_columns(misfit, leaves)):
        return mistake
    response = Mistake(f"{table.response.name!r} is likely not the forest's response", None)
    # Without counts, the leaves do not depend on the order of the rows.
    free = replace(misfit, saved=replace(misfit.saved, counts=None))
    unordered = leaves if found.counts is None else Leaves(free)
    if unordered.n_empty > _NEGLIGIBLE * unordered.is_wrong.sum():
        return _OTHER_ROWS
    if found.y is None:
        if unordered.rate:
            return response
        return _ORDER if unordered.can_be_wrong.sum() >= _FEWEST_EXPECTED else None
    if not leaves.rate:
        return response if n_conflicts else None
    if given is None:
        return _ORDER._replace(cause=f"{_ORDER.cause}, or are other rows")
    if not n_conflicts:
        return None
    return _ORDER if _has_the_same_values(given, found) else _OTHER_ROWS


def _has_the_same_values(given: pd.Series, found: Description) -> bool:
    assert found.y is not None
    if found.classes or not pd.api.types.is_numeric_dtype(given):
        ours, theirs = (pd.Series(v).astype(str).value_counts() for v in (given, found.y))
        return bool(ours.tolist() == theirs.tolist())
    return bool(np.allclose(np.sort(given.astype(float)), np.sort(found.y)))


def _mistake_in_columns(misfit: Misfit, leaves: Leaves) -> Mistake | None:
    table, miscut = misfit.table, misfit.miscut
    if pair := _swapped(misfit, leaves):
        first, second = (table.names[j] for j in pair)
        return Mistake(
            f"the columns {first!r} and {second!r} are swapped", "Swap their names back."
        )
    culprit = leaves.culprit() if leaves.rate else None
    at_fault = sorted({*miscut, *([] if culprit is None else [culprit])})
    if not at_fault:
        return None
    names = listed(table.names[j] for j in at_fault)
    subject = f"column {names} of X does not have the values that the forest split"
    splits = [_cuts_and_values(table, misfit.saved, j) for j in at_fault]
    if all(each and _is_in_another_unit(*each) for each in splits):
        return Mistake(
            f"{subject}, and is likely in another unit or on another scale",
            "Give it as R had it, and a date as days since 1970.",
        )
    if all(each and _is_rounded(*each) for each in splits):
        return Mistake(f"{subject}, and was likely rounded", f"Give all of its digits. {_RDS}")
    if len(at_fault) > 1 or not leaves.are_explained_by(at_fault):
        return _OTHER_ROWS if miscut else None
    if table.features[at_fault[0]].levels:
        return Mistake(
            f"column {names} was likely recoded, or its levels or rows are in another order",
            "Give each row the level that R had. Give an ordered factor, or text, as an ordered "
            f"categorical with the levels in R's order. {_RDS}",
        )
    if miscut:
        return Mistake(
            subject, f"Give it as R had it, in its unit and with all of its digits. {_RDS}"
        )
    return Mistake(
        f"the values of column {names} are likely in the wrong rows, or were recoded",
        "Give it as R had it. Check whether it was sorted, or joined by position, on its own.",
    )


def _swapped(misfit: Misfit, leaves: Leaves) -> tuple[int, int] | None:
    table = misfit.table
    if len(misfit.miscut) > 2:
        return None
    suspects = list(dict.fromkeys([*misfit.miscut, *leaves.suspects]))[:6]
    for pair in itertools.combinations(suspects, 2):
        if set(misfit.miscut) <= set(pair) and leaves.are_explained_by(list(pair)):
            other = _with_swap(table, misfit.found, *pair)
            if other is not None and not replace(misfit, table=other).size:
                return pair
    return None


def _with_swap(table: Table, found: Description, first: int, second: int) -> Table | None:
    """Swap two columns of numbers, or two with the same levels."""
    x, features = table.x.copy(), list(table.features)
    are_numbers = all(
        _numbers(table, j) is not None and not found.levels[j] for j in (first, second)
    )
    levels = set(features[first].levels)
    if not are_numbers and (not levels or levels != set(features[second].levels)):
        return None
    for j, other in ((first, second), (second, first)):
        if are_numbers:
            features[j] = replace(features[j], kind="number", levels=())
            x[:, j] = _numbers(table, other)
        else:
            x[:, j] = features[j].encode(pd.Series(features[other].decode(table.x[:, other])), "X")
    return replace(table, x=x, features=tuple(features))


def _numbers(table: Table, feature: int) -> Floats | None:
    """Return a column of numbers as X had it, though it may since have been tried as ranks."""
    own = table.features[feature]
    if own.kind == "factor" or any(isinstance(level, str) for level in own.levels):
        return None
    values = table.x[:, feature]
    return pd.Series(own.decode(values)).to_numpy(float) if own.levels else values


def _cuts_and_values(
    table: Table, saved: SavedForest, feature: int
) -> tuple[Floats, Floats] | None:
    """Return the cuts and the values of a numeric column, on its scale in X."""
    column = int(np.argmax(saved.feature_of_each_column(table) == feature))
    nodes, recoding = saved.nodes, saved.recoded.get(column, Recoding())
    cuts = nodes.split_cut[(nodes.split_feature == column + 1) & (nodes.left_child > 0)]
    # randomForest occasionally records a cut at 0 that it did not make.
    cuts, values = cuts[cuts != 0], _numbers(table, feature)
    if values is None or recoding.of_levels or not len(cuts) or np.isnan(values).all():
        return None
    return cuts * recoding.scale + recoding.centre, values[~np.isnan(values)]


def _is_in_another_unit(cuts: Floats, values: Floats) -> bool:
    """Cuts lie among the values, and the lowest and highest of them lie near the values' ends."""
    outside = np.mean((cuts < values.min()) | (cuts > values.max()))
    distinct = np.unique(values)
    middles = np.quantile(
        (distinct[1:] + distinct[:-1]) / 2 if len(distinct) > 1 else values, _ENDS
    )
    low, high = np.quantile(cuts, _ENDS)
    overlap = min(high, middles[1]) - max(low, middles[0])
    span = max(high, middles[1]) - min(low, middles[0])
    return bool(outside > 0.3 or overlap < 0.5 * span)


def _is_rounded(cuts: Floats, values: Floats) -> bool:
    """Twice a cut is the sum of two values, so it has no more decimals than they have."""

    def has_only(numbers: Floats, decimals: int) -> bool:
        return bool(np.mean(np.isclose(numbers.round(decimals), numbers, 1e-12, 0)) > 0.9)

    return any(has_only(values, each) and not has_only(2 * cuts, each) for each in range(-6, 12))
