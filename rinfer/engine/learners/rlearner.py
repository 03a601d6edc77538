"""Choose how the two R learners call R, and check the faster way against the other.

The fast path calls a package's compiled routine directly, and predicts with rinfer's own walk of
the trees. The public path uses the package's exported functions for both.
"""

import functools
from collections import Counter
from typing import Any, ClassVar

import numpy as np

from rinfer.common.arrays import Floats, Integers
from rinfer.common.loading import collector_paused
from rinfer.common.settings import Settings, check_choice
from rinfer.engine.learners.base import (
    GrownTrees,
    RawTrees,
    RegrownTrees,
    Runtime,
    Sample,
    Trees,
    require_length,
)
from rinfer.engine.learners.checks import check_cases, rows_to_compare_at, trees_to_compare
from rinfer.engine.learners.r_calls import grow_in_r
from rinfer.engine.r import session
from rinfer.engine.trees import CompactTrees, PointMatrix, walk
from rinfer.errors import RError, UnexpectedOutput
from rinfer.table import Classes, Table
from rinfer.version import __version__, describe_software


class RLearner(Settings):
    """A learner whose trees an R package grows."""

    engine: str
    #: Its name on the command line.
    option: ClassVar[str]
    package: ClassVar[str]
    #: The stem of its file in ``r_scripts``, and of the two functions there.
    script: ClassVar[str]
    #: The files of ``r_scripts/replay`` that define its ``grow_tree``.
    replay_scripts: ClassVar[tuple[str, ...]]
    #: Versions of the package whose compiled routine is known to take rinfer's arguments.
    tried_versions: ClassVar[tuple[str, ...]]
    accepts_missing: ClassVar[bool]
    accepts_weights: ClassVar[bool] = False
    #: Whether the R functions take each feature's values together, not each observation's.
    _by_feature: ClassVar[bool]
    #: The fast path may differ from the exported functions by this share of the largest absolute y.
    _tolerance: ClassVar[float]

    def control(self, n_features: int, for_classes: bool = False) -> dict[str, Any]:
        """Return R's arguments for trees on this many features. A value of None is left out."""
        raise NotImplementedError

    def for_classes(self) -> "RLearner":
        """Return the learner with R's defaults for classification where the user set nothing."""
        return self

    def fewest_rows(self) -> tuple[int, int]:
        raise NotImplementedError

    def _compact(
        self, raw: RawTrees, n_trees: int, table: Table, columns: Integers, for_missing: bool
    ) -> CompactTrees:
        """Convert the trees that one call to R grew on these columns to compact trees."""
        raise NotImplementedError

    @property
    def identity(self) -> str:
        return repr(self)

    def check(self, table: Table) -> None:
        check_choice("engine", self.engine, ("auto", "public"))
        self.control(len(table.features))
        self._check_weights(table)
        _refuse_overflow(table)

    def _check_weights(self, table: Table) -> None:
        if table.weights is not None and not self.accepts_weights:
            kind = "Classifier" if table.response.classes else "Regressor"
            raise ValueError(
                f"{type(self).__name__} cannot take a sample_weight that differs between rows: "
                f"{self.package}'s own weights only set the chance that a row is drawn, and do "
                "not affect splits or leaf values. Use Rpart() (--learner rpart) or, for trees "
                "that try random features, scikit-learn's "
                f"DecisionTree{kind}(max_features='sqrt')."
            )

    def check_points(self, table: Table, points: Floats) -> None:
        pass

    def bytes_leaked(self, subsample_size: int) -> int:
        return 0

    def start(self, for_classes: bool = False, is_weighted: bool = False) -> Runtime:
        versions = (
            ("R", session.r_version()),
            (self.package, session.package_version(self.package)),
        )
        is_auto = self.engine == "auto"
        problem = self._fast_path_problem(for_classes, is_weighted) if is_auto else None
        if problem is None:
            return Runtime(versions)
        return Runtime(
            versions,
            f"The fast path for {describe_software(versions[1:])} is off, because {problem}. "
            "Trees are grown by its exported functions, which gives correct results but is "
            "slower. Pass engine='public' to choose that without this warning.",
        )

    def grow(self, table: Table, sample: Sample, for_missing: bool, n_checked: int = 0) -> Trees:
        self._check_weights(table)
        kind = bool(table.response.classes), table.weights is not None
        if self.engine != "auto" or self._fast_path_problem(*kind) is not None:
            return RegrownTrees(sample, functools.partial(self._grow_publicly, table))
        for_missing = for_missing or bool(table.has_missing[sample.columns].any())
        try:
            trees = self._grow_fast(table, sample, for_missing)
            if n_checked:
                self._spot_check(table, sample, trees, n_checked)
        except UnexpectedOutput as cause:
            raise RError(self._describe_failure(cause, table, sample)) from None
        return GrownTrees(trees, self.start(*kind), for_missing)

    def _grow_fast(
        self, table: Table, sample: Sample, for_missing: bool, is_apart: bool = False
    ) -> CompactTrees:
        setup = {**self._setup(table, sample), "for_missing": for_missing}
        read = functools.partial(
            self._compact, table=table, columns=sample.columns, for_missing=for_missing
        )
        name = f"{self.script}_fast"
        pieces = grow_in_r(name, setup, table, sample, self._by_feature, read, is_apart)
        return CompactTrees.join(pieces)

    def _grow_publicly(self, table: Table, sample: Sample, points: Floats) -> Floats:
        setup = {**self._setup(table, sample), "points": points[:, sample.columns]}

        def read(predictions: Floats, n_trees: int) -> Floats:
            expected = n_trees * len(points) * table.response.width
            require_length(f"{self.package}'s prediction", predictions, expected)
            return predictions.reshape(n_trees, -1)

        name = f"{self.script}_public"
        return np.concatenate(grow_in_r(name, setup, table, sample, self._by_feature, read))

    def _spot_check(self, table: Table, sample: Sample, trees: CompactTrees, count: int) -> None:
        for number in trees_to_compare(trees, count):
            which = slice(number, number + 1)
            points = rows_to_compare_at(table, sample[which])
            expected = self._reference()._grow_publicly(table, sample[which], points)
            if not self._agree(walk(trees, PointMatrix(points), which), expected, sample):
                raise UnexpectedOutput("a tree is not the one that its exported functions grow")

    def _reference(self) -> "RLearner":
        """Return the learner without any options that take time and change no tree."""
        return self

    def _agree(self, found: Floats, expected: Floats, sample: Sample) -> bool:
        tolerance = self._tolerance * np.nanmax(np.abs(sample.responses))
        return np.allclose(found, expected, rtol=0, atol=tolerance, equal_nan=True)

    def _describe_failure(self, cause: Exception, table: Table, sample: Sample) -> str:
        software = describe_software([*self.start().versions, ("rinfer", __version__)])
        kinds = Counter(table.features[column].kind for column in sample.columns)
        return (
            f"The fast path for {self.package} failed a check on your data, so there is no "
            f"result: {cause}. Give the learner engine='public' (--engine public), which is "
            "correct but slower. Please report this message to rinfer's developers, with the data "
            f"if you can: {self!r} on {sample.rows.shape[1]:,} of {len(table.y):,} rows; features "
            f"{dict(kinds)}, {np.count_nonzero(table.has_missing)} with missing values; "
            f"{'' if table.weights is None else 'weighted; '}{software}; {session.r_platform()}."
        )

    def _setup(self, table: Table, sample: Sample) -> dict[str, Any]:
        features = [table.features[column] for column in sample.columns]
        response = table.response
        return {
            "control": self.control(len(features), bool(response.classes)),
            "class_order": np.array(response.order_in_r) if isinstance(response, Classes) else None,
            "n_levels": np.array([len(feature.levels) for feature in features]),
            "ordered": np.array([feature.kind == "ordered" for feature in features]),
            "by_feature": self._by_feature,
            "subsample_size": sample.rows.shape[1],
        }

    @classmethod
    @functools.cache
    @collector_paused()
    def _fast_path_problem(cls, for_classes: bool, is_weighted: bool = False) -> str | None:
        """Return why the compiled routine and the walk of its trees cannot be trusted, or None.

        The routine is not exported, so a new version may change it without notice. This is also
        where numba first loads the walk, and much of itself.
        """
        is_untried = session.package_version(cls.package) not in cls.tried_versions
        learner = cls().for_classes() if for_classes else cls()
        cases = list(check_cases(cls.accepts_missing, for_classes, is_weighted))
        for table, sample in reversed(cases):
            expected = learner._grow_publicly(table, sample, table.x)
            # Try an untried version in another process first, on the last case, which has every
            # kind of feature.
            is_apart = is_untried and table is cases[-1][0]
            try:
                for_missing = bool(table.has_missing.any())
                trees = learner._grow_fast(table, sample, for_missing, is_apart)
                found = walk(trees, PointMatrix(table.x))
                # The walk sends a single point down a tree by its other method, so check that too.
                alone = np.hstack([walk(trees, PointMatrix(row[None])) for row in table.x[::5]])
            except RError as error:
                return f"its compiled routines could not be called ({error})"
            except (LookupError, ValueError) as error:
                return f"its compiled routines gave trees of an unknown form ({error})"
            at_those = found.reshape(len(found), len(table.x), -1)[:, ::5].reshape(alone.shape)
            if not (learner._agree(found, expected, sample) and (alone == at_those).all()):
                return "its compiled routines and its exported functions gave different trees"
        return None


def _refuse_overflow(table: Table) -> None:
    """Refuse values whose sum overflows, since R adds two values to cut halfway between them."""
    half = np.finfo(float).max / 2
    for column in np.flatnonzero((np.abs(table.x) > half).any(axis=0)):
        halves = np.unique(table.x[:, column]) / 2
        if (np.abs(halves[1:] + halves[:-1]) > half).any():
            raise ValueError(
                f"Column {table.names[column]!r} has values near 1e308, too large for R to find a "
                "split point between them. Rescale it, or make them NaN if they stand for missing "
                "values."
            )
