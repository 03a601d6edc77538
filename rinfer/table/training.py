"""The training table, and points encoded to match it."""

from collections.abc import Container, Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from rinfer.common.arrays import Booleans, Floats, Integers
from rinfer.diagnostics import DataWarning, warn
from rinfer.errors import listed, suggest
from rinfer.table.blocks import blocks_of, position_table
from rinfer.table.columns import Feature, learn_features
from rinfer.table.copies import about_copies
from rinfer.table.data_warnings import warn_of_likely_mistakes
from rinfer.table.far_points import warn_of_far_points
from rinfer.table.frames import as_frame, has_names, warn_if_reordered
from rinfer.table.groups import Groups, as_group_column
from rinfer.table.levels import NewLevels, warn_of_empty_levels, without_new_levels
from rinfer.table.response import Response, as_response_column
from rinfer.table.weights import Weights, as_weight_column, effective_size

# With fewer rows than this, a tree of minsplit=10 has no more than two or three splits.
_FEWEST_ROWS_IN_A_TREE = 30


@dataclass(frozen=True)
class Points:
    """The points to predict at, encoded for the learner and as a frame for the user."""

    values: Floats
    frame: pd.DataFrame
    are_training_rows: bool = False


@dataclass(eq=False)
class Table:
    """The rows that have a response. ``positions`` says where each was in X."""

    x: Floats
    y: Floats
    positions: Integers
    features: tuple[Feature, ...]
    response: Response
    named: bool
    #: The index of the user's X, including the rows that have no response.
    index: pd.Index
    groups: Groups | None = None
    weights: Weights | None = None
    #: How many rows of X were dropped for a weight of 0.
    n_weightless: int = 0
    has_missing: Booleans = field(init=False)

    def __post_init__(self) -> None:
        self.has_missing = np.any(np.isnan(self.x), axis=0)

    @classmethod
    def from_data(
        cls,
        X: Any,
        y: Any,
        groups: Any = None,
        kind: type[Response] = Response,
        may_have_copies: bool = False,
        weights: Any = None,
        places: Any = None,
        n_blocks: int | None = None,
    ) -> "Table":
        """``places`` are the rows' positions in time or space."""
        frame, column = as_frame(X, "X"), as_response_column(y)
        if len(frame) != len(column):
            raise ValueError(
                f"X has {len(frame):,} rows but y has {len(column):,} values; "
                "give one value of y for each row."
            )
        labels = None if groups is None else as_group_column(groups, len(frame))
        located = position_table(places, len(frame), n_blocks)
        if isinstance(X, pd.DataFrame | pd.Series):
            warn_if_reordered(frame.index, places, "positions")
            warn_if_reordered(frame.index, y, "y")
            warn_if_reordered(frame.index, groups, "groups")
            warn_if_reordered(frame.index, weights, "sample_weight")
        n_weightless, is_kept = 0, np.ones(len(frame), dtype=bool)
        if weights is not None and (has_response := column.notna().to_numpy()).any():
            weights = as_weight_column(weights, has_response)
            n_weightless = int(np.count_nonzero(has_response & (weights == 0)))
            is_kept = weights != 0
        response = kind.learn(column[is_kept])
        values = np.full(len(frame), np.nan)
        values[is_kept] = response.encode(column[is_kept])
        positions = np.flatnonzero(~np.isnan(values))
        if not len(positions):
            raise ValueError(
                f"{response.name} is missing in every row; give rows that have a response."
            )
        index = frame.index.copy(deep=True)
        if n_unknown := len(index) - len(positions) - n_weightless:
            warn(f"Dropped {n_unknown:,} of {len(index):,} rows with no response.", DataWarning)
        if n_weightless:
            warn(
                f"Dropped {n_weightless:,} of {len(index):,} rows with a weight of 0.", DataWarning
            )
        if len(positions) < len(frame):
            frame = frame.iloc[positions]
        features = learn_features(frame)
        x = _encode(features, frame, "X")
        grouping = None if labels is None else Groups.learn(labels, positions)
        if located is not None:
            grouping = blocks_of(located.iloc[positions], grouping, n_blocks)
        named = has_names(X, frame)
        warn_of_likely_mistakes(x, values[positions], features, response)
        if not may_have_copies:
            warn(about_copies(x, values[positions], response, grouping), DataWarning)
        weights = None if weights is None else Weights.learn(weights, positions)
        rest = features, response, named, index, grouping, weights, n_weightless
        return cls(x, values[positions], positions, *rest)

    @property
    def names(self) -> list[Hashable]:
        return [feature.name for feature in self.features]

    @property
    def largest_half_sample(self) -> int:
        """The number of rows in the smallest half of the data, or of its groups."""
        return len(self.y) // 2 if self.groups is None else self.groups.rows_of_smallest_half

    def capped_size(self, wanted: int, fewest: int = _FEWEST_ROWS_IN_A_TREE) -> int:
        """Return ``wanted``, capped at the rows in the smallest half of the data or its groups.

        If that leaves under ``fewest`` rows, and under half of what an average half of the groups
        allows, the cap is the average half instead.
        """
        sure = min(wanted, self.largest_half_sample)
        usual = sure if self.groups is None else min(wanted, self.groups.rows_of_usual_half)
        return usual if sure < min(fewest, usual / 2) else sure

    @property
    def observed(self) -> Floats:
        """What the trees predict: a column of y, or an indicator column for each class."""
        return self.response.observed(self.y).reshape(len(self.y), -1)

    def count_units_of(self, column: int) -> int:
        """Count the groups if the feature is constant within them, and otherwise the rows.

        With weights, the count is capped at the effective sample size.
        """
        is_of_group = self.groups is not None and self.groups.is_constant(self.x[:, column])
        count = len(self.groups or ()) if is_of_group else len(self.y)
        return min(count, round(self.n_effective or count))

    @property
    def n_groups(self) -> int | None:
        return None if self.groups is None else len(self.groups)

    @property
    def units(self) -> Integers:
        """Each row's independent unit: its group, or its own number without groups."""
        return np.arange(len(self.y)) if self.groups is None else self.groups.codes

    def by_unit(self, values: Floats) -> Floats:
        """Sum the rows' values within each group. Without groups, return them as they are."""
        return values if self.groups is None else self.groups.totals(values)

    @property
    def is_weighted(self) -> bool:
        """Whether the rows of X differ in weight, counting those dropped for a weight of 0."""
        return self.weights is not None or self.n_weightless > 0

    @property
    def row_weights(self) -> Floats:
        """Each row's weight, with a mean of 1."""
        return np.ones(len(self.y)) if self.weights is None else self.weights.values

    @property
    def sample_weight(self) -> Floats | None:
        """The same as ``row_weights``, or None if they are all equal."""
        return None if self.weights is None else self.weights.values

    @property
    def n_effective(self) -> float | None:
        """Kish's effective sample size, or None without weights."""
        return None if self.weights is None else effective_size(self.weights.values)

    def weighted(self, values: Floats, power: float = 1) -> Floats:
        """Multiply each row's values by its weight. The power 0.5 makes least squares weighted."""
        if self.weights is None:
            return values
        return values * (self.weights.values**power).reshape(-1, *[1] * (values.ndim - 1))

    def mean(self, values: Floats) -> Floats:
        """Return the weighted mean over the rows."""
        return self.weighted(values).mean(axis=0)

    def subset(self, rows: Integers) -> "Table":
        groups = self.groups and self.groups.take(rows)
        kept = {name: getattr(self, name)[rows] for name in ("x", "y", "positions")}
        return replace(
            self, groups=groups, weights=self.weights and self.weights.take(rows), **kept
        )

    def points(
        self, points: Any, new_levels: NewLevels = "refused", may_be_far: Container[int] = ()
    ) -> Points:
        """Encode points, matching columns by name where both sides have names.

        Warn about values far outside the data, except in the columns ``may_be_far``.
        """
        if isinstance(points, pd.Series) and self._is_one_row(points):
            points = points.to_frame().T
        frame = as_frame(points, "points")
        absent = [name for name in self.names if name not in frame.columns]
        if not (self.named and has_names(points, frame)):
            if frame.shape[1] != len(self.features):
                raise ValueError(
                    f"X has {frame.shape[1]} features, but Ensemble is expecting "
                    f"{len(self.features)} features as input. Give the points a column for each."
                )
        elif absent:
            others = [name for name in frame.columns if name not in self.names]
            hint = f" Its other columns are {listed(others)}." if others else ""
            raise ValueError(f"points lacks the column {listed(absent)}; add or rename it.{hint}")
        else:
            frame = frame.iloc[:, [frame.columns.get_loc(name) for name in self.names]]
        if new_levels != "refused":
            frame = without_new_levels(frame, self.features, self.x, new_levels)
        values = _encode(self.features, frame, "points")
        warn_of_empty_levels(values, self.features, self.x)
        warn_of_far_points(values, self.features, self.x, may_be_far)
        return Points(values, self._decode(values, frame.index))

    def rows_as_points(self, rows: Integers) -> Points:
        frame = self._decode(self.x[rows], pd.Index(self.positions[rows], name="row"))
        return Points(self.x[rows], frame, are_training_rows=True)

    def on_given_rows(self, values: np.ndarray, name: str, fill: float = np.nan) -> pd.Series:
        """Return the values as a Series indexed like X, with ``fill`` in the dropped rows."""
        column = np.full(len(self.index), fill, dtype=values.dtype)
        column[self.positions] = values
        return pd.Series(column, self.index, name=name)

    def in_rows_of_x(self, values: Any) -> Any:
        """Align with X's rows a Series or a frame that was made from ``training_data()``.

        The rows that the fit dropped get placeholder values. Anything else is returned as it is.
        """
        is_pandas = isinstance(values, pd.Series | pd.DataFrame)
        if not is_pandas or values.index.name != "row" or self.index.name == "row":
            return values
        if not values.index.equals(pd.Index(self.positions)):
            return values
        places = np.zeros(len(self.index), int)
        places[self.positions] = np.arange(len(self.y))
        return values.iloc[places].set_axis(self.index)

    def find(self, features: Any) -> tuple[int, ...]:
        """Return the sorted column positions of one named feature, or of a set of them."""
        return tuple(sorted(set(self.find_in_order(features))))

    def find_each(self, features: Any) -> list[int]:
        """Return the features' positions in the order given, each once. None means all features."""
        return list(dict.fromkeys(self.find_in_order(self.names if features is None else features)))

    def find_in_order(self, features: Any) -> list[int]:
        place = {name: position for position, name in enumerate(self.names)}
        is_one_name = isinstance(features, str) or not isinstance(features, Iterable)
        if is_one_name or (isinstance(features, tuple) and features in place):
            features = [features]
        names = list(features)
        if not names:
            raise ValueError(f"features is empty. Choose from {listed(place)}.")
        for name in names:
            if name not in place:
                raise ValueError(f"There is no feature {name!r}. {suggest(name, place)}")
        return [place[name] for name in names]

    def _is_one_row(self, points: pd.Series) -> bool:
        """Return whether a Series is one row, indexed by the features, and not a column."""
        # A single feature called 0 would be in the index of any plain column.
        is_telling = len(self.features) > 1 or isinstance(self.names[0], str)
        return is_telling and set(self.names) <= set(points.index)

    def _decode(self, values: Floats, index: pd.Index) -> pd.DataFrame:
        decoded = {j: feature.decode(values[:, j]) for j, feature in enumerate(self.features)}
        frame = pd.DataFrame(decoded, index=index)
        frame.columns = pd.Index(self.names, tupleize_cols=False)
        return frame


def _encode(features: tuple[Feature, ...], frame: pd.DataFrame, argument: str) -> Floats:
    values = np.empty(frame.shape)
    for position, feature in enumerate(features):
        values[:, position] = feature.encode(frame.iloc[:, position], argument)
    return values
