"""Write a result with all that R alone needs to reproduce it."""

import os
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rinfer import files, inference, rsession
from rinfer.arrays import Floats
from rinfer.execution.job import batch_ranges
from rinfer.forest import Forest
from rinfer.inference import RunInfo
from rinfer.learners import RLearner
from rinfer.settings import check_level
from rinfer.table import Points
from rinfer.variance import Crossed, External, Internal, Jackknife

FORMAT_VERSION = 1

_VARIANCE_SCRIPTS = {
    Internal: ["fixed_point"],
    External: ["fixed_point"],
    Jackknife: ["jackknife", "uniform"],
    Crossed: ["jackknife", "crossed"],
}
_FILES = frozenset(
    f"{name}.csv"
    for name in (
        *("settings", "control", "features", "levels", "data", "points"),
        *("trees", "subsamples", "donors", "python_result"),
    )
) | {"replay.R"}
_ROWS_PER_WRITE = 10_000


def export_r(
    forest: Forest,
    folder: Path,
    points: Points,
    columns: tuple[int, ...] | None,
    against: str,
    confidence_level: float,
    overwrite: bool,
) -> Path:
    """Export the intervals at ``points``, or with ``columns`` the test of those features."""
    learner = forest.learner
    if not isinstance(learner, RLearner):
        raise ValueError(f"R cannot regrow {learner!r}; export a model of Rpart or RandomForest.")
    check_level("confidence_level", confidence_level)
    _check_folder(folder, overwrite)

    scripts = ["read", learner.script, *_VARIANCE_SCRIPTS[type(forest.method)]]
    if columns is None:
        estimate = inference.estimate(forest, points)
        result = estimate.to_frame(confidence_level)[["mean", "std_error", "lower", "upper"]]
        settings = {"confidence_level": _exact(float(confidence_level)), "scale": estimate.scale}
        info, scripts = estimate.info, [*scripts, "intervals"]
    else:
        test = inference.run_feature_test(forest, columns, points, against)
        result = test.to_frame().assign(statistic=test.statistic, df=test.df, pvalue=test.pvalue)
        statistic = "mahalanobis" if forest.method.follows_paper else "squared_length"
        settings = {"against": against}
        info, scripts = test.info, [*scripts, statistic, "feature_test"]

    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".draft-") as name:
        draft = Path(name)
        _write_settings(draft, forest, learner, info, settings)
        _write_table(draft, forest, points, columns or ())
        _write_trees(draft, forest)
        _write_numbers(draft / "python_result.csv", result.to_numpy(float), list(result.columns))
        if columns is not None and against == "permuted":
            _write_donors(draft, forest)
        pieces = [rsession.script_path(f"replay/{name}.R").read_text() for name in scripts]
        (draft / "replay.R").write_text("\n".join(pieces))
        _move_in(draft, folder)
    return folder / "replay.R"


def _check_folder(folder: Path, overwrite: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise FileExistsError(f"{folder} is a file; give a folder for the export.")
    if not (taken := sorted(name for name in _FILES if (folder / name).exists())):
        return
    settings = folder / "settings.csv"
    is_export = settings.exists() and b"format_version" in settings.read_bytes()
    if not (is_export and overwrite):
        mend = "Pass overwrite=True, or choose" if is_export else "Choose"
        raise FileExistsError(f"{folder} already holds {taken[0]}. {mend} another folder.")


def _move_in(draft: Path, folder: Path) -> None:
    """The script goes out first and in last, so a folder that has one is complete."""
    written = {path.name for path in draft.iterdir()}
    for name in (_FILES - written) | {"replay.R"}:
        (folder / name).unlink(missing_ok=True)
    for name in sorted(written, key=lambda name: (name == "replay.R", name != "settings.csv")):
        os.replace(draft / name, folder / name)


def _write_settings(
    draft: Path, forest: Forest, learner: RLearner, info: RunInfo, request: dict[str, Any]
) -> None:
    settings = {
        "format_version": FORMAT_VERSION,
        "target": info.target,
        "learner": info.learner,
        "variance": info.variance,
        "seed": str(info.seed),
        "versions": ", ".join(f"{name} {version}" for name, version in info.versions.items()),
        **forest.method.get_params(),
        **request,
        "rounding": _exact(forest.rounding),
    }
    # An argument that is None is left to R's default, which may depend on the features.
    given = learner.get_params()
    control = learner.control(len(forest.table.features))
    control = {name: value for name, value in control.items() if given[name] is not None}
    _write_frame(draft / "settings.csv", pd.DataFrame([settings]))
    _write_numbers(draft / "control.csv", np.array([[*control.values()]], float), list(control))


def _write_table(draft: Path, forest: Forest, points: Points, tested: tuple[int, ...]) -> None:
    """R sees the features as x1, x2, ... and levels as codes; two files say what they stand for."""
    table = forest.table
    names = [f"x{number}" for number in range(1, len(table.features) + 1)]
    features = [
        (names[j], str(feature.name), feature.kind, len(feature.levels), str(j in tested).upper())
        for j, feature in enumerate(table.features)
    ]
    levels = [
        (name, code, str(level))
        for name, feature in zip(names, table.features, strict=True)
        for code, level in enumerate(feature.levels, start=1)
    ]
    _write_frame(
        draft / "features.csv",
        pd.DataFrame(features, columns=["column", "name", "kind", "n_levels", "tested"]),
    )
    _write_frame(draft / "levels.csv", pd.DataFrame(levels, columns=["column", "code", "level"]))
    data = np.column_stack([table.x, table.y, table.positions + 1])
    _write_numbers(draft / "data.csv", data, [*names, "y", "original_row"])
    _write_numbers(draft / "points.csv", points.values, names)


def _write_trees(draft: Path, forest: Forest) -> None:
    with (draft / "trees.csv").open("w") as trees, (draft / "subsamples.csv").open("w") as rows:
        trees.write("part,seed\n")
        for part, draws in forest.plan.items():
            for start, stop in batch_ranges(draws, forest.table):
                trees.writelines(f"{part},{seed}\n" for seed in draws.seeds(start, stop))
                np.savetxt(rows, draws.rows(start, stop) + 1, "%d", delimiter=",")


def _write_donors(draft: Path, forest: Forest) -> None:
    shuffle = forest.method.shuffle(forest.design)
    with (draft / "donors.csv").open("w") as file:
        for draws in forest.plan.values():
            for start, stop in batch_ranges(draws, forest.table):
                donors = shuffle.donors(draws.rows(start, stop), start, 0)
                np.savetxt(file, donors + 1, "%d", delimiter=",")


def _write_frame(path: Path, frame: pd.DataFrame) -> None:
    path.write_text(files.as_csv(frame), encoding="utf-8", newline="")


def _write_numbers(path: Path, values: Floats, names: list[str]) -> None:
    with path.open("w") as file:
        file.write(",".join(names) + "\n")
        for first in range(0, len(values), _ROWS_PER_WRITE):
            rows = values[first : first + _ROWS_PER_WRITE].tolist()
            file.writelines(",".join(map(_exact, row)) + "\n" for row in rows)


def _exact(value: float) -> str:
    """R does not always round a decimal fraction correctly, but reads hexadecimal exactly."""
    if value != value:
        return "NA"
    return str(int(value)) if value.is_integer() and abs(value) < 1e15 else value.hex()
