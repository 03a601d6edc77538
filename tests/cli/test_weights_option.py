import struct
from functools import partial

import numpy as np
import pandas as pd
import pytest
from commands import run_for_json
from files import write_readstat
from plain_r import run_r

from rinfer import Ensemble, EnsembleClassifier, Jackknife, from_r, typical_points

pytestmark = pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")
FEW = "--n-trees 200"


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.integers(0, 40, (80, 3)) / 4, columns=[*"yab"])
    frame = frame.assign(y=frame["y"] + frame["a"], w=random.integers(1, 6, 80) / 2)
    frame.loc[:2, "w"] = 0
    frame.to_csv("d.csv", index=False)
    return frame


@pytest.fixture
def rinfer(capsys, data):
    return partial(run_for_json, capsys)


def fitted(data, groups=None, kind=Ensemble):
    model = kind(variance=Jackknife(200), random_state=0)
    return model.fit(data[[*"ab"]], data["y"], groups, data["w"])


def column(found, name):
    return [row[name] for row in found["results"]]


@pytest.mark.parametrize(
    ("command", "name", "call"),
    [
        ("intervals --ignore w", "std_error", lambda m, X: m.estimate(typical_points(X)).std_error),
        ("curve --vary a", "mean", lambda m, X: m.partial_dependence("a").mean),
        ("slopes", "slope", lambda m, X: m.slopes().mean),
        ("performance", "std_error", lambda m, X: m.performance().std_error),
    ],
)
def test_commands_equal_the_librarys(rinfer, data, command, name, call):
    found, w = rinfer(f"{command} d.csv --target y --weights W {FEW}"), data["w"]
    assert column(found, name) == call(fitted(data), data.loc[3:, [*"ab"]]).tolist()
    assert (found["settings"]["weights"], found["n"], found["n_weightless"]) == ("W", 77, 3)
    assert found["n_effective"] == pytest.approx(w.sum() ** 2 / (w**2).sum())


def test_classes_and_subgroups_by_the_weights(rinfer, data):
    data = data.assign(y=np.array([*"pqr"])[np.arange(80) % 3], w=1 + np.arange(80) % 2)
    data.to_csv("d.csv", index=False)
    found = rinfer(
        f"curve d.csv --target y --vary a --values 2 --weights w --by w --ignore w {FEW}"
    )
    expected = fitted(data, kind=EnsembleClassifier).partial_dependence("a", [2], by=data["w"])
    assert column(found, "mean") == expected.mean.tolist()


def test_equal_weights_are_none(rinfer, data):
    # Neither a row of weight 0 nor one with no response makes them unequal.
    data = data.assign(w=[0, 7, None] + [2.5] * 77, y=data["y"].drop([1, 2]))
    data.to_csv("d.csv", index=False)
    data.drop(columns="w")[1:].to_csv("plain.csv", index=False)
    line = "intervals --target y --vary a --n-fixed 20 --n-mc 5"
    found = rinfer(f"{line} d.csv --weights w")
    assert found["results"] == rinfer(f"{line} plain.csv")["results"]
    assert (found["settings"]["variance"], found["n_effective"]) == ("internal", None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fit --weights ww", "Did you mean 'w'?"),
        ("fit --weights=", "give the name of a column"),
        ("fit --weights Y", "both the --target and the --weights"),
        ("fit --weights w --groups W", "cannot be the --groups"),
        ("fit --weights w --categorical w", "or --categorical"),
        ("fit --weights w --missing w=0", "'w' is missing in 3 row(s), first on line 2."),
        ("fit --weights minus", "'minus' is negative in 1 row(s), first on line 81."),
        ("fit --weights zero", "'zero' is 0 in every row"),
        ("fit --weights wide", "--weights ranges from 1 to 1e+20"),
        ("fit --weights w --learner forest", "--learner rpart"),
        ("fit --weights w --forest f.rds", "--argument weights=w"),
        ("curve --weights w --vary W", "'w' holds the --weights"),
        ("importance --weights w --set s=a,w", "'w' holds the --weights"),
        ("performance --weights w --at new.csv", "new rows need their own column"),
        # No abbreviation has ever worked, so a new flag breaks none.
        ("fit --weight w", "unrecognized arguments"),
    ],
)
def test_mistakes(rinfer, data, arguments, message):
    data = data.assign(minus=[1] * 79 + [-9], zero=0, wide=[1] * 79 + [1e20])
    data.to_csv("d.csv", index=False)
    data.drop(columns="w").to_csv("new.csv", index=False)
    command, _, options = arguments.partition(" ")
    error = rinfer(f"{command} d.csv --target y --footer 0 {options}", 2).splitlines()[-1]
    assert message in error and "sample_weight" not in error


@pytest.mark.parametrize("flags", ["--groups site --ignore w", "--groups site --weights w"])
def test_new_rows_bring_their_own_groups_and_weights(rinfer, data, flags):
    # As numbers, 1.1 and 1.10 would be one site.
    data["site"] = [f"1.{row // 4 + 1}" for row in range(80)]
    new = data[:50].assign(y=data["y"] + 1, site=data["site"] + "0", w=data["w"] + 1)
    new.loc[:3, "site"] = "1.1000"
    data.to_csv("d.csv", index=False)
    new.rename(columns=str.upper).iloc[:, ::-1].to_csv("new.csv", index=False)
    found = rinfer(f"performance d.csv --target y --at new.csv {flags} {FEW}")
    more = {"sample_weight": new["w"]} if "--weights" in flags else {}
    model = fitted(data if more else data.assign(w=1), data["site"])
    expected = model.performance(new[[*"ab"]], new["y"], groups=new["site"], **more)
    assert column(found, "std_error") == expected.std_error.tolist()


def test_a_forest_counts_the_groups_of_new_rows(rinfer, data):
    grow = 'randomForest::randomForest(y ~ a + b, read.csv("d.csv"), ntree = 30, keep.inbag = TRUE)'
    run_r("-e", f'set.seed(1); saveRDS({grow}, "f.rds")')
    new = data.assign(y=data["y"] + 1, site=np.arange(80) // 5)
    new.to_csv("new.csv", index=False)
    model = from_r("f.rds", data, random_state=0)
    for name in ("site", "a"):
        found = rinfer(f"performance d.csv --forest f.rds --at new.csv --groups {name}")
        expected = model.performance(new[[*"ab"]], new["y"], groups=new[name])
        assert column(found, "std_error") == expected.std_error.tolist()


@pytest.mark.filterwarnings("default:.* marks ")
def test_a_files_own_weight_is_warned_of(rinfer, data, tmp_path):
    raw = write_readstat(data, path := tmp_path / "d.sav").read_bytes()
    path.write_bytes(raw[:76] + struct.pack("<i", 4) + raw[80:])

    def said(arguments):
        found = rinfer(f"{arguments} --target y --variance jackknife {FEW}")
        message = "".join(each for each in found["warnings"] if " marks " in each)
        assert message in found["err"] and found["err"].count(" marks ") == bool(message)
        return message

    message = said("fit d.sav")
    assert all(each in message for each in ("'w'", "--weights w", "frequencies", "as a feature"))
    message = said("performance d.csv --ignore w --at d.sav")
    assert message.startswith("d.sav marks") and "feature" not in message
    assert not said("fit d.sav --weights w")
