"""Every number of a slope, of the scores and of the correction, against a plain second version."""

import numpy as np
import pandas as pd
import pytest
from by_the_book import PartiallyLinear, corrected_curve, crossed
from scipy.interpolate import BSpline
from support import few_trees, thin_data, unwidened

from rinfer import Ensemble, Jackknife
from rinfer.adjustment import AdditiveFit
from rinfer.adjustment.terms import Spline
from rinfer.table import Table


@pytest.fixture(scope="module")
def data():
    generator = np.random.default_rng(0)
    a, b, own, idle, noise = generator.normal(size=(5, 240))
    kind = generator.choice(list("uvw"), 240)
    X = pd.DataFrame({"x": 30 * (a + own + a * b / 2), "a": a, "b": b, "idle": idle, "kind": kind})
    return X, 1000 + X["x"] / 30 + np.abs(b) * 2 + a * b + (kind == "v") + noise * (1 + (a > 0))


@pytest.fixture
def selected(monkeypatch):
    """The columns that each selection added."""
    columns, real = [], AdditiveFit.with_terms

    def with_terms(fit, chosen):
        columns.append(real(fit, chosen).selected_at(fit.table.x))
        return real(fit, chosen)

    monkeypatch.setattr(AdditiveFit, "with_terms", with_terms)
    return columns


@pytest.mark.parametrize("n_pieces", [1, 3])
def test_a_term_is_a_tensor_product_of_b_splines(data, n_pieces):
    def spline(values):
        knots = np.quantile(values, np.linspace(0, 1, n_pieces + 1), method="lower")
        return BSpline.design_matrix(values, np.r_[knots[0], knots, knots[-1]], 1).toarray()

    table = Table.from_data(*data)
    expected = crossed(spline(data[0]["a"]), spline(data[0]["b"]))
    np.testing.assert_allclose(Spline.of(table, (1, 2), n_pieces).at(table.x), expected, atol=1e-12)


@pytest.mark.parametrize("feature", ["x", "idle"])
def test_a_slope(data, selected, feature):
    found = Ensemble(random_state=3).fit(*data).slopes(feature)
    expected = PartiallyLinear(*data, feature, seed=3, selected=selected[0]).slope()
    np.testing.assert_allclose([*found.mean, *found.std_error], expected, rtol=1e-8)


@pytest.mark.parametrize("feature", ["x", "b", "idle"])
def test_both_scores(data, selected, feature):
    found = Ensemble(random_state=3).fit(*data).importance(feature, n_trees=200).iloc[0]
    pvalue, bounds = PartiallyLinear(*data, feature, seed=3, selected=selected[0]).scores(200)
    assert found["pvalue"] == pytest.approx(pvalue, rel=1e-6)
    # Only the bent effect gains from the spline's score.
    if feature == "b":
        assert found["at_least"] >= bounds.max() * (1 - 1e-6) > 0
    else:
        assert found["at_least"] == pytest.approx(bounds.max(), rel=1e-6)


@few_trees
@thin_data
@pytest.mark.parametrize(("n_stages", "has_subgroups"), [(1, False), (3, False), (2, True)])
@unwidened
def test_the_correction(data, selected, n_stages, has_subgroups):
    model = Ensemble.debiased(variance=Jackknife(150), n_stages=n_stages, random_state=3).fit(*data)
    values, labels = [-20.0, 0.0, 25.0], (np.arange(240) % 2 == 0) & has_subgroups
    by = labels if has_subgroups else None
    found = model.partial_dependence("x", values, by=by, corrected=True)
    assert selected[0].size
    mean, variance_of = corrected_curve(model, *data, "x", values, 4, selected[0], labels)
    np.testing.assert_allclose(found.mean, mean, rtol=1e-11)
    for weights in np.array([[1, 0, 0], [0, 1, 0], [-1, 0, 1], [1, -2, 1]]):
        weights = np.append(weights, -weights) if has_subgroups else weights
        assert found.contrast(weights).std_error ** 2 == pytest.approx(variance_of(weights), 1e-7)
