import os

import pytest

from rinfer import datasets
from rinfer.execution import placement

os.environ["MPLBACKEND"] = "agg"


@pytest.fixture
def mars():
    return datasets.make_mars(200, n_features=6, random_state=0)


@pytest.fixture
def eager_workers(monkeypatch):
    """Hand even a tiny job to the workers."""
    monkeypatch.setattr(placement, "SECONDS_TO_START", 0)
    monkeypatch.setattr(placement, "SECONDS_TO_WAKE", 0)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")
