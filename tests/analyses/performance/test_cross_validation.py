"""Cross-validated scores, and the metrics that are given on request."""

import itertools

import numpy as np
import pandas as pd
import pytest
from prose import states
from scipy import integrate
from sklearn import metrics as sk
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import (
    GroupKFold,
    KFold,
    PredefinedSplit,
    RepeatedKFold,
    cross_val_predict,
    cross_val_score,
)
from support import few_trees

from rinfer import (
    BiasWarning,
    Ensemble,
    EnsembleClassifier,
    Jackknife,
    Tree,
    TreeClassifier,
    datasets,
    fit_in_r,
)
from rinfer.analyses.performance import cross_validation, metrics
from rinfer.results.scales import Range

pytestmark = [few_trees, pytest.mark.filterwarnings("ignore:Every row has the same score")]

LABELS = np.arange(200) % 4


def small(kind=Ensemble, *arguments, **named):
    return kind(*arguments, **{"variance": Jackknife(100), "random_state": 0} | named)


def values(found):
    return found.to_frame()["mean"]


def test_the_scores_are_those_of_scikit_learns_own_loop(mars):
    """A tree uses no seed, so its folds can be repeated exactly."""
    tree, splitter = Tree(random_state=0).fit(*mars), KFold(4, shuffle=True, random_state=1)
    own, other = (cross_val_predict(v, *mars, cv=splitter) for v in (tree, LinearRegression()))
    found = tree.performance(cv=splitter, against=LinearRegression(), metrics="mae").to_frame()
    for column, predicted in (("model", own), ("against", other)):
        formulas = sk.mean_squared_error, sk.r2_score, sk.mean_absolute_error
        expected = [each(mars[1], predicted) for each in formulas]
        np.testing.assert_allclose(found[column][["mse", "r2", "mae"]], expected)
    direct = ((own - mars[1]) ** 2 - (other - mars[1]) ** 2).sem()
    assert direct <= found["std_error"]["mse"] < 1.5 * direct
    given = tree.performance(cv=splitter, against=other).to_frame()
    np.testing.assert_allclose(given["mean"], found["mean"][:3])


@pytest.mark.filterwarnings("ignore:Dropped")
def test_every_way_to_give_folds_agrees_although_rows_were_dropped(mars):
    model = small().fit(mars[0], mars[1].mask(mars[0].index < 7))
    pairs = list(PredefinedSplit(LABELS).split())
    ways = LABELS, pd.Series(LABELS).map("abcd".__getitem__), PredefinedSplit(LABELS), iter(pairs)
    first, *others = (model.performance(cv=each).mean for each in ways)
    np.testing.assert_allclose(others, [first] * 3, rtol=0.03)
    np.testing.assert_array_equal(others[0], first)


def test_repeats_do_not_count_as_more_rows(mars):
    tree = Tree(random_state=0).fit(*mars)
    once, often = (
        tree.performance(cv=RepeatedKFold(n_splits=4, n_repeats=n, random_state=0)) for n in (1, 5)
    )
    assert 0.7 < often.std_error[0] / once.std_error[0] < 1.05


def test_two_rinfer_models_share_the_folds(mars):
    stages, plain = small(n_stages=2).fit(*mars), small().fit(*mars)
    found = stages.performance(cv=3, against=plain).to_frame()
    assert found["against"].equals(values(plain.performance(cv=3)).rename("against"))
    assert found["upper"]["mse"] < 0


@pytest.fixture(scope="module")
def sites():
    """The features identify the site, and say nothing of a new one."""
    generator, site = np.random.default_rng(0), np.arange(200) // 8
    data = pd.DataFrame(generator.random((25, 2))[site] + generator.normal(0, 0.002, (200, 2)))
    y = generator.normal(size=25)[site] + 0.2 * generator.normal(size=200)
    return data.add_prefix("x").assign(y=y, high=pd.Categorical(y > 0.7)), site


@pytest.mark.parametrize(
    "line",
    [
        "ranger(high ~ x0 + x1, data, num.trees = 30, case.weights = 1 + data$x0)",
        "randomForest(high ~ x0 + x1, data, ntree = 30, sampsize = rep(min(table(data$high)), 2))",
    ],
)
def test_a_forest_from_r_is_scored_on_new_groups(sites, line):
    data, site = sites
    model = fit_in_r(line, data, seed=1, regrow=200)
    found = model.performance(cv=5, groups=site)
    assert values(found)["auc"] < 0.7 and values(model.performance(groups=site))["auc"] > 0.9
    assert found.info.n_groups == 25 and "new groups" in str(found)
    assert "same groups" not in found.summary()


def test_groups_stay_whole_and_blocks_count_as_groups(sites):
    (data, site), X = sites, sites[0][["x0", "x1"]]
    grouped = small().fit(X, data["y"], groups=site)
    assert values(grouped.performance(cv=GroupKFold(3)))["r2"] < 0.2
    with pytest.raises(ValueError, match="both sides"):
        grouped.performance(cv=KFold(3, shuffle=True))
    plain = small().fit(X, data["y"])
    blocks, random = plain.performance(cv=site % 5), plain.performance(cv=LABELS)
    assert blocks.info.n_groups == 5 and states(blocks, "blocks") and random.info.n_groups is None


def test_a_fold_may_lack_a_class():
    iris = datasets.load_r_dataset("iris")
    line = "randomForest(Species ~ ., data, ntree = 20, classwt = c(1, 2, 3))"
    model = fit_in_r(line, iris, seed=1, regrow=100)
    with pytest.warns(match="same score|Only one"):
        assert values(model.performance(cv=iris["Species"]))["error_rate"] == 1


def test_each_fold_is_grown_without_its_rows_by_the_models_own_call(mars, monkeypatch):
    folds, real = [], cross_validation.mean_of
    monkeypatch.setattr(cross_validation, "mean_of", lambda *a: folds.append(a[1]) or real(*a))
    line = "randomForest(y ~ ., data, ntree = 30, mtry = 5, sampsize = 70)"
    fit_in_r(line, mars[0].assign(y=mars[1]), seed=1, regrow=100).performance(cv=4)
    found = {(len(v.table.y), v.n_trees, v.subsample_size, v.learner.mtry) for v in folds}
    assert len(folds) == 4 and found == {(150, 30, 70, 5)}


@pytest.mark.usefixtures("eager_workers")
def test_workers_change_nothing(mars):
    one, two = (small(n_jobs=n).fit(*mars).performance(cv=3).to_frame() for n in (1, 2))
    assert one.equals(two)


@pytest.mark.parametrize(
    ("cv", "cause"),
    [
        (1, "from 2 to 200"),
        (2.5, "whole number"),
        ("site", "fold label for each row"),
        (np.zeros(200), "training rows and held-out rows"),
        (LABELS[:50], "cv has 50 labels"),
        (np.where(LABELS, LABELS, np.nan), "missing in 50 rows"),
        ([(range(150), range(140, 200))], "overlap"),
        ([(range(150), range(150, 201))], "positions among"),
        (GroupKFold(3), "needs groups"),
        ("saved", "caret"),
    ],
)
def test_bad_folds(mars, cv, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        small().fit(*mars).performance(cv=cv)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_more_metrics_and_their_standard_errors(n_classes):
    X, y = datasets.make_mars(500, random_state=0)
    y, weights = pd.qcut(y, n_classes, False), 1 + X.index[200:] % 3
    model, (X, y) = small(EnsembleClassifier).fit(X[:200], y[:200]), (X[200:], y[200:].to_numpy())
    mean = {"average": "binary" if n_classes == 2 else "macro"}

    def tss(y, predicted, sample_weight):
        each = [[v == label for v in (y, predicted)] for label in range(n_classes)]
        return np.mean(
            [
                sk.balanced_accuracy_score(*v, sample_weight=sample_weight, adjusted=True)
                for v in each
            ]
        )

    formulas = {
        "accuracy": sk.accuracy_score,
        "kappa": sk.cohen_kappa_score,
        "mcc": sk.matthews_corrcoef,
        "tss": tss,
        "precision": lambda *a, **k: sk.precision_score(*a, **k, **mean),
        "f1": lambda *a, **k: sk.f1_score(*a, **k, **mean),
    }
    found = model.performance(X, y, sample_weight=weights, metrics=list(formulas)).to_frame()
    assert found[:-6].equals(model.performance(X, y, sample_weight=weights).to_frame())
    predicted, cells = model.predict(X), pd.DataFrame({"y": y, "p": model.predict(X), "w": weights})
    for name, formula in formulas.items():
        assert found["mean"][name] == pytest.approx(formula(y, predicted, sample_weight=weights))
        # Rows that are alike have the same jackknife value.
        firsts = cells.drop_duplicates().index
        values_without = [
            formula(*cells.drop(i).to_numpy().T[:2], sample_weight=cells["w"].drop(i))
            for i in firsts
        ]
        each = np.repeat(values_without, cells.groupby([*"ypw"], sort=False).size())
        assert found["std_error"][name] == pytest.approx(np.sqrt(299) * each.std(), rel=0.03)


def test_the_squared_correlation_and_names_that_do_not_apply(mars):
    model = small().fit(mars[0][:100], mars[1][:100])
    X, y = mars[0][100:], mars[1][100:].to_numpy()
    found = model.performance(X, y, metrics=["squared_correlation", "RMSE"]).to_frame().iloc[-1]
    both = np.array([y, model.predict(X)])
    without = [np.corrcoef(np.delete(both, i, axis=1))[0, 1] ** 2 for i in range(100)]
    assert found["mean"] == pytest.approx(np.corrcoef(both)[0, 1] ** 2)
    assert found["std_error"] == pytest.approx(np.sqrt(99) * np.std(without), rel=0.06)
    for name, cause in (("kappa", "is a number"), ("mea", "'mae'")):
        with pytest.raises(ValueError, match=cause):
            model.performance(metrics=name)


def test_a_marker_is_a_baseline_for_the_auc_alone(mars):
    marker, y = 100 * mars[0]["x4"].to_numpy().round(1), mars[1] > mars[1].median()
    found = small().fit(mars[0], y).performance(against=marker)
    assert found.points["against"].to_dict() == {"auc": pytest.approx(sk.roc_auc_score(y, marker))}
    assert "marker" in str(found) and found.plot()


@pytest.mark.filterwarnings("ignore:Dropped 2")
def test_splits_of_the_rows_that_were_used_are_not_shifted(mars):
    tree = Tree(random_state=0).fit(mars[0], mars[1].mask(np.arange(200) < 2))
    splits = list(PredefinedSplit(LABELS[2:]).split())
    np.testing.assert_allclose(tree.performance(cv=splits).mean, tree.performance(cv=LABELS).mean)


def test_a_fold_keeps_the_sampsize_of_a_forest_with_inbag_counts(mars):
    line = "randomForest(y ~ ., data, ntree = 50, sampsize = 30, keep.inbag = TRUE)"
    model = fit_in_r(line, mars[0].assign(y=mars[1]), seed=1)._model()
    assert cross_validation.Fold.of(model, np.arange(100), 0).model.design.k == 30


@pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")
def test_a_class_that_is_never_predicted_has_no_f1():
    X, y = pd.DataFrame({"x": np.arange(62) % 2}), np.array([*"ab" * 30, "c", "c"])
    found = values(small(EnsembleClassifier).fit(X, y).performance(X, y, metrics="f1"))
    assert found["f1"] == pytest.approx(60 / 61)


@pytest.fixture(scope="module")
def stump():
    """One 0/1 feature, whose AUC is the mean of its sensitivity and specificity."""
    generator = np.random.default_rng(0)
    x = generator.integers(2, size=200)
    y = np.where(generator.random(200) < 0.25 + 0.5 * x, "yes", "no")
    X = pd.DataFrame({"x": x})
    return TreeClassifier(random_state=0).fit(X, y), X, y


def test_the_auc_compares_rows_within_random_folds(stump):
    tree, X, y = stump
    splitter = KFold(10, shuffle=True, random_state=0)
    found = tree.performance(cv=splitter)
    auc, of_feature = values(found)["auc"], sk.roc_auc_score(y, X["x"])
    each = cross_val_score(tree, X, y, cv=splitter, scoring="roc_auc")
    pairs = [(y[v] == "yes").sum() * (y[v] == "no").sum() for _, v in splitter.split(X)]
    assert auc == pytest.approx(np.average(each, weights=pairs))
    pooled = cross_val_predict(tree, X, y, cv=splitter, method="predict_proba")[:, 1]
    assert abs(auc - of_feature) < 0.02 < of_feature - sk.roc_auc_score(y, pooled)
    across, upward = found.plot().lines[1].get_data()
    assert integrate.trapezoid(upward, across) == pytest.approx(auc, abs=1e-3)
    assert "The AUC is over the pairs" in found.methods()


def test_folds_without_an_auc_of_their_own_are_pooled_with_a_warning(stump):
    tree, X, y = stump
    with pytest.warns(BiasWarning, match="AUC of a single tree is too low"):
        found = tree.performance(cv=KFold(50))
    pooled = cross_val_predict(tree, X, y, cv=KFold(50), method="predict_proba")[:, 1]
    assert values(found)["auc"] == pytest.approx(sk.roc_auc_score(y, pooled))
    with pytest.raises(ValueError, match="leave out cv=False"):
        tree.performance(cv=False)


@pytest.mark.filterwarnings("ignore::rinfer.RinferWarning")
def test_the_roc_curve_is_pooled_whenever_the_auc_is():
    """Each positive row shares its fold with four others, and the other folds have one class."""
    x = np.random.default_rng(0).normal(size=60)
    y = np.isin(np.arange(60), [0, 5])
    parts = np.split(np.arange(60), [5, 10, 35])
    splits = [(np.setdiff1d(np.arange(60), each), each) for each in parts]
    found = small(EnsembleClassifier).fit(pd.DataFrame({"x": x}), y).performance(cv=splits)
    across, upward = found.plot().lines[1].get_data()
    assert integrate.trapezoid(upward, across) == pytest.approx(values(found)["auc"], abs=1e-3)
    assert "or over all pairs" in found.methods()


def test_folds_of_groups_keep_the_differences_between_groups_in_the_auc():
    generator, site = np.random.default_rng(0), np.arange(300) // 15
    marker = generator.normal(size=20)[site] * 3
    y = marker + generator.normal(size=300) > 0
    model = small().fit(pd.DataFrame({"x": marker}), y, groups=site)
    found = model.performance(cv=site, against=marker).to_frame()
    assert found.loc["auc", "against"] == pytest.approx(sk.roc_auc_score(y, marker))
    assert found.loc["auc", "model"] > 0.8


def test_rare_classes_that_meet_in_one_fold_are_not_scored_by_one_pair():
    y = np.repeat([0, 1, 2], [100, 6, 5])
    folds, shares = np.arange(111) % 10, np.random.default_rng(0).dirichlet(np.ones(3), 111)
    found = metrics._auc(y, shares, np.ones(111), Range("score"), folds).value
    expected = [
        np.average(
            shares[:, [a]] > shares[:, a],
            weights=np.outer(y == a, y == b) & ((folds[:, None] == folds) | (a * b > 0)),
        )
        for a, b in itertools.permutations(range(3), 2)
    ]
    assert found == pytest.approx(np.mean(expected))


@pytest.mark.parametrize("n_classes", [2, 3])
def test_an_auc_within_folds_weights_every_pair_of_rows(n_classes):
    """The last class is missing from some folds, and the folds are unequal."""
    generator = np.random.default_rng(0)
    y = np.append(generator.integers(max(n_classes - 1, 1), size=116), [n_classes - 1] * 4)
    folds, weights = generator.choice(5, 120, p=[0.5, 0.2, 0.1, 0.1, 0.1]), generator.random(120)
    shares = generator.dirichlet(np.ones(n_classes), 120).round(1)
    found = metrics._auc(y, shares, weights, Range("score"), folds).value
    pairs = np.outer(weights, weights) * (folds[:, None] == folds)
    expected = [
        np.average(
            np.heaviside(shares[:, [a]] - shares[:, a], 0.5),
            weights=pairs * np.outer(y == a, y == b),
        )
        for a, b in ([(1, 0)] if n_classes == 2 else itertools.permutations(range(3), 2))
    ]
    assert found == pytest.approx(np.mean(expected))
