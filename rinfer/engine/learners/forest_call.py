"""Grow trees in batches by a package's own call for a whole forest, in which R draws the rows.

Strata, class weights and the meaning of a node's size then need not be reimplemented.
"""

import hashlib
import inspect
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from sklearn.base import clone

from rinfer.common.arrays import Floats, Integers
from rinfer.engine.learners.base import GrownTrees, Runtime
from rinfer.engine.learners.forest_nodes import (
    ForestNodes,
    MadeColumns,
    Recoding,
    as_r_sees,
)
from rinfer.engine.learners.rlearner import RLearner
from rinfer.engine.r import session
from rinfer.engine.sampling import Design
from rinfer.errors import listed
from rinfer.table import Classes, Table

#: Stands for an argument that the forest had, but whose value R did not keep.
UNKNOWN = "unknown"
# A longer argument is shown by its length, since it has a value for each row.
_LONGEST_SHOWN = 12


class ByRow(tuple[Any, ...]):
    """A value for each row, with the response of the rows that they belong to."""

    y: Floats

    @classmethod
    def of(cls, values: Iterable[Any], table: Table) -> "ByRow":
        found = cls(values)
        found.y = table.y
        return found


class Matrix(NamedTuple):
    """The columns that R is given, and the features that they come from."""

    x: Floats
    #: 0 for a column of numbers.
    n_levels: Integers
    ordered: Integers
    columns: Integers
    recoded: dict[int, Recoding]


class ForestCall(RLearner):
    """The learner of a ``from_r`` model whose trees cannot be grown on Python's subsamples.

    The model's ``subsample_size`` says how many rows a tree draws, and its ``variance`` whether
    that is with replacement.
    """

    engine = "auto"
    #: Its function in ``r_scripts/forests``.
    grower: ClassVar[str]
    columns: MadeColumns | None = None
    #: The parameters with a value for each row or class, and that with a size for each stratum.
    _by_row: ClassVar[tuple[str, ...]]
    _by_class: ClassVar[tuple[str, ...]]
    _sizes: ClassVar[str] = ""

    @property
    def draws_unequally(self) -> bool:
        raise NotImplementedError

    def arguments(self, table: Table, design: Design, n_trees: int) -> dict[str, Any]:
        """Return R's arguments. A value of None is left out."""
        raise NotImplementedError

    def rows_in_every_tree(self, table: Table, design: Design) -> int:
        """Count the rows that no tree can lack, and whose influence is therefore hidden."""
        return design.n if design.k == design.n and not design.with_replacement else 0

    def on_subsamples(self, table: Table, design: Design, need: str) -> RLearner:
        """Return the equivalent learner for Python's subsamples. ``need`` names what needs them."""
        raise ValueError(
            f"{need} needs trees on rows that rinfer draws, and {self!r} draws its own rows in R. "
            "Use Ensemble(RandomForest()) or EnsembleClassifier(RandomForest()) for that."
        )

    def matrix(self, table: Table) -> Matrix:
        seen, columns, recoded = as_r_sees(table, self.columns)
        n_levels = np.array([len(feature.levels) for feature in seen.features])
        ordered = np.array([feature.kind == "ordered" for feature in seen.features])
        return Matrix(seen.x, n_levels, ordered, columns, recoded)

    @property
    def identity(self) -> str:
        return hashlib.sha256(f"{type(self).__name__}{self.get_params()}".encode()).hexdigest()

    def __repr__(self) -> str:
        shown = (
            f"{name}={_shown(name, value)}"
            for name, parameter in inspect.signature(type(self)).parameters.items()
            if (value := getattr(self, name)) != parameter.default or name in self._always_shown
        )
        return f"{type(self).__name__}({', '.join(shown)})"

    def check(self, table: Table) -> None:
        self._check_weights(table)
        given = self.get_params()
        if any(isinstance(value, np.ndarray) or hasattr(value, "iloc") for value in given.values()):
            raise TypeError(f"Give the arguments of {type(self).__name__} as tuples or dicts.")
        if unknown := [name for name, value in given.items() if value == UNKNOWN]:
            name = unknown[0].replace("_", ".")
            raise ValueError(
                f"The forest was grown with {listed(unknown)}, whose value R did not keep, so it "
                "cannot be regrown. Pass the value as from_r(..., "
                f"arguments={{{name!r}: values}}), or as the name of a column of X (--argument "
                f"{name}=COLUMN)."
            )

    def check_rows(self, table: Table) -> None:
        for name, value in self.get_params().items():
            if isinstance(value, ByRow) and not (
                len(value) == len(table.y) and np.allclose(value.y, table.y)
            ):
                raise ValueError(
                    f"{name} has a value for each of the forest's rows, in its order, but X has "
                    f"different rows. Fit on model.training_data(), or set {name} for these rows."
                )

    def start(self, for_classes: bool = False, is_weighted: bool = False) -> Runtime:
        package = (self.package, session.package_version(self.package))
        return Runtime((("R", session.r_version()), package))

    def size_for(self, design: Design, n_rows: int) -> int:
        """Return how many rows a tree would draw if the same call were given this many."""
        raise NotImplementedError

    def on_rows(self, rows: Integers, part: Table, design: Design) -> tuple["ForestCall", int]:
        """Return the call for the table ``part`` of some rows, and how many rows its trees draw."""
        given, classes = self.get_params(), part.response.classes

        def of_classes(value: Any) -> Any:
            return {v: of_classes(value[v]) for v in classes} if isinstance(value, dict) else value

        changed = {name: of_classes(given[name]) for name in self._by_class}
        for name in (name for name in self._by_row if given[name] is not None):
            changed[name] = ByRow.of((given[name][row] for row in rows), part)
        size = self.size_for(design, len(rows))
        if sizes := given.get(self._sizes):
            counts = Counter(changed.get("strata") or part.response.decode(part.y))
            sizes = {label: sizes[label] for label in sizes if counts[label]}
            # R refuses to draw more than a stratum has. Shrinking all alike keeps their balance.
            share = min(size / design.k, *(counts[label] / max(k, 1) for label, k in sizes.items()))
            changed[self._sizes] = {v: max(int(k * share + 1e-9), 1) for v, k in sizes.items()}
            size = sum(changed[self._sizes].values())
        return clone(self).set_params(**changed), size

    def grow_forest(
        self, table: Table, y: Floats, design: Design, n_trees: int, seed: int
    ) -> GrownTrees:
        return self.grow_and_classify(table, y, design, n_trees, seed)[0]

    def grow_and_classify(
        self,
        table: Table,
        y: Floats,
        design: Design,
        n_trees: int,
        seed: int,
        points: Floats | None = None,
        **more: Any,
    ) -> tuple[GrownTrees, Integers | None]:
        """Given ``points``, use R's generator as a plain script would, and return R's classes."""
        self._check_weights(table)
        runtime, matrix, response = self.start(), self.matrix(table), table.response
        grown = session.call(
            "grow_forest",
            grower=self.grower,
            **self._data_for_r(table, y),
            arguments=self.arguments(table, design, n_trees) | more,
            seed=seed,
            points=None if points is None else self.matrix(replace(table, x=points)).x,
        )
        nodes = ForestNodes(**grown["nodes"]).in_classes_of(response)
        trees = nodes.compact(table, matrix.columns, self._recoded(matrix, grown))
        counts, classes = grown["inbag"].reshape(n_trees, -1), grown["classes"]
        if isinstance(response, Classes) and classes is not None:
            classes = np.array(response.order_in_r)[classes - 1]
        counts = counts.astype(np.min_scalar_type(counts.max()))
        return GrownTrees(trees, runtime, True, counts), classes

    def _data_for_r(self, table: Table, y: Floats) -> dict[str, Any]:
        matrix, response = self.matrix(table), table.response
        setup = {"x": matrix.x, "n_levels": matrix.n_levels, "ordered": matrix.ordered}
        if isinstance(response, Classes):
            y = np.argsort(response.order_in_r)[y.astype(int)] + 1.0
        return {"setup": {**setup, "n_classes": len(response.classes)}, "y": y}

    def _recoded(self, matrix: Matrix, grown: dict[str, Any]) -> dict[int, Recoding]:
        """Return the recodings, with any that the package itself chose."""
        return matrix.recoded


def by_class(name: str, values: dict[Any, Any] | None, table: Table) -> Floats | None:
    """Put a value for each class in the order of R's levels."""
    if values is None:
        return None
    response = table.response
    if not isinstance(response, Classes) or set(values) != set(response.labels):
        raise ValueError(
            f"{name} is for the classes {listed(values)}, and y has {listed(response.classes)}. "
            "Give it a value for each class of y."
        )
    return np.array([values[response.labels[code]] for code in response.order_in_r], float)


def by_row(name: str, values: tuple[float, ...] | None, table: Table) -> Floats | None:
    if values is not None and len(values) != len(table.y):
        raise ValueError(
            f"{name} has {len(values):,} values, one for each of the forest's rows, and X has "
            f"{len(table.y):,} rows. Fit on model.training_data(), or set {name} for these rows."
        )
    return None if values is None else np.array(values, float)


def _shown(name: str, value: Any) -> str:
    if not isinstance(value, tuple | list):
        return repr(value)
    if name == "columns":
        return f"<{len(value):,} columns>"
    return f"<{len(value):,} values>" if len(value) > _LONGEST_SHOWN else repr(value)
