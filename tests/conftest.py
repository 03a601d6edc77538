import os

import pytest

from rinfer import Internal, datasets
from rinfer.engine.execution import placement, processes
from rinfer.engine.forest import forest
from rinfer.replication import chi_squared, histograms, level, table1

os.environ["MPLBACKEND"] = "agg"
# R then collects its garbage less often.
os.environ["R_GC_MEM_GROW"] = "3"
# Idle workers wait for the next test that needs them, since starting them takes seconds.
processes._IDLE_SECONDS = 3600


@pytest.fixture
def mars():
    return datasets.make_mars(200, n_features=6, random_state=0)


@pytest.fixture
def eager_workers(monkeypatch):
    """Hand even a tiny job to the workers."""
    monkeypatch.setattr(placement, "SECONDS_TO_START", 0)
    monkeypatch.setattr(placement, "SECONDS_TO_WAKE", 0)


@pytest.fixture
def cheap_variances(monkeypatch):
    """In this process, the trees that only a variance needs are cut further than by --quick."""
    monkeypatch.setattr(table1, "_N_MC", 10)
    monkeypatch.setattr(histograms, "_QUICK_DIVISOR", 500)
    monkeypatch.setattr(histograms, "Internal", lambda n_fixed, n_mc: Internal(n_fixed, 10))
    for module, study in ((level, level.Level), (chi_squared, chi_squared.ChiSquared)):
        monkeypatch.setattr(study, "_n_mc", 10)
        monkeypatch.setattr(module, "_N_ZETA_K", 200)
    monkeypatch.setattr(histograms, "_N_ZETA_K", 200)


@pytest.fixture(autouse=True)
def one_spot_check(request, monkeypatch):
    """A run compares at least three trees with R's, which is most of the time of a tiny one.

    The tests of the learners keep all three.
    """
    if request.path.parent.name != "learners":
        monkeypatch.setattr(forest, "_FEWEST_CHECKED", 1)


@pytest.fixture(autouse=True)
def no_earlier_leaks(monkeypatch):
    """What other tests' forests leaked would send this one's trees to a new worker."""
    monkeypatch.setattr(placement._leaked, "here", 0)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture
def no_allowance_for_few_trees(monkeypatch):
    """Neither regrow nor widen an unstable variance. That changes only results that would warn."""
    from rinfer.variance.linearised import Linearised
    from rinfer.variance.parts import VarianceParts

    monkeypatch.setattr(VarianceParts, "_widening", property(lambda parts: 0 * parts.spread))
    monkeypatch.setattr(Linearised, "is_stable", True)
