"""The reference for the trees: a loop in Rscript over the exported functions and formulas."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd

SCRIPT = Path(__file__).with_name("plain_loop.R")
#: Loading `methods` and compiling would take longer than most of these scripts do.
QUICK_R = {"R_DEFAULT_PACKAGES": "datasets,utils,stats", "R_ENABLE_JIT": "0"}


def write_frame(frame, path):
    """Numbers as raw doubles, so that none is rounded, and each column's type on a line."""
    columns, kinds = [], []
    for _, column in frame.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            kind = "ordered" if column.cat.ordered else "factor"
            kinds.append(f"{kind} {len(column.cat.categories)}")
            column = (column.cat.codes + 1).replace(0, np.nan)
        else:
            kinds.append("logical 0" if pd.api.types.is_bool_dtype(column) else "numeric 0")
        columns.append(column.to_numpy(dtype=float, na_value=np.nan))
    np.array(columns).tofile(path.with_suffix(".bin"))
    path.with_suffix(".txt").write_text("\n".join(kinds) + "\n")


def plain_trees(folder, *job):
    """Predictions of `call`, R code that fits to `d`. `data` is a frame, or R code for one."""
    return plain_trees_of_each(folder, [job])[0]


def plain_trees_of_each(folder, jobs):
    """Each job is a call, data, points, subsamples, seeds and any weights. One R does them all."""
    places = [folder / f"job-{number}" for number in range(len(jobs))]
    for place, (call, data, points, subsamples, seeds, *weights) in zip(places, jobs, strict=True):
        place.mkdir(exist_ok=True)
        (place / "weights.bin").unlink(missing_ok=True)
        if weights:
            np.asarray(weights[0], float).tofile(place / "weights.bin")
        for name, frame in (("data", data), ("points", points)):
            if not isinstance(frame, str):
                write_frame(frame, place / name)
        np.savetxt(place / "trees.txt", np.column_stack([seeds, np.asarray(subsamples) + 1]), "%d")
        sources = [frame if isinstance(frame, str) else "NULL" for frame in (data, points)]
        (place / "code.txt").write_text("\n".join([call, *sources, ""]))
    run_r(SCRIPT, *places)
    return [
        np.fromfile(place / "predictions.bin").reshape(len(job[4]), -1)
        for place, job in zip(places, jobs, strict=True)
    ]


def try_r(*arguments, cwd=None):
    command = ["Rscript", *map(str, arguments)]
    return subprocess.run(
        command, cwd=cwd, env=os.environ | QUICK_R, capture_output=True, text=True
    )


def run_r(*arguments, cwd=None):
    done = try_r(*arguments, cwd=cwd)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
