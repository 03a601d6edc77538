import email
import os
import re
import subprocess
import sys
import tarfile
import zipfile

import pytest
import yaml
from hatchling.metadata.core import ProjectMetadata
from hatchling.plugin.manager import PluginManager
from packaging.requirements import Requirement
from support import ROOT, environment_with, run_python

from rinfer.engine.r import install


@pytest.mark.parametrize(
    ("r", "rpy2", "rinterface", "suits"),
    [
        ((4, 2, 2), (3, 5, 17), None, True),
        ((4, 2, 2), (3, 6, 6), (3, 6, 5), True),
        ((4, 4, 3), (3, 6, 6), (3, 6, 6), False),
        ((4, 4, 3), (3, 6, 7), (3, 6, 6), False),
        ((4, 5, 0), (3, 5, 17), None, True),
        ((4, 5, 2), (3, 6, 7), (3, 6, 6), True),
        ((4, 6, 0), (3, 6, 6), (3, 6, 5), False),
        ((4, 6, 0), (3, 6, 7), (3, 6, 6), True),
    ],
)
def test_which_rpy2_suits_which_r(r, rpy2, rinterface, suits):
    assert install.rpy2_suits(r, rpy2, rinterface) == suits
    allowed = Requirement(install.rpy2_requirement(r)).specifier
    assert suits or install.format_version(rpy2) not in allowed


def test_the_conda_environment_agrees_with_pyproject():
    project = ProjectMetadata(str(ROOT), PluginManager())
    core = project.core
    wanted = {
        *core.dependencies,
        *core.optional_dependencies["test"],
        f"python{core.requires_python}",
    }
    wanted = {each for each in wanted if not each.startswith("rpy2")}
    environment = yaml.safe_load((ROOT / "environment.yml").read_text())
    *listed, last = environment["dependencies"]
    for_r = {
        "r-base=4.5",
        "r-rpart",
        "r-randomforest",
        "r-lintr",
        "r-mass",
        "r-nlme",
        "r-ranger",
        install.rpy2_requirement((4, 5)),
    }
    as_in_pip = {re.sub(r"(?<=matplotlib)-base|^python-(?=build)", "", name) for name in listed}
    assert set(map(Requirement, as_in_pip - for_r)) == set(map(Requirement, wanted | {"pip"}))
    assert for_r <= as_in_pip
    assert environment["channels"][0] == "conda-forge" and last == {"pip": ["--editable ."]}


def test_the_windows_environment_asks_conda_for_no_rpy2():
    *listed, last = yaml.safe_load((ROOT / "environment-windows.yml").read_text())["dependencies"]
    usual = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert all(name in usual and "rpy2" not in name for name in listed) and "." in last["pip"]


def build(kind, source, folder, **environment):
    command = [sys.executable, "-m", "build", "--no-isolation", f"--{kind}", "-o", folder, source]
    done = subprocess.run(command, env=environment_with(**environment), capture_output=True)
    assert done.returncode == 0, done.stderr
    (built,) = folder.iterdir()
    return built


@pytest.fixture(scope="module")
def unpacked_sdist(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sdist")
    with tarfile.open(build("sdist", ROOT, folder / "built")) as archive:
        archive.extractall(folder, filter="data")
    return next(folder.glob("rinfer-*"))


def test_an_sdist_leaves_its_requirements_to_the_installer(unpacked_sdist):
    described = email.message_from_string((unpacked_sdist / "PKG-INFO").read_text())
    assert described.get_all("Dynamic") == ["Requires-Dist"]
    required = [Requirement(each).name for each in described.get_all("Requires-Dist")]
    assert "numba" in required and "rpy2" not in required


def test_the_workflow_runs_the_readmes_commands_and_the_conda_environment():
    jobs = yaml.safe_load((ROOT / ".github/workflows/tests.yml").read_text())["jobs"]
    first_block = (ROOT / "README.md").read_text().split("```sh\n")[1].split("```")[0]
    commands = {line.partition("#")[0].strip() for line in first_block.splitlines()}
    assert commands <= {step.get("run") for step in jobs["readme"]["steps"]}
    assert jobs["conda"]["strategy"]["matrix"]["os"] == ["ubuntu-latest", "macos-latest"]
    files = [step.get("with", {}).get("environment-file") for step in jobs["conda"]["steps"]]
    assert "environment.yml" in files


def rpy2_required_by(wheel):
    with zipfile.ZipFile(wheel) as archive:
        (name,) = [name for name in archive.namelist() if name.endswith("/METADATA")]
        found = re.findall(r"^Requires-Dist: (rpy2.*)", archive.read(name).decode(), re.MULTILINE)
    return [Requirement(each) for each in found]


def test_a_wheel_runs_the_main_job_from_any_folder(unpacked_sdist, tmp_path):
    wheel = build("wheel", unpacked_sdist, tmp_path / "built")
    required = install.requirements_for_build(install.find_r())
    assert rpy2_required_by(wheel) == [Requirement(each) for each in required]
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
    assert (tmp_path / "site/rinfer/py.typed").exists()
    done = run_python(
        """
        from rinfer import *
        from rinfer.engine.r import session
        air = datasets.load_r_dataset("airquality").dropna()
        model = Ensemble(variance=Internal(5, 5)).fit(air.iloc[:, 1:], air["Ozone"])
        print(session.script_path(""), model.export_r("out", air[:1]).exists())
        """,
        cwd=tmp_path,
        from_scratch=True,
        PYTHONPATH=tmp_path / "site",
    )
    assert done.stdout.split() == [os.fspath(tmp_path / "site/rinfer/r_scripts"), "True"]


@pytest.mark.parametrize(("version", "required"), [("4.6.0", ["rpy2>=3.6.7"]), (None, [])])
def test_an_sdist_asks_for_the_rpy2_of_the_r_it_is_built_with(
    unpacked_sdist, tmp_path, version, required
):
    """The hook reads only the version file of R's base package, so that is all there is here."""
    if version:
        (tmp_path / "library/base").mkdir(parents=True)
        (tmp_path / "library/base/DESCRIPTION").write_text(f"Package: base\nVersion: {version}\n")
    wheel = build("wheel", unpacked_sdist, tmp_path / "built", R_HOME=tmp_path)
    assert rpy2_required_by(wheel) == [Requirement(each) for each in required]
