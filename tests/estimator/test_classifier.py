"""EnsembleClassifier. That its trees are R's is tested with the learners."""

import pickle

import numpy as np
import pandas as pd
import pytest
from plain_r import plain_trees
from scipy import special
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.metrics import confusion_matrix, log_loss, roc_auc_score
from sklearn.model_selection import cross_validate
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.estimator_checks import parametrize_with_checks
from support import (
    bare_roots,
    expected_failed_checks,
    few_trees,
    huge_weights,
    no_noise,
    thin_data,
    unwidened,
)

from rinfer import (
    Bootstrap,
    Crossed,
    Ensemble,
    EnsembleClassifier,
    External,
    Internal,
    Jackknife,
    RandomForest,
    Rpart,
    datasets,
)

pytestmark = [few_trees, pytest.mark.filterwarnings("ignore:All trees agree")]
LABELS = np.array(["high", "low", "middle"])


def chances(X):
    return special.softmax(np.column_stack([2 * X["x"], -2 * X["x"], X["site"] == "b"]), axis=1)


def table(n=300):
    """The levels of y are not in sorted order, and one has no row."""
    generator = np.random.default_rng(0)
    X = pd.DataFrame(generator.normal(size=(n, 2)), columns=["x", "noise"])
    X["site"] = pd.Categorical(generator.choice([*"abc"], n))
    codes = (generator.random((n, 1)) > chances(X).cumsum(axis=1)).sum(axis=1)
    return X, pd.Series(pd.Categorical(LABELS[codes], ["low", "none", "middle", "high"]), name="y")


def fit(learner=None, variance=None, groups=None, **others):
    model = EnsembleClassifier(
        learner, variance=variance or Jackknife(400), random_state=0, **others
    )
    return model.fit(*table(), groups=groups)


X, Y = table()


@bare_roots
@pytest.mark.filterwarnings("ignore:.* is over half of the")
@parametrize_with_checks(
    [
        EnsembleClassifier(variance=Internal(10, 10)),
        EnsembleClassifier(RandomForest(), variance=Bootstrap(30)),
    ],
    expected_failed_checks=expected_failed_checks,
)
@huge_weights
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    ("learner", "call"),
    [
        (Rpart(), "rpart(y~.,d,method='class',minsplit=3)"),
        (RandomForest(), "randomForest(y~.,d,ntree=1,replace=FALSE,sampsize=nrow(d))"),
    ],
    ids=["rpart", "forest"],
)
def test_the_defaults_and_the_order_of_levels_are_rs(tmp_path, learner, call):
    """Nine features give an mtry of 3 either way, so there are four."""
    wide = X.assign(more=X["x"] * X["noise"])
    model = EnsembleClassifier(learner, variance=Jackknife(25), random_state=0).fit(wide, Y)
    trees = plain_trees(
        tmp_path, call, wide.assign(y=Y), wide, model.subsamples(), model.tree_seeds()
    )
    expected = trees.reshape(25, -1, 4)[:, :, [3, 0, 2]]
    assert model.classes_.tolist() == LABELS.tolist()
    np.testing.assert_array_equal(model.tree_predictions(wide), expected)
    np.testing.assert_allclose(model.predict_proba(wide), expected.mean(axis=0), atol=1e-14)


@no_noise
def test_a_nodesize_that_was_given_stays():
    for nodesize, learner in [(1, RandomForest()), (2, RandomForest(nodesize=2))]:
        again = pickle.loads(pickle.dumps(clone(EnsembleClassifier(learner))))
        assert again.fit(X, Y).learner_.nodesize == nodesize
    assert Ensemble(RandomForest()).fit(X, X["x"]).learner_.nodesize == 2


def test_scorers_and_calibration():
    model = EnsembleClassifier(variance=Jackknife(100), random_state=0)
    split = [(np.arange(200), np.arange(200, 300))]
    found = cross_validate(model, X, Y, cv=split, scoring=["roc_auc_ovr", "neg_log_loss"])
    predicted, y = clone(model).fit(X[:200], Y[:200]).predict_proba(X[200:]), Y[200:].astype(str)
    assert found["test_neg_log_loss"] == pytest.approx(-log_loss(y, predicted))
    assert found["test_roc_auc_ovr"] == pytest.approx(
        roc_auc_score(y, predicted, multi_class="ovr")
    )
    assert cross_validate(model, X, Y == "high", cv=split, scoring="roc_auc")["test_score"] > 0.85
    calibrated = CalibratedClassifierCV(model, cv=2).fit(X, Y).predict_proba(X)
    assert np.abs(calibrated - chances(X)).mean() < 0.08


@pytest.mark.parametrize("joint", [False, True])
@unwidened
def test_the_jackknife_written_out(joint):
    model, n, m = fit(), 300, 400
    trees, k = model.tree_predictions(X[:4]).reshape(m, -1), model.subsample_size_
    centred = trees - trees.mean(axis=0)
    totals = np.array([np.bincount(rows, minlength=n) for rows in model.subsamples()]).T @ centred
    squares = (centred**2).sum(axis=0)
    data = ((totals**2).sum(axis=0) - k * (1 - k / n) * squares) * (n - 1) / n * (n / (n - k)) ** 2
    found = model.estimate(X[:4], joint)
    np.testing.assert_allclose(found.std_error**2, (data.clip(0) + squares) / m / (m - 1))
    assert found.to_frame().index.tolist()[2:4] == [(0, "middle"), (1, "high")]
    np.testing.assert_allclose(found.mean, model.predict_proba(X[:4]).ravel())
    assert found.conf_int().gt(0).all(axis=None) and found.conf_int().lt(1).all(axis=None)


@pytest.mark.parametrize(
    "variance", [Internal(20, 10), External(50, 20, 5, 30), Crossed(100, 3)], ids=repr
)
def test_two_classes_mirror_each_other(variance):
    model = EnsembleClassifier(RandomForest(), variance=variance, random_state=0).fit(X, Y == "low")
    found = model.estimate(X[:5])
    no, yes = found.of_class(False), found.of_class(True)
    np.testing.assert_allclose(no.mean, 1 - yes.mean)
    np.testing.assert_allclose(no.std_error, yes.std_error)
    assert yes.info.target == "P(y = True)"


def test_contrasts_go_within_or_across_classes():
    found = fit().estimate(X[:2], joint=True)
    mean = found.mean.reshape(2, 3)
    for weights in ([-1, 1], "reference", {0: -1, 1: 1}):
        np.testing.assert_allclose(found.contrast(weights).mean, mean[1] - mean[0])
    within, alone = found.contrast([-1, 1]).of_class("low"), found.of_class("low").contrast([-1, 1])
    np.testing.assert_allclose(within.conf_int(), alone.conf_int())
    across = found.contrast({(0, "high"): 1, (0, "low"): -1})
    assert across.mean == pytest.approx(mean[0, 0] - mean[0, 1])
    assert found.contrast([1, 1, 1, 0, 0, 0]).std_error < 1e-7
    with pytest.raises(ValueError, match="no class 'lo'"):
        found.of_class("lo")


def test_averages_and_curves_are_means_of_probabilities():
    model = fit()
    expected = pd.DataFrame(model.predict_proba(X)).groupby(X["site"], observed=True).mean()
    np.testing.assert_allclose(model.average(by="site").mean, expected.to_numpy().ravel())
    expected = [model.predict_proba(X[:30].assign(x=value)).mean(axis=0) for value in (-1, 1)]
    np.testing.assert_allclose(
        model.partial_dependence("x", [-1, 1], X[:30]).mean, np.ravel(expected)
    )
    shares = pd.crosstab(X["site"], Y.astype(str), normalize="index").to_numpy().ravel()
    np.testing.assert_allclose(model.average(by="site", corrected=True).mean, shares)


@thin_data
@pytest.mark.parametrize("groups", [None, np.arange(300) // 6], ids=["rows", "groups"])
def test_a_corrected_curve_holds_the_truth_and_sums_to_one(groups):
    model = fit(Rpart(25), groups=groups)
    for feature, values in {"x": [-0.7, 0, 0.7], "site": [*"abc"]}.items():
        curve = model.partial_dependence(feature, values, corrected=True)
        truth = np.ravel([chances(X.assign(**{feature: v})).mean(axis=0) for v in values])
        lower, upper = curve.conf_int(simultaneous=True).to_numpy().T
        assert ((lower < truth) & (truth < upper)).all() and curve.std_error.max() < 0.08
        np.testing.assert_allclose(curve.mean.reshape(3, 3).sum(axis=1), 1)


@thin_data
def test_the_correction_of_two_classes_is_that_of_two_labels():
    """Both kinds of tree are grown in full on one feature, so they agree."""
    x, y, learner = X[["x"]], Y == "low", Rpart(2, cp=0)
    both = [
        kind(learner, variance=Jackknife(300), random_state=0).fit(x, y)
        for kind in (EnsembleClassifier, Ensemble)
    ]
    classes, labels = (each.partial_dependence("x", [-0.5, 0.3], corrected=True) for each in both)
    np.testing.assert_allclose(classes.of_class(True).conf_int(), labels.conf_int(), rtol=1e-8)


@pytest.mark.parametrize("learner", [Rpart(), RandomForest(), DecisionTreeClassifier()], ids=repr)
def test_out_of_bag(learner):
    y = Y.mask(Y.index == 5)
    with pytest.warns(UserWarning, match="Dropped 1"):
        model = EnsembleClassifier(learner, 20, Jackknife(150), random_state=0).fit(X, y)
    lacks = np.array([~np.isin(np.arange(300), rows) for rows in model.subsamples()])[:, :, None]
    votes = np.delete((model.tree_predictions(X) * lacks).sum(axis=0) / lacks.sum(axis=0), 5, 0)
    found, observed = model.out_of_bag(), y.dropna().astype(str).to_numpy()
    np.testing.assert_allclose(found.predictions.drop(index=5), votes, atol=1e-14)
    predicted = LABELS[votes.round(12).argmax(axis=1)]
    np.testing.assert_array_equal(found.confusion, confusion_matrix(observed, predicted))
    assert found.error_rate == pytest.approx(np.mean(predicted != observed))
    assert found.brier == pytest.approx(
        ((votes - (observed[:, None] == LABELS)) ** 2).sum(axis=1).mean()
    )
    assert found.predictions.loc[5].isna().all() and "Brier" in repr(found)


def test_feature_tests():
    model = fit(variance=Jackknife(1500))
    pvalues = model.test_each_feature(X[:8])["pvalue"]
    assert pvalues["x"] < 0.001 and pvalues["noise"] > 0.05
    assert model.test_features("x", X[:8]).pvalue == pytest.approx(pvalues["x"])
    assert len(model.test_battery("x", X[:3])) == 4


@pytest.mark.usefixtures("eager_workers")
def test_workers_and_pickles_change_no_bit():
    groups = np.arange(300) // 6
    one, two = (fit(RandomForest(), Bootstrap(600), groups, n_jobs=n_jobs) for n_jobs in (1, 2))
    expected = one.estimate(X[:5]).to_frame()
    for model in (two, pickle.loads(pickle.dumps(one))):
        assert model.estimate(X[:5]).to_frame().equals(expected)


@pytest.mark.parametrize(
    ("kind", "y"),
    [
        (EnsembleClassifier, Y),
        (Ensemble, X["x"]),
        (Ensemble, Y == "low"),
        (Ensemble, Y.where(Y == "low", "high")),
    ],
)
@no_noise
def test_the_training_data_fits_the_same_model(kind, y):
    model = kind(RandomForest(), variance=Jackknife(50), random_state=0).fit(
        X, y, groups=X.index // 6
    )
    again = clone(model).fit(*model.training_data())
    assert repr(again.estimate(X[:9])) == repr(model.estimate(X[:9]))


def test_plots_have_a_line_for_each_class():
    model = fit()
    curve = model.partial_dependence("x")
    ax = curve.plot()
    assert [text.get_text().strip() for text in ax.get_legend().texts] == LABELS.tolist()
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), curve.of_class("low").mean)
    assert ax.get_xlabel() == "x" and len(model.plot_partial_dependence()) == 3
    results = [model.estimate(X[:5]), model.average(by="site"), model.average(), model.out_of_bag()]
    results += [model.average(by="site").contrast("reference"), model.test_features("x", X[:4])]
    assert all(each.plot() and repr(each) for each in results)
    both = model.partial_dependence(["x", "site"], {"x": [0, 1]})
    with pytest.raises(ValueError, match="of_class"):
        both.plot()
    assert both.of_class("low").plot()


@pytest.mark.parametrize("name", ["slopes", "test_interaction", "predict_interval"])
def test_what_is_not_there_names_the_call_for_one_class(name):
    with pytest.raises(ValueError, match=rf"{name} is not available.*fit\(X, y == 'middle'\)"):
        getattr(fit(), name)()


def test_bad_input():
    iris = datasets.load_r_dataset("iris")
    with pytest.raises(ValueError, match="Use EnsembleClassifier"):
        Ensemble().fit(iris[["Petal.Width"]], iris["Species"])
    for kind in (Ensemble, EnsembleClassifier):
        with pytest.raises(TypeError, match="unexpected keyword argument 'weights'"):
            kind().fit(X, Y == "low", weights=np.ones(300))
    for y, message in [(X["x"], "Use Ensemble for a numeric response"), (["a"] * 300, "1 class")]:
        with pytest.raises(ValueError, match=message):
            EnsembleClassifier().fit(X, y)
    with pytest.raises(ValueError, match="'site' has 25 levels"):
        EnsembleClassifier().fit(X.assign(site=pd.Categorical(X.index % 25)), Y)
