"""What the two R learners share: sending data, calling R, and guarding the fast path."""

import functools
import time
from collections import OrderedDict
from typing import Any, ClassVar

import numpy as np

from rinfer import rsession
from rinfer.arrays import Floats
from rinfer.errors import RError
from rinfer.learners.base import Runtime, Sample
from rinfer.learners.selfcheck import check_cases
from rinfer.settings import Settings, check_choice
from rinfer.table import Table

# R cannot be interrupted, so each call to it is kept about this short.
_SECONDS_PER_CALL = 0.3
_FIRST_CALL_TREES = 8
_MOST_TABLES_IN_R = 8
_MOST_BYTES_IN_R = 64_000_000

_bytes_in_r: OrderedDict[str, int] = OrderedDict()
_trees_per_call: OrderedDict[tuple[Any, ...], int] = OrderedDict()


class RLearner(Settings):
    """A learner whose trees an R package grows."""

    engine: str
    #: The R package.
    package: ClassVar[str]
    #: The stem of its file in ``r_scripts``, and of the two functions there.
    script: ClassVar[str]
    accepts_missing: ClassVar[bool]
    #: How far the fast path may be from the exported functions.
    _tolerance: ClassVar[float]

    def control(self, n_features: int) -> dict[str, Any]:
        """The arguments for R, for trees on this many features. None leaves one out."""
        raise NotImplementedError

    def check(self, table: Table) -> None:
        check_choice("engine", self.engine, ("auto", "public"))
        self.control(len(table.features))

    def check_points(self, table: Table, points: Floats) -> None:
        pass

    def bytes_leaked(self, subsample_size: int) -> int:
        return 0

    def start(self) -> Runtime:
        versions = (
            ("R", rsession.r_version()),
            (self.package, rsession.package_version(self.package)),
        )
        problem = self._fast_path_problem() if self.engine == "auto" else None
        if problem is None:
            return Runtime(versions)
        return Runtime(
            versions,
            f"The fast path for {' '.join(versions[1])} is off, because {problem}. Trees are "
            "grown by its exported functions, which is right but slower. "
            "Pass engine='public' to choose that without this warning.",
        )

    def grow(self, table: Table, sample: Sample, points: Floats) -> Floats:
        is_fast = self.engine == "auto" and self._fast_path_problem() is None
        return self._grow("fast" if is_fast else "public", table, sample, points)

    def _grow(self, path: str, table: Table, sample: Sample, points: Floats) -> Floats:
        features = [table.features[column] for column in sample.columns]
        setup = {
            "control": self.control(len(features)),
            "points": points[:, sample.columns],
            "n_levels": np.array([len(feature.levels) for feature in features]),
            "ordered": np.array([feature.kind == "ordered" for feature in features]),
            "has_missing": bool(table.has_missing[sample.columns].any()),
            "subsample_size": sample.rows.shape[1],
        }
        workload = (
            self.script,
            path,
            sample.rows.shape[1],
            *points.shape,
            *setup["control"].values(),
        )
        predictions = np.empty((len(sample.rows), len(points)))
        done = 0
        while done < len(predictions):
            with rsession.lock:
                _send_once(table)
                trees = slice(done, done + _trees_per_call.get(workload, _FIRST_CALL_TREES))
                started = time.perf_counter()
                grown = rsession.call(
                    "grow_batch",
                    token=table.token,
                    learner=f"{self.script}_{path}",
                    setup=setup,
                    columns=sample.columns + 1,
                    rows=sample.rows[trees] + 1,
                    seeds=sample.seeds[trees],
                    permuted=None if sample.permuted is None else sample.permuted + 1,
                    donors=None if sample.donors is None else sample.donors[trees] + 1,
                ).reshape(-1, len(points))
                _remember_pace(workload, len(grown) / (time.perf_counter() - started))
            predictions[trees] = grown
            done += len(grown)
        return predictions

    @classmethod
    @functools.cache
    def _fast_path_problem(cls) -> str | None:
        """Why the package's compiled routines cannot be trusted here, or None if they can.

        They are not exported, so a new version may change them without notice.
        """
        rsession.package_version(cls.package)
        learner = cls()
        for case in check_cases(with_missing=cls.accepts_missing):
            expected = learner._grow("public", *case)
            try:
                found = learner._grow("fast", *case)
            except RError as error:
                return f"its compiled routines could not be called ({error})"
            if not np.allclose(found, expected, rtol=0, atol=cls._tolerance):
                return "its compiled routines and its exported functions gave different trees"
        return None


def _send_once(table: Table) -> None:
    """Have R hold the table. Small ones stay, so that threads do not evict each other's."""
    if table.token in _bytes_in_r:
        _bytes_in_r.move_to_end(table.token)
        return
    while _bytes_in_r and (
        len(_bytes_in_r) >= _MOST_TABLES_IN_R or sum(_bytes_in_r.values()) > _MOST_BYTES_IN_R
    ):
        rsession.call("drop_table", token=_bytes_in_r.popitem(last=False)[0])
    rsession.call("store_table", token=table.token, features=table.x, response=table.y)
    _bytes_in_r[table.token] = table.x.nbytes


def _remember_pace(workload: tuple[Any, ...], trees_per_second: float) -> None:
    _trees_per_call[workload] = max(1, int(trees_per_second * _SECONDS_PER_CALL))
    if len(_trees_per_call) > 64:
        _trees_per_call.popitem(last=False)
