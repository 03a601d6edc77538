import json
import shutil
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from support import environment_with, wait_for

from rinfer import Ensemble, External, RinferWarning, datasets, list_studies, replicate
from rinfer.cli import main
from rinfer.replication import published
from rinfer.replication import published as verdicts
from rinfer.replication.ebird import EBird
from rinfer.replication.level import Level
from rinfer.storage.checkpoints import Checkpoint, Unit, complete


def test_the_generators_are_the_papers():
    assert datasets.mars([[0.5] * 5])[0] == pytest.approx(10 * np.sqrt(0.5) + 4.05 + 5 + 2.5)
    for make, function, top in [
        (datasets.make_slr, datasets.slr, 20),
        (datasets.make_mars, datasets.mars, 1),
    ]:
        X, y = make(40_000, random_state=0)
        assert (y - function(X)).var() == pytest.approx(10, rel=0.03)
        assert X.to_numpy().max() == pytest.approx(top, rel=1e-3)


def test_verdicts_follow_from_the_monte_carlo_error():
    covered = np.arange(250) < 228
    # 1.96 * sqrt(2 * p * (1 - p) / 252), with p = 229 / 252.
    same = verdicts.compare_rate("", "", 0.912, covered, 250)
    assert (same.verdict, same.mc_error) == ("agrees", pytest.approx(0.05029, abs=1e-5))
    assert verdicts.compare_rate("", "", 0.98, covered, 250).verdict == "differs"
    assert verdicts.compare_rate("", "", 0.0, np.zeros(250), 250).mc_error > 0
    values = np.array([-1.0, 1.0] * 50)
    assert [verdicts.compare_mean("", "", mu, values, 100).verdict for mu in (0.27, 0.29)] == [
        "agrees",
        "differs",
    ]


def test_the_list_gives_each_studys_cost(capsys):
    # 250 data sets, two trees a subsample, and 1,000 + 50,000 + 5,000 subsamples.
    assert list_studies().loc["level", "trees"] == 250 * 2 * 56_000
    assert main(["replicate"]) == 0
    assert "28,000,000" in capsys.readouterr().out


@pytest.mark.usefixtures("cheap_variances")
@pytest.mark.parametrize(
    ("study", "n_rows", "figures"),
    [
        ("table1", 12, ["intervals"]),
        ("histograms", 25, ["forests", "internal", "large_k", "subbagging"]),
        ("level", 2, ["statistics"]),
    ],
)
def test_a_quick_study_writes_its_files_and_says_it_is_quick(tmp_path, study, n_rows, figures):
    result = replicate(study, tmp_path, quick=True, n_datasets=3, n_jobs=1)
    assert "QUICK FORM" in str(result) and len(result.table) == n_rows
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / f"{study}.csv"), result.table)
    assert sorted(path.stem for path in tmp_path.glob("*.png")) == [f"{study}_{f}" for f in figures]
    means = result.table[result.table["quantity"].isin(["mean", "expected prediction"])]
    np.testing.assert_allclose(means["replicated"], means["published"], atol=1.5)


@pytest.mark.usefixtures("cheap_variances")
@pytest.mark.filterwarnings("ignore:This test does not hold its level")
def test_the_level_study_shares_trees_and_still_gives_externals_statistic():
    generator = Unit("test").generator(0)
    X, y = datasets.make_mars(1000, n_features=6, random_state=generator)
    model = Ensemble(None, 75, External(1000, 50, 10, 200), None, int(generator.integers(2**31)))
    test = model.fit(X, y).test_features("x6", published.central_points(0), "reduced")
    found = Level(quick=True).compute(Unit("test"))["external"]
    assert found == pytest.approx({"statistic": test.statistic, "pvalue": test.pvalue})


@pytest.mark.usefixtures("cheap_variances")
def test_a_killed_study_resumes_to_the_same_numbers(tmp_path):
    arguments = ["replicate", "chi2", "--quick", "--datasets", "12", "--jobs", "2", "--folder"]
    cheaper = "from rinfer.replication.chi_squared import ChiSquared; ChiSquared._n_mc = 10"
    program = f"{cheaper}; from rinfer.cli import main; main()"
    command = [sys.executable, "-c", program, *arguments, tmp_path / "killed"]
    # Workers would not know of the cuts, so the one long unit is done here first.
    replicate("chi2", tmp_path / "killed", quick=True, n_datasets=3, n_jobs=1)
    with subprocess.Popen(command, env=environment_with(TMPDIR=tmp_path)) as process:
        wait_for(lambda: list(tmp_path.glob("killed/checkpoints/*/difference-4.json")), 300)
        process.send_signal(signal.SIGKILL)
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("killed/*/*/[cd]*.json")}
    assert 5 <= len(kept) < 13
    resumed = replicate("chi2", tmp_path / "killed", quick=True, n_datasets=12, n_jobs=1)
    # The one long unit is lent to the other run, which computes all the rest.
    shutil.copytree(tmp_path / "killed", tmp_path / "whole", ignore=shutil.ignore_patterns("diff*"))
    whole = replicate("chi2", tmp_path / "whole", quick=True, n_datasets=12, n_jobs=1)
    assert resumed.details.equals(whole.details) and resumed.table.equals(whole.table)
    assert kept == {path: path.stat().st_mtime_ns for path in kept}


def test_checkpoints_of_other_settings_or_damaged_are_not_used(tmp_path):
    def run(settings, value):
        units = {Unit("case", 0): 1, Unit("case", 1): 1}
        records = complete(Checkpoint(tmp_path, settings), units, lambda _: {"x": value}, 1)
        return [record["x"] for record in records["case"]]

    assert run({"seed": 0}, 0.1) == [0.1, 0.1]
    (first,) = tmp_path.glob("*/case-0.json")
    assert run({"seed": 1}, 0.2) == [0.2, 0.2]
    assert run({"seed": 0}, 0.3) == [0.1, 0.1]
    (other,) = set(tmp_path.glob("*/case-0.json")) - {first}
    first.write_text(other.read_text())
    assert run({"seed": 0}, 0.4) == [0.4, 0.1]
    first.write_text(first.read_text()[:30])
    assert run({"seed": 0}, 0.5) == [0.5, 0.1]
    first.write_text(json.dumps({**json.loads(first.read_text()), "format_version": 99}))
    with pytest.raises(ValueError, match="format 99.*Upgrade rinfer"):
        run({"seed": 0}, 0.6)


def reports(years):
    generator = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"Year": np.repeat(years, 1200), "Month": [*range(1, 13)] * 100 * len(years)}
    )
    frame["day"], frame["hours"] = 30 * frame["Month"], generator.random(len(frame))
    chance = np.where(frame["Month"].between(5, 8), 0.8, 0.1)
    return frame.assign(seen=(generator.random(len(frame)) < chance).astype(int))


def test_ebird_on_a_file_finds_the_season(tmp_path, capsys):
    reports([2009, 2010]).to_csv(tmp_path / "birds.csv")
    arguments = [
        "--data",
        str(tmp_path / "birds.csv"),
        "--target",
        "seen",
        "--folder",
        str(tmp_path),
    ]
    assert main(["replicate", "ebird", "--quick", "--jobs", "1", *arguments]) == 0
    text = " ".join(capsys.readouterr().out.split())
    # k is 650 * sqrt(1,200 / 400,000) and 1000 * sqrt(2,400 / 1,000,000).
    assert "month: n=1,200, k=36" in text and "year: n=2,400, k=49" in text
    assert "cannot be matched" in text
    table, months = (pd.read_csv(tmp_path / f"ebird{part}.csv") for part in ("", "_details"))
    assert table["case"].tolist() == ["month"] * 4 + ["year"] * 4
    assert table["verdict"][:2].tolist() == ["not comparable; same conclusion"] * 2
    internal = months[months["method"] == "internal"].set_index("month")
    assert internal.loc[6, "lower"] > internal.loc[1, "upper"]


@pytest.mark.parametrize(
    ("release", "kind", "is_doubted"),
    [("0.2.0", "category", True), ("0.2.0", "int", False), ("0.1.0", "category", False)],
)
def test_ebird_warns_of_checkpoints_that_may_have_misread_levels(release, kind, is_doubted):
    study = EBird(data=reports([2010]).astype({"Month": kind}), target="seen")
    records = {"month": [{"reading": "as stored", "versions": {"rinfer": release}}]}
    if is_doubted:
        with pytest.warns(RinferWarning, match="from rinfer 0.2.* new folder"):
            assert "from rinfer 0.2" in study.findings(records)[0]
    else:
        assert study.findings(records) == ["as stored"]


def test_ebird_tests_year_only_where_it_varies_and_knows_its_data():
    one_year = EBird(data=reports([2010]), target="seen")
    assert [unit.case for unit in one_year.units()] == ["external", "internal", "month"]
    changed = reports([2010])
    changed.loc[700, "hours"] += 1e-9
    assert EBird(data=changed, target="seen").settings() != one_year.settings()


@pytest.mark.parametrize(
    ("study", "arguments", "message"),
    [
        ("tabel1", {}, "Did you mean 'table1'"),
        ("ebird", {}, "give data"),
        ("ebird", {"data": reports([2010])}, "needs a column 'detected'"),
        ("ebird", {"data": reports([2010])[:90], "target": "seen"}, "too few rows"),
        ("level", {"data": reports([2010])}, "simulates its own data"),
        ("level", {"n_datasets": 0}, "n_datasets must be"),
    ],
)
def test_a_bad_request_writes_nothing(tmp_path, study, arguments, message):
    with pytest.raises(ValueError, match=message):
        replicate(study, tmp_path / "out", **arguments)
    assert not (tmp_path / "out").exists()


def test_ebird_refuses_a_name_that_could_be_two_columns():
    data = reports([2010]).rename(columns={"month": "Month"}).assign(MONTH=1)
    with pytest.raises(ValueError, match="could be any of 'Month', 'MONTH'"):
        EBird(data=data, target="seen").settings()
