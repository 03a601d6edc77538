"""What the two R learners share: choosing a path into R, and guarding the fast one."""

import functools
from typing import Any, ClassVar

import numpy as np

from rinfer.common.arrays import Floats, Integers
from rinfer.common.settings import Settings, check_choice
from rinfer.common.software import describe_software
from rinfer.errors import RError
from rinfer.learners.base import GrownTrees, RegrownTrees, Runtime, Sample, Trees
from rinfer.learners.r_calls import grow_in_r
from rinfer.learners.selfcheck import check_cases
from rinfer.r import session
from rinfer.table import Table
from rinfer.trees import CompactTrees, PointMatrix, walk

#: What a package's compiled routine gave for a batch: named vectors, each joined over the trees.
RawTrees = dict[str, np.ndarray]


class RLearner(Settings):
    """A learner whose trees an R package grows."""

    engine: str
    #: Its name on the command line.
    option: ClassVar[str]
    #: The R package.
    package: ClassVar[str]
    #: The stem of its file in ``r_scripts``, and of the two functions there.
    script: ClassVar[str]
    #: The files of ``r_scripts/replay`` that define its ``grow_tree``.
    replay_scripts: ClassVar[tuple[str, ...]]
    #: The versions of the package whose compiled routine is known to take our arguments.
    tried_versions: ClassVar[tuple[str, ...]]
    accepts_missing: ClassVar[bool]
    #: Whether its R functions take each feature's values together, and not each observation's.
    _by_feature: ClassVar[bool]
    #: How far the fast path may be from the exported functions.
    _tolerance: ClassVar[float]

    def control(self, n_features: int) -> dict[str, Any]:
        """The arguments for R, for trees on this many features. None leaves one out."""
        raise NotImplementedError

    def _compact(
        self, raw: RawTrees, table: Table, columns: Integers, with_detours: bool
    ) -> CompactTrees:
        """The trees that R grew on these columns, laid out for the walk."""
        raise NotImplementedError

    @property
    def identity(self) -> str:
        return repr(self)

    def check(self, table: Table) -> None:
        check_choice("engine", self.engine, ("auto", "public"))
        self.control(len(table.features))
        _refuse_overflow(table)

    def check_points(self, table: Table, points: Floats) -> None:
        pass

    def bytes_leaked(self, subsample_size: int) -> int:
        return 0

    def start(self) -> Runtime:
        versions = (
            ("R", session.r_version()),
            (self.package, session.package_version(self.package)),
        )
        problem = self._fast_path_problem() if self.engine == "auto" else None
        if problem is None:
            return Runtime(versions)
        return Runtime(
            versions,
            f"The fast path for {describe_software(versions[1:])} is off, because {problem}. Trees "
            "are grown by its exported functions, which is right but slower. "
            "Pass engine='public' to choose that without this warning.",
        )

    def grow(self, table: Table, sample: Sample, for_gaps: bool) -> Trees:
        if self.engine == "auto" and self._fast_path_problem() is None:
            return GrownTrees(self._grow_fast(table, sample, for_gaps), self.start())
        return RegrownTrees(sample, functools.partial(self._grow_publicly, table))

    def _grow_fast(
        self, table: Table, sample: Sample, for_gaps: bool, is_apart: bool = False
    ) -> CompactTrees:
        # A level that never reached a node is routed as a missing value is.
        has_factors = any(table.features[column].kind == "factor" for column in sample.columns)
        with_detours = for_gaps or bool(table.has_missing[sample.columns].any()) or has_factors
        setup = {
            **self._setup(table, sample),
            "with_surrogates": with_detours,
        }
        pieces = grow_in_r(f"{self.script}_fast", setup, table, sample, self._by_feature, is_apart)
        raw = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
        return self._compact(raw, table, sample.columns, with_detours)

    def _grow_publicly(self, table: Table, sample: Sample, points: Floats) -> Floats:
        setup = {**self._setup(table, sample), "points": points[:, sample.columns]}
        pieces = grow_in_r(f"{self.script}_public", setup, table, sample, self._by_feature)
        return np.concatenate(pieces).reshape(-1, len(points))

    def _setup(self, table: Table, sample: Sample) -> dict[str, Any]:
        features = [table.features[column] for column in sample.columns]
        return {
            "control": self.control(len(features)),
            "n_levels": np.array([len(feature.levels) for feature in features]),
            "ordered": np.array([feature.kind == "ordered" for feature in features]),
            "subsample_size": sample.rows.shape[1],
        }

    @classmethod
    @functools.cache
    def _fast_path_problem(cls) -> str | None:
        """Why the compiled routine and our walk of its trees cannot be trusted here, if so.

        The routine is not exported, so a new version may change it without notice.
        """
        is_untried = session.package_version(cls.package) not in cls.tried_versions
        learner, cases = cls(), list(check_cases(with_missing=cls.accepts_missing))
        for table, sample in reversed(cases):
            expected = learner._grow_publicly(table, sample, table.x)
            # The last case has every kind of feature.
            is_apart = is_untried and table is cases[-1][0]
            try:
                trees = learner._grow_fast(table, sample, False, is_apart)
                found = walk(trees, PointMatrix(table.x))
            except RError as error:
                return f"its compiled routines could not be called ({error})"
            except (LookupError, ValueError) as error:
                return f"its compiled routines gave trees of an unknown form ({error})"
            if not np.allclose(found, expected, rtol=0, atol=cls._tolerance):
                return "its compiled routines and its exported functions gave different trees"
        return None


def _refuse_overflow(table: Table) -> None:
    """R cuts halfway between two values, by their sum."""
    half = np.finfo(float).max / 2
    for column in np.flatnonzero((np.abs(table.x) > half).any(axis=0)):
        halves = np.unique(table.x[:, column]) / 2
        if (np.abs(halves[1:] + halves[:-1]) > half).any():
            raise ValueError(
                f"Column {table.names[column]!r} has values near 1e308, too large for R to find a "
                "cut between. Change its unit, or make them NaN if they stand for missing values."
            )
