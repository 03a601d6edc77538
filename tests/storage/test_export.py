"""replay.R reproduces every kind of result with R alone, and fails when a file is changed."""

import numpy as np
import pandas as pd
import pytest
from plain_r import run_r, try_r
from sklearn.linear_model import Ridge
from support import bare_roots, few_trees, thin_data

from rinfer import (
    Bootstrap,
    Crossed,
    Ensemble,
    EnsembleClassifier,
    External,
    Internal,
    Jackknife,
    RandomForest,
    Rpart,
)

pytestmark = [few_trees, pytest.mark.filterwarnings("ignore:All trees agree")]
METHODS = [Internal(10, 3), External(8, 8, 3, 6), Jackknife(36), Crossed(14, 3)]
ODD = ['a "b", `c`\né', "y", "=1+1", 7]


def table(gaps):
    generator = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            ODD[0]: generator.normal(size=80),
            ODD[1]: generator.choice(["NA", "né", "x,y", "'"], 80),
            ODD[2]: pd.Categorical(generator.integers(0, 6, 80), ordered=True),
            ODD[3]: pd.array(generator.random(80) < 0.5, dtype="boolean"),
        }
    )
    y = X[ODD[0]] + (X["y"] == "né") + X[ODD[2]].cat.codes / 3 + generator.normal(size=80)
    return X.mask(generator.random(X.shape) < gaps), y.rename(None)


def fit(learner, variance, response=lambda y: y):
    X, y = table(gaps=0.15 if isinstance(learner, Rpart) else 0)
    return Ensemble(learner, 20, variance, random_state=0).fit(X, response(y)), X


def assert_replays(script):
    done = try_r(script)
    assert done.returncode == 0 and "R agrees with Python" in done.stderr, done.stdout + done.stderr


@pytest.mark.parametrize("variance", METHODS, ids=repr)
@pytest.mark.parametrize("learner", [Rpart(5, cp=0.003), RandomForest(mtry=4)], ids=repr)
def test_intervals_and_tests_replay(tmp_path, learner, variance):
    model, X = fit(learner, variance)
    assert_replays(model.export_r(tmp_path / "my intervals", X[:4], confidence_level=0.9))
    for against in ("permuted", "reduced"):
        assert_replays(model.export_r(tmp_path / against, X[:4], features=ODD[:2], against=against))


@pytest.mark.parametrize("variance", METHODS, ids=repr)
@pytest.mark.parametrize(
    "response",
    [lambda y: y > 2.5, lambda y: 1e9 + y / 100, lambda y: 0 * y + 0.1],
    ids=["probability", "offset", "constant"],
)
def test_awkward_responses_replay(tmp_path, variance, response):
    model, X = fit(RandomForest(maxnodes=6, replace=True), variance, response)
    assert_replays(model.export_r(tmp_path, X[:9]))


@pytest.mark.parametrize("variance", METHODS[::2], ids=repr)
@bare_roots
def test_one_point_and_singular_tests_replay(tmp_path, variance):
    model, X = fit(Rpart(cp=-0.5, maxdepth=2), variance)
    assert_replays(model.export_r(tmp_path, X[:1]))
    assert_replays(model.export_r(tmp_path, X[:1], features="y", overwrite=True))
    assert_replays(model.export_r(tmp_path, X.iloc[[0, 1, 1]], features=ODD[0], overwrite=True))
    model, X = fit(Rpart(minsplit=99), variance)
    assert_replays(model.export_r(tmp_path, X[:3], features="y", overwrite=True))


def test_numbers_survive_exactly(tmp_path):
    generator = np.random.default_rng(0)
    x = generator.normal(size=500) * 10.0 ** generator.integers(-300, 280, 500)
    x[:4] = [0.1, 2.0**53 + 2, 1.7976931348623157e308, 2.2250738585072014e-308]
    model = Ensemble(variance=Internal(2, 2), random_state=0).fit(x[:, None], np.arange(500))
    model.export_r(tmp_path, [[0.1]])
    run_r("-e", "writeBin(read.csv('data.csv', colClasses = 'numeric')$x1, 'x')", cwd=tmp_path)
    np.testing.assert_array_equal(np.fromfile(tmp_path / "x"), x)


@pytest.mark.parametrize("features", [None, ["y"]])
@pytest.mark.parametrize(
    ("name", "column", "value"),
    [
        ("data", "y", "40"),
        ("points", "x1", "-9"),
        ("trees", "seed", "1"),
        ("python_result", "std_error", "0.5"),
        ("python_result", "std_error", "NA"),
    ],
)
def test_a_tampered_file_fails(tmp_path, features, name, column, value):
    model, X = fit(RandomForest(), Internal(10, 6))
    script = model.export_r(tmp_path, X[:3], features=features)
    frame = pd.read_csv(tmp_path / f"{name}.csv", dtype=str)
    frame.loc[0, column] = value
    frame.to_csv(tmp_path / f"{name}.csv", index=False)
    done = try_r(script)
    assert done.returncode == 1 and "R DIFFERS from Python" in done.stderr


@pytest.mark.parametrize("n_stages", [1, 2])
@pytest.mark.parametrize(
    ("changed", "said"),
    [
        ({}, None),
        ({"platform": "riscv64-elsewhere"}, "the exporter's for riscv64-elsewhere"),
        ({"build_mark": "b1"}, "This build of randomForest gives other last bits"),
    ],
)
def test_a_difference_names_another_platform_as_its_cause(tmp_path, n_stages, changed, said):
    model = Ensemble(RandomForest(), 20, Jackknife(30), random_state=0, n_stages=n_stages)
    script = model.fit(*table(gaps=0)).export_r(tmp_path)
    settings, trees = (pd.read_csv(tmp_path / f"{n}.csv", dtype=str) for n in ("settings", "trees"))
    settings.assign(**changed).to_csv(tmp_path / "settings.csv", index=False)
    assert_replays(script)
    trees.assign(seed=1).to_csv(tmp_path / "trees.csv", index=False)
    done = try_r(script)
    assert done.returncode == 1 and ("fuses multiply-adds" in done.stderr) == bool(said)
    assert (said or "DIFFERS") in done.stderr


def test_the_script_uses_only_exported_functions_and_none_of_the_users_text(tmp_path):
    model, X = fit(Rpart(), Jackknife(20))
    text = model.export_r(tmp_path, X[:3]).read_text()
    assert not any(part in text for part in (":::", ".Call", "asNamespace", "é"))
    names = pd.read_csv(tmp_path / "features.csv")["name"].tolist()
    assert names == [ODD[0], "y", "'=1+1", "7"]


def test_nothing_of_the_users_is_overwritten(tmp_path):
    model, X = fit(Rpart(), Internal(2, 2))
    (tmp_path / "data.csv").write_text("mine")
    with pytest.raises(FileExistsError, match="already holds data.csv. Choose another"):
        model.export_r(tmp_path, X[:1], overwrite=True)
    assert (tmp_path / "data.csv").read_text() == "mine"
    model.export_r(tmp_path / "new", X[:1])
    with pytest.raises(FileExistsError, match="overwrite=True"):
        model.export_r(tmp_path / "new", X[:1])


def test_a_python_learner_cannot_be_exported(tmp_path, mars):
    with pytest.raises(ValueError, match="R cannot regrow Ridge"):
        Ensemble(Ridge()).fit(*mars).export_r(tmp_path, mars[0])


GROUPS = np.arange(80) * 7 % 23


@pytest.mark.parametrize(
    ("learner", "variance", "groups", "threshold"),
    [
        (Rpart(5, xval=0), Internal(8, 3), None, None),
        (RandomForest(), External(20, 6, 2, 6), None, 1.5),
        (Rpart(5, xval=0), Jackknife(30), GROUPS, 2),
        (RandomForest(), Crossed(20, 2), GROUPS, None),
    ],
    ids=["internal", "external", "jackknife", "crossed"],
)
def test_stages_and_groups_replay(tmp_path, learner, variance, groups, threshold):
    X, y = table(gaps=0.15 if isinstance(learner, Rpart) else 0)
    model = Ensemble(learner, 20, variance, random_state=0, n_stages=3)
    model.fit(X, y if threshold is None else y > threshold, groups=groups)
    assert_replays(model.export_r(tmp_path / "intervals", X[:12]))
    against = "reduced" if isinstance(variance, External) else "permuted"
    assert_replays(model.export_r(tmp_path / "test", X[:3], features=ODD[0], against=against))


@pytest.mark.parametrize("column", ["residual_1", "group"])
def test_r_recomputes_the_residuals(tmp_path, column):
    X, y = table(gaps=0)
    model = Ensemble(RandomForest(), 20, Jackknife(30), random_state=0, n_stages=2)
    script = model.fit(X, y, groups=GROUPS).export_r(tmp_path, X[:2])
    frame = pd.read_csv(tmp_path / "data.csv", dtype=str)
    frame.loc[0, column] = "2"
    frame.to_csv(tmp_path / "data.csv", index=False)
    done = try_r(script)
    assert done.returncode == 1 and "DIFFERS from Python in the column residual_1" in done.stderr


@pytest.mark.parametrize(
    ("variance", "groups", "n_stages", "threshold", "rows"),
    [
        (Internal(8, 3), None, 1, None, None),
        (External(20, 6, 2, 6), None, 1, None, slice(5)),
        (Jackknife(30), None, 1, 1.5, None),
        (Jackknife(30), GROUPS, 3, 2, None),
        (Crossed(20, 2), GROUPS, 1, None, None),
    ],
)
@thin_data
def test_curves_replay(tmp_path, variance, groups, n_stages, threshold, rows):
    X, y = table(gaps=0)
    model = Ensemble(RandomForest(), 20, variance, random_state=0, n_stages=n_stages)
    model.fit(X, y if threshold is None else y > threshold, groups=groups)
    points = None if rows is None else X[rows]
    assert_replays(model.export_r(tmp_path, points, vary=ODD[:2], values=([-1, 1], None)))
    assert len(pd.read_csv(tmp_path / "python_result.csv")) == 8


@thin_data
@pytest.mark.parametrize(
    ("kind", "learner", "variance", "groups"),
    [
        (EnsembleClassifier, Rpart(5), Jackknife(24), None),
        (EnsembleClassifier, RandomForest(), Internal(12, 2), None),
        (EnsembleClassifier, RandomForest(), Bootstrap(24), GROUPS),
        (Ensemble, Rpart(5), Bootstrap(24), None),
        pytest.param(
            *(Ensemble, Rpart(5), Bootstrap(24, infinitesimal=True), None),
            marks=pytest.mark.filterwarnings("ignore:The infinitesimal jackknife"),
        ),
    ],
)
def test_classes_and_the_bootstrap_replay(tmp_path, kind, learner, variance, groups):
    X, y = table(gaps=0.15 if isinstance(learner, Rpart) else 0)
    if kind is EnsembleClassifier:
        y = pd.cut(y, [-9, -1.2, 1, 9], labels=["rare", "é, b", "a"])
    model = kind(learner, variance=variance, random_state=0).fit(X, y, groups=groups)
    requests = [{"points": X[:3]}, {"points": X[:2], "features": "y"}]
    requests += [{"vary": "y", "corrected": each} for each in (False, True)]
    for request in requests:
        assert_replays(model.export_r(tmp_path, overwrite=True, **request))


@pytest.mark.filterwarnings("ignore:Dropped 1 of 80 rows with a weight of 0")
@pytest.mark.parametrize(
    ("kind", "variance", "groups", "more", "features"),
    [
        (Ensemble, Jackknife(24), GROUPS, {"n_stages": 2}, None),
        (Ensemble, Jackknife(24), None, {"n_stages": 2}, "y"),
        (EnsembleClassifier, Bootstrap(24), None, {}, None),
        (Ensemble, Internal(8, 3), None, {}, None),
    ],
    ids=["stages", "a test", "classes", "the paper's"],
)
def test_weighted_trees_replay(tmp_path, kind, variance, groups, more, features):
    X, y = table(gaps=0.3)
    y = y if kind is Ensemble else pd.cut(y, [-9, 0, 1, 9], labels=[*"abc"])
    weights = np.arange(80) ** 0.7
    model = kind(Rpart(5, xval=0), variance=variance, random_state=0, **more)
    script = model.fit(X, y, groups, weights).export_r(tmp_path, X[:3], features=features)
    assert_replays(script)
    assert pd.read_csv(tmp_path / "settings.csv")["n_weightless"].item() == 1
    if features is None:
        frame = pd.read_csv(tmp_path / "data.csv", dtype=str)
        frame.assign(tree_weight=1).to_csv(tmp_path / "data.csv", index=False)
        assert "R DIFFERS from Python" in try_r(script).stderr


@thin_data
@pytest.mark.parametrize(
    ("groups", "labels", "asked"),
    [
        (None, None, {"by": ODD[3]}),
        (GROUPS, [*"abc"], {"rows": slice(30, None)}),
        (GROUPS, None, {"corrected": False}),
    ],
    ids=["subgroups", "classes", "uncorrected"],
)
def test_weighted_curves_replay(tmp_path, groups, labels, asked):
    X, y = table(gaps=0)
    kind, y = (EnsembleClassifier, pd.qcut(y, 3, labels)) if labels else (Ensemble, y)
    model = kind(Rpart(5, xval=0), variance=Jackknife(30), random_state=0)
    model.fit(X, y, groups, 1 + np.arange(80) % 7**1.5)
    asked = {"corrected": True, **asked}
    rows = X[asked.pop("rows")] if "rows" in asked else None
    assert_replays(model.export_r(tmp_path, rows, vary=ODD[0], values=[-0.5, 0.5], **asked))
