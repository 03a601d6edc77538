"""The reference for the trees: a loop in Rscript over the exported functions and formulas."""

import subprocess
from pathlib import Path

import numpy as np
import pandas as pd

SCRIPT = Path(__file__).with_name("plain_loop.R")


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


def plain_trees(folder, call, data, points, subsamples, seeds):
    """Predictions of `call`, R code that fits to `d`. `data` is a frame, or R code for one."""
    for name, frame in (("data", data), ("points", points)):
        if not isinstance(frame, str):
            write_frame(frame, folder / name)
    np.savetxt(folder / "trees.txt", np.column_stack([seeds, np.asarray(subsamples) + 1]), "%d")
    sources = [frame if isinstance(frame, str) else "" for frame in (data, points)]
    run_r(SCRIPT, call, *[source or "NULL" for source in sources], cwd=folder)
    return np.fromfile(folder / "predictions.bin").reshape(len(seeds), -1)


def run_r(*arguments, cwd=None):
    done = subprocess.run(
        ["Rscript", *map(str, arguments)], cwd=cwd, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
