"""Very many trees or features, and very large values."""

import numpy as np
import pandas as pd
import pytest
from plain_r import run_r

from rinfer import (
    Crossed,
    Ensemble,
    External,
    Internal,
    MemoryLimitError,
    RandomForest,
    Rpart,
    grow,
)

BILLION = 10**9


@pytest.mark.parametrize(
    "method", [Internal(BILLION), Crossed(BILLION, BILLION), Crossed(2, BILLION)], ids=repr
)
def test_a_mistaken_count_of_trees_is_refused(mars, method):
    model, point = Ensemble(variance=method).fit(*mars), mars[0][:1]
    calls = [model.tree_seeds, model.out_of_bag, model.average, lambda: model.test_features("x1")]
    for call in [*calls, lambda: model.estimate(point), lambda: model.predict(point)]:
        with pytest.raises(MemoryLimitError, match="fewer trees"):
            call()
    with pytest.raises(MemoryLimitError, match="fewer trees"):
        Ensemble(variance=External(n_fixed=BILLION)).fit(*mars).estimate(point)


@pytest.mark.parametrize("kind", [Rpart, RandomForest])
def test_more_features_than_a_formula_can_take(kind, tmp_path):
    generator = np.random.default_rng(0)
    X = pd.DataFrame(generator.random((40, 1002)))
    for column in (0, 500, 1001):
        X[column] = pd.Categorical(generator.integers(5, size=40), ordered=column == 500)
    y = 9 * X[0].isin([1, 3]) + 3 * X[500].cat.codes + generator.random(40)
    if kind is Rpart:
        X = X.mask(generator.random(X.shape) < 0.05)
        X.iloc[0] = np.nan
    fast, public = (grow(kind(engine=e), X, y, [range(30)], X, [1]) for e in ("auto", "public"))
    np.testing.assert_allclose(public, fast, rtol=0, atol=1e-12)
    model = Ensemble(kind(), 20, Internal(2, 2), random_state=0).fit(X, y)
    assert "std_error" in run_r(model.export_r(tmp_path, X[1:3]))


@pytest.mark.parametrize("kind", [Rpart, RandomForest])
def test_values_whose_sum_overflows_are_refused(kind):
    x = np.linspace(0.1, 1.7, 40)
    model = Ensemble(kind(), variance=Internal(2, 5), random_state=0)
    for sign in (1, -1):
        with pytest.raises(ValueError, match="'x' has values near 1e308"):
            model.fit({"x": sign * 1e308 * x}, x)
    small, large = (model.fit({"x": x * s}, x).predict({"x": x * s}) for s in (1, 2.0**1020))
    np.testing.assert_array_equal(small, large)
