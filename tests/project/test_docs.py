"""The README's code, the examples and the docstrings run, and print what they show."""

import doctest
import importlib
import inspect
import pkgutil
import re
import runpy

import pytest
from builds import is_released_build
from plain_r import run_r
from sklearn.base import clone
from support import ROOT, few_trees, huge_weights

import rinfer
from rinfer.estimator import EnsembleBase

README = (ROOT / "README.md").read_text()
PAGES = [ROOT / "README.md", ROOT / "benchmarks/README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(language, page=README):
    return re.findall(rf"^```{language}\n(.*?)^```", page, re.MULTILINE | re.DOTALL)


def test_the_readme_shows_its_real_output(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run_r("-e", *blocks("r"))
    names = {}
    for code in blocks("python"):
        exec(code, names)
    (of_paper, of_forest, of_slopes), printed = blocks("text"), capsys.readouterr().out
    assert [each for each in [*of_paper.split("\n\n"), of_slopes] if each not in printed] == []
    # Another build grows other trees.
    assert (of_forest if is_released_build("randomForest") else "scaled") in printed
    assert (tmp_path / "airquality.png").stat().st_size > 0


EXAMPLES = {
    "airquality": "116 rows",
    "feature_tests": "'x4' contributes to the predictions",
    "paper": "full against reduced",
    "replay_in_r": "R agrees with Python",
    "subsamples_from_r": "rinfer: ",
}


#: The examples that run a page of the manual.
WORKED = {
    "chick_weights": "worked-analysis",
    "forest_from_r": "forests-from-r",
    "missing_values": "missing-values",
    "rates": "weights",
    "single_tree": "trees",
    "time_and_space": "time-and-space",
    "stored_warnings": "results",
    "subgroups": "subgroups",
}


@pytest.fixture
def short_replay(monkeypatch):
    """R would take most of a page's time to regrow its trees, so it gets a model with fewer."""
    export_r = rinfer.Ensemble.export_r

    def export_fewer(model, *arguments, **options):
        fewer = clone(model).set_params(variance=rinfer.Jackknife(100))
        return export_r(fewer.fit(*model.training_data()), *arguments, **options)

    monkeypatch.setattr(rinfer.Ensemble, "export_r", export_fewer)


@few_trees
@huge_weights
@pytest.mark.usefixtures("short_replay")
@pytest.mark.filterwarnings("ignore:.*-999:rinfer.DataWarning")
@pytest.mark.parametrize("name", WORKED)
def test_a_worked_page_shows_its_script_and_what_that_prints(name, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    script, page = ROOT / "examples" / f"{name}.py", ROOT / "docs" / f"{WORKED[name]}.md"
    runpy.run_path(str(script), run_name="__main__")
    printed = "".join(capfd.readouterr())
    sources = "".join(path.read_text() for path in script.parent.glob(f"{name}.*"))
    code, output = (
        "".join(blocks(kind, page.read_text())).splitlines() for kind in ("(?:python|r)", "text")
    )
    assert len(code) >= 5 and [line for line in code if line not in sources] == []
    if name == "forest_from_r" and not is_released_build("randomForest"):
        # Another build grows other trees, so only the lines without figures can be the same.
        output = [line.strip() for line in output if not re.search(r"\d", line)]
    # The versions at the end of a report differ between machines.
    output = [re.sub(r"; R \d.*", "", line) for line in output]
    assert output and [line for line in output if line not in printed] == []


@pytest.mark.parametrize(
    "path",
    sorted(p for p in (ROOT / "examples").glob("*.py") if p.stem not in WORKED),
    ids=lambda path: path.stem,
)
def test_examples(path, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(path), run_name="__main__")
    assert EXAMPLES[path.stem] in "".join(capfd.readouterr())


@few_trees
@pytest.mark.parametrize("of_studies", [False, True])
def test_docstring_examples(tmp_path, monkeypatch, request, of_studies):
    monkeypatch.chdir(tmp_path)
    if of_studies:
        request.getfixturevalue("cheap_variances")
    names = [module.name for module in pkgutil.walk_packages(rinfer.__path__, "rinfer.")]
    public = {name: getattr(rinfer, name) for name in rinfer.__all__}
    results = [
        doctest.DocTestRunner(verbose=False).run(test)
        for name in names
        if not name.endswith("__main__")
        for test in doctest.DocTestFinder().find(importlib.import_module(name), extraglobs=public)
        if test.name.endswith(".replicate") == of_studies
    ]
    assert sum(result.attempted for result in results) > (0 if of_studies else 10)
    assert not any(result.failed for result in results)


def test_every_public_function_has_an_example():
    items = [
        getattr(module, name) for module in (rinfer, rinfer.datasets) for name in module.__all__
    ]
    methods = [
        method
        for item in filter(inspect.isclass, [*items, *EnsembleBase.__mro__])
        if item is rinfer.Ensemble
        or re.match(r"rinfer\.(estimator|results|analyses)", item.__module__)
        for name, method in vars(item).items()
        if not name.startswith("_")
    ]
    ours = [f for f in filter(inspect.isfunction, items + methods) if "rinfer" in f.__module__]
    assert len(ours) > 40 and [f.__qualname__ for f in ours if ">>>" not in f.__doc__] == []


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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if heading:
            titles = re.findall(r"^#+ (.*)", path.read_text().lower(), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", v).replace(" ", "-") for v in titles], target


def test_the_index_lists_the_benchmarks_and_the_manual_cites_real_ones():
    folder = ROOT / "benchmarks"
    scripts = {
        path.relative_to(folder).as_posix()
        for path in folder.rglob("*.py")
        if "\n    python benchmarks/" in path.read_text()
    }
    listed = set(re.findall(r"^\| `(\S+\.py)`", (folder / "README.md").read_text(), re.MULTILINE))
    assert scripts <= listed
    evidence = "".join(page.read_text() for page in PAGES if "evidence" in str(page))
    cited = set(re.findall(r"`(?:python benchmarks/)?([\w/]+\.py)", evidence))
    assert [name for name in listed | cited if not (folder / name).is_file()] == []
