"""Export a result, with everything that R alone needs to reproduce it."""

import contextlib
import os
import tempfile
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd

from rinfer.analyses.effects.corrected import units_behind
from rinfer.analyses.effects.correction import Correction, Means
from rinfer.analyses.effects.curves import Grid, partial_dependence
from rinfer.analyses.feature_tests.feature_test import Comparison, run_feature_test
from rinfer.analyses.predictions.estimate import estimate
from rinfer.common import files
from rinfer.common.arrays import Booleans, Floats, Integers
from rinfer.common.settings import check_level
from rinfer.engine.forest import Forest, Variant
from rinfer.engine.forest.stages import residuals_for
from rinfer.engine.learners import RLearner
from rinfer.engine.r import session
from rinfer.model.model import Model
from rinfer.results.report import RunInfo
from rinfer.table import Blocks, Classes, Points, Table
from rinfer.version import describe_software

FORMAT_VERSION = 5

_TABLES = (
    "settings control features levels data points trees subsamples donors group_halves "
    "python_result basis cells classes"
)
_FILES = frozenset(f"{name}.csv" for name in _TABLES.split()) | {"replay.R"}
# Writing in blocks bounds the memory in use.
_ROWS_PER_WRITE = 10_000


def export_r(
    model: Model,
    folder: Path,
    points: Points | Grid,
    columns: tuple[int, ...] | None,
    against: str,
    confidence_level: float,
    overwrite: bool,
) -> Path:
    """Export intervals at some points or along a curve or, if ``columns`` is given, a test."""
    model = points.model if isinstance(points, Grid) else model
    learner, method = model.learner, model.method
    if not isinstance(learner, RLearner):
        raise ValueError(
            f"R cannot regrow {learner!r}; export a model whose learner is Rpart or RandomForest."
        )
    if not method.replay_scripts:
        raise ValueError(
            f"R cannot replay {method!r}; export a model with another variance method."
        )
    check_level("confidence_level", confidence_level)
    _check_folder(folder, overwrite)

    scripts = ["read", "build", "compare", *(["classes"] if model.width > 1 else [])]
    scripts += [*learner.replay_scripts, "grow", *method.replay_scripts]
    altered, correction = None, None
    if isinstance(points, Grid) and points.is_corrected:
        correction = Correction(model, points.columns, points.means)
    if columns is None or isinstance(points, Grid):
        found = partial_dependence(points) if isinstance(points, Grid) else estimate(model, points)
        result = found.to_frame(confidence_level)[["mean", "std_error", "lower", "upper"]]
        settings = {"confidence_level": _exact(float(confidence_level)), "scale": found.scale}
        info, scripts = found.info, [*scripts, "corrected" if found.corrected else "intervals"]
    else:
        test = run_feature_test(model, columns, points, against)
        result = test.to_frame().assign(statistic=test.statistic, df=test.df, pvalue=test.pvalue)
        settings, altered = {"against": against}, Comparison(columns, "full", against).variants()[1]
        info, scripts = test.info, [*scripts, method.difference_test.replay_script, "feature_test"]

    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".draft-") as name:
        draft = Path(name)
        _write_settings(draft, model, learner, info, settings)
        fixed = [] if correction is None else correction.fixed_effects
        _write_features(draft, model.table, columns or (), fixed)
        _write_table(draft, model, points, _more_columns(model, altered))
        if correction is not None and isinstance(points, Grid):
            _write_basis(draft, correction, points.means)
        _write_trees(draft, model.forest, altered is not None and bool(altered.permuted))
        _write_numbers(draft / "python_result.csv", result.to_numpy(float), list(result.columns))
        pieces = [session.script_path(f"replay/{name}.R").read_text() for name in scripts]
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
        fix = "Pass overwrite=True, or choose" if is_export else "Choose"
        raise FileExistsError(f"{folder} already holds {taken[0]}. {fix} another folder.")


def _move_in(draft: Path, folder: Path) -> None:
    """Move the draft in, with replay.R last, so that a folder that has replay.R is complete."""
    written = {path.name for path in draft.iterdir()}
    for name in (_FILES - written) | {"replay.R"}:
        (folder / name).unlink(missing_ok=True)
    for name in sorted(written, key=lambda name: (name == "replay.R", name != "settings.csv")):
        os.replace(draft / name, folder / name)


def _write_settings(
    draft: Path, model: Model, learner: RLearner, info: RunInfo, request: dict[str, Any]
) -> None:
    settings = {
        "format_version": FORMAT_VERSION,
        "target": info.target,
        "learner": info.learner,
        "variance": info.variance,
        "seed": str(info.seed),
        "versions": describe_software(info.versions.items()),
        "platform": session.r_platform(),
        "package": learner.package,
        "build_mark": session.build_mark(learner.package),
        **model.method.get_params(),
        "n_stages": info.n_stages,
        "is_probability": str(info.is_probability).upper(),
        "has_classes": str(bool(info.classes)).upper(),
        "with_replacement": str(model.design.with_replacement).upper(),
        "n_weightless": model.table.n_weightless,
        **request,
        "rounding": _exact(model.rounding),
    }
    # An argument that is None is left to R's default, which may depend on the features.
    given = learner.get_params()
    control = learner.control(len(model.table.features), bool(info.classes))
    control = {name: value for name, value in control.items() if given[name] is not None}
    files.write_csv(draft / "settings.csv", pd.DataFrame([settings]))
    _write_numbers(draft / "control.csv", np.array([[*control.values()]], float), list(control))


def _more_columns(model: Model, altered: Variant | None) -> dict[str, np.ndarray]:
    """Return each row's group and weights, and each stage's residuals for R to compare with."""
    columns: dict[str, np.ndarray] = {}
    if model.table.groups is not None:
        columns["group"] = model.table.groups.codes + 1
    if isinstance(blocks := model.table.groups, Blocks):
        columns |= {f"position_{j}": each for j, each in enumerate(blocks.positions.T, start=1)}
    if (weights := model.table.weights) is not None:
        columns |= {"weight": weights.relative, "tree_weight": weights.for_trees}
    residuals = {"residual": model.residuals}
    if altered is not None and model.residuals:
        with model.run(0) as run:
            residuals["altered_residual"] = residuals_for(
                run, model.forest, model.n_stages, altered
            )
        columns["donor"] = model.method.shuffle(model.design).table_donors(0) + 1
    for name, stages in residuals.items():
        columns |= {f"{name}_{stage}": values for stage, values in enumerate(stages, start=1)}
    return columns


def _names_in_r(table: Table) -> list[str]:
    return [f"x{number}" for number in range(1, len(table.features) + 1)]


def _write_features(
    draft: Path, table: Table, tested: tuple[int, ...], fixed_effects: list[int]
) -> None:
    """Write the names behind the features x1, x2, ... and the level codes that R sees."""
    names = _names_in_r(table)
    features = [
        (
            names[j],
            str(feature.name),
            feature.kind,
            len(feature.levels),
            *(str(j in each).upper() for each in (tested, fixed_effects)),
        )
        for j, feature in enumerate(table.features)
    ]
    levels = [
        (name, code, str(level))
        for name, feature in zip(names, table.features, strict=True)
        for code, level in enumerate(feature.levels, start=1)
    ]
    files.write_csv(
        draft / "features.csv",
        pd.DataFrame(
            features, columns=["column", "name", "kind", "n_levels", "tested", "fixed_effect"]
        ),
    )
    files.write_csv(draft / "levels.csv", pd.DataFrame(levels, columns=["column", "code", "level"]))
    if isinstance(response := table.response, Classes):
        classes = [(code, str(response.labels[code])) for code in response.order_in_r]
        files.write_csv(draft / "classes.csv", pd.DataFrame(classes, columns=["code", "class"]))


def _write_table(
    draft: Path, model: Model, points: Points | Grid, more: dict[str, np.ndarray]
) -> None:
    table, names = model.table, _names_in_r(model.table)
    data = np.column_stack([table.x, table.y, table.positions + 1, *more.values()])
    _write_numbers(draft / "data.csv", data, [*names, "y", "original_row", *more])
    if isinstance(points, Points):
        _write_numbers(draft / "points.csv", points.values, names)
        return
    cells = points.means.cells
    cell = np.repeat(np.arange(len(cells.sizes)), cells.sizes)
    row = np.full(len(cell), np.nan) if cells.rows is None else cells.rows
    facts = {"cell": cell + 1, "sampled_row": row + 1}
    if cells.weights is not None:
        facts["weight"] = cells.weights
    if points.is_corrected:
        facts["unit"] = units_behind(model, cells, points.columns) + 1
    values = np.column_stack([cells.points, *facts.values()])
    _write_numbers(draft / "points.csv", values, [*names, *facts])


def _write_basis(draft: Path, correction: Correction, means: Means) -> None:
    """Write the factors of the basis. R forms their products itself."""
    one_step, (of_rows, of_values, terms) = correction.one_step, correction.subgroups
    have_terms = terms.any()
    varied, own, last = one_step.blocks[0], one_step.blocks[int(have_terms)], one_step.blocks[-1]
    tables: dict[str, dict[str, np.ndarray]] = {
        "basis": {
            "other": one_step.others.terms_at(one_step.table.x),
            "varied": varied.terms,
            "own": own.terms[:, : None if have_terms else 0],
            "line": correction.factors.lines,
            "modifier": correction.factors.modifiers,
            "base": one_step.base_weights,
            "subgroup": of_rows[:, None] + 1.0,
            "row": means.rows[:, None] + 1.0,
        },
        "cells": {
            "varied": varied.cell_terms,
            "own": own.cell_terms[:, : None if have_terms else 0],
            "line": correction.lines,
            "penalised": last.cell_terms[:, : None if last.penalty else 0],
            "subgroup": of_values[:, None] + 1.0,
            "cell": means.combination,
        },
    }
    for name, blocks in tables.items():
        names = [f"{kind}_{j + 1}" for kind, block in blocks.items() for j in range(block.shape[1])]
        _write_numbers(draft / f"{name}.csv", np.hstack([*blocks.values()]), names)


def _write_trees(draft: Path, forest: Forest, with_donors: bool) -> None:
    with contextlib.ExitStack() as stack:
        names = ["trees", "subsamples", *(["donors"] if with_donors else [])]
        names += [] if forest.table.groups is None else ["group_halves"]
        opened = {name: stack.enter_context((draft / f"{name}.csv").open("w")) for name in names}
        opened["trees"].write("part,seed\n")
        for batch in forest.batches():
            opened["trees"].writelines(f"{batch.part},{seed}\n" for seed in batch.seeds)
            _write_rows(opened["subsamples"], batch.rows, batch.rows >= 0)
            if "group_halves" in opened:
                np.savetxt(opened["group_halves"], batch.units + 1, "%d", delimiter=",")
            if with_donors:
                assert forest.shuffle is not None
                donors = forest.shuffle.donors(batch, 0)
                _write_rows(opened["donors"], donors, batch.rows >= 0)


def _write_rows(file: TextIO, rows: Integers, is_row: Booleans) -> None:
    for own, kept in zip(rows + 1, is_row, strict=True):
        file.write(",".join(map(str, own[kept].tolist())) + "\n")


def _write_numbers(path: Path, values: Floats, names: list[str]) -> None:
    with path.open("w") as file:
        file.write(",".join(names) + "\n")
        for first in range(0, len(values), _ROWS_PER_WRITE):
            rows = values[first : first + _ROWS_PER_WRITE].tolist()
            file.writelines(",".join(map(_exact, row)) + "\n" for row in rows)


def _exact(value: float) -> str:
    """Write a number exactly. R can misround a decimal fraction, but not a hexadecimal one."""
    if value != value:
        return "NA"
    # Whole numbers of up to 15 digits are exact in a double, so they can stay decimal.
    return str(int(value)) if value.is_integer() and abs(value) < 1e15 else value.hex()
