"""The nodes of a forest in one form for every R package, and their conversion to compact trees."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rinfer.common.arrays import Booleans, Floats, Integers
from rinfer.engine.trees import CompactTrees, Nodes, Splits, assemble
from rinfer.engine.trees.compact import LEFT, RIGHT
from rinfer.errors import listed
from rinfer.table import Classes, Feature, Response, Table

#: Each column's feature, with its value at each level, its centre and scale, or None for neither.
MadeColumns = tuple[tuple[Hashable, dict[Hashable, float] | tuple[float, float] | None], ...]


class ForestNodes(NamedTuple):
    """Nodes come tree by tree, numbered from 1 in each. A right child follows the left."""

    n_nodes: Integers
    #: 0 for a leaf.
    left_child: Integers
    #: A mean, the code of a vote, or a row of the classes' shares.
    value: Floats
    #: The column of the matrix that R saw, from 1.
    split_feature: Integers
    #: Values up to the cut go left. For an unordered factor it has a bit for each level that does.
    split_cut: Floats
    #: For trees that route missing values.
    missing_goes_right: Booleans | None = None

    @property
    def routes_missing(self) -> bool:
        return self.missing_goes_right is not None

    def of_trees(self, start: int, stop: int) -> "ForestNodes":
        own = slice(self.n_nodes[:start].sum(), self.n_nodes[:stop].sum())
        rest = (None if each is None else each[own] for each in self[1:])
        return ForestNodes(self.n_nodes[start:stop], *rest)  # type: ignore[arg-type]

    def in_classes_of(self, response: Response) -> "ForestNodes":
        """Turn R's classes, which are in the order of its levels and count from 1, into ours."""
        if not isinstance(response, Classes):
            return self
        if len(self.value) > len(self.left_child):
            shares = self.value.reshape(len(self.left_child), -1)
            return self._replace(value=shares[:, np.argsort(response.order_in_r)])
        # An inner node has 0 for its class, and no point stops there.
        return self._replace(value=np.array(response.order_in_r, float)[self.value.astype(int) - 1])

    def compact(
        self, table: Table, columns: Integers, recoded: Mapping[int, "Recoding"]
    ) -> CompactTrees:
        """Return trees that split the table's features. ``columns`` maps R's columns to them."""
        sizes, child = self.n_nodes, self.left_child
        starts, node = np.append(0, np.cumsum(sizes)), np.flatnonzero(child > 0)
        left = starts[:-1].repeat(sizes)[node] + child[node] - 1
        column, cut = self.split_feature[node] - 1, self.split_cut[node]
        levels_of = [len(each.levels) if each.kind == "factor" else 0 for each in table.features]
        # A factor of one level counts as a number, and so does a recoded one.
        counts = np.array([count if count > 1 else 0 for count in levels_of])[columns]
        counts[list(recoded)] = 0
        n_levels = counts[column]
        first_side, is_by_level = np.cumsum(n_levels) - n_levels, n_levels > 0
        level = np.arange(n_levels.sum()) - first_side.repeat(n_levels)
        bits = cut[is_by_level].astype(np.int64).repeat(n_levels[is_by_level])
        sides = np.where(bits >> np.minimum(level, 63) & 1, LEFT, RIGHT)
        # A value that equals the cut goes left.
        cut = np.where(is_by_level, first_side, np.nextafter(cut, np.inf))

        # Every level has a side, so only a missing value takes the last resort.
        last = left if self.missing_goes_right is None else left + self.missing_goes_right[node]
        splits = Splits(node, column, cut, n_levels, left, left + 1, last)
        # A vote becomes a probability of 1.
        values = self.value if self.value.ndim == 2 else table.response.observed(self.value)
        trees = assemble(Nodes(starts, values.reshape(len(child), -1)), splits, sides)
        return in_features(trees, columns, recoded)


class Recoding(NamedTuple):
    """How a column that R saw was made from its feature, where it is not the feature itself."""

    #: Its value at each of the feature's levels, as for a dummy variable.
    of_levels: tuple[float, ...] = ()
    #: For a number, the column is (feature - centre) / scale.
    centre: float = 0.0
    scale: float = 1.0


def in_features(
    trees: CompactTrees, columns: Integers, recoded: Mapping[int, Recoding]
) -> CompactTrees:
    """Turn trees that split R's columns into trees that split the features, in place."""
    splits, sides = trees.splits, trees.sides
    column, cut = splits["feature"].copy(), splits["cut"].copy()
    splits["feature"] = columns[column]
    if not recoded:
        return trees
    each = [recoded.get(place, Recoding()) for place in range(len(columns))]
    centre, scale = np.array([recoding[1:] for recoding in each])[column].T
    is_scaled = (centre != 0) | (scale != 1)
    highest = np.nextafter(cut[is_scaled], -np.inf)
    highest = _largest_below(highest, centre[is_scaled], scale[is_scaled])
    splits["cut"][is_scaled] = np.nextafter(highest, np.inf)

    # A split of a dummy column becomes a split on its factor's levels.
    lengths = np.array([len(recoding.of_levels) for recoding in each])
    values = np.array([value for recoding in each for value in recoding.of_levels])
    n_levels = lengths[column]
    first_side, is_by_level = np.cumsum(n_levels) - n_levels, n_levels > 0
    offsets = ((np.cumsum(lengths) - lengths)[column] - first_side).repeat(n_levels)
    goes_left = values[offsets + np.arange(n_levels.sum())] < cut.repeat(n_levels)
    splits["cut"][is_by_level] = len(sides) + first_side[is_by_level]
    splits["n_levels"][is_by_level] = n_levels[is_by_level]
    return trees._replace(sides=np.append(sides, np.where(goes_left, LEFT, RIGHT).astype(np.int8)))


def _largest_below(cut: Floats, centre: Floats, scale: Floats) -> Floats:
    """Return the largest x for which (x - centre) / scale <= cut as R rounds it, by bisection."""
    middle = cut * scale + centre
    margin = 8 * np.spacing(np.abs(cut * scale) + np.abs(centre))
    low, high = middle - margin, middle + margin
    for _ in range(64):
        middle = low + (high - low) / 2
        is_below = (middle - centre) / scale <= cut
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return low


def has_dummies(columns: MadeColumns | None) -> bool:
    return any(isinstance(how, dict) for _, how in columns or ())


def as_r_sees(
    table: Table, columns: MadeColumns | None
) -> tuple[Table, Integers, dict[int, Recoding]]:
    """Return the table of R's columns, the feature behind each, and how it was recoded."""
    if columns is None:
        return table, np.arange(len(table.features)), {}
    place_of = {name: place for place, name in enumerate(table.names)}
    if (names := dict.fromkeys(name for name, _ in columns)).keys() != place_of.keys():
        raise ValueError(
            f"The learner makes its columns from {listed(names)}, and X has {listed(place_of)}. "
            "Give X exactly the learner's features, or set the learner's columns to None to split "
            "the features themselves."
        )
    sources = np.array([place_of[name] for name, _ in columns])
    x, features, recoded = table.x[:, sources], [table.features[j] for j in sources], {}
    for place, (name, how) in enumerate(columns):
        if how is not None:
            recoded[place] = _recoding(features[place], how)
            x[:, place] = made_from(x[:, place], recoded[place])
            features[place] = Feature(name, "number")
    return replace(table, x=x, features=tuple(features)), sources, recoded


def made_from(values: Floats, recoding: Recoding) -> Floats:
    if not recoding.of_levels:
        return (values - recoding.centre) / recoding.scale
    return np.array([np.nan, *recoding.of_levels])[np.nan_to_num(values).astype(int)]


def _recoding(feature: Feature, how: dict[Hashable, float] | tuple[float, float]) -> Recoding:
    if not isinstance(how, dict):
        if feature.levels:
            raise ValueError(f"Column {feature.name!r} was scaled in R; give it as numbers.")
        return Recoding((), *how)
    if not feature.levels or not set(feature.levels) <= set(how):
        raise ValueError(
            f"Column {feature.name!r} became dummy columns in R, for the levels {listed(how)}. "
            "Give it as a categorical with no other levels, as model.training_data() does."
        )
    return Recoding(tuple(how[level] for level in feature.levels))
