"""Every tree equals the one that a plain R loop grows on the same rows and seed."""

import numpy as np
import pandas as pd
import pytest
from plain_r import plain_trees
from support import bare_roots, few_values

from rinfer import Crossed, Ensemble, Internal, RandomForest, Rpart, datasets, grow

pytestmark = pytest.mark.filterwarnings("ignore:Dropped .* rows with no response")

RPART = "rpart(y~.,d,method='anova',control=rpart.control({}))"
FOREST = "randomForest(y~.,d,ntree=1,sampsize=nrow(d),{})"
LEARNERS = {
    "rpart": (Rpart(), RPART.format("minsplit=3")),
    "forest": (RandomForest(), FOREST.format("replace=FALSE,nodesize=2")),
}


def assert_same_trees(learner, X, y, subsamples, points, seeds, expected):
    tolerance = 0 if isinstance(learner, Rpart) else 1e-12
    for engine in ("auto", "public"):
        chosen = type(learner)(**{**learner.get_params(), "engine": engine})
        found = grow(chosen, X, y, subsamples, points, seeds)
        np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance, err_msg=engine)


def check(folder, learner, call, X, y, points, k=25, n_trees=40):
    model = Ensemble(learner, k, Internal(2, n_trees // 2), random_state=1).fit(X, y)
    subsamples, seeds = model.subsamples(), model.tree_seeds()
    expected = plain_trees(folder, call, X.assign(response=y), points, subsamples, seeds)
    assert_same_trees(learner, X, y, subsamples, points, seeds, expected)
    np.testing.assert_array_equal(
        model.tree_predictions(points), grow(learner, X, y, subsamples, points, seeds)
    )


def mixed_table(seed, n=120):
    generator = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "smooth": generator.normal(size=n),
            "tied": generator.integers(0, 4, n).astype(float),
            "factor": pd.Categorical(generator.permutation(np.arange(n) % 14)),
            "ordered": pd.Categorical(generator.integers(0, 20, n), range(20), ordered=True),
            "flag": pd.array(generator.random(n) < 0.4, dtype="boolean"),
            "constant": 1.5,
            "one_level": pd.Categorical(["a"] * n),
        }
    )
    signal = X["smooth"] + X["tied"] + X["factor"].cat.codes % 3 + X["ordered"].cat.codes / 5
    y = signal + 2 * X["flag"].astype(float) + generator.normal(size=n)
    return X, y


def with_gaps(X, seed, share=0.25):
    return X.mask(np.random.default_rng(seed).random(X.shape) < share)


COMPLETE = {
    "mixed": lambda X, y: (X, y),
    "numbers": lambda X, y: (X[["smooth", "tied"]], y),
    "ties everywhere": lambda X, y: (
        X[["tied", "flag", "tied"]].set_axis([*"abc"], axis=1),
        y // 2,
    ),
    "factor alone": lambda X, y: (X[["factor"]], y),
    "ordered alone": lambda X, y: (X[["ordered"]], y),
    "number alone": lambda X, y: (X[["smooth"]], y),
    "constant columns": lambda X, y: (X[["constant", "one_level"]], y),
    "constant response": lambda X, y: (X, y * 0 + 0.1),
    "rare 0/1": lambda X, y: (X, (y > y.quantile(0.95)).astype(float)),
}


@pytest.mark.parametrize("learner", LEARNERS)
@pytest.mark.parametrize("case", COMPLETE)
@few_values
@bare_roots
def test_generated_tables(tmp_path, learner, case):
    X, y = COMPLETE[case](*mixed_table(1))
    check(tmp_path, *LEARNERS[learner], X, y, points=X)


@pytest.mark.parametrize("columns", [slice(None), slice(0, 2), slice(2, 4), slice(0, 1)], ids=str)
@pytest.mark.parametrize("where", ["training", "points", "both"])
def test_missing_values(tmp_path, where, columns):
    X, y = mixed_table(2)
    X = X.iloc[:, columns]
    training = X if where == "points" else with_gaps(X, 3)
    points = X if where == "training" else with_gaps(X, 4)
    check(tmp_path, *LEARNERS["rpart"], training, y, points)


@pytest.mark.parametrize(
    "controls",
    [
        {"minsplit": 2, "cp": 0},
        {"minsplit": 1, "minbucket": 1, "cp": -1},
        {"minsplit": 20},
        {"minsplit": 60},
        {"minsplit": 8, "minbucket": 4, "maxdepth": 2},
        {"minsplit": 3, "maxsurrogate": 0},
        {"minsplit": 3, "maxsurrogate": 1, "usesurrogate": 1},
        {"minsplit": 3, "usesurrogate": 0, "maxcompete": 1},
        {"minsplit": 3, "surrogatestyle": 1, "xval": 3},
    ],
    ids=str,
)
@bare_roots
def test_rpart_controls(tmp_path, controls):
    X, y = mixed_table(5)
    call = RPART.format(",".join(f"{name}={value}" for name, value in controls.items()))
    check(tmp_path, Rpart(**controls), call, with_gaps(X, 6), y, with_gaps(X, 7), k=50)


@pytest.mark.parametrize(
    ("learner", "arguments"),
    [
        (RandomForest(mtry=7, nodesize=1), "mtry=7,nodesize=1,replace=FALSE"),
        (RandomForest(mtry=1, nodesize=9), "mtry=1,nodesize=9,replace=FALSE"),
        (RandomForest(maxnodes=4), "maxnodes=4,nodesize=2,replace=FALSE"),
        (RandomForest(maxnodes=500, replace=True), "maxnodes=500,nodesize=2,replace=TRUE"),
    ],
    ids=str,
)
def test_forest_controls(tmp_path, learner, arguments):
    X, y = mixed_table(8)
    check(tmp_path, learner, FOREST.format(arguments), X, y, X)


def test_forest_with_53_levels(tmp_path):
    generator = np.random.default_rng(0)
    X = pd.DataFrame({"many": pd.Categorical(np.arange(212) % 53), "x": generator.random(212)})
    y = X["many"].cat.codes % 5 + generator.normal(size=212)
    check(tmp_path, *LEARNERS["forest"], X, y, X, k=80)


@pytest.mark.parametrize(
    ("name", "response", "learner"),
    [
        ("airquality", "Ozone", "rpart"),
        *(
            (name, response, learner)
            for name, response in [
                ("mtcars", "mpg"),
                ("iris", "Sepal.Length"),
                ("esoph", "ncases"),
                ("CO2", "uptake"),
                ("warpbreaks", "breaks"),
            ]
            for learner in LEARNERS
        ),
    ],
)
def test_data_sets_of_r(tmp_path, name, response, learner):
    """R reads its own copy of the data, so this checks the trip through pandas too."""
    learner, call = LEARNERS[learner]
    frame = datasets.load_r_dataset(name)
    X, y = frame.drop(columns=response), frame[response]
    model = Ensemble(learner, variance=Crossed(20, 2), random_state=2).fit(X, y)
    subsamples, seeds = model.subsamples(), model.tree_seeds()
    call = call.replace("y~", f"{response}~")
    expected = plain_trees(tmp_path, call, name, name, subsamples, seeds)
    assert_same_trees(learner, X, y, subsamples, X, seeds, expected)


def test_own_subsamples_may_repeat_rows_and_lack_responses(tmp_path):
    air = datasets.load_r_dataset("datasets::airquality")
    subsamples, seeds = np.random.default_rng(0).integers(0, 153, (20, 60)), np.arange(1, 21)
    call = "rpart(Ozone~.,d,minsplit=3)"
    expected = plain_trees(tmp_path, call, "airquality", "airquality", subsamples, seeds)
    assert_same_trees(Rpart(), air.iloc[:, 1:], air["Ozone"], subsamples, air, None, expected)
