import io
import json
import re
import subprocess
import sys
import warnings
from hashlib import sha256
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from prose import states
from support import run_python

from rinfer import (
    Bootstrap,
    Ensemble,
    EnsembleClassifier,
    Internal,
    Jackknife,
    RandomForest,
    Rpart,
    datasets,
    typical_points,
)
from rinfer.cli import main
from rinfer.common import files

FEW = "--n-fixed 40 --n-mc 5"


@pytest.fixture
def iris(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = datasets.load_r_dataset("iris").set_axis([*"yabc", "kind"], axis=1)
    frame.to_csv("iris.csv")
    return frame.drop(columns="y"), frame["y"]


@pytest.fixture
def rinfer(capsys, iris):
    def run(arguments, status=0):
        assert main(arguments.split()) == status
        return capsys.readouterr()

    return run


def as_frame(text):
    # Python's float rounds correctly, which pandas' parser has not always done.
    header = text.splitlines()[0].split(",")
    exact = {
        name: float
        for name in header
        if name not in ("kind", "features", "baseline", "against", "trees_agree", "extrapolation")
    }
    return pd.read_csv(io.StringIO(text), converters=exact)


def test_intervals_equal_the_librarys(rinfer, iris):
    X, y = iris
    out, err = rinfer(
        "intervals iris.csv --target Y --vary KIND --ignore c --learner forest --mtry 2 -k 20 "
        "--variance jackknife --n-trees 3000 --seed 4 --confidence-level 0.8 --format csv"
    )
    X = X.drop(columns="c")
    model = Ensemble(RandomForest(mtry=2), 20, Jackknife(3000), random_state=4).fit(X, y)
    expected = model.estimate(typical_points(X, "kind")).to_frame(0.8)
    assert as_frame(out)[expected.columns].equals(expected.reset_index(drop=True))
    assert err.startswith("rinfer: read iris.csv as utf-8") and "row names dropped" in err


def test_points_from_a_file_and_a_plot(rinfer, iris, tmp_path):
    X, y = iris
    X[:2].iloc[:, ::-1].to_csv("at.csv", sep=";", decimal=",")
    out, _ = rinfer(
        f"intervals iris.csv --target y --at at.csv {FEW} --output out.txt --plot p.png"
    )
    expected = Ensemble(variance=Internal(40, 5), random_state=0).fit(X, y).estimate(X[:2])
    assert out == "" and f"{expected.mean[1]:.3f}" in (tmp_path / "out.txt").read_text()
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "call"),
    [
        ("", lambda model: model.test_each_feature()["pvalue"]),
        (
            "--features A,b --against reduced",
            lambda m: m.test_features([*"ab"], None, "reduced").pvalue,
        ),
        ("--features b --battery", lambda model: model.test_battery("b")["pvalue"]),
    ],
)
def test_tests_equal_the_librarys(rinfer, iris, tmp_path, options, call):
    out, _ = rinfer(f"test iris.csv --target y {FEW} {options} --format csv --plot p.svg")
    expected = call(Ensemble(variance=Internal(40, 5), random_state=0).fit(*iris))
    np.testing.assert_array_equal(as_frame(out)["pvalue"], expected)
    assert "<svg" in (tmp_path / "p.svg").read_text()


@pytest.mark.parametrize("command", ["intervals --vary a", "test --features kind"])
def test_json_holds_what_repeats_the_run(rinfer, command):
    options = f"--target y --categorical c --cp 0.02 --seed 9 {FEW} --format json"
    first = json.loads(rinfer(f"{command} iris.csv {options}").out)
    assert {"R", "rpart", "rinfer"} == set(first["versions"])
    flags = [
        f"--{name.replace('_', '-')}={','.join(value) if isinstance(value, list) else value}"
        for name, value in first["settings"].items()
        if not (value is None or value is False or value == [] or name.startswith("data"))
    ]
    again = rinfer(
        f"{first['command']} {first['settings']['data']} {' '.join(flags)} --format json"
    )
    assert json.loads(again.out) == first


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "required: COMMAND"),
        ("intervals iris.csv", "--target is required"),
        ("intervals iris.csv --target knid", "Did you mean 'kind'?"),
        ("intervals iris.csv --target y --ignore knid", "Did you mean 'kind'?"),
        ("test iris.csv --target y --features a,knid", "Did you mean 'kind'?"),
        ("test iris.csv --target y --features y", "leave out the target"),
        ("test iris.csv --target y --battery", "--battery needs --features"),
        ("intervals absent.csv --target y", "absent.csv: No such file"),
        ("intervals . --target y", "Is a directory"),
        ("slopes iris.csv --target kind", "not available for classes"),
        ("curve iris.csv --target y --vary a --contrast 3=x --n-mc 2", "a label with each weight"),
        ("intervals iris.csv --target y -k 900", "from 2 to 149"),
        ("intervals iris.csv --target y --mtry 2", "--mtry applies to --learner forest"),
        ("intervals iris.csv --target y --confidence-level 95", "between 0 and 1"),
        ("intervals iris.csv --target y --output iris.csv", "already one of this command's"),
        ("intervals iris.csv --target y --output no/out.csv", "folder is missing"),
        ("intervals iris.csv --target y --plot out.docx", "must end in .png"),
        ("intervals iris.csv --target y --groups kind", "at least 4"),
        ("intervals iris.csv --target y --groups y", "except the target"),
        ("test iris.csv --target y --groups a --variance internal", "Use Jackknife()"),
        ("test iris.csv --target y --n-stages many", "the word auto"),
        ("intervals iris.csv --target y -k 1.5", "a share like 0.2"),
        ("replicate tabel1", "Did you mean 'table1'?"),
    ],
)
def test_a_mistake_gets_one_line(rinfer, arguments, message):
    out, err = rinfer(arguments, status=2)
    (line,) = [line for line in err.splitlines() if not line.startswith("rinfer: read ")]
    assert out == "" and line.startswith("rinfer: error: ") and message in line


def test_users_text_is_not_a_formula_in_csv(rinfer, iris):
    X, y = iris
    levels = X["kind"].cat.rename_categories(["=1+1", "-cmd", "@x"])
    X.assign(kind=levels, y=-y).rename(columns={"a": "+a", "b": "mean"}).to_csv("odd.csv")
    frame = as_frame(rinfer(f"intervals odd.csv --target y --vary kind {FEW} --format csv").out)
    assert frame["kind"].tolist() == ["'-cmd", "'=1+1", "'@x"]
    assert list(frame)[:2] == ["'+a", "mean (feature)"] and (frame["mean"] < 0).all()


def test_a_file_is_written_whole_or_not_at_all(tmp_path):
    (tmp_path / "out").write_text("old")
    with pytest.raises(OSError, match="disk full"), files.replacing(tmp_path / "out") as draft:
        draft.write_text("half")
        raise OSError("disk full")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_the_doctor_as_a_command():
    done = subprocess.run(
        [sys.executable, "-m", "rinfer", "doctor"], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.count("fast path on") == 2 and "rpy2" in done.stdout
    assert re.search(r"ok +ranger +\d", done.stdout)


def test_intervals_for_new_observations(rinfer, iris, tmp_path):
    X, y = iris
    command = f"intervals iris.csv --target y --vary a --new --confidence-level 0.9 {FEW}"
    model = Ensemble(variance=Internal(40, 5), random_state=0).fit(X, y)
    expected = pd.DataFrame(model.predict_interval(typical_points(X, "a"), 0.9))
    found = as_frame(rinfer(f"{command} --format csv --plot p.png").out)
    assert found[expected.columns].equals(expected.reset_index(drop=True))
    assert (
        states(rinfer(command).out, "New observations", "y", "90%")
        and (tmp_path / "p.png").exists()
    )
    document = json.loads(rinfer(f"{command} --format json").out)
    assert document["settings"]["new"] and document["results"][0]["upper"] == found["upper"][0]
    assert document["settings"]["data_sha256"] == sha256(Path("iris.csv").read_bytes()).hexdigest()


def test_help_and_mistyped_options_load_no_heavy_library():
    run_python(
        """
        import contextlib, sys
        from rinfer.cli import main
        for line in ("--help", "--version", "test --help", "intervals a.csv --target y --sed 1"):
            with contextlib.suppress(SystemExit):
                assert main(line.split()) == 2
        assert not {"numpy", "pandas", "sklearn"} & set(sys.modules)
        """,
        from_scratch=True,
    )


@pytest.mark.filterwarnings("ignore:.* trees are too few")
def test_stages_and_groups(rinfer, iris):
    X, y = iris
    # As numbers, 1.1 and 1.10 would be one plot; as text, so many would be an identifier.
    plots = [f"1.{row // 3 * 2 + (row % 3 > 0)}" for row in range(150)]
    X.assign(y=y, plot=plots).to_csv("plots.csv", index=False)
    command = "intervals plots.csv --target y --groups PLOT --n-trees 200 -k 0.1 --format json"
    for options, model in {
        "--debias --cp 0.02": Ensemble.debiased(learner=Rpart(10, cp=0.02)),
        "--n-stages 2": Ensemble(n_stages=2),
    }.items():
        found = json.loads(rinfer(f"{command} {options}").out)
        model.set_params(subsample_size=15, variance=Jackknife(200), random_state=0)
        expected = model.fit(X, y, groups=plots).estimate(typical_points(X))
        assert found["results"][0]["upper"] == expected.conf_int()["upper"].item()
        assert (found["n_groups"], found["settings"]["n_stages"]) == (100, model.n_stages_)


def test_curves_and_bands(rinfer, iris, tmp_path):
    X, y = iris
    X[["b", "c"]][:5].to_csv("rows.csv", index=False)
    model = Ensemble(variance=Internal(40, 5), random_state=0).fit(X, y)
    cases = {
        "curve --vary A": model.partial_dependence("a"),
        "curve --vary a,kind --values 2.5,3 --at rows.csv": model.partial_dependence(
            ["a", "kind"], {"a": [2.5, 3]}, X[:5]
        ),
        "intervals --vary kind": model.estimate(typical_points(X, "kind"), joint=True),
    }
    for command, estimate in cases.items():
        line = f"{command} iris.csv --target y {FEW} --simultaneous"
        found = as_frame(rinfer(f"{line} --format csv --plot p.png").out)
        np.testing.assert_array_equal(
            found[["lower", "upper"]], estimate.conf_int(simultaneous=True)
        )
        assert "95% simultaneous band" in rinfer(line).out
        assert len(json.loads(rinfer(f"{line} --format json").out)["results"]) == len(found)


def test_a_curve_is_corrected_with_stages_or_on_request(rinfer, iris):
    line = "curve iris.csv --target y --vary kind --n-fixed 20 --n-mc 5 --format json"
    for n_stages, flag, corrected in [
        (2, "", True),
        (2, "--uncorrected", False),
        (1, "--corrected", True),
    ]:
        found = json.loads(rinfer(f"{line} --n-stages {n_stages} {flag}").out)
        model = Ensemble(variance=Internal(20, 5), random_state=0, n_stages=n_stages).fit(*iris)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            expected = model.partial_dependence("kind", corrected=corrected)
        assert [row["mean"] for row in found["results"]] == expected.mean.tolist()
        assert found["settings"]["corrected"] is corrected


@pytest.mark.filterwarnings("ignore:.* by least squares alone")
def test_importance_slopes_and_interactions_equal_the_librarys(rinfer, iris):
    model = Ensemble(variance=Internal(40, 5), random_state=0).fit(*iris)

    def results(command):
        out = rinfer(f"{command} iris.csv --target y --format json --plot p.png").out
        assert Path("p.png").stat().st_size
        return pd.DataFrame(json.loads(out)["results"])

    found = results("importance --features KIND --set petal=b,c --plain --n-trees 200")
    expected = model.importance({"kind": "kind", "petal": ["b", "c"]}, False, n_trees=200)
    assert found.pop("df").isna().all() and found.equals(expected.reset_index())
    found = results("slopes --confidence-level 0.9 --simultaneous")
    band = model.slopes().conf_int(0.9, simultaneous=True)
    np.testing.assert_array_equal(found["upper"], band["upper"])
    assert found["level"].dropna().tolist() == ["versicolor", "virginica"]
    found = results(f"interaction --features a,b {FEW}")
    assert found["pvalue"].item() == model.test_interaction("a", "b").pvalue
    assert "pvalue_holm" in rinfer("interaction iris.csv --target y --features a,b,c").out
    assert rinfer("slopes iris.csv --target y --format csv").out.startswith("feature,level,ref")
    assert "like weather=" in rinfer("importance iris.csv --target y --set a,b", 2).err
    assert "a unique name" in rinfer("importance iris.csv --target y --set s=a --set s=b", 2).err


@pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")
def test_classes_and_the_bootstrap(rinfer, iris):
    X = iris[0].assign(y=iris[1])[["y", *"abc"]]
    flags = "--learner forest --variance bootstrap --n-trees 200"
    out = rinfer(f"intervals iris.csv --target kind --at iris.csv {flags} --format csv").out
    found = pd.read_csv(io.StringIO(out))
    model = EnsembleClassifier(RandomForest(), variance=Bootstrap(200), random_state=0)
    expected = model.fit(X, iris[0]["kind"]).estimate(X)
    np.testing.assert_allclose(found["std_error"], expected.std_error, atol=1e-15)
    assert found["class"][:3].tolist() == model.classes_.tolist()

    X.assign(code=iris[0]["kind"].cat.codes + 1).to_csv("codes.csv", index=False)
    for command in ("intervals --vary a", "curve --vary a --corrected", "test --features a"):
        said = rinfer(f"{command} codes.csv --target code --classes {FEW} --plot p.png").out
        assert "each class's probability" in said
    assert "not available for classes" in rinfer("slopes iris.csv --target kind", 2).err
    assert "have no stages" in rinfer("intervals iris.csv --target kind --debias", 2).err
    assert "--target is required" in rinfer("intervals iris.csv", 2).err


@pytest.mark.parametrize(
    ("command", "weights"),
    [
        ("curve --vary a --values 2.5,3,3.5 --contrast sequential", [[-1, 1, 0], [0, -1, 1]]),
        ("curve --vary a --values 2.5,3,3.5 --contrast -1,0,1", [[-1, 0, 1]]),
        (
            "curve --vary a --values 2.5,3,3.5 --contrast 3=1,2.5=-1 --contrast 3.5=2",
            [[-1, 1, 0], [0, 0, 2]],
        ),
        ("intervals --vary kind --contrast virginica=1,setosa=-1", [[-1, 0, 1]]),
        ("slopes --features kind --contrast kind=virginica=1,kind=versicolor=-1", [[-1, 1]]),
    ],
)
@pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")
def test_contrasts_equal_the_librarys(rinfer, iris, command, weights):
    model = Ensemble(variance=Internal(40, 5), random_state=0).fit(*iris)
    expected = {
        "curve": lambda: model.partial_dependence("a", [2.5, 3, 3.5]),
        "intervals": lambda: model.estimate(typical_points(iris[0], "kind"), joint=True),
        "slopes": lambda: model.slopes("kind"),
    }[command.split()[0]]().contrast(weights)
    printed = rinfer(f"{command} iris.csv --target y {FEW} --format csv").out
    found = pd.read_csv(io.StringIO(printed), index_col="contrast")
    assert found.index.tolist() == expected.points.index.tolist()
    np.testing.assert_allclose(found[["mean", "std_error"]].T, [expected.mean, expected.std_error])


def test_the_fit_equals_the_librarys(rinfer, iris):
    found = json.loads(rinfer(f"fit iris.csv --target y {FEW} --format json").out)
    expected = Ensemble(variance=Internal(40, 5), random_state=0).fit(*iris).out_of_bag()
    assert (found["r2"], found["error_rate"]) == (expected.r2, None)
    assert "out of bag" in found["methods"] and len(found["results"]) == 150
    assert "versicolor" in rinfer(f"fit iris.csv --target kind {FEW} --plot p.png").out


@pytest.mark.parametrize("values", [["inf", "1"], ["1e200", "1"], ["", "NA"]])
def test_errors_call_the_response_by_its_name(rinfer, values):
    pd.DataFrame({"price": values * 5, "x": np.arange(10) % 3}).to_csv("bad.csv", index=False)
    error = rinfer("slopes bad.csv --target price", status=2).err.splitlines()[-1]
    assert "price" in error and " y " not in error


@pytest.mark.parametrize("command", ["intervals", "curve --vary b", "test --features b"])
def test_a_point_far_outside_the_data(rinfer, iris, command):
    iris[0][:2].assign(a=[3, 300]).to_csv("far.csv", index=False)
    name, _, options = command.partition(" ")
    out, err = rinfer(f"{name} iris.csv --target y {FEW} --at far.csv --format json {options}")
    assert "'a' is 300" in err and "'a' is 300" in json.loads(out)["warnings"][0]


@pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")
def test_curves_by_subgroup(rinfer, iris):
    (X, y), line = iris, f"curve iris.csv --target y --vary a --values 2.8,3.2 --corrected {FEW}"
    for flags, features in (("", X), ("--ignore Kind", X.drop(columns="kind"))):
        model = Ensemble(variance=Internal(40, 5), random_state=0).fit(features, y)
        expected = model.partial_dependence("a", [2.8, 3.2], by=X["kind"], corrected=True)
        found = as_frame(rinfer(f"{line} --by kind {flags} --format csv --plot by.png").out)
        assert found["kind"].tolist() == expected.points["kind"].tolist()
        np.testing.assert_allclose(found["mean"], expected.mean)
    both = "--contrast reference --contrast pairwise --format json"
    found = json.loads(rinfer(f"{line} --by kind {flags} {both}").out)
    between = expected.contrast("reference").contrast("pairwise")
    np.testing.assert_allclose([row["pvalue"] for row in found["results"]], between.test().pvalue)
    assert found["settings"]["by"] == ["kind"]
    assert "Leave out --at" in rinfer(f"{line} --by kind {flags} --at iris.csv", status=2).err
    assert "no column 'knd'" in rinfer(f"{line} --by knd", status=2).err
