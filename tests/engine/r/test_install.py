"""Advice and requirements for machines other than this one, from folders laid out as theirs."""

import contextlib
import importlib.util
import sys
import sysconfig
import types

import pytest

from rinfer.engine.r import install


def lay_out(folder, r_version, **distributions):
    (folder / "lib/R/library/base").mkdir(parents=True)
    for name, version in distributions.items():
        (info := folder / f"site/{name}-{version}.dist-info").mkdir(parents=True)
        (info / "METADATA").write_text(f"Name: {name}\nVersion: {version}\n")
    (folder / "lib/R/library/base/DESCRIPTION").write_text(f"Version: {r_version}\n")
    return install.RInstallation(folder / "lib/R", install.parse_version(r_version))


@pytest.mark.parametrize(
    ("r_version", "there", "required"),
    [
        ("4.4.3", {}, ["rpy2>=3.5.17,<3.6"]),
        ("4.4.3", {"rpy2": "3.5.11"}, ["rpy2>=3.5.11,<3.6"]),
        (
            "4.4.3",
            {"rpy2": "3.6.2", "rpy2_rinterface": "3.6.2"},
            ["rpy2>=3.6,<3.6.7", "rpy2-rinterface<3.6.6"],
        ),
        ("4.4.3", {"rpy2": "3.6.7", "rpy2_rinterface": "3.6.6"}, ["rpy2>=3.5.17,<3.6"]),
        ("4.5.1", {"rpy2": "3.5.11"}, ["rpy2>=3.5.11"]),
        ("4.6.0", {"rpy2": "3.6.2"}, ["rpy2>=3.6.7"]),
    ],
)
def test_a_build_keeps_an_rpy2_that_suits(tmp_path, monkeypatch, r_version, there, required):
    monkeypatch.delenv("CONDA_PREFIX", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(sysconfig, "get_path", lambda name: str(tmp_path / "site"))
    assert install.requirements_for_build(lay_out(tmp_path, r_version, **there)) == required


def test_condas_rpy2_is_left_to_conda(tmp_path, monkeypatch):
    r = lay_out(tmp_path, "4.4.3")
    (tmp_path / "conda-meta").mkdir()
    (tmp_path / "conda-meta/rpy2-3.6.6-py312r44_0.json").touch()
    assert install.requirements_for_build(r) == []
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    assert install.rpy2_fix(r).endswith("conda-forge --force-reinstall rpy2")
    monkeypatch.setattr(install, "_on_windows", lambda: True)
    assert "pip" in install.rpy2_fix(r)


def test_without_pip_the_mend_is_uvs(tmp_path, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    fix = install.rpy2_fix(lay_out(tmp_path, "4.2.2"))
    assert "uv pip install --python" in fix and "-m pip" not in fix


def test_on_windows_r_is_found_in_the_registry(tmp_path, monkeypatch):
    r = lay_out(tmp_path, "4.5.1")
    monkeypatch.delenv("R_HOME", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(install, "_on_windows", lambda: True)
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    assert install.find_r() is None and "winget install" in install.missing_r_message()

    def open_key(root, path):
        if (root, path) != ("machine", r"Software\R-core\R"):
            raise FileNotFoundError
        return contextlib.nullcontext({"InstallPath": (str(r.home), 1)})

    registry = types.SimpleNamespace(
        HKEY_CURRENT_USER="user",
        HKEY_LOCAL_MACHINE="machine",
        OpenKey=open_key,
        QueryValueEx=dict.get,
    )
    monkeypatch.setitem(sys.modules, "winreg", registry)
    assert install.find_r() == r
