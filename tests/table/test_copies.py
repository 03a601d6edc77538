"""Copied rows are warned of, and rows that repeat by nature are not."""

import re

import numpy as np
import pandas as pd
import pytest
from plain_r import run_r
from prose import stating
from support import few_trees, no_noise

from rinfer import (
    Ensemble,
    EnsembleClassifier,
    Jackknife,
    RinferWarning,
    Rpart,
    datasets,
    from_r,
    grow,
)

GENERATOR = np.random.default_rng(0)
NUMBERS = pd.DataFrame(GENERATOR.random((300, 3)), columns=[*"abc"])
INCOMPLETE = NUMBERS.mask(GENERATOR.random((300, 3)) < 0.1).assign(
    site=[*"pqr"] * 100, empty=np.nan
)
FACTORS = pd.DataFrame(GENERATOR.choice([*"pqr"], (300, 20)))
IS_RARE, AMOUNT = np.arange(300) < 30, GENERATOR.normal(size=300)
ROWS = {
    "balanced": np.r_[np.repeat(np.arange(30), 9), 30:300],
    "oversampled": np.r_[0:300, GENERATOR.integers(30, size=240)],
    "doubled": np.r_[0:30, 0:300],
    "stacked": np.r_[0:300, 0:300],
    "resampled": GENERATOR.integers(300, size=300),
}


@pytest.mark.parametrize("X", [NUMBERS, INCOMPLETE, FACTORS], ids=["numbers", "missing", "factors"])
@pytest.mark.parametrize("name", ROWS)
def test_copies_are_counted_unless_groups_keep_them_together(X, name):
    rows = ROWS[name]
    cases = [(Ensemble(), IS_RARE), (EnsembleClassifier(), IS_RARE)]
    for model, y in cases + [(Ensemble(), AMOUNT)] * (name != "doubled"):
        with pytest.warns(RinferWarning, match="exact copies.*groups=") as caught:
            model.fit(X.iloc[rows], y[rows])
        n_copies = len(rows) - len(set(rows))
        assert 0.9 * n_copies <= int(str(caught[0].message).split()[2]) <= n_copies
        model.fit(X.iloc[rows], y[rows], groups=rows // 2)
        with pytest.warns(RinferWarning, match="copies of rows in other groups"):
            model.fit(X.iloc[rows], y[rows], groups=np.arange(len(rows)) % 49)


@few_trees
def test_the_line_in_the_warning_restores_the_error():
    """Nothing predicts y, so on balanced classes no honest error rate is much under a half."""
    X, y = INCOMPLETE.iloc[ROWS["balanced"]], IS_RARE[ROWS["balanced"]]
    model = EnsembleClassifier(None, 150, Jackknife(200), random_state=0)
    with pytest.warns(RinferWarning) as caught:
        assert model.fit(X, y).out_of_bag().error_rate < 0.25
    line = re.search(r"fit\(X, y, groups=.*\]\)(?=\. )", str(caught[0].message))[0]
    eval(line, {"fit": model.fit, "X": X, "y": y, "np": np, "pd": pd})
    assert len(set(model.training_data()[2])) == len(INCOMPLETE.assign(y=IS_RARE).drop_duplicates())
    with pytest.warns(RinferWarning, match="no better|worse"):
        assert model.out_of_bag().error_rate > 0.4


def test_a_forest_that_r_grew_on_copies(tmp_path):
    path, rows = (tmp_path / "f.rds").as_posix(), np.r_[0:32, 0:16]
    forest = "randomForest::randomForest(mpg ~ ., mtcars[c(1:32, 1:16), ], ntree = 20)"
    run_r("-e", f"set.seed(1); saveRDS({forest}, '{path}')")
    with pytest.warns(RinferWarning, match=stating(16, "48 rows", "copies")):
        from_r(path, datasets.load_r_dataset("mtcars").iloc[rows])


def test_a_stacked_table_of_factors():
    teeth = pd.concat([datasets.load_r_dataset("ToothGrowth")] * 2)
    with pytest.warns(RinferWarning, match="At least 60 of the 120 rows"):
        Ensemble().fit(teeth[["supp", "dose"]], teeth["len"])


@pytest.mark.parametrize("n", [100, 300, 5000])
@no_noise
def test_rows_that_repeat_by_nature(n):
    generator = np.random.default_rng(n)
    codes, party = generator.integers(4, size=(n, 3)), generator.random((n, 1)) < 0.5
    noise, is_idle = generator.normal(size=n), generator.random((n, 1)) < 0.4
    tables = [
        (codes, noise > 0),
        (codes, (100 * codes[:, 0] + noise).round(1)),
        (codes, np.sqrt(codes @ [1, 4, 16])),
        (np.eye(4)[codes].reshape(n, -1), noise > 0),
        (party ^ (generator.random((n, 16)) < 0.05), party[:, 0]),
        (generator.random((n, 3)) * ~is_idle, noise * ~is_idle[:, 0]),
        (np.zeros((n, 1)), noise.round(1)),
    ]
    for X, y in tables:
        assert pd.DataFrame(X).assign(y=y).duplicated().any()
        Ensemble().fit(X, y)


@pytest.mark.parametrize(
    ("name", "target"),
    [
        ("iris", "Species"),
        ("MASS::biopsy", "class"),
        ("MASS::birthwt", "low"),
        ("MASS::cats", "Sex"),
    ],
)
@no_noise
def test_real_tables_with_coincident_rows(name, target):
    frame = datasets.load_r_dataset(name).drop(columns="ID", errors="ignore")
    assert frame.duplicated().any()
    EnsembleClassifier().fit(frame.drop(columns=target), frame[target])


def test_growing_on_given_rows_claims_no_error_so_is_quiet():
    far = [[9, 9, 9]]
    found = grow(Rpart(), NUMBERS.iloc[ROWS["stacked"]], np.tile(AMOUNT, 2), [[0, 1, 301]], far)
    assert np.isclose(found.item(), AMOUNT[:2]).any()
