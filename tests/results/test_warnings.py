"""A warning reaches every result that it concerns, whole, and no other."""

import numpy as np
import pytest
from sklearn.pipeline import make_pipeline

from rinfer import Ensemble, EnsembleClassifier, Jackknife, Rpart, datasets, fit_in_r
from rinfer.cli import main
from rinfer.diagnostics import Diagnostic

pytestmark = pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")


def small(*arguments, **named):
    return Ensemble(*arguments, **named, variance=Jackknife(100), random_state=0)


def said(result):
    return " ".join(result.warnings)


@pytest.mark.parametrize(
    "name", ["'Avg. Solar'", "'The number of rooms in St. Louis'", "No. Rooms"]
)
def test_a_full_stop_in_a_name_does_not_end_the_headline(name):
    assert Diagnostic(f"For {name}, R's rows differ. Fix it.").headline.endswith("rows differ.")


def test_a_comparison_has_the_baselines_warnings(mars):
    X, y = mars
    model, leaky = small().fit(X, y), small().fit(X.assign(leak=2 * y), y)
    assert "For against: The feature 'leak'" in said(model.performance(against=leaky))
    in_folds = said(model.performance(against=make_pipeline(small(subsample_size=150))))
    assert in_folds.count("over half") == in_folds.count("For against: subsample_size") == 1


def test_a_second_call_has_them_too(mars):
    stumps = small(Rpart(minsplit=100)).fit(*mars)
    line, data = "randomForest(y ~ ., data, ntree = 30, replace = FALSE)", mars[0].assign(y=mars[1])
    forest = fit_in_r(line, data, seed=1, regrow=100)
    for _ in range(2):
        assert "no split" in said(stumps.out_of_bag())
        assert "over half" in said(forest.estimate(data[:1]))


def test_one_class_has_only_its_own():
    iris = datasets.load_r_dataset("iris")
    model = EnsembleClassifier(variance=Jackknife(100), random_state=0)
    found = model.fit(iris.iloc[:, :4], iris["Species"]).estimate(iris[:1], joint=True)
    for label, agree in zip(model.classes_, found.trees_agree, strict=True):
        assert ("All trees agree" in said(found.of_class(label))) == agree
    assert 0 < found.trees_agree.sum() < 3


def test_extrapolation_reaches_a_test_and_the_methods(mars):
    curve = small().fit(*mars).partial_dependence("x1", [0.5, 3])
    assert curve.test().to_frame()["extrapolation"].tolist() == [False, True]
    assert "extrapolation" in str(curve.test()) and "1 required extrapolation" in curve.methods()


def test_the_command_line_warns_of_huge_weights(mars, tmp_path, capsys):
    weights = np.where(np.arange(200) < 2, 60, 1)
    mars[0].assign(y=mars[1], w=weights).to_csv(tmp_path / "d.csv", index=False)
    assert main(f"average {tmp_path}/d.csv --target y --weights w --n-trees 50".split()) == 0
    assert "A few weights are huge" in capsys.readouterr().err
