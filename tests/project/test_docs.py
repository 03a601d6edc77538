"""The README's code, the examples and the docstrings run, and print what they show."""

import doctest
import importlib
import inspect
import pkgutil
import re
import runpy

import pytest
from support import ROOT

import rinfer

README = (ROOT / "README.md").read_text()
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", README, re.MULTILINE | re.DOTALL)


def test_the_readme_shows_its_real_output(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in blocks("python"):
        exec(code, names)

    def without_versions(text):
        return re.sub(r"^Software: .*\n", "", text, flags=re.MULTILINE)

    assert without_versions(blocks("text")[0]) in without_versions(capsys.readouterr().out)
    assert (tmp_path / "airquality.png").stat().st_size > 0


EXAMPLES = {
    "airquality": "n = 116 rows",
    "feature_tests": "'x4' contributes to the predictions",
    "replay_in_r": "R agrees with Python",
    "subsamples_from_r": "rinfer: ",
}


@pytest.mark.parametrize(
    "path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem
)
def test_examples(path, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(path), run_name="__main__")
    assert EXAMPLES[path.stem] in "".join(capfd.readouterr())


def test_docstring_examples():
    names = [module.name for module in pkgutil.walk_packages(rinfer.__path__, "rinfer.")]
    results = [
        doctest.testmod(importlib.import_module(name), extraglobs=vars(rinfer))
        for name in names
        if not name.endswith("__main__")
    ]
    assert sum(result.attempted for result in results) > 10
    assert not any(result.failed for result in results)


def test_every_public_name_is_documented():
    interface = (ROOT / "docs" / "interface.md").read_text()
    for module in (rinfer, rinfer.datasets):
        for name in set(module.__all__) - {"__version__", "datasets"}:
            item = getattr(module, name)
            assert item.__doc__ and re.search(rf"`(datasets\.)?{name}\b", interface), name
            if inspect.isfunction(item) or hasattr(item, "get_params"):
                for parameter in inspect.signature(item).parameters:
                    assert re.search(rf"^\s*(\w+, )*{parameter}\b", item.__doc__, re.MULTILINE), (
                        name
                    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
