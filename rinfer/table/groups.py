"""Groups of rows that may depend on each other, such as those of one site or patient."""

import functools
from collections.abc import Sized
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rinfer.common.arrays import Floats, Integers
from rinfer.diagnostics import UsageWarning, VarianceWarning, warn
from rinfer.table.frames import refuse_unless_in_memory, unmasked

# Each tree draws half of the groups, so four is the fewest that gives it two. With fewer than about
# 15, the variance is unstable.
FEWEST_GROUPS, FEWEST_TO_TRUST = 4, 15
_IF_WEIGHTS = "If these are weights, pass them by name: fit(X, y, sample_weight=weights)."
_CROSSED = (
    "Crossed groups, such as raters and items, need two-way clustering, which rinfer does not do; "
    "combining their labels accounts for neither. Pass the grouping with the stronger dependence, "
    "and make the other a feature."
)


class GroupCodes(np.ndarray):
    """Numbers known to be group labels, so that ``fit(*model.training_data())`` does not warn."""


def warn_of_weights_as_groups(groups: Any) -> None:
    """Warn if the third positional argument of ``fit`` is numbers."""
    if isinstance(groups, GroupCodes) or not isinstance(groups, Sized) or isinstance(groups, str):
        return
    try:
        column = as_group_column(groups, len(groups))
    except (TypeError, ValueError):
        return
    if pd.api.types.infer_dtype(column) in ("integer", "floating", "mixed-integer-float"):
        warn(
            "The third argument of fit was treated as groups, not as weights. In scikit-learn it "
            "is the weights. Pass numbers by keyword, as groups= or sample_weight=.",
            UsageWarning,
        )


@dataclass(frozen=True, eq=False)
class Groups:
    """Each row's group, numbered by first appearance so that the labels do not matter."""

    codes: Integers

    @classmethod
    def learn(cls, labels: pd.Series, positions: Integers) -> "Groups":
        """Check and number the groups of the rows at ``positions``, which have a response."""
        try:
            codes, names = pd.factorize(labels.iloc[positions])
        except TypeError:
            raise TypeError(
                "groups holds lists or other values that cannot be labels; use tuples or text."
            ) from None
        if len(unlabelled := positions[codes < 0]):
            raise ValueError(
                f"groups is missing in {len(unlabelled):,} row(s), first at position "
                f"{unlabelled[0]}. Give each such row a label (a unique one if it is independent "
                "of all others), or drop it."
            )
        groups = cls(codes)
        if len(groups) < FEWEST_GROUPS:
            raise ValueError(
                f"There are {len(groups)} group(s), and a variance between groups needs at least "
                f"{FEWEST_GROUPS}. Use finer groups, or make these a feature instead."
            )
        # Consecutive numbers are the way to declare that the rows are independent.
        if len(groups) == len(codes) and not _counts_up(labels):
            warn(
                "Every group has one row, so the rows are treated as independent. "
                + (_IF_WEIGHTS if labels.dtype.kind == "f" else _CROSSED),
                UsageWarning,
            )
        if len(groups) < FEWEST_TO_TRUST:
            warn(
                f"There are only {len(groups)} groups, so intervals and tests may not hold their "
                f"level. The variance is unstable with fewer than about {FEWEST_TO_TRUST}.",
                VarianceWarning,
            )
        if 2 * groups.sizes.max() > len(codes):
            warn(
                f"The group {names.tolist()[groups.sizes.argmax()]!r} holds "
                f"{groups.sizes.max():,} of the {len(codes):,} rows. Results depend mostly on "
                "that one group, and intervals may not hold their level.",
                VarianceWarning,
            )
        return groups

    def take(self, rows: Integers) -> "Groups":
        return Groups(pd.factorize(self.codes[rows])[0])

    def __len__(self) -> int:
        return len(self.sizes)

    @functools.cached_property
    def sizes(self) -> Integers:
        return np.bincount(self.codes)

    @functools.cached_property
    def rows_of_smallest_half(self) -> int:
        return int(np.sort(self.sizes)[: len(self) // 2].sum())

    @property
    def rows_of_usual_half(self) -> int:
        return len(self.codes) * (len(self) // 2) // len(self)

    def rows_of_each(self) -> list[Integers]:
        return np.split(self._rows_by_group, self._starts[1:])

    def rows_of(self, groups: Integers) -> Integers:
        """Return the data rows of each set of groups, sorted and padded with -1.

        Each row of ``groups`` is one set, and gives one row of the result.
        """
        sizes = self.sizes[groups].ravel()
        places = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        totals, beyond = self.sizes[groups].sum(axis=1), len(self.codes)
        rows = np.full((len(groups), totals.max()), beyond, dtype=np.int32)
        rows[np.arange(totals.max()) < totals[:, None]] = self.row_at(groups.repeat(sizes), places)
        rows.sort(axis=1)
        return np.where(rows == beyond, -1, rows)

    def is_constant(self, values: Floats) -> bool:
        """Return whether the values are constant within every group, ignoring missing ones."""
        return bool(pd.Series(values).groupby(self.codes).nunique().max() <= 1)

    def totals(self, values: Floats) -> Floats:
        return np.add.reduceat(values[self._rows_by_group], self._starts)

    def row_at(self, groups: Integers, places: Integers) -> Integers:
        """Return the row at each of the positions ``places`` within the matching group."""
        return self._rows_by_group[self._starts[groups] + places]

    @functools.cached_property
    def _rows_by_group(self) -> Integers:
        return np.argsort(self.codes, kind="stable").astype(np.int32)

    @functools.cached_property
    def _starts(self) -> Integers:
        return np.cumsum(self.sizes) - self.sizes


def _counts_up(labels: pd.Series) -> bool:
    return labels.tolist() == list(range(len(labels)))


def as_group_column(groups: Any, n_rows: int, name: str = "groups") -> pd.Series:
    refuse_unless_in_memory(groups, name)
    if hasattr(groups, "to_pandas"):
        groups = groups.to_pandas()
    if isinstance(groups, list | tuple | range):
        groups = pd.Series(list(groups), dtype=object)
    elif not isinstance(groups, pd.Series | pd.DataFrame | pd.Index | pd.Categorical):
        groups = np.asarray(unmasked(groups))
    if groups.ndim == 2 and groups.shape[1] == 1:
        groups = pd.DataFrame(groups).iloc[:, 0]
    if groups.ndim != 1:
        raise ValueError(
            f"{name} must be one column with a label for each row, such as data['site']. For "
            f"nested groups, such as classes within schools, pass the coarser one. {_CROSSED}"
        )
    if len(groups) != n_rows:
        raise ValueError(
            f"X has {n_rows:,} rows but {name} has {len(groups):,} labels; give one for each row."
        )
    return pd.Series(groups.to_flat_index() if isinstance(groups, pd.Index) else groups)
