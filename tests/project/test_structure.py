"""The folders follow the flow, and a new method or question is one file."""

import ast
import graphlib
import inspect
import re
import shutil

import numpy as np
import pytest
from support import ROOT, run_python

import rinfer
from rinfer import Ensemble, Jackknife
from rinfer.common.catalogue import read_catalogue
from rinfer.engine.forest import AS_GIVEN, Question
from rinfer.engine.trees import PointMatrix
from rinfer.model.prediction import moments_of

FLOW = """version diagnostics errors aliases common table engine.r engine.sampling engine.trees
engine.learners engine.execution engine.forest variance results model adjustment analyses storage
estimator ensemble classifier tree importing datasets reading replication cli
__main__""".split()  # noqa: SIM905
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "rinfer").rglob("*.py")
}


def imported_by(module):
    """Each (module, name) of rinfer's, also inside functions and for type checking."""
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.ImportFrom) and node.module in MODULES:
            for name in (alias.name for alias in node.names):
                inner = f"{node.module}.{name}"
                yield (inner if inner in MODULES else node.module), name


def step_of(module):
    return next(n for n, step in enumerate(FLOW) if f"{module}.".startswith(f"rinfer.{step}."))


def test_no_imports_run_in_a_circle():
    graph = {module: {source for source, _ in imported_by(module)} for module in MODULES}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(MODULES)


def test_no_step_knows_a_later_one():
    backwards = [
        (module, source)
        for module in MODULES.keys() - {"rinfer"}
        for source, _ in imported_by(module)
        if step_of(source) > step_of(module)
    ]
    assert backwards == []


def test_the_studies_use_only_public_names_of_the_model():
    model = {"table", "engine", "variance", "model", "analyses", "ensemble"}
    used = {
        name
        for module in MODULES
        if module.startswith("rinfer.replication")
        for source, name in imported_by(module)
        if source.split(".")[1] in model and not source.startswith("rinfer.engine.execution")
    }
    assert "Ensemble" in used and used <= set(rinfer.__all__)


@pytest.mark.parametrize(("folder", "count"), [("engine.learners", 2), ("variance", 5)])
def test_the_catalogue_agrees_with_the_classes(folder, count):
    entries = read_catalogue(folder)
    assert len(entries) == count
    for option, entry in entries.items():
        parameters = inspect.signature(entry.load()).parameters
        assert entry.load().option == option
        assert {name: each.default for name, each in entry.arguments.items()} == {
            name: each.default for name, each in parameters.items()
        }


SINGLE_TREES = """
from rinfer.engine.sampling import ENSEMBLE, UniformDraws
from rinfer.variance import Moments, RunningMoments, Sums, VarianceMethod

class Bound(VarianceMethod):
    option = "bound"
    def __init__(self, n_draws: int = 30):
        self.n_draws = n_draws
    def plan(self, design):
        return {ENSEMBLE: UniformDraws(design, self.n_draws)}
    def sums(self, design, tally):
        return BoundSums(design, RunningMoments(tally.n_values, tally.joint))
    def numbers_per_point(self, design):
        return 4

class BoundSums(Sums):
    def __init__(self, design, trees):
        self.share, self.trees = design.k / design.n, trees
    def add(self, batch, values):
        self.trees.add(values)
    def moments(self):
        each = self.trees.covariance
        return Moments(self.trees.mean, self.share * each, 0 * each, each, self.trees.spread)
"""


def test_a_new_variance_method_is_one_file(tmp_path, mars):
    for folder in ("rinfer", "r_scripts"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    (tmp_path / "rinfer/variance/bound.py").write_text(SINGLE_TREES)
    mars[0].assign(y=mars[1]).to_csv(tmp_path / "data.csv", index=False)
    done = run_python(
        """
        import pytest
        from rinfer import Ensemble, datasets
        from rinfer.cli import main
        from rinfer.variance.bound import Bound
        for command in ("intervals", "test"):
            flags = "--target y --variance bound --n-draws 44 --verbose"
            assert not main(f"{command} data.csv {flags}".split())
        X, y = datasets.make_mars(100, random_state=0)
        model = Ensemble(variance=Bound()).fit(X, y)
        expected = 0.2 * model.tree_predictions(X).var(axis=0, ddof=1)
        assert model.estimate(X).std_error ** 2 == pytest.approx(expected)
        assert model.estimate(X, joint=True).covariance.diagonal() == pytest.approx(expected)
        with pytest.raises(ValueError, match="R cannot replay Bound"):
            model.export_r("out", X)
        """,
        cwd=tmp_path,
    )
    assert done.stdout.count("Variance: Bound(n_draws=44)") == 2


class Range(Question):
    def answer(self, batch, trees):
        return np.ptp(trees[AS_GIVEN].predict(self.points), axis=1, keepdims=True)


def test_a_new_question_needs_no_other_change(mars):
    fitted = Ensemble(variance=Jackknife(60), random_state=0).fit(*mars)
    model = fitted._model()
    with model.run(60) as run:
        (moments,) = moments_of(model, run, Range(PointMatrix(model.table.x)), joint=False)
    ranges = np.ptp(fitted.tree_predictions(mars[0]), axis=1)
    np.testing.assert_allclose(
        [moments.mean, moments.zeta_k], [[ranges.mean()], [ranges.var(ddof=1)]]
    )


def test_the_manuals_new_analysis_needs_no_other_change(mars):
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/architecture.md").read_text(), re.S)
    exec(code, names := {})
    extended = type("Extended", (Ensemble, names["SpreadMethods"]), {})
    fitted = extended(variance=Jackknife(20), random_state=0).fit(*mars, groups=np.arange(200) // 5)
    with pytest.warns(rinfer.TooFewTreesWarning):
        found = fitted.spread()
    assert found.mean[0] == pytest.approx(fitted.predict(mars[0]).var())
    assert 2 <= found.df[0] <= 39 and found.std_error[0] > 0
    assert str(found).startswith("Variance of the predictions of y")
    assert "its expected value." in str(found) and "sets of this size" in found.summary()
    assert [each.category for each in found.warnings] == [rinfer.TooFewTreesWarning]
    assert "40 independent groups" in found.methods()
    assert "Too few trees" in found.plot().texts[0].get_text()
