"""Predictions over two coordinates are drawn as maps."""

import numpy as np
import pandas as pd
import pytest
from support import few_trees

from rinfer import Ensemble, Jackknife
from rinfer.cli import main
from rinfer.results.plots.maps import are_far

pytestmark = [few_trees, pytest.mark.filterwarnings("ignore:.*far outside|All trees agree")]


@pytest.fixture(scope="module")
def model():
    generator = np.random.default_rng(0)
    X = pd.DataFrame(generator.random((200, 3)), columns=["north", "east", "rain"])
    y = 5 * X["east"] + generator.normal(size=200)
    return Ensemble(variance=Jackknife(100), random_state=0).fit(X, y)


def grid(reach):
    axes = np.linspace(0.1, 0.9, 12), np.linspace(0.1, reach, 20)
    return (
        pd.MultiIndex.from_product(axes, names=["north", "east"])
        .to_frame(index=False)
        .assign(rain=0.5)
    )


def test_a_grid_gives_the_values_and_the_widths(model):
    found = model.estimate(grid(0.9).sample(frac=1, random_state=0))
    frame, figure = found.to_frame().sort_index(), found.plot().figure
    values, widths = (ax.images[0].get_array() for ax in figure.axes[:2])
    np.testing.assert_allclose(values, frame["mean"].to_numpy().reshape(12, 20))
    np.testing.assert_allclose(widths.ravel(), frame["upper"] - frame["lower"])
    assert figure.axes[0].get_xlabel() == "east" and not figure.legends
    assert "outside" in model.estimate(grid(1.5)).plot().figure.legends[0].texts[0].get_text()


def test_scattered_points_need_their_coordinates(model):
    points = model.training_data()[0][:50]
    found, places = model.estimate(points), points[["east", "north"]].to_numpy() * 1000
    np.testing.assert_array_equal(found.plot(positions=places).collections[0].get_offsets(), places)
    assert len(found.plot().figure.axes) == 1
    with pytest.raises(ValueError, match="each of the 50 points"):
        found.plot(positions=places[:9])


def test_a_hole_in_the_data_is_outside_it():
    angles = np.linspace(0, 2 * np.pi, 200)
    ring = np.column_stack([np.cos(angles), np.sin(angles)])
    assert are_far(np.array([[0, 0], [0.97, 0]]), ring).tolist() == [True, False]


def test_a_small_grid_must_be_complete(model):
    points = grid(0.9).query("north < 0.7 and east < 0.45")
    assert len(points) == 81 and model.estimate(points).plot().images
    assert not model.estimate(points[1:]).plot().images


@pytest.mark.parametrize(
    "names", [(" latitude", " longitude"), ("X5 lat", "X6 long"), ("LatDeg", "LonDeg"), ("Y", "X")]
)
def test_north_is_up(model, names):
    points = model.training_data()[0][:50]
    places = points[["north", "east"]].set_axis(names, axis=1)
    assert model.estimate(points).plot(positions=places).get_xlabel() == names[1]


def test_the_command_line_maps_its_positions(model, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    X, y, *_ = model.training_data()
    X.assign(z=y).to_csv("d.csv", index=False)
    line = "intervals d.csv --target z --columns north,east --positions east,north --at d.csv"
    assert main(f"{line} --n-trees 100 --plot map.svg".split()) == 0
    assert "width of the 95% interval" in (tmp_path / "map.svg").read_text()
    assert "On a map they are too narrow" in capsys.readouterr().out
