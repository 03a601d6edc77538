"""An export of any release still replays, and today's holds the same data, trees and result."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from builds import is_released_build
from released_calls import as_number
from released_exports import WRITERS
from support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")


def read(path):
    return pd.read_csv(path, dtype=str, keep_default_na=False).map(as_number).replace("NA", np.nan)


def replay(folder):
    done = subprocess.run(["Rscript", folder / "replay.R"], capture_output=True, text=True)
    assert done.returncode == 0 and "R agrees with Python" in done.stderr, done.stderr


@pytest.mark.parametrize("release", WRITERS)
def test_stored_exports(tmp_path, release, request):
    if release < 5:
        request.getfixturevalue("no_allowance_for_few_trees")
    shutil.unpack_archive(ROOT / f"tests/stored/exports-{release}.zip", tmp_path / "then")
    WRITERS[release](tmp_path / "now")
    folders = sorted((tmp_path / "then").iterdir())
    assert [each.name for each in folders] == sorted(p.name for p in (tmp_path / "now").iterdir())
    for then in folders:
        now, is_same_build = tmp_path / "now" / then.name, is_released_build(then.name.split()[0])
        replay(then if is_same_build else now)
        # The others hold versions, or numbers that depend on the trees.
        others = {"settings"} if is_same_build else {"settings", "data", "python_result"}
        if then.name.endswith(("corrected", "subgroups")):
            # Its own script has replayed the correction, with the basis of its release.
            others |= {"python_result", "basis", "cells"}
        for path in then.glob("*.csv"):
            if path.stem not in others:
                old = read(path)
                pd.testing.assert_frame_equal(read(now / path.name)[old.columns], old, rtol=1e-9)
