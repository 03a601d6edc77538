"""What a reader sees: no label covers another or leaves the figure, and each says what it is."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from sklearn import metrics
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from rinfer import Ensemble, EnsembleClassifier, Jackknife, datasets, typical_points

pytestmark = pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")

AREA = r"Living area above ground in square feet, at $\broken{$ a foot"


def texts_of(ax):
    return " ".join(" ".join(each.get_text().split()) for each in ax.figure.findobj(Text))


def assert_readable(figure):
    figure.draw_without_rendering()
    for ax in figure.axes:
        for text in (ax.title, ax.xaxis.label, ax.yaxis.label):
            box = text.get_window_extent()
            assert not text.get_text() or (box.min >= 0).all() & (box.max <= figure.bbox.max).all()
        for axis in (ax.xaxis, ax.yaxis):
            low, high = sorted(axis.get_view_interval())
            ticks = zip(axis.get_majorticklocs(), axis.get_majorticklabels(), strict=False)
            labels = [label for place, label in ticks if low <= place <= high]
            assert len({each.get_text() for each in labels}) == len(labels)
            for one, other in itertools.pairwise(labels):
                if one.get_rotation():
                    apart = abs(other.get_window_extent().x1 - one.get_window_extent().x1)
                    assert apart * 0.5**0.5 > one.get_size() * figure.dpi / 72
                else:
                    assert not one.get_window_extent().overlaps(other.get_window_extent())


def test_long_names_many_levels_and_large_numbers_stay_readable():
    generator = np.random.default_rng(0)
    styles = [f"One storey, built after {1900 + i}, in any style or material" for i in range(20)]
    X = pd.DataFrame(
        {
            AREA: generator.uniform(1_780_000, 1_815_000, 300),
            "style": pd.Categorical(styles * 15),
            "age": generator.uniform(0, 4e9, 300),
        }
    )
    y = (X[AREA] + generator.normal(0, 1e4, 300)).rename("Sale price in US dollars, before costs")
    model = Ensemble(variance=Jackknife(40), random_state=0).fit(X, y)
    results = [
        model.partial_dependence(["style", AREA]),
        model.partial_dependence("style", styles[:4]).contrast("reference"),
        model.estimate(typical_points(X, "style")),
        model.performance(),
    ]
    for ax in [model.plot_partial_dependence()[0], *(each.plot() for each in results)]:
        assert_readable(ax.figure)


def test_two_classes_have_one_curve():
    pima = datasets.load_r_dataset("MASS::Pima.tr")
    model = EnsembleClassifier(variance=Jackknife(40), random_state=0)
    X = pima[["glu", "bmi"]]
    curve = model.fit(X, pima["type"].rename("class")).partial_dependence("glu", [90, 120, 150], X)
    expected = [model.predict_proba(X.assign(glu=v))[:, 1].mean() for v in (90, 120, 150)]
    (line,) = (ax := curve.plot()).lines
    np.testing.assert_allclose(line.get_ydata(), expected)
    assert "P(class = Yes)" in texts_of(ax)
    assert "P(class = Yes)" in texts_of(model.plot_partial_dependence()[0])
    assert "P(class = Yes)" in texts_of(model.partial_dependence(["glu", "bmi"]).plot())
    # A ratio of one class's probabilities does not give the other's.
    ratios = curve.contrast([-1, 0, 1], "ratio").plot()
    assert len(ratios.get_yticklabels()) == 2 and "= class)" not in texts_of(ratios)


def test_each_class_has_its_roc_curve_and_its_own_auc():
    glass = datasets.load_r_dataset("MASS::fgl").query("type != 'Tabl'")
    X, y = glass.drop(columns="type"), glass["type"].astype(str)
    model = EnsembleClassifier(variance=Jackknife(40), random_state=0).fit(X[::2], y[::2])
    ax = model.performance(X[1::2], y[1::2]).plot()
    shares = zip(model.classes_, model.predict_proba(X[1::2]).T, strict=True)
    areas = pd.Series({label: metrics.roc_auc_score(y[1::2] == label, p) for label, p in shares})
    expected = [f"{label} ({auc:.2f})" for label, auc in areas.sort_values()[::-1].items()]
    assert [text.get_text().strip() for text in ax.get_legend().texts] == expected
    assert_readable(ax.figure)
    assert ax.get_legend().get_window_extent().x0 >= ax.bbox.x1


def test_performance_draws_observed_against_predicted_and_keeps_few_rows(mars):
    model = Ensemble(variance=Jackknife(20), random_state=0).fit(*mars)
    X, y = datasets.make_mars(30_000, n_features=6, random_state=1)
    ax = model.performance(X[:50], y[:50]).plot()
    expected = np.column_stack([model.predict(X[:50]), y[:50]])
    np.testing.assert_allclose(
        *(np.sort(v, 0) for v in (ax.collections[0].get_offsets(), expected))
    )
    assert f"RMSE {metrics.root_mean_squared_error(*expected.T):.2f}" in ax.get_title()
    kept = pickle.dumps(model.performance(X, y))
    # Contrasts need each row's influence on the three scores.
    assert len(kept) < 8 * 3 * len(y) + 100_000
    assert "2,000 of the 30,000" in texts_of(pickle.loads(kept).plot())


@pytest.mark.parametrize("is_searched", [False, True])
def test_a_pipeline_is_named_by_its_steps(mars, is_searched):
    pipeline = make_pipeline(StandardScaler(), Ridge(alpha=2))
    against = GridSearchCV(pipeline, {"ridge__tol": [0.1]}, cv=2) if is_searched else pipeline
    model = Ensemble(pipeline, variance=Jackknife(20), random_state=0).fit(*mars)
    found = model.performance(*datasets.make_mars(50, n_features=6, random_state=1), against)
    for text in (found.summary(), found.methods(), texts_of(found.plot())):
        assert "Ridge(alpha=2) after StandardScaler()" in " ".join(text.split())
        assert "Pipeline" not in text
