"""Use a forest's trees to check that X is the data that it was grown on, row for row."""

import functools
import math
from collections.abc import Container, Iterator
from dataclasses import dataclass

import numpy as np

from rinfer.common.arrays import Booleans, Floats, Integers
from rinfer.engine.learners import SavedForest
from rinfer.engine.learners.forest_nodes import ForestNodes, Recoding, made_from
from rinfer.engine.trees import PointMatrix, walk
from rinfer.errors import listed
from rinfer.importing.description import Description
from rinfer.table import Table

# This is relative to the largest response or feature value. R's running means lose a few digits.
_TOLERANCE = 1e-10
# Evenly spaced samples bound the time of a check.
_TREES_TO_CHECK, _CUTS_TO_CHECK, _NODES_AT_ONCE = 60, 200, 300_000
# The share of cuts, trees or rows that may fail. Values that a file rounded can cross a cut, but
# wrong data causes far more failures.
_SHARE_ALLOWED = 0.1
# R and Python occasionally parse the same digits to neighbouring doubles.
_SHARE_EXACT = 0.95
#: ``diagnosis.py`` adds the likely cause to any error that starts with this text.
NOT_THE_DATA = "X is not the data that the forest was grown on: "
_FIX = (
    "Give the same rows in the same order, with all of their digits, and the response on the scale "
    "that R had, such as its logarithm. Give an ordered factor, or text, as an ordered categorical "
    "with the levels in R's order. The table that R saved with saveRDS keeps digits and levels."
)


@dataclass
class Misfit:
    """How far a table is from one that could have grown the trees. The right table has size 0."""

    table: Table
    saved: SavedForest
    found: Description
    #: Whether to ignore empty leaves that randomForest's spurious splits may have caused.
    excuses_empty_leaves: bool = False

    @property
    def size(self) -> float:
        return float(self.wrong_leaves.sum() + len(self.table.y) * len(self.miscut))

    @functools.cached_property
    def wrong_leaves(self) -> Integers:
        """For some of the trees, how many leaves have a value that their rows cannot give."""
        points, last = PointMatrix(self.table.x), self.saved.n_trees - 1
        trees = np.unique(np.linspace(0, last, _TREES_TO_CHECK).astype(int))
        return np.array([self._is_wrong(tree, points).sum() for tree in trees])

    @functools.cached_property
    def miscut(self) -> list[int]:
        """The features whose cuts do not lie midway between two of their values."""
        saved, table = self.saved, self.table
        if not self.found.cuts_are_midpoints:
            return []
        nodes = saved.nodes.of_trees(0, _trees_at_once(saved))
        columns = saved.feature_of_each_column(table)
        is_sure = (nodes.left_child > 0) & ~self._may_be_spurious(nodes)
        split = np.where(is_sure, nodes.split_feature, 0)
        return [
            feature
            for column, feature in enumerate(columns)
            if table.features[feature].kind != "factor"
            and not (recoding := saved.recoded.get(column, Recoding())).of_levels
            and _are_not_midpoints(
                nodes.split_cut[split == column + 1], made_from(table.x[:, feature], recoding)
            )
        ]

    def _is_wrong(self, tree: int, points: PointMatrix) -> Booleans:
        """Mark the wrong leaves. Without counts, any row that reaches a leaf may have grown it."""
        table, nodes = self.table, self.saved.nodes.of_trees(tree, tree + 1)
        leaves, values = leaves_of(table, self.saved, tree, points)
        size, counts = len(values), self.saved.counts
        weights = np.ones(len(leaves)) if counts is None else counts[tree].astype(float)
        if table.response.classes:
            held = np.transpose([np.bincount(leaves, weights * v, size) for v in table.observed.T])
            is_wrong = ((values > 0) & (held == 0)).any(axis=1)
        else:
            least, most = np.full(size, np.inf), np.full(size, -np.inf)
            np.minimum.at(least, leaves, table.y)
            np.maximum.at(most, leaves, table.y)
            if counts is not None:
                sizes = np.bincount(leaves, weights, size)
                totals = np.bincount(leaves, weights * table.y, size)
                least = most = totals / np.where(sizes, sizes, np.nan)
            if self.found.stored.get("splitrule") == ["poisson"]:
                # Under ranger's Poisson rule, a leaf of zeros is shrunk towards its parent.
                most = np.where(least == 0, np.inf, most)
            tolerance = _TOLERANCE * np.abs(table.y).max()
            is_wrong = ~((least - tolerance <= values[:, 0]) & (values[:, 0] <= most + tolerance))
            if self.excuses_empty_leaves:
                is_wrong &= ~(
                    self._may_be_left_empty(nodes) & (np.bincount(leaves, None, size) == 0)
                )
        return is_wrong & (nodes.left_child == 0) & ~self._is_below_a_spurious_split(nodes)

    def _may_be_spurious(self, nodes: ForestNodes) -> Booleans:
        """randomForest's regression can record a split that it did not make, with an empty leaf.

        That happens in a node whose responses are all the same, and the cut is often 0.
        """
        if self.found.package != "randomForest" or self.table.response.classes:
            return np.zeros(len(nodes.left_child), dtype=bool)
        y, tolerance = np.unique(self.table.y), _TOLERANCE * np.abs(self.table.y).max()
        below, above = (y.searchsorted(nodes.value + side * tolerance) for side in (-1, 1))
        is_at_0 = (nodes.split_cut == 0) & ~self._can_cut_at_0[nodes.split_feature - 1]
        return is_at_0 | (below < above)

    def _may_be_left_empty(self, nodes: ForestNodes) -> Booleans:
        """If a node's responses vary, a spurious split resembles a real one at 0 or of a factor."""
        is_child = np.zeros(len(nodes.left_child), dtype=bool)
        if self.found.package == "randomForest" and self.saved.columns is None:
            is_factor = np.array([each.kind == "factor" for each in self.table.features])
            is_ambiguous = (nodes.split_cut == 0) | is_factor[nodes.split_feature - 1]
            left = nodes.left_child[(nodes.left_child > 0) & is_ambiguous]
            is_child[np.append(left - 1, left)] = True
        return is_child

    @functools.cached_property
    def _can_cut_at_0(self) -> Booleans:
        each = _columns_as_r_saw_them(self.table, self.saved)
        return np.array([np.isin(-values[values > 0], values).any() for values in each])

    def _is_below_a_spurious_split(self, nodes: ForestNodes) -> Booleans:
        is_below, child = np.zeros(len(nodes.left_child), dtype=bool), nodes.left_child
        is_spurious = self._may_be_spurious(nodes)
        if self.found.package == "randomForest":
            is_spurious |= self._is_cut_rounded_up(nodes)
        parents = np.flatnonzero((child > 0) & is_spurious)
        while len(parents):
            children = np.append(child[parents] - 1, child[parents])
            is_below[children] = True
            parents = children[child[children] > 0]
        return is_below

    def _is_cut_rounded_up(self, nodes: ForestNodes) -> Booleans:
        """Two levels' polynomial contrasts can be neighbouring doubles, with no cut between."""
        is_rounded = np.zeros(len(nodes.split_cut), dtype=bool)
        for column, (values, _, _) in self.saved.recoded.items():
            if uppers := [value for value in values if math.nextafter(value, -math.inf) in values]:
                is_rounded |= (nodes.split_feature == column + 1) & np.isin(nodes.split_cut, uppers)
        return is_rounded


def leaves_of(
    table: Table, saved: SavedForest, tree: int, points: PointMatrix
) -> tuple[Integers, Floats]:
    """Return the node that each point reaches in one tree, and the values of all its nodes."""
    trees = saved.compact(table, tree, tree + 1)
    numbered = trees._replace(values=np.arange(len(trees.values), dtype=float)[:, None])
    return walk(numbered, points)[0].astype(int), trees.values


def verify(table: Table, saved: SavedForest, found: Description) -> None:
    misfit = Misfit(table, saved, found, excuses_empty_leaves=True)
    n_wrong_trees, n_rows = np.count_nonzero(misfit.wrong_leaves), len(table.y)
    cause = None
    if saved.counts is not None and saved.out_of_bag is not None:
        is_wrong = _is_wrong_out_of_bag(table, saved)
        # A value that a file rounded may cross a cut, but only in the trees that did not hold it.
        if is_wrong.any() and (n_wrong_trees or not _is_on_a_cut(table, saved)[is_wrong].all()):
            cause = f"{is_wrong.sum():,} of its rows lack R's out-of-bag prediction"
        elif 2 * n_wrong_trees > len(misfit.wrong_leaves):
            # The features and their order are right.
            name = table.response.name
            cause = f"the leaves are not those of {name}, which X lacks or has on another scale"
    elif saved.counts is None and misfit.miscut:
        names = listed(table.names[j] for j in misfit.miscut)
        cause = f"the cuts of {names} do not lie midway between two values"
    elif n_wrong_trees > _SHARE_ALLOWED * len(misfit.wrong_leaves):
        count = f"{n_wrong_trees} of {len(misfit.wrong_leaves)}"
        cause = f"{count} trees have a leaf whose value its rows cannot give"
    elif (n_wrong := _count_impossible_out_of_bag(table, saved)) > _SHARE_ALLOWED * n_rows:
        cause = f"{n_wrong:,} of its rows cannot have R's out-of-bag prediction"
    if cause:
        raise ValueError(f"{NOT_THE_DATA}{cause}. {_FIX}")


def _are_not_midpoints(cuts: Floats, values: Floats) -> bool:
    if not len(cuts):
        return False
    values = np.unique(values[~np.isnan(values)])
    tolerance, is_spurious = _TOLERANCE * np.abs(values).max(initial=0), []
    for cut in cuts[:: -(-len(cuts) // _CUTS_TO_CHECK)]:
        mirrored = 2 * cut - values[values < cut]
        first, last = (values.searchsorted(mirrored + side * tolerance) for side in (-1, 1))
        is_spurious.append((first == last).all())
    return bool(np.mean(is_spurious) > _SHARE_ALLOWED)


def _trees_at_once(saved: SavedForest) -> int:
    return max(_NODES_AT_ONCE // max(int(saved.nodes.n_nodes.mean()), saved.n_rows // 4), 1)


def each_trees_predictions(table: Table, saved: SavedForest) -> Iterator[tuple[slice, Floats]]:
    """Yield arrays of trees by rows by classes."""
    points, step = PointMatrix(table.x, table.response.width), _trees_at_once(saved)
    for start in range(0, saved.n_trees, step):
        found = walk(saved.compact(table, start, start + step), points)
        yield slice(start, start + step), found.reshape(len(found), len(table.y), -1)


def _is_wrong_out_of_bag(table: Table, saved: SavedForest) -> Booleans:
    assert saved.counts is not None and saved.out_of_bag is not None
    totals, times = np.zeros_like(saved.out_of_bag), np.zeros((saved.n_rows, 1))
    for trees, predictions in each_trees_predictions(table, saved):
        lacks = (saved.counts[trees] == 0)[:, :, None]
        totals, times = totals + (predictions * lacks).sum(axis=0), times + lacks.sum(axis=0)
    ours, tolerance = totals / np.where(times, times, np.nan), _TOLERANCE * np.abs(table.y).max()
    return np.isclose(ours, saved.out_of_bag, 0, tolerance, equal_nan=True).mean(axis=1) < 1


def about_rounding(table: Table, saved: SavedForest) -> str | None:
    """Return a warning if X has fewer digits than R had, and some of its values lie on a cut."""
    features = saved.feature_of_each_column(table)
    rounded = [
        column
        for column, values in enumerate(_columns_as_r_saw_them(table, saved))
        if _has_fifteen_digits(table.x[:, features[column]])
        and not _are_exact_midpoints(_cuts_of(saved.nodes, column), values)
    ]
    if not (count := _is_on_a_cut(table, saved, rounded).sum()):
        return None
    return (
        f"Column {listed(table.names[features[j]] for j in rounded)} of X was rounded to fifteen "
        f"digits, as by write.csv, and {count:,} rows have a value on a cut. Some trees may send "
        "those rows the other way than in R. For R's exact predictions, save X as rds."
    )


def _are_exact_midpoints(cuts: Floats, values: Floats) -> bool:
    """Check whether these very values, to the last bit, gave the cuts.

    If R had more digits, then only a minority of the cuts match, by chance.
    """
    values, is_exact = np.unique(values[~np.isnan(values)]), []
    for cut in cuts[:: max(len(cuts) // _CUTS_TO_CHECK, 1)]:
        partners = values.searchsorted(2 * cut - values)
        nearest = values[np.clip([partners - 1, partners], 0, len(values) - 1)]
        is_exact.append(((values + nearest) / 2 == cut).any())
    return sum(is_exact) >= _SHARE_EXACT * len(is_exact)


def _cuts_of(nodes: ForestNodes, column: int) -> Floats:
    return np.unique(nodes.split_cut[(nodes.split_feature == column + 1) & (nodes.left_child > 0)])


def _has_fifteen_digits(values: Floats) -> bool:
    some = np.unique(values[~np.isnan(values)])[:200].tolist()
    has_many = any(float(f"{value:.13g}") != value for value in some)
    return has_many and all(float(f"{value:.15g}") == value for value in some)


def _is_on_a_cut(
    table: Table, saved: SavedForest, columns: Container[int] | None = None
) -> Booleans:
    """Return whether each row has a value that is a cut, to the fifteen digits of write.csv."""
    nodes, is_on = saved.nodes, np.zeros(saved.n_rows, dtype=bool)
    for column, values in enumerate(_columns_as_r_saw_them(table, saved)):
        if columns is None or column in columns:
            cuts = _cuts_of(nodes, column)
            margin = _TOLERANCE / 1000 * np.nanmax(np.abs(values), initial=0)
            is_on |= cuts.searchsorted(values - margin) < cuts.searchsorted(values + margin)
    return is_on


def _columns_as_r_saw_them(table: Table, saved: SavedForest) -> Iterator[Floats]:
    columns = saved.feature_of_each_column(table)
    for column, feature in enumerate(columns):
        yield made_from(table.x[:, feature], saved.recoded.get(column, Recoding()))


def _count_impossible_out_of_bag(table: Table, saved: SavedForest) -> int:
    """The mean of t of m trees lies within sqrt(m/t - 1) standard deviations of the mean of all.

    This detects wrong rows in shallow trees, whose leaves are too large to show them.
    """
    if saved.out_of_bag is None or saved.times_out_of_bag is None:
        return 0
    m, offsets, squares = saved.n_trees, np.zeros(1), np.zeros(1)
    for _, predictions in each_trees_predictions(table, saved):
        predictions -= saved.out_of_bag
        offsets, squares = offsets + predictions.sum(axis=0), squares + (predictions**2).sum(axis=0)
    variance = np.maximum(squares / m - (offsets / m) ** 2, 0)
    reach = np.sqrt(variance * (m / np.maximum(saved.times_out_of_bag, 1) - 1)[:, None])
    tolerance = 1e3 * _TOLERANCE * np.abs(table.y).max()
    return int((np.abs(offsets / m) > reach + tolerance).any(axis=1).sum())
