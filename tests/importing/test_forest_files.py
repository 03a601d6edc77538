"""Files with several forests, with none, with damage, with code, and too large."""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from plain_r import run_r

from rinfer import MemoryLimitError, from_r
from rinfer.engine.r import session

SCRIPT = """
library(randomForest)
set.seed(1)
write.csv(mtcars, "data.csv")
a <- randomForest(mpg ~ ., mtcars, ntree = 5)
b <- randomForest(mpg ~ ., mtcars, ntree = 6)
writeBin(unname(predict(b, mtcars)), "b.predicted")
fits <- list(line = lm(mpg ~ wt, mtcars), deep = list(a, small = b))
save(a, fits, mtcars, file = "several.rda")
saveRDS(list(a, b), "list.rds")
saveRDS(fits$line, "lm.rds")
save(mtcars, file = "table.rda")
saveRDS(b, "b.rds")
saveRDS(b, "plain.rds", compress = FALSE)
saveRDS(b, "xz.rds", compress = "xz")
save(b, file = "text.rda", ascii = TRUE, compress = "bzip2")

delayedAssign("promised", { was_run <- TRUE; a })
box <- new.env()
box$box <- box
makeActiveBinding("active", function() { was_run <- TRUE; a }, box)
save(promised, box, b, file = "lazy.rda", eval.promises = FALSE)
trees <- b$forest
b$forest <- list2env(trees[names(trees) != "ndbigtree"])
home <- list2env(list(sizes = trees$ndbigtree))
delayedAssign("ndbigtree", { was_run <- TRUE; sizes }, home, b$forest)
saveRDS(b, "inner.rds")

a$proximity <- matrix(0, 1000, 1000)
saveRDS(a, "large.rds")
# This is small on disk even without compression, since R saves only the range's ends.
a$inbag <- as.double(seq_len(1e9))
saveRDS(a, "swelling.rds")
"""


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    (folder / "save.R").write_text(SCRIPT)
    run_r("save.R", cwd=folder)
    return folder


@pytest.fixture
def data(saved, monkeypatch):
    monkeypatch.chdir(saved)
    return pd.read_csv("data.csv", index_col=0)


@pytest.mark.parametrize(
    ("file", "name"),
    [
        ("several.rda", "fits$deep$small"),
        ("list.rds", "[[2]]"),
        ("xz.rds", None),
        ("text.rda", None),
        # Its promise and its active binding would each give a second forest.
        ("lazy.rda", None),
    ],
)
def test_the_forest_is_found(data, file, name):
    found = from_r(file, data, name=name).predict(data)
    np.testing.assert_allclose(found, np.fromfile("b.predicted"), 1e-13)


@pytest.mark.parametrize(
    ("file", "name", "message"),
    [
        ("several.rda", None, r"'a', 'fits\$deep\[\[1\]\]', 'fits\$deep\$small'; choose one"),
        ("several.rda", "fits$small", r"Did you mean 'fits\$deep\$small'"),
        ("b.rds", "b", "leave out name="),
        ("lm.rds", None, "of class lm"),
        ("table.rda", None, "holds no forest; save one"),
        ("data.csv", None, "not an rds or rda file. In R, save"),
        (".", None, "is a folder"),
        # Its trees would be whole if their promise were forced.
        ("inner.rds", None, "cannot be used|damaged"),
    ],
)
def test_what_is_refused_names_its_fix(data, file, name, message):
    with pytest.raises(ValueError, match=message):
        from_r(file, data, name=name)


def test_nothing_is_forced_in_an_object_that_r_holds(data):
    session.r_version()
    from rpy2 import rinterface

    box = rinterface.evalr("""local({
        box <- list2env(list(forests = readRDS("list.rds")))
        delayedAssign("promised", box$was_run <- TRUE, assign.env = box)
        makeActiveBinding("active", function() box$was_run <- TRUE, box)
        box
    })""")
    found = from_r(box, data, name="forests[[2]]").predict(data)
    np.testing.assert_allclose(found, np.fromfile("b.predicted"), 1e-13)
    assert "was_run" not in list(box.keys())


def test_damage_is_named(data):
    packed, plain = Path("b.rds").read_bytes(), Path("plain.rds").read_bytes()
    # A valid stream with one number altered, under the checksum of the original.
    altered = gzip.compress(plain.replace(np.array(21.0, ">f8").tobytes(), bytes(8)))
    for content, message in [
        (b"", "is empty"),
        (pickle.dumps(data), "not an rds or rda file"),
        (packed[:900], "damaged or cut short.*Copy it again"),
        (plain[:900], "damaged or cut short.*Copy it again"),
        (altered[:-8] + packed[-8:], "damaged or cut short.*CRC"),
    ]:
        Path("bad.rds").write_bytes(content)
        with pytest.raises(ValueError, match=message):
            from_r("bad.rds", data)


@pytest.mark.parametrize("file", ["large.rds", "swelling.rds"])
def test_a_file_is_judged_by_its_size_in_memory(data, monkeypatch, file):
    monkeypatch.setenv("RINFER_MEMORY_LIMIT_GB", "0.005")
    assert Path(file).stat().st_size < 50_000
    with pytest.raises(MemoryLimitError, match=r"limit of 0\.005 GB.*RINFER_MEMORY_LIMIT_GB"):
        from_r(file, data)


def test_a_file_within_the_limit_is_taken(data, monkeypatch):
    monkeypatch.setenv("RINFER_MEMORY_LIMIT_GB", "0.01")
    assert from_r("large.rds", data).n_features_in_ == 10
