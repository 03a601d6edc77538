"""Features that are constant within groups are judged on the groups."""

import numpy as np
import pandas as pd
import pytest

from rinfer import Ensemble

pytestmark = pytest.mark.filterwarnings("ignore:There are only 12 groups")


def sites(n_sites):
    generator, site = np.random.default_rng(0), np.repeat(np.arange(n_sites), 25)
    X = pd.DataFrame(generator.random((n_sites, 2))[site], columns=["a", "b"])
    noise = generator.normal(0, 0.3, n_sites)[site] + generator.normal(size=len(site))
    return X, 4 * X["a"] + noise, site


def test_unrelated_features_have_the_slopes_of_the_groups_means():
    X, y, site = sites(12)
    means = X.assign(one=1, y=y).groupby(site).mean()
    expected = np.linalg.lstsq(means[["a", "b", "one"]], means["y"], rcond=None)[0][:2]
    model = Ensemble(random_state=0).fit(X, y, groups=site)
    found = model.slopes()
    assert (abs(found.mean - expected) < 0.5 * found.std_error).all()
    real, idle = model.importance(n_trees=100)["pvalue"]
    assert real < idle and idle > 0.05


def test_unrelated_features_of_the_parts_of_groups():
    X, y, site = sites(24)
    found = Ensemble(random_state=0).fit(X, y, groups=site // 2).slopes()
    assert (abs(found.mean - [4, 0]) < 2.5 * found.std_error).all()


@pytest.mark.parametrize(
    ("n_sites", "make", "note"),
    [
        (12, lambda X: np.exp(-X["b"]), "a duplicate of 'b'"),
        (12, lambda X: X["b"] > X["b"].median(), "determined by 'b'"),
        (40, lambda X: abs(X["b"] - 0.5) < 0.25, "determined by 'b'"),
        (12, lambda X: X["a"] + X["b"], "'a', 'b', 'z' determine each other"),
    ],
)
def test_a_real_relation_is_still_found(n_sites, make, note):
    X, y, site = sites(n_sites)
    found = Ensemble(random_state=0).fit(X.assign(z=make(X)), y, groups=site).slopes("z")
    assert np.isnan(found.mean[0]) and found.points["note"].item().startswith(note)


def test_a_factor_that_names_the_groups_determines_their_features():
    X, y, site = sites(12)
    X = X[["a"]].assign(site=pd.Categorical(site))
    found = Ensemble(random_state=0).fit(X, y, groups=site).slopes("a")
    assert np.isnan(found.mean[0]) and found.points["note"].item() == "determined by 'site'"
