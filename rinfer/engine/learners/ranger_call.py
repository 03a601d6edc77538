"""Whole forests from R's ``ranger()``."""

import re
from typing import Any, ClassVar

import numpy as np

from rinfer.common.arrays import Booleans, Floats
from rinfer.common.settings import check_choice, check_count, check_flag
from rinfer.engine.learners.forest_call import UNKNOWN, ForestCall, Matrix, by_class, by_row
from rinfer.engine.learners.forest_nodes import Recoding
from rinfer.engine.r import session
from rinfer.engine.sampling import Design
from rinfer.errors import RSetupError, listed
from rinfer.table import Table

_RULES_FOR_NUMBERS = ("variance", "extratrees", "maxstat", "beta", "poisson")
_RULES_FOR_CLASSES = ("gini", "extratrees", "hellinger")
_WHY_NO_VARIANCE = {
    "holdout": "its rows of weight 0 were held out of every tree",
    "inbag": "its trees' rows were chosen by a rule that R did not keep, such as by cluster",
    "regularization.factor": "each of its trees depends on those before it",
    "deforest": "some of its trees were picked out and removed",
}


class RangerCall(ForestCall):
    """Trees from ``ranger(x = x, y = y, num.trees = many, ...)``, which draws their rows itself.

    The parameters are ranger's, with underscores for its dots. None stands for ranger's default.

    Parameters
    ----------
    mtry, max_depth, num_random_splits : int, optional
    min_node_size, min_bucket : int or tuple, optional
    probability : bool, default False
        Whether a leaf gives the classes' shares, rather than a vote.
    splitrule : str, optional
    respect_unordered_factors : {"ignore", "order", "partition"}, default "ignore"
    sample_sizes : dict, optional
        The rows to draw from each class, which ranger takes as ``sample.fraction``.
    case_weights : tuple, optional
        Each row's probability of being drawn.
    class_weights : dict, optional
        They weight the splits and a leaf's vote, but not its class proportions.
    alpha, minprop, poisson_tau : float, optional
    split_select_weights : tuple, optional
    always_split_variables : tuple, optional
        Names of features. A pair of a name and a number, from 0, is one of that feature's
        ``columns``, such as one level's dummy variable.
    sample_fraction : optional
        Set only to mark a forest whose sample.fraction R did not keep. The model's
        ``subsample_size`` gives the number of rows drawn.
    unsupported : str, optional
        The argument, if the saved forest had one, that rules out a variance.
    columns : tuple, optional
        As for :class:`RandomForestCall`.
    """

    # The annotation keeps it out of --learner, since only a saved forest can give its arguments.
    option: ClassVar[str] = "ranger"
    package = "ranger"
    grower = "grow_ranger"
    _always_shown = ("mtry", "min_node_size")
    _by_row, _by_class, _sizes = ("case_weights",), ("class_weights",), "sample_sizes"

    def __init__(
        self,
        mtry: int | None = None,
        min_node_size: Any = None,
        min_bucket: Any = None,
        max_depth: Any = None,
        probability: bool = False,
        splitrule: str | None = None,
        respect_unordered_factors: str = "ignore",
        sample_sizes: Any = None,
        case_weights: Any = None,
        class_weights: Any = None,
        num_random_splits: Any = None,
        alpha: Any = None,
        minprop: Any = None,
        poisson_tau: Any = None,
        split_select_weights: Any = None,
        always_split_variables: Any = None,
        sample_fraction: str | None = None,
        unsupported: str | None = None,
        columns: Any = None,
    ) -> None:
        self.mtry = mtry
        self.min_node_size = min_node_size
        self.min_bucket = min_bucket
        self.max_depth = max_depth
        self.probability = probability
        self.splitrule = splitrule
        self.respect_unordered_factors = respect_unordered_factors
        self.sample_sizes = sample_sizes
        self.case_weights = case_weights
        self.class_weights = class_weights
        self.num_random_splits = num_random_splits
        self.alpha = alpha
        self.minprop = minprop
        self.poisson_tau = poisson_tau
        self.split_select_weights = split_select_weights
        self.always_split_variables = always_split_variables
        self.sample_fraction = sample_fraction
        self.unsupported = unsupported
        self.columns = columns

    @property
    def draws_unequally(self) -> bool:
        return self.sample_sizes is not None or self.case_weights is not None

    def fewest_rows(self) -> tuple[int, int]:
        node, leaf = (
            int(size) if isinstance(size, int | float) else 1
            for size in (self.min_node_size, self.min_bucket)
        )
        return max(node + 1, 2 * leaf), max(leaf, 1)

    def size_for(self, design: Design, n_rows: int) -> int:
        is_usual = design.k == int(0.632 * design.n)
        return max(int(0.632 * n_rows) if is_usual else design.k * n_rows // design.n, 1)

    def rows_in_every_tree(self, table: Table, design: Design) -> int:
        if design.with_replacement:
            return 0
        if self.sample_sizes is not None:
            each = list(table.response.decode(table.y))
            return sum(k for label, k in self.sample_sizes.items() if k >= each.count(label))
        if self.case_weights not in (None, UNKNOWN):
            return design.k if design.k >= np.count_nonzero(self.case_weights) else 0
        return super().rows_in_every_tree(table, design)

    def require_a_variance(self) -> None:
        if self.unsupported is not None:
            raise ValueError(
                f"The forest has {self.unsupported}, so {_WHY_NO_VARIANCE[self.unsupported]}. It "
                f"can predict, but has no variance; grow it again without {self.unsupported}."
            )

    def check(self, table: Table) -> None:
        self.require_a_variance()
        super().check(table)
        n_columns = len(self.matrix(table).columns)
        if self.sample_fraction is not None:
            raise ValueError("Give the model's subsample_size in place of sample_fraction.")
        check_flag("probability", self.probability)
        modes = ("ignore", "order", "partition")
        check_choice("respect_unordered_factors", self.respect_unordered_factors, modes)
        if self.mtry is not None:
            check_count("mtry", self.mtry, 1, n_columns)
        self._check_rule(table)
        self._by_position(table)
        self.check_missing(table, table.has_missing, "X")
        self._check_version(table)

    def check_points(self, table: Table, points: Floats) -> None:
        self.check_missing(table, np.any(np.isnan(points), axis=0), "points")

    def check_missing(self, table: Table, has_missing: Booleans, argument: str) -> None:
        cause = "but the forest was grown without any"
        if table.has_missing.any():
            cause = "which ranger cannot handle in a factor that it partitions"
            is_factor = np.array([feature.kind == "factor" for feature in table.features])
            has_missing = has_missing & is_factor & (self.respect_unordered_factors == "partition")
        if has_missing.any():
            names = listed(table.names[column] for column in np.flatnonzero(has_missing))
            raise ValueError(
                f"Column {names} of {argument} has missing values, {cause}. Impute them, or drop "
                "those rows."
            )

    def arguments(self, table: Table, design: Design, n_trees: int) -> dict[str, Any]:
        names = (
            *("mtry", "min_node_size", "min_bucket", "max_depth", "splitrule", "alpha", "minprop"),
            *("respect_unordered_factors", "num_random_splits", "poisson_tau"),
            "split_select_weights",
        )
        plain = {name.replace("_", "."): _for_r(getattr(self, name)) for name in names}
        return {
            **plain,
            **self._by_position(table),
            "probability": bool(self.probability and table.response.classes),
            "replace": design.with_replacement,
            "sample.fraction": self._fraction(table, design),
            "num.trees": n_trees,
        }

    def _fraction(self, table: Table, design: Design) -> float | Floats:
        """Return sample.fraction. ranger rounds a single one down, and a class's to the nearest."""
        if (sizes := by_class("sample_sizes", self.sample_sizes, table)) is None:
            return min((design.k + 0.5) / design.n, 1.0)
        if sizes.sum() != design.k:
            raise ValueError(
                f"sample_sizes draws {sizes.sum():,.0f} rows, and subsample_size is {design.k:,}. "
                "Make them equal."
            )
        # ranger compares the share with the class's rows before it rounds.
        return np.where(sizes > 1, sizes - 0.25, sizes * 1.25) / design.n

    def _by_position(self, table: Table) -> dict[str, Any]:
        always = None
        if self.always_split_variables is not None:
            places: dict[Any, list[int]] = {}
            for column, feature in enumerate(self.matrix(table).columns, 1):
                own = places.setdefault(name := table.names[feature], [])
                places[name, len(own)] = [column]
                own.append(column)
            if absent := [name for name in self.always_split_variables if name not in places]:
                raise ValueError(f"always_split_variables has {listed(absent)}, which X lacks.")
            always = np.concatenate([places[name] for name in self.always_split_variables])
        return {
            "always.split.variables": always,
            "case.weights": by_row("case_weights", self.case_weights, table),
            "class.weights": by_class("class_weights", self.class_weights, table),
        }

    def _check_rule(self, table: Table) -> None:
        if self.splitrule is None:
            return
        rules = _RULES_FOR_CLASSES if table.response.classes else _RULES_FOR_NUMBERS
        check_choice("splitrule", self.splitrule, rules)
        most = {"beta": 1, "poisson": np.inf}.get(self.splitrule)
        if most is not None and not 0 <= table.y.min() <= table.y.max() <= most:
            raise ValueError(
                f"splitrule={self.splitrule!r} needs a response from 0 to {most}, but these trees "
                "are grown on one outside that range, as when importance() standardises it. Use "
                "ranger's default splitrule."
            )

    def _check_version(self, table: Table) -> None:
        """An older ranger would ignore an argument that it does not know."""
        is_by_class = any(isinstance(size, tuple) for size in (self.min_node_size, self.min_bucket))
        needs = [
            (table.has_missing.any(), "missing values", (0, 17)),
            (self.splitrule == "poisson", "splitrule = 'poisson'", (0, 17)),
            (is_by_class, "a node size for each class", (0, 17)),
            (self.min_bucket is not None, "min.bucket", (0, 15)),
            (True, "x and y", (0, 13)),
        ]
        version = session.package_version(self.package)
        for is_used, what, least in needs:
            if is_used and tuple(map(int, re.findall(r"\d+", version))) < least:
                raise RSetupError(
                    f"Growing trees with {what} needs ranger {least[0]}.{least[1]}, and R has "
                    f"{version}. Update it with install.packages('ranger')."
                )

    def _recoded(self, matrix: Matrix, grown: dict[str, Any]) -> dict[int, Recoding]:
        """Unless it partitions them, ranger splits a factor's levels by their ranks."""
        recoded = dict(matrix.recoded)
        if self.respect_unordered_factors == "partition":
            return recoded
        for column in np.flatnonzero((matrix.n_levels > 1) & ~matrix.ordered.astype(bool)).tolist():
            # A level that no row has may be left out of the order, and then comes last.
            order = dict.fromkeys(
                [*grown["levels"][column], *range(1, matrix.n_levels[column] + 1)]
            )
            recoded[column] = Recoding(tuple((np.argsort(list(order)) + 1.0).tolist()))
        return recoded


def _for_r(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return np.array(value, float)
    return value.item() if isinstance(value, np.generic) else value
