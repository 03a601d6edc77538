"""Run a study's units of work, keeping each as it ends so that a killed run can resume."""

import contextlib
import hashlib
import json
import warnings
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rinfer.common import files
from rinfer.diagnostics import muted
from rinfer.engine.execution import Progress, map_in_order

FORMAT_VERSION = 1

Record = dict[str, Any]


class Unit(NamedTuple):
    """The ``number``-th repetition of a case. Its results depend on no other unit."""

    case: str
    number: int = 0

    def generator(self, seed: int) -> np.random.Generator:
        return np.random.default_rng([seed, zlib.crc32(self.case.encode()), self.number])


class Checkpoint:
    """Keep each finished unit as a JSON file, in a folder that is specific to the settings."""

    def __init__(self, parent: Path, settings: Mapping[str, Any]) -> None:
        self._settings = json.loads(json.dumps(settings))
        digest = hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()
        self._folder = parent / digest[:16]
        self._folder.mkdir(parents=True, exist_ok=True)

    def load(self, unit: Unit) -> Record | None:
        path = self._path(unit)
        try:
            stored = json.loads(path.read_text(encoding="utf-8"))
            version = stored["format_version"]
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            # The file is absent or was cut short by a power failure, so the unit is computed again.
            return None
        if version != FORMAT_VERSION:
            raise ValueError(
                f"{path} is a checkpoint in format {version}, and this rinfer reads format "
                f"{FORMAT_VERSION}. Upgrade rinfer, or choose another folder."
            )
        is_ours = stored["settings"] == self._settings and stored["unit"] == list(unit)
        return stored["record"] if is_ours else None

    def save(self, unit: Unit, record: Record) -> Record:
        """Store a record, and return it as ``load`` would."""
        stored = {"format_version": FORMAT_VERSION, "settings": self._settings, "unit": unit}
        text = json.dumps({**stored, "record": record}, default=lambda array: array.tolist())
        files.write_text(self._path(unit), text)
        return json.loads(text)["record"]

    def _path(self, unit: Unit) -> Path:
        return self._folder / f"{unit.case}-{unit.number}.json"


def complete(
    checkpoint: Checkpoint,
    trees: Mapping[Unit, int],
    compute: Callable[[Unit], Record],
    n_jobs: int | None,
) -> dict[str, list[Record]]:
    """Return each case's records, after computing the units in ``trees`` that are not stored."""

    def compute_quietly(unit: Unit) -> Record:
        # A study measures the very problems that these warnings describe.
        with muted():
            return compute(unit)

    records = {unit: record for unit in trees if (record := checkpoint.load(unit)) is not None}
    todo = [unit for unit in trees if unit not in records]
    with (
        Progress(sum(trees.values()), "trees", sum(trees[unit] for unit in records)) as bar,
        contextlib.closing(map_in_order(compute_quietly, todo, n_jobs)) as results,
        warnings.catch_warnings(),
    ):
        # joblib replaces a worker in which randomForest has leaked a lot of memory. No work is
        # lost.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs")
        for unit in todo:
            records[unit] = checkpoint.save(unit, next(results))
            bar.update(trees[unit])
        # Let the pool end by itself: closing it early would kill its workers.
        next(results, None)
    by_case: dict[str, list[Record]] = {}
    for unit in trees:
        by_case.setdefault(unit.case, []).append(records[unit])
    return by_case
