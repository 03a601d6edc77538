"""A feature that is the response."""

import numpy as np
import pandas as pd
import pytest
from support import few_trees

from rinfer import Ensemble, EnsembleClassifier, Jackknife, RinferWarning, datasets, fit_in_r

FORMS = {
    "a copy": lambda y: (y, y),
    "a logarithm": lambda y: (np.log(y), y),
    "a reciprocal with missing values": lambda y: ((1 / y).mask(y.index % 3 == 0), y),
    "a rounded copy": lambda y: (y.round(), y),
    "bins of it": lambda y: (pd.qcut(y, 3, ["low", "middle", "high"]).astype(str), y),
    "what it was cut from": lambda y: (y, y > 17),
    "other labels": lambda y: (np.where(y > 17, "a", "b"), 1 * (y > 17)),
    "a factor with it as a level": lambda y: (np.array([*"abcd"])[y.index % 4], y.index % 4 == 1),
    "such a factor's codes": lambda y: (y.index % 4, y.index % 4 == 1),
}


@pytest.mark.parametrize("form", FORMS)
def test_fit_names_the_feature(mars, form):
    feature, y = FORMS[form](mars[1] + 10 * (mars[1] < 3))
    with pytest.warns(RinferWarning, match="The feature 'leak' is the response"):
        Ensemble().fit(mars[0].assign(leak=feature), y)


@few_trees
@pytest.mark.filterwarnings("ignore:Every row has the same score")
def test_a_forest_from_r_says_so_and_its_scores_repeat_it():
    births = datasets.load_r_dataset("MASS::birthwt")
    line = "randomForest(factor(low) ~ ., data, ntree = 30, keep.inbag = TRUE)"
    with pytest.warns(RinferWarning, match="'bwt' is the response"):
        model = fit_in_r(line, births, seed=1)
    assert "'bwt' is the response" in model.performance().methods()


def test_separate_species_and_sites_with_one_response_are_no_leak():
    iris = datasets.load_r_dataset("iris")
    model = EnsembleClassifier(variance=Jackknife(20))
    assert model.fit(iris.iloc[:, :4], iris["Species"] == "setosa").n_features_in_ == 4
    sites = pd.DataFrame({"site": np.repeat(list("abcdefgh"), 15), "x": np.arange(120) % 17})
    assert model.fit(sites, sites["site"].isin(list("adef"))).n_features_in_ == 2
